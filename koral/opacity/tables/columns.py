"""A list of points under a heading, such as a CSV file of rho, T and kappa."""

import csv
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from koral._types import Array
from koral.errors import warn
from koral.opacity.tables.headings import Heading, spelt_plainly, understood
from koral.opacity.tables.points import HOTTEST_KEV, gridded
from koral.opacity.tables.sheet import Content
from koral.opacity.tables.stated_gas import FRACTIONS, stated_composition
from koral.opacity.tables.text import COMMENT, NUMBER, Line

WIDE_SPACE, SPACE = "  ", " "
MARKS, SPACES = ("\t", ";", ",", "|"), (WIDE_SPACE, SPACE)
# Between spaces, "log T (K)" is still one heading.
SPACED_CELL = re.compile(
    r""""[^"]*"|(?:\b(?:log10|log|lg|ln)\s+)?(?:[^\s(\[]+|(?=[(\[]))(?:\s*[(\[][^)\]]*[)\]]+)*""",
    re.I,
)
REMARK = re.compile(r"(?:^|(?<=[\s\d]))(?:#(?!N/A)|!|//|%\s).*")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+$")
HOLES = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\N{EM DASH}")
MISSING_LOGARITHMS = (9.999, -99.0, -99.999, -999.0)
MEANS = ("rosseland", "planck")
EXAMPLE = "such as 'rho, T, kappa' or 'log rho, T [keV], kappa_R, kappa_P'"
MOST_TITLES, LONGEST_HEADING = 500, 2000


class SplitLine(NamedTuple):
    """A line and its cells."""

    line: Line
    cells: list[str]


def _cells(text: str, separator: str) -> list[str]:
    """Without empty ones at the end."""
    if separator == SPACE:
        cells = SPACED_CELL.findall(text)
    elif separator == WIDE_SPACE:
        cells = re.split(r"\s\s+", text.strip())
    else:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [text]
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numbers(cells: Iterable[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell.replace(",", "."))) for cell in cells)


def _split(line: Line, separator: str) -> SplitLine:
    return SplitLine(line, _cells(REMARK.sub("", line.raw), separator))


def _score(cells: Sequence[str]) -> tuple[int, int]:
    """As a heading: how many quantities they name, and then how few of them are unknown."""
    known = [each.quantity for each in map(understood, cells) if each]
    return len(set(known) - set(FRACTIONS)), len(known) - len(cells)


def _names(line: Line) -> list[str]:
    """Its cells, if it can be a heading. Spaces part them only if nothing else does."""
    if len(line.raw) > LONGEST_HEADING:
        return []
    text = re.sub(r"(?i)^\s*(columns?|fields|variables)\s*[:=]", "", COMMENT.sub("", line.raw))
    for separators, most_unknown in ((MARKS, math.inf), (SPACES, 3)):
        cells = max((_cells(REMARK.sub("", text), each) for each in separators), key=_score)
        known, unknown = _score(cells)
        if known >= 2 and -unknown <= most_unknown and not _numbers(cells):
            return cells
    return []


def _heading(lines: Sequence[Line]) -> tuple[int, list[str]] | None:
    """The index and the cells of the best one above the numbers, and of equals the last."""
    above = itertools.takewhile(
        lambda line: line.is_prose or _numbers(line.words) < 3, lines[:MOST_TITLES]
    )
    found = [(index, names) for index, line in enumerate(above) if (names := _names(line))]
    return max(reversed(found), key=lambda each: _score(each[1]), default=None)


def recognises(lines: Sequence[Line]) -> bool:
    """Whether it is such a file."""
    return _heading(lines) is not None


def fit(lines: Sequence[Line]) -> bool:
    """Whether its numbers also have as many columns as it names, as a mere title would not."""
    heading = _heading(lines)
    last = next((line for line in reversed(lines) if not line.is_prose), lines[-1])
    return heading is not None and len(heading[1]) == len(_split(last, SPACE).cells)


