"""OPAL's Type 1 files: a text with an index, and then a table for each composition."""

import math
import re
from collections.abc import Sequence

import numpy as np

from koral._types import Array
from koral.composition import SOLAR, Composition
from koral.errors import ArgumentError, warn
from koral.opacity.tables.fractions import Fractions
from koral.opacity.tables.sheet import Content, Sheet
from koral.opacity.tables.text import NUMBER, Line, check_axis, check_whole, without_notes

TITLE = re.compile(rf"TABLE ?# ?\d+ .*?X= ?({NUMBER.pattern}) .*?Z= ?({NUMBER.pattern})")
ENRICHED = re.compile(r"dX[co12]= ?0?\.0*[1-9]")
MISSING = 9.999
# Of OPAL's own grid: its columns and first two log T; its last log T, and that row's length
OWN_START, OWN_END, OWN_LAST_ROW = (19, 3.75, 3.8), 8.7, 14
SAME = 1e-6


def recognises(lines: Sequence[Line]) -> bool:
    """Whether it is such a file."""
    return any(TITLE.match(line.text) for line in lines)


def read(lines: Sequence[Line], given: Fractions) -> Content:
    """The table for this composition, interpolated if the file has none."""
    titles = [index for index, line in enumerate(lines) if TITLE.match(line.text)]
    _check_type([lines[index] for index in titles])
    sheets: dict[tuple[float, float], Sheet] = {}
    listed = set()
    for start, stop in zip(titles, [*titles[1:], len(lines)], strict=True):
        title, body = lines[start], lines[start + 1 : stop]
        hydrogen, metals = map(title.value, TITLE.findall(title.text)[0])
        listed.add((metals, hydrogen))
        headings = [i for i, line in enumerate(body[:3]) if re.match(r"log ?T -?\d", line.text)]
        if headings:
            sheet = _sheet(without_notes(body[headings[0] :]), next(iter(sheets.values()), None))
            if sheets.setdefault((metals, hydrogen), sheet) != sheet:
                raise title.error("two tables have this X and Z. Keep one of them")
        elif sheets or (body and body[0].is_numeric and not body[0].is_prose):
            raise title.error("no line that starts with logT follows this title")
    if len(sheets) < len(listed):
        raise lines[-1].error(f"the file is cut off after {len(sheets)} of {len(listed)} tables")
    first, mix = next(iter(sheets.values())), _wanted(given, list(sheets), lines[titles[0]])
    values = _interpolated({key: sheet.array for key, sheet in sheets.items()}, mix)
    return Content(Sheet.of(first.temperatures, first.densities, True, values), None, mix)


def _check_type(titles: Sequence[Line]) -> None:
    enriched = [title for title in titles if ENRICHED.search(title.text)]
    if enriched and len({title.text for title in titles}) > 1:
        raise enriched[0].error(
            "this is OPAL's Type 2, for gas enriched in carbon and oxygen. Give a Type 1 file, "
            "such as GN93hz, or cut one table out of this one"
        )
    if enriched:
        warn(
            f"{enriched[0].path} is a table of OPAL's Type 2. Its composition counts the added "
            "carbon and oxygen as helium."
        )


def _wanted(given: Fractions, tables: Sequence[tuple[float, float]], title: Line) -> Composition:
    """A fraction that is not given is the file's, if it has only one, and else the Sun's."""
    fractions = {}
    for name, values in zip(("metals", "hydrogen"), zip(*tables, strict=True), strict=True):
        if not 0 <= min(values) <= max(values) <= 1:
            raise title.error("X and Z are no fractions of the mass")
        fractions[name] = given.get(name, values[0] if len(set(values)) == 1 else vars(SOLAR)[name])
        _check_within(name, fractions[name], values)
    return Composition(**fractions)


def _sheet(lines: Sequence[Line], first: Sheet | None) -> Sheet:
    heading, *rows = lines
    check_whole(lines[-1])
    ratios = heading.numbers(skip=1 + (heading.words[0] == "log"))
    check_axis(ratios, [heading] * len(ratios), "log R")
    values, temperatures, length = np.full((len(rows), len(ratios)), np.nan), [], len(ratios)
    for index, row in enumerate(rows):
        temperature, *own = row.numbers()
        # Hot rows stop early, but never after a shorter one.
        if not 0 < len(own) <= length or (index == 0 and len(own) < length):
            short = rows[index - 1] if index and length < len(own) <= len(ratios) else row
            raise short.error("this row's length does not fit the table, so the file is ragged")
        temperatures.append(temperature)
        length, values[index, : len(own)] = len(own), own
    check_axis(temperatures, rows or [heading], "log T")
    sheet = Sheet.of(temperatures, ratios, True, np.where(values == MISSING, np.nan, values))

    last = rows[-1]
    if first and (sheet.temperatures, sheet.densities) != (first.temperatures, first.densities):
        raise last.error("this table's grid is not that of the first, so it is cut off or ragged")
    is_own = (len(ratios), *temperatures[:2]) == OWN_START
    if is_own and (temperatures[-1] < OWN_END or length < OWN_LAST_ROW):
        raise last.error("the table is cut off before the end of OPAL's row for log T = 8.70")
    if first and not last.ended and length < np.isfinite(first.array[-1]).sum():
        raise last.error("the file is cut off within this row")
    return sheet


def _weights(nodes: Sequence[float], value: float) -> list[tuple[int, float]]:
    if abs(nodes[nearest := int(np.abs(np.subtract(nodes, value)).argmin())] - value) < SAME:
        return [(nearest, 1.0)]
    above = int(np.searchsorted(nodes, value))
    if not 0 < above < len(nodes):
        return [(nearest, 1.0)]
    share = (value - nodes[above - 1]) / (nodes[above] - nodes[above - 1])
    return [(above - 1, 1 - share), (above, share)]


def _interpolated(tables: dict[tuple[float, float], Array], mix: Composition) -> Array:
    """log kappa is linear in X and in log(Z + 0.001)."""
    all_metals = sorted({metals for metals, _ in tables})
    total = np.zeros_like(next(iter(tables.values())))
    scale = [math.log(max(metals, 0) + 1e-3) for metals in (*all_metals, mix.metals)]
    for index, weight in _weights(scale[:-1], scale[-1]):
        metals = all_metals[index]
        hydrogens = sorted(hydrogen for own, hydrogen in tables if own == metals)
        has_no_helium = hydrogens[-1] + metals > 1 - SAME  # and so stands for any larger X
        reach = [*hydrogens, 1] if has_no_helium else hydrogens
        _check_within("hydrogen", mix.hydrogen, reach, f" for Z = {metals:g}")
        for place, share in _weights(hydrogens, mix.hydrogen):
            total += weight * share * tables[metals, hydrogens[place]]
    return total


def _check_within(name: str, value: float, nodes: Sequence[float], which: str = "") -> None:
    if not min(nodes) - SAME <= value <= max(nodes) + SAME:
        raise ArgumentError(
            f"{name} is {value:g}, but the file's tables{which} reach from {min(nodes):g} to "
            f"{max(nodes):g}. Give {name}= within those, or another file."
        )
