"""The pages that Los Alamos's TOPS returns, with both means against keV and g/cm^3."""

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from koral.composition import Composition
from koral.errors import ArgumentError
from koral.opacity.tables.headings import KELVIN_PER_KEV
from koral.opacity.tables.sheet import Content, Sheet
from koral.opacity.tables.text import Line, check_axis, check_whole

SIZES = re.compile(r"Number of T ?= ?(\d{1,9}) Number of rho ?= ?(\d{1,9})")
SAME = 1e-3  # in the logarithm


def recognises(lines: Sequence[Line]) -> bool:
    """Whether it is such a file."""
    return any(SIZES.search(line.text) for line in lines)


def _is_row(line: Line) -> bool:
    return line.is_numeric and not line.is_prose


def _rows_after(lines: Sequence[Line], start: int) -> list[Line]:
    """The numeric lines that follow a section's headings, of which there are one or two."""
    first = next(
        (i for i in (start + 1, start + 2) if i < len(lines) and lines[i].is_numeric), None
    )
    if first is None:
        return []
    return list(itertools.takewhile(_is_row, lines[first:]))


def _section(lines: Sequence[Line], title: str) -> list[Line]:
    found = [index for index, line in enumerate(lines) if line.text.startswith(title)]
    return _rows_after(lines, found[0]) if found else []


def _logarithm(line: Line, value: float) -> float:
    if value <= 0:
        raise line.error(f"{value:g} stands where a positive number should")
    return math.log10(value)


def _grid(lines: Sequence[Line], name: str, count: int) -> list[float]:
    rows = _section(lines, f"{name} grid")
    places = [(row, value) for row in rows for value in row.numbers()]
    if len(places) != count or not places:
        raise (rows or lines)[-1].error(
            f"the {name.lower()} grid has {len(places)} points, not {count}; is the file cut off?"
        )
    values = [_logarithm(*place) for place in places]
    check_axis(values, [row for row, _ in places], name.lower())
    return values


def _index(line: Line, grid: Sequence[float], value: float) -> int:
    distances = np.abs(np.subtract(grid, _logarithm(line, value)))
    if distances.min() > SAME:
        raise line.error(f"{value:g} is not on the file's grid")
    return int(distances.argmin())


def read(lines: Sequence[Line]) -> Content:
    """Points that were off Los Alamos's own tables hold another density's values: they go."""
    (_, sizes), *others = ((line, found) for line in lines if (found := SIZES.search(line.text)))
    if others:
        raise others[0][0].error("a second table of TOPS starts here. Give each its own file")
    temperatures = _grid(lines, "Temperature", int(sizes[1]))
    densities = _grid(lines, "Density", int(sizes[2]))
    blocks = {}
    for start, line in enumerate(lines[:-1]):
        if line.text.startswith("Rosseland and Planck opacities"):
            heading = lines[start + 1]
            temperature = heading.value(heading.text.rpartition("T=")[2].strip())
            rows = _rows_after(lines, start)
            numbers = [row.numbers(5) for row in rows]
            places = [
                _index(row, densities, own[0]) for row, own in zip(rows, numbers, strict=True)
            ]
            if places != list(range(len(densities))):
                raise (rows or [heading])[-1].error(
                    f"this block has {len(rows)} rows, not one for each of {len(densities)} "
                    "densities, so the file is cut off or ragged"
                )
            check_whole(rows[-1])
            blocks[_index(heading, temperatures, temperature)] = np.array(numbers)[:, 1:3].T
    if not blocks and any(line.text.startswith("Multigroup") for line in lines):
        raise lines[-1].error("this page has multigroup opacities alone. Ask TOPS for gray ones")
    if len(blocks) < len(temperatures):
        raise lines[-1].error(
            f"the file is cut off after {len(blocks)} of {len(temperatures)} temperatures"
        )
    means = np.stack([blocks[index] for index in range(len(blocks))], axis=1)
    for row in _section(lines, "WARNING"):
        temperature, density, _ = row.numbers(3)
        means[:, _index(row, temperatures, temperature), _index(row, densities, density)] = np.nan
    kelvins = np.add(temperatures, math.log10(KELVIN_PER_KEV))
    rosseland, planck = (
        Sheet.of(kelvins, densities, False, np.log10(np.where(mean > 0, mean, np.nan)))
        for mean in means
    )
    return Content(rosseland, planck, _composition(_section(lines, "Normalized composition")))


def _composition(rows: Sequence[Line]) -> Composition | None:
    fractions = {}
    for row in rows:
        if len(row.words) < 3:
            raise row.error("an element needs its two fractions and its atomic number")
        fractions[row.value(row.words[2])] = row.value(row.words[1])
    if not fractions:
        return None
    hydrogen = fractions.get(1, 0)
    metals = sum(fraction for number, fraction in fractions.items() if number > 2)
    try:  # printed fractions can add up to a little more than one
        return Composition(hydrogen, min(round(metals, 6), 1 - hydrogen))
    except ArgumentError:
        raise rows[0].error("these are no fractions of the mass") from None
