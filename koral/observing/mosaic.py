"""A camera's pixels, quartered into tiles wherever one ray cannot stand for all of their light."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from koral._types import Array
from koral.grid import Grid
from koral.observing.camera import Camera, Sky, radii_of

Integers = npt.NDArray[np.int64]
Mask = npt.NDArray[np.bool_]


class Tolerance(NamedTuple):
    """The shares of the light that may be in doubt."""

    tile: float
    line: float  # a row or a column of tiles, which all err alike along a straight edge


ALL_LIGHT, ONE_BAND = Tolerance(2e-4, 0.01), Tolerance(2e-3, 0.03)
FINEST_SEARCH = 1 / 20  # of its distance from the centre, the side of a tile before any is traced
MOST_RAYS, MOST_PASSES = 2**19, 100  # that refining adds
BITS = 31  # of a place along one side of the field
NEIGHBOURS = [(-1, 0), (1, 0)], [(0, -1), (0, 1)], [(-1, -1), (-1, 1), (1, -1), (1, 1)]
BYTE_SPREAD = np.array([int(f"{byte:b}", 4) for byte in range(256)])
SPREAD = (BYTE_SPREAD[:, None] << 16 | BYTE_SPREAD).ravel()


def _spread(numbers: Integers) -> Integers:
    """With a zero between each two bits."""
    return SPREAD[numbers & 0xFFFF] | SPREAD[numbers >> 16] << 32


class Mosaic:
    """Tiles are squares, with their lower left corners at the whole numbers `x` and `y`.

    They are listed pixel by pixel, and within a pixel in Morton's order, so that a search in
    `keys` finds the tile at any point.
    """

    def __init__(self, camera: Camera, grid: Grid) -> None:
        self.camera, self.depth = camera, BITS - (camera.pixels - 1).bit_length()
        self.y, self.x = np.indices((camera.pixels,) * 2).reshape(2, -1) << self.depth
        self.side = np.full(len(self.x), 1 << self.depth)
        self.keys = np.arange(len(self.x)) << 2 * self.depth
        self.unit = camera.width / (camera.pixels << self.depth)
        while ((coarse := self._may_hide_cells(grid)) & (self.side > 1)).any():
            self._quarter(coarse & (self.side > 1))
        self.is_blind = bool(coarse.any())  # in a field that is billions of cells wide
        self.most = len(self.x) + MOST_RAYS

    def sky(self, tiles: Any = slice(None)) -> Sky:
        """A ray through the centre of each."""
        side, middle = self.side[tiles], (self.camera.pixels << self.depth) / 2
        alpha, beta = (self.unit * (at[tiles] + side / 2 - middle) for at in (self.x, self.y))
        view = self.camera.inclination, self.camera.azimuth
        return Sky.of(alpha, beta, (self.unit * side) ** 2, *view)

    def refine(self, trace: Callable[[Sky], Array], tolerance: Tolerance) -> Array:
        """Quarter the tiles that are in doubt, until none is. Returns what `trace` gives for all.

        trace: gives rows with a value for each ray, of which the first is the intensity.
        """
        seen = trace(self.sky())
        for _ in range(MOST_PASSES):
            own, in_line = self._doubts(seen[0])
            rough = ((own > tolerance.tile) | (in_line > tolerance.line)) & (self.side > 1)
            if not rough.any() or len(rough) + 3 * rough.sum() > self.most:
                break
            parents = self._quarter(rough)
            seen, new = seen[:, parents], rough[parents]
            seen[:, new] = trace(self.sky(new))
        return seen

    def means(self, values: Array) -> Array:
        """Over each pixel, as [up, right]."""
        shares, pixels = (self.side / (1 << self.depth)) ** 2, self.keys >> 2 * self.depth
        sums = np.bincount(pixels, shares * values)
        return np.asarray(sums, float).reshape(self.camera.pixels, -1)

    def error(self, intensity: Array) -> float:
        """The share of the light by which the sum over the tiles may be off.

        An edge lies anywhere in a tile, which so errs by its doubt over sqrt(12), or by up to half.
        """
        own, in_line = self._doubts(intensity)
        error = math.sqrt((own**2).sum() / 12 + (in_line.max() / 2) ** 2)
        return 1.0 if self.is_blind else error

    def _may_hide_cells(self, grid: Grid) -> Mask:
        """What is seen at b from the centre comes from r > b, where cells are at least so large."""
        core, reach = radii_of(grid)
        angles = sorted(axis.spacing for axis in grid.axes)
        cell = max(math.sqrt(angles[0] * angles[1]), FINEST_SEARCH)
        distance, side = np.hypot(*self.sky()[:2]), self.unit * self.side
        return (side > cell * np.maximum(distance, core)) & (distance - side < reach)

    def _doubts(self, intensity: Array) -> tuple[Array, Array]:
        """The share of the light that each tile would gain or lose if it were as a neighbour.

        Also that share for its whole row or column, if the tile has much of a part in it.
        """
        areas, (own, in_line) = self.side.astype(float) ** 2, np.zeros((2, len(intensity)))
        if (total := (areas * intensity).sum()) <= 0:
            return own, in_line
        faintest = total * min(ALL_LIGHT.tile, ALL_LIGHT.line / self.camera.pixels)
        tiles = np.flatnonzero((self.side < 1 << self.depth) | (areas * intensity > faintest))
        sideways, upright, slanting = (
            self._contrast(intensity, tiles, steps) * areas / total for steps in NEIGHBOURS
        )
        for place, doubts in ((self.x, sideways), (self.y, upright)):
            some = np.flatnonzero(doubts)
            _, lines = np.unique(2 * place[some] + self.side[some], return_inverse=True)
            sums, counts = np.bincount(lines, doubts[some])[lines], np.bincount(lines)[lines]
            in_line[some] = np.maximum(in_line[some], sums * (doubts[some] > sums / counts / 2))
        return np.maximum.reduce([sideways, upright, slanting]), in_line

    def _contrast(self, intensity: Array, tiles: Integers, steps: list[tuple[int, int]]) -> Array:
        """The largest between these tiles and those so many steps away, entered for both."""
        x, y, side = self.x[tiles], self.y[tiles], self.side[tiles]
        contrast, width = np.zeros(len(intensity)), self.camera.pixels << self.depth
        for right, up in steps:
            there = np.clip([x + right * side, y + up * side], 0, width - side)
            others = np.searchsorted(self.keys, self._key(*there), side="right") - 1
            # Smaller neighbours are left to find this tile.
            step = np.abs(intensity[others] - intensity[tiles]) * (self.side[others] >= side)
            contrast[tiles] = np.maximum(contrast[tiles], step)
            np.maximum.at(contrast, others, step)
        return contrast

    def _key(self, x: Integers, y: Integers) -> Integers:
        pixel, within = (
            (y >> self.depth) * self.camera.pixels + (x >> self.depth),
            2**self.depth - 1,
        )
        return pixel << 2 * self.depth | _spread(y & within) << 1 | _spread(x & within)

    def _quarter(self, chosen: Mask) -> Integers:
        """Returns for each tile the one that it was, or was a part of."""
        parents = np.repeat(np.arange(len(chosen)), 1 + 3 * chosen)
        self.x, self.y, self.side, self.keys = (
            each[parents] for each in (self.x, self.y, self.side, self.keys)
        )
        new = np.flatnonzero(chosen[parents])
        up, right = np.divmod(np.arange(len(new)) % 4, 2)
        self.side[new] //= 2
        self.x[new] += right * self.side[new]
        self.y[new] += up * self.side[new]
        self.keys[new] = self._key(self.x[new], self.y[new])
        return parents