def read(lines: Sequence[Line]) -> Content:
    """Its means, and its composition if a title or a column states one."""
    index, names = _heading(lines) or (0, [])
    heading, titles = lines[index], list(lines[:index])
    rows = _rows(lines[index + 1 :], names, heading)
    if len(rows) > 1 and not _numbers(rows[0].cells):  # a row of units
        names = _joined(names, rows.pop(0).cells)
    for line in itertools.takewhile(lambda line: line is not rows[0].line, lines[index + 1 :]):
        if COMMENT.match(line.text):
            names = _joined(names, _commented_units(line, names))
            titles.append(line)
    names = [_with_unit(name, titles) for name in names]
    places = _places(heading, names)
    for line, cells in rows:
        if len(cells) > len(names):
            raise line.error(
                f"it has {len(cells)} cells, but the heading in line {heading.number} has "
                f"{len(names)}. Name each column, and put semicolons between decimal commas"
            )
    _check_whole(rows)
    _check_marks(rows, [place for place, _ in places.values()])
    columns = {
        quantity: _column(rows, place, names[place], own)
        for quantity, (place, own) in places.items()
    }
    _check_units(heading, titles, places, columns["temperature"])
    mix = stated_composition(heading, titles, columns)
    content = gridded(columns, lambda row, problem: rows[row].line.error(problem))
    return content._replace(composition=mix)


def _rows(lines: Sequence[Line], names: list[str], heading: Line) -> list[SplitLine]:
    """Without comments, rules, repeats of the heading and notes at the end."""

    def fitness(separator: str) -> tuple[int, int]:
        sample = [_split(line, separator).cells for line in lines[:20]]
        return sum(map(_numbers, sample)), sum(len(cells) == len(names) for cells in sample)

    separator = max(MARKS + SPACES, key=fitness)
    rows = [_split(line, separator) for line in lines if line.text != heading.text]
    rows = [row for row in rows if re.search(r"\w", "".join(row.cells))]
    while rows and _numbers(rows[-1].cells) < 2 and rows[-1].line.is_prose:
        rows.pop()
    if not rows:
        raise heading.error("no rows of numbers follow this heading")
    # Where only spaces part the cells, nothing tells which of them is empty.
    for line, cells in rows if separator in SPACES else ():
        if len(cells) < len(names):
            raise line.error(
                f"it has {len(cells)} cells, but the heading in line {heading.number} has "
                f"{len(names)}. Write nan for a missing value"
            )
    return rows


def _joined(names: Sequence[str], units: Sequence[str]) -> list[str]:
    padded = itertools.chain(units, itertools.repeat(""))
    return [f"{name} {unit}".strip() for name, unit in zip(names, padded, strict=False)]


def _commented_units(line: Line, names: Sequence[str]) -> list[str]:
    """The cells of a comment under the heading, if it is a row of units."""
    text = re.sub(r"(?i)^\s*units?\s*[:=]", "", COMMENT.sub("", line.raw))
    for separator in MARKS + SPACES:
        cells = text.split() if separator == SPACE else _cells(text, separator)
        headings = map(understood, _joined(names[: len(cells)], cells))
        known = sum(
            bool(cell and own and own.unit) for cell, own in zip(cells, headings, strict=False)
        )
        is_a_row = separator in MARKS and len(cells) == len(names)
        if len(cells) <= len(names) and known >= (1 if is_a_row else 2):
            return cells
    return []


def _with_unit(name: str, titles: Sequence[Line]) -> str:
    """ECSV lists the units above the heading."""
    listed = re.compile(rf"name: '?{re.escape(name)}'?, unit: ([^,}}]+)")
    return " ".join([name, *(found[1] for line in titles if (found := listed.search(line.text)))])


def _places(heading: Line, names: Sequence[str]) -> dict[str, tuple[int, Heading]]:
    places: dict[str, tuple[int, Heading]] = {}
    others = []
    for place, name in enumerate(names):
        if (own := understood(name)) is None:
            others += [name] * bool(name)
        elif (first := places.setdefault(own.quantity, (place, own))[0]) != place:
            raise heading.error(
                f"{names[first]!r} and {name!r} both name the {own.quantity} column. Keep one, or "
                "call a Planck mean kappa_P"
            )
    needs = {"density": ("density", "ratio"), "temperature": ("temperature",), "opacity": MEANS}
    for what, quantities in needs.items():
        if not places.keys() & quantities:
            unknown = f"; {', '.join(map(repr, others))}: no known name and unit" * bool(others)
            raise heading.error(f"no column is the {what}{unknown}. Give a heading {EXAMPLE}")
    if unused := [name for name in others if re.search("kap|opac|planck", spelt_plainly(name))]:
        warn(
            f"{heading.path}, line {heading.number}: {', '.join(map(repr, unused))} is left out. "
            "A table has kappa_R, which must include scattering, and kappa_P, in cm^2/g or m^2/kg."
        )
    if "density" in places:
        places.pop("ratio", None)
    return places


