"""OPAL's Type 1 files: a text with an index, and then a table for each composition."""

import math
import re
from collections.abc import Sequence

import numpy as np

from koral._types import Array
from koral.errors import ArgumentError
from koral.settings.composition import Composition
from koral.settings.tables.sheet import Content, Sheet
from koral.settings.tables.text import NUMBER, Line, check_axis, check_whole

TITLE = re.compile(rf"TABLE ?# ?\d+ .*?X= ?({NUMBER.pattern}) .*?Z= ?({NUMBER.pattern})")
MISSING = 9.999
# Of OPAL's own grid: its columns and first two log T; its last log T, and that row's length
OWN_START, OWN_END, OWN_LAST_ROW = (19, 3.75, 3.8), 8.7, 14
SAME = 1e-6


def recognises(lines: Sequence[Line]) -> bool:
    """Whether it is such a file."""
    return any(TITLE.match(line.text) for line in lines)


def read(lines: Sequence[Line], mix: Composition) -> Content:
    """The table for this composition, interpolated if the file has none."""
    check_whole(lines[-1])
    titles = [index for index, line in enumerate(lines) if TITLE.match(line.text)]
    sheets: dict[tuple[float, float], Sheet] = {}
    listed = set()
    for start, stop in zip(titles, [*titles[1:], len(lines)], strict=True):
        title, body = lines[start], lines[start + 1 : stop]
        hydrogen, metals = map(title.value, TITLE.findall(title.text)[0])
        listed.add((metals, hydrogen))
        headings = [i for i, line in enumerate(body[:3]) if re.match(r"log ?T -?\d", line.text)]
        if headings:
            sheet = _sheet(body[headings[0] :], next(iter(sheets.values()), None))
            if sheets.setdefault((metals, hydrogen), sheet) != sheet:
                raise title.error("two tables have this X and Z, as in a Type 2 file; give Type 1")
        elif sheets or (body and body[0].is_numeric):
            raise title.error("no line that starts with logT follows this title")
    if len(sheets) < len(listed):
        raise lines[-1].error(f"the file is cut off after {len(sheets)} of {len(listed)} tables")
    first = next(iter(sheets.values()))
    values = _interpolated({key: sheet.array for key, sheet in sheets.items()}, mix)
    return Content(Sheet.of(first.temperatures, first.densities, True, values), None, mix)


def _sheet(lines: Sequence[Line], first: Sheet | None) -> Sheet:
    heading, *rows = lines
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
    _check_within("metals", mix.metals, all_metals)
    total, reached = np.zeros_like(next(iter(tables.values()))), []
    scale = [math.log(max(metals, 0) + 1e-3) for metals in (*all_metals, mix.metals)]
    for index, weight in _weights(scale[:-1], scale[-1]):
        metals = all_metals[index]
        hydrogens = sorted(hydrogen for own, hydrogen in tables if own == metals)
        reached += hydrogens
        for place, share in _weights(hydrogens, mix.hydrogen):
            total += weight * share * tables[metals, hydrogens[place]]
    _check_within("hydrogen", mix.hydrogen, reached)
    return total


def _check_within(name: str, value: float, nodes: Sequence[float]) -> None:
    if not min(nodes) - SAME <= value <= max(nodes) + SAME:
        raise ArgumentError(
            f"{name} is {value:g}, but the file's tables reach from {min(nodes):g} to "
            f"{max(nodes):g}. Choose a fraction within those."
        )
