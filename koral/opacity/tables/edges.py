"""Finds where a table in T and R only repeats the edges of the table that it was made from.

Athena++'s Planck means are from one that ends at 1e-12 and 1e-6 g/cm^3, and at 1.16e6 K.
"""

import numpy as np
import numpy.typing as npt

from koral._types import Array
from koral.opacity.tables.sheet import Sheet

FLAT = 0.05  # d log kappa / d log T at one density; free-free has -3.5
FEWEST_ROWS = 3  # that must show an edge in the density


def spans(sheet: Sheet) -> tuple[tuple[int, int], ...] | None:
    """For each row, the first column of data and the one after the last. None if all are data."""
    rows, (count, columns) = _rows_of_data(sheet), sheet.array.shape
    values, density = sheet.array[:rows], sheet.log_densities[:rows]
    stops = columns - _repeats(values, density)
    firsts = _repeats(values[:, ::-1], -density[:, ::-1])
    found = (*zip(firsts.tolist(), stops.tolist(), strict=True), *[(0, 0)] * (count - rows))
    return None if set(found) == {(0, columns)} else found


def _rows_of_data(sheet: Sheet) -> int:
    """The others, at the hot end, are all one function of the density."""
    values, density, steps = sheet.array, sheet.log_densities, np.diff(sheet.temperatures)
    first = len(steps)
    while first:
        cooler = np.interp(density[first], density[first - 1], values[first - 1], right=np.nan)
        changes = np.abs(values[first] - cooler)
        changes = changes[np.isfinite(changes)]
        if not changes.size or np.median(changes) > FLAT * steps[first - 1]:
            break
        first -= 1
    return first if 2 <= first < len(steps) else len(values)


def _repeats(values: Array, density: Array) -> npt.NDArray[np.intp]:
    """How many of each row's last values repeat the one before, if they do so from one density."""
    is_last = np.logical_and.accumulate((values == values[:, -1:])[:, ::-1], axis=1)[:, ::-1]
    repeats = (is_last.sum(axis=1) - 1).clip(0)
    rows = np.flatnonzero((repeats > 0) & ~is_last[:, 0])
    if len(rows) < FEWEST_ROWS:
        return np.zeros_like(repeats)
    starts = density[rows, -1 - repeats[rows]]
    edge = np.median(starts)
    is_beyond = (density > edge + np.diff(density[0]).max()) & np.isfinite(values)
    if not is_last[is_beyond].all():
        return np.zeros_like(repeats)
    repeats = np.minimum(repeats, (density > edge).sum(axis=1))
    return np.where(is_last[:, 0] & (density[:, 0] > starts.min()), values.shape[1], repeats)
