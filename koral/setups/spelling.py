"""The few arguments that files and flags spell otherwise than Python does."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from koral import _checks
from koral.errors import ArgumentError
from koral.opacity.laws import Kramers, PowerLaw, Thomson

OTHER_NAMES = {"peak_radius": "centre"}  # for a problem that has only the second


class Spelling(NamedTuple):
    """`read` gives Python's value, and `write` is its inverse to the last bit."""

    read: Callable[[Any], Any]
    write: Callable[[Any], Any]
    meaning: str | None = None  # in place of the docstring's


def cells_in(shape: Any) -> Any:
    """From text such as "300x200". Anything else is left as it is."""
    if not isinstance(shape, str):
        return shape
    counts = re.split("[x\N{MULTIPLICATION SIGN}]", shape.lower())
    if not all(count.strip().isdecimal() for count in counts):
        raise ArgumentError(f"--shape must look like 300x200 or 96x48x32, not {shape!r}.")
    return tuple(int(count) for count in counts)


def _radians(tilt: Any) -> Any:
    if isinstance(tilt, Mapping) and list(tilt) == ["radians"]:
        return tilt["radians"]
    return math.radians(_checks.number("tilt (in degrees)", tilt, at_least=0, at_most=180))


def _degrees(tilt: float) -> Any:
    degrees = round(math.degrees(tilt), 9)
    return degrees if math.radians(degrees) == tilt else {"radians": tilt}


def _coefficient_of(name: str, law: Callable[[float], PowerLaw], meaning: str) -> Spelling:
    """A bare number is the law's coefficient in cgs, where Python takes it in code units."""

    def read(value: Any) -> Any:
        if isinstance(value, Mapping) and list(value) == ["code_units"]:
            return value["code_units"]
        return value if callable(value) else law(_checks.number(name, value, at_least=0))

    def write(value: Any) -> Any:
        if isinstance(value, numbers.Real):
            return {"code_units": value}
        is_that_law = isinstance(value, PowerLaw) and value == law(value.coefficient)
        return value.coefficient if is_that_law else value

    return Spelling(read, write, meaning)


SPELLINGS = {
    "shape": Spelling(cells_in, lambda shape: shape),
    "tilt": Spelling(
        _radians,
        _degrees,
        "the angle between disc axis and black hole spin, in degrees. It needs 3D.",
    ),
    "absorption": _coefficient_of(
        "absorption", Kramers, "the coefficient of Kramers's law in cgs; by default 6.4e22."
    ),
    "scattering": _coefficient_of(
        "scattering", Thomson, "the scattering opacity in cm^2/g; by default 0.34."
    ),
}