def _check_whole(rows: Sequence[SplitLine]) -> None:
    """A file that is cut off has a last row unlike all others."""
    *others, last = rows
    shapes = {(len(cells), len(cells[-1].partition(".")[2])) for _, cells in others}
    own = len(last.cells), len(last.cells[-1].partition(".")[2])
    ends_in_a_cell = last.line.text.endswith(last.cells[-1])
    if not last.line.ended and ends_in_a_cell and len(shapes) == 1 and own < shapes.pop():
        raise last.line.error(
            "the file is cut off within this row. If it is whole, end it with a line break"
        )


def _check_marks(rows: Sequence[SplitLine], places: Sequence[int]) -> None:
    """Refuse a column with a comma or a point that could group thousands."""
    columns = [[(line, own[i]) for line, own in rows if i < len(own)] for i in places]
    decimal = set()  # the marks that surely are
    for column in columns:
        decimal |= {m for _, cell in column for m in ",." if m in cell and not GROUPED.match(cell)}
    for column, mark in itertools.product(columns, set(",.") - (decimal or {"."})):
        for line, cell in column:
            if mark in cell:
                raise line.error(
                    f"the {mark!r} in {cell[:30]!r} may be a decimal mark or may group thousands. "
                    "Write all numbers with decimal points and without groups"
                )


def _column(rows: Sequence[SplitLine], place: int, name: str, own: Heading) -> Array:
    """Decimal logarithms in cgs, with NaN for holes; but fractions as they are."""
    values = np.full(len(rows), np.nan)
    for index, (line, cells) in enumerate(rows):
        cell = cells[place] if place < len(cells) else ""
        if own.quantity in MEANS and cell.lower() in HOLES:
            continue
        if not cell:
            raise line.error(f"{name} is missing. Fill it in, or take the row out")
        value = line.value(cell.replace(",", ".") if _numbers([cell]) else cell)
        if own.quantity in FRACTIONS:
            values[index] = value
        elif own.base and own.quantity in MEANS and value in MISSING_LOGARITHMS:
            continue
        elif own.base:
            if abs(value) > 100:
                raise line.error(f"{cell} is no logarithm. Correct it, or the heading {name!r}")
            values[index] = value * math.log10(own.base)
        elif value > 0:
            values[index] = math.log10(value)
        else:
            raise line.error(
                f"{name} is {cell}, but must be positive. Leave the cell of a missing opacity "
                f"empty, and head a column of logarithms 'log {name}'"
            )
    return values + math.log10(own.unit or 1)


def _check_units(
    heading: Line, titles: Sequence[Line], places: dict[str, tuple[int, Heading]], log_t: Array
) -> None:
    """Without a unit a column is in cgs, unless something speaks against that."""
    bare = {quantity for quantity, (_, own) in places.items() if own.unit is None}
    signs = {r"\bk?eV\b": {"temperature"}, r"\bkg\b|\bSI\b": {"density", *MEANS}}
    for line in titles:
        for sign, quantities in signs.items():
            if bare & quantities and (found := re.search(sign, line.text)):
                raise heading.error(
                    f"line {line.number} speaks of {found[0]}, but this heading lacks units. Give "
                    "them, as in 'rho [kg/m^3], T [keV], kappa [cm^2/g]'"
                )
    if "temperature" in bare and log_t.max() <= math.log10(HOTTEST_KEV):
        raise heading.error(
            f"the temperatures end at {10 ** log_t.max():g}, which hardly is in kelvin. Head "
            "them 'log T', 'T [keV]', 'T [eV]' or 'T [K]'"
        )
