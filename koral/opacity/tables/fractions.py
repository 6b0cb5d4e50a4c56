"""The mass fractions that are asked of a table, and how they compare with its own."""

from collections.abc import Mapping

from koral.composition import Composition

Fractions = Mapping[str, float]  # "hydrogen", "metals", both or neither

ALIKE = 0.01  # of the larger fraction; TOPS returns Z = 0.01996 when it is asked for 0.02
TRACE = 1e-6


def differ(a: Composition, b: Composition) -> bool:
    """Whether they are of unlike gas."""
    return bool(unlike(a, vars(b)))


def unlike(mix: Composition, given: Fractions) -> list[str]:
    """The names of the given fractions that are not those of `mix`."""
    own = vars(mix)
    return [
        name
        for name, value in given.items()
        if abs(value - own[name]) > ALIKE * max(value, own[name]) + TRACE
    ]


def stated(mix: Composition) -> str:
    """For messages."""
    return f"X = {mix.hydrogen:g} and Z = {mix.metals:g}"
