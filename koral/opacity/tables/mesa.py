"""MESA's files of Rosseland means, each for one composition."""

from collections.abc import Sequence

import numpy as np

from koral.composition import Composition
from koral.errors import ArgumentError
from koral.opacity.tables.sheet import Content, Sheet
from koral.opacity.tables.text import Line, check_axis, check_whole, without_notes

MISSING = -99.999
ENRICHED = (
    "this is MESA's form 2, for gas enriched in carbon and oxygen, but only form 1, with fixed "
    "metals, can be read. Take the file without _co in its name, such as gs98_z0.02_x0.7.data"
)


def _names(lines: Sequence[Line]) -> list[int]:
    return [i for i, line in enumerate(lines) if line.text.startswith("form version ")]


def recognises(lines: Sequence[Line]) -> bool:
    """Whether it is such a file."""
    return bool(_names(lines))


def read(lines: Sequence[Line]) -> Content:
    """Its one table."""
    start, *others = _names(lines)
    names, *rest = without_notes(lines[start:])
    if not names.text.startswith("form version X Z ") and len(names.words) > 4:
        raise names.error(ENRICHED)
    if others:
        raise lines[others[0]].error("a second table of MESA starts here. Give each its own file")
    if len(rest) < 3:
        raise lines[-1].error("the file is cut off before its table")
    check_whole(rest[-1])
    header, _, heading, *rows = rest
    if header.value(header.words[0]) != 1:
        raise header.error(ENRICHED)
    _, _, hydrogen, metals, columns, _, _, count, _, _ = header.numbers(10)
    try:
        mix = Composition(hydrogen, metals)
    except ArgumentError:
        raise header.error("X and Z are no fractions of the mass") from None
    ratios = heading.numbers(int(columns))
    check_axis(ratios, [heading] * len(ratios), "log R")
    numbers = np.array([row.numbers(len(ratios) + 1) for row in rows])
    if len(rows) != count or not rows:
        raise rest[-1].error(f"the table has {len(rows)} rows, not {count:g}; is it cut off?")
    check_axis(numbers[:, 0].tolist(), rows, "log T")
    values = np.where(numbers[:, 1:] <= MISSING, np.nan, numbers[:, 1:])
    return Content(Sheet.of(numbers[:, 0], ratios, True, values), None, mix)
