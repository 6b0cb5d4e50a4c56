"""Sheet: one mean of the opacity on one grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from koral._types import Array
from koral.composition import Composition
from koral.errors import ArgumentError

ON_A_NODE = 2e-4  # in the logarithm; files print their grids to about five digits


@dataclass(frozen=True, repr=False)
class Sheet:
    """Decimal logarithms of cgs values, as plain data. R is rho / (T / 1e6 K)^3."""

    temperatures: tuple[float, ...]
    densities: tuple[float, ...]  # R, or else rho
    by_ratio: bool
    values: tuple[tuple[float | None, ...], ...]  # a row for each temperature; None is missing
    padding: float | None = None  # a value that only fills the file, and that no run uses
    spans: tuple[tuple[int, int], ...] | None = None  # of each row's data; the rest only fills too

    def __post_init__(self) -> None:
        axes = self.temperatures, self.densities
        if self.array.shape != tuple(map(len, axes)) or not all(
            len(axis) > 1 and (np.diff(axis) > 0).all() for axis in axes
        ):
            raise ArgumentError("A table needs two rising axes, and a value for each pair.")

    @classmethod
    def of(
        cls, temperatures: npt.ArrayLike, densities: npt.ArrayLike, by_ratio: bool, values: Array
    ) -> "Sheet":
        """From arrays, in which NaN is missing."""
        rows = np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]
        axes = (tuple(np.asarray(axis, float).tolist()) for axis in (temperatures, densities))
        return cls(next(axes), next(axes), by_ratio, tuple(map(tuple, rows)))

    @cached_property
    def array(self) -> Array:
        """The values, with NaN."""
        return np.array(self.values, dtype=np.float64)

    @cached_property
    def data(self) -> Array:
        """The values, without those that only fill the file."""
        is_data = self.array != self.padding
        if self.spans:
            (first, stop), column = np.array(self.spans).T[..., None], range(len(self.densities))
            is_data &= (first <= column) & (column < stop)
        return np.where(is_data, self.array, np.nan)

    @cached_property
    def log_densities(self) -> Array:
        """Of rho, at each node."""
        shift = (3 * np.array(self.temperatures) - 18) * self.by_ratio
        return np.add.outer(shift, self.densities)

    @cached_property
    def dense_edge(self) -> tuple[Array, Array]:
        """The log T of the rows that have data, and the largest log rho of those."""
        densest = np.where(np.isfinite(self.data), self.log_densities, -np.inf).max(axis=1)
        rows = np.isfinite(densest)
        return np.array(self.temperatures)[rows], densest[rows]

    def own_density(self, log_density: Array, log_temperature: Array) -> Array:
        """Along its second axis."""
        return log_density - 3 * log_temperature + 18 if self.by_ratio else log_density

    def at(self, log_density: Array, log_temperature: Array, values: Array | None = None) -> Array:
        """Bilinear. NaN beyond the grid, and wherever a missing value would have any weight."""
        values = self.array if values is None else values
        row, up = _place(self.temperatures, log_temperature)
        column, along = _place(self.densities, self.own_density(log_density, log_temperature))
        total = np.zeros(np.broadcast(up, along).shape)
        for i, first in enumerate((1 - up, up)):
            for j, second in enumerate((1 - along, along)):
                weight = first * second
                total += np.where(weight == 0, 0, weight * values[row + i, column + j])
        return total


def _place(nodes: tuple[float, ...], values: Array) -> tuple[npt.NDArray[np.intp], Array]:
    axis = np.array(nodes)
    index = np.clip(np.searchsorted(axis, values) - 1, 0, len(axis) - 2)
    below, above = values - axis[index], axis[index + 1] - values
    share = np.where((below < 0) | (above < 0), np.nan, below / np.diff(axis)[index])
    return index, np.where(abs(below) < ON_A_NODE, 0, np.where(abs(above) < ON_A_NODE, 1, share))


class Content(NamedTuple):
    """What a reader has found."""

    rosseland: Sheet | None
    planck: Sheet | None = None
    composition: Composition | None = None
