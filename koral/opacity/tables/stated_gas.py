"""The composition that a list of points states, in its titles or in columns."""

import re
from collections.abc import Mapping, Sequence

from koral._types import Array
from koral.composition import Composition
from koral.errors import ArgumentError
from koral.opacity.tables.text import Line

FRACTIONS = {"hydrogen": "X", "metals": "Z"}
VALUE = r"([-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?) ?(%|per ?cent)?"
SOLAR = r"(?:[XZ][\W_]*(?:sun|sol|odot|o\b)|[XZ]?_?[\u2299\u2609]|solar)"
# Multiples of the Sun's, whose own is disputed, and arithmetic: all follow "X =" or "Z =".
NO_FRACTION = rf"(?:{VALUE})? ?(?:[x*\u00d7]|times|of)? ?(?i:{SOLAR})|{VALUE} ?[x*/^\u00d7] ?\d"
REMEDY = "State both as fractions of the mass, as in '# X = 0.7, Z = 0.002'"


def stated_composition(
    heading: Line, titles: Sequence[Line], columns: Mapping[str, Array]
) -> Composition | None:
    """None if it states neither X nor Z."""
    fractions = {}
    for name, letter in FRACTIONS.items():
        values = set(columns[name]) if name in columns else _in_titles(letter, titles)
        if len(values) > 1:
            raise heading.error(f"{letter} has several values. Keep the rows of one composition")
        if values:
            fractions[name] = float(values.pop())
    if len(fractions) == 1:
        given, missing = ("X", "Z") if "hydrogen" in fractions else ("Z", "X")
        raise heading.error(f"the file states {given} but no {missing}. {REMEDY}")
    try:
        return Composition(**fractions) if fractions else None
    except ArgumentError:
        raise heading.error(f"X and Z are no fractions of the mass. {REMEDY}") from None


def _in_titles(letter: str, titles: Sequence[Line]) -> set[float]:
    values, start = set(), rf"(?<!/)\b{letter} ?= ?"
    for line in titles:
        if re.search(rf"{start}(?:{NO_FRACTION})|\b{letter} ?/ ?(?i:{SOLAR})", line.text):
            raise line.error(f"{letter} is not given as a plain number. {REMEDY}")
        for number, percent in re.findall(start + VALUE, line.text):
            values.add(float(number.replace(",", ".")) / (100 if percent else 1))
    return values
