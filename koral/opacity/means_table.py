"""Lays a table, or the solar fit, onto the even grid that the kernels read, and continues it.

Its axes are decimal logarithms in cgs. Beyond the data, absorption goes as the density in thinner
gas and as free-free's in hotter gas. In colder or denser gas it stays as it is at the edge.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from koral._types import Array
from koral.composition import Composition
from koral.errors import ArgumentError
from koral.opacity.processes import FreeFree, SolarFit, klein_nishina
from koral.opacity.tables.sheet import Sheet
from koral.opacity.tables.table import OpacityTable, blended

STEPS = (0.025, 0.125)  # in T, and in R = rho / (T / 1e6 K)^3
HOTTEST, THINNEST = 14.0, -50.0
FIT_TEMPERATURES, FIT_RATIOS = (3.0, 9.0), (-8.0, 2.0)  # over which the solar fit is taken
FAINTEST = 1e-120
UNCERTAINTY = 1.2  # a Rosseland mean within this factor of scattering says nothing of absorption


class MeansTable(NamedTuple):
    """(T, R, mean): the Planck mean, and the Rosseland mean with Thomson's scattering."""

    temperatures: Array
    ratios: Array
    values: Array  # not logarithms
    coldest: float  # where the data end
    densest: float


def _axis(first: float, last: float, step: float) -> Array:
    low, high = math.floor(first / step + 1e-6), math.ceil(last / step - 1e-6)
    return np.linspace(step * low, step * high, high - low + 1)


@functools.lru_cache(maxsize=4)
def means_table(source: OpacityTable | SolarFit, mix: Composition, scattering: float) -> MeansTable:
    """`scattering` is Thomson's opacity, as the run has it."""
    fits = _fitted(mix)
    if isinstance(source, SolarFit):
        grid = Nodes(FIT_TEMPERATURES[0], FIT_RATIOS[1])
        absorbed, emitted = (grid.continued(grid.data([sheet])) for sheet in fits)
        return grid.table(emitted, absorbed + scattering, -math.inf, math.inf)

    means = [sheets for sheets in (source.rosseland_sheets, source.planck_sheets) if sheets]
    coldest = [min(sheet.temperatures[0] for sheet in sheets) for sheets in means]
    densest = [max(map(_largest_ratio, sheets)) for sheets in means]
    grid = Nodes(min(coldest), max(densest))
    total = grid.data(source.rosseland_sheets)
    # Neutral gas scatters less than Thomson's opacity, and so does the hottest, as kernels know.
    kept = klein_nishina(10**grid.temperature)
    scattered = grid.continued(np.minimum(total / kept, scattering), is_absorption=False)
    absorbed = grid.continued(np.maximum(total - scattering * kept, 0))
    if source.planck_sheets:
        emitted = grid.continued(grid.data(source.planck_sheets))
    else:
        ionised = _ionised(10**grid.density, 10**grid.temperature)
        surely = np.maximum(total - UNCERTAINTY * mix.scattering * ionised, 0)
        emitted = np.maximum(
            ionised**2 * grid.continued(grid.data(fits[1:])), grid.continued(surely)
        )
    return grid.table(emitted, absorbed + scattered, max(coldest), min(densest))


def _largest_ratio(sheet: Sheet) -> float:
    return sheet.densities[-1] + (0 if sheet.by_ratio else 18 - 3 * sheet.temperatures[0])


def _fitted(mix: Composition) -> list[Sheet]:
    axes = _axis(*FIT_TEMPERATURES, STEPS[0]), _axis(*FIT_RATIOS, STEPS[1])
    temperature, ratio = np.meshgrid(*axes, indexing="ij")
    place, fit = (10 ** (ratio + 3 * temperature - 18), 10**temperature, mix), SolarFit()
    return [Sheet.of(*axes, True, np.log10(mean(*place))) for mean in (fit.rosseland, fit.planck)]


def _ionised(density: Array, temperature: Array) -> Array:
    """The share of hydrogen that is, by Saha's equation."""
    saha = 4.0e-9 * temperature**1.5 * np.exp(-np.minimum(1.578e5 / temperature, 300)) / density
    return 2 / (1 + np.sqrt(1 + 4 / saha))


class Nodes:
    """The even grid. Arrays on it are (T, R), and opacities are no logarithms."""

    def __init__(self, coldest: float, densest: float) -> None:
        self.axes = (
            _axis(min(coldest, FIT_TEMPERATURES[1] - 1), HOTTEST, STEPS[0]),
            _axis(THINNEST, float(np.clip(densest, FIT_RATIOS[0] + 1, -THINNEST)), STEPS[1]),
        )
        self.temperature, ratio = np.meshgrid(*self.axes, indexing="ij")
        self.density = ratio + 3 * self.temperature - 18

    def data(self, sheets: Sequence[Sheet]) -> Array:
        """NaN where they have none."""
        place = self.density, self.temperature
        values = blended(sheets, self.temperature, lambda sheet: sheet.at(*place, sheet.data))
        if np.isnan(values).all():
            raise ArgumentError("opacity is a table without two neighbouring rows of values.")
        return 10 ** values.clip(-100, 100)

    def continued(self, data: Array, is_absorption: bool = True) -> Array:
        """Without NaN. Gaps are bridged."""
        temperatures, ratios = self.axes
        values = np.log10(data.clip(FAINTEST))
        rows = np.flatnonzero(np.isfinite(values).any(axis=1))
        for row in map(int, rows):
            known = np.isfinite(values[row])
            thinning = np.minimum(ratios - ratios[known][0], 0) * is_absorption
            values[row] = np.interp(ratios, ratios[known], values[row, known]) + thinning
        for column in values.T:
            column[...] = np.interp(temperatures, temperatures[rows], column[rows])
        edge, law = temperatures[rows[-1]], FreeFree().planck
        for row in range(rows[-1] + 1, len(values)):  # at the same density
            own = temperatures[row]
            values[row] = np.interp(ratios + 3 * (own - edge), ratios, values[rows[-1]])
            values[row] += is_absorption * np.log10(law(1, 10**own) / law(1, 10**edge))  # type: ignore[arg-type]
        return 10**values

    def table(self, emitted: Array, total: Array, coldest: float, densest: float) -> MeansTable:
        """Of these two means."""
        values = np.stack([emitted, total], axis=-1).clip(FAINTEST)
        return MeansTable(*self.axes, values, coldest, densest)
