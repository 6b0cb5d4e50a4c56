"""The rings of cells around a pole, and the chunks over which they are averaged."""

import math

import numpy as np
import numpy.typing as npt

from koral._types import Array
from koral.grid.grid import Grid

WIDEST_CHUNK = math.pi / 4
ALLOWANCE = 1.1  # by which signals may cross a ring's chunks faster than the equator's cells


def chunk_sizes(grid: Grid, poles: tuple[bool, bool]) -> npt.NDArray[np.int_]:
    """For each index in theta, the cells in a chunk. They divide the ring, and fall outward."""
    sizes = np.ones(grid.shape[1], dtype=int)
    radial, polar, azimuthal = grid.axes
    centres = polar.code_centres()
    across = 1 / radial.spacing + 1 / (polar.spacing * polar.map.stretch(centres) + 0 * centres)
    around = 1 / (np.sin(polar.map.to_user(centres)) * azimuthal.spacing)
    choices = [
        size
        for size in range(1, azimuthal.cells + 1)
        if azimuthal.cells % size == 0
        and (size == 1 or size * azimuthal.spacing < WIDEST_CHUNK * 1.001)
    ]
    usual = ALLOWANCE * (across + around)[around.argmin()]
    for side in np.flatnonzero(poles):
        rings = np.arange(len(sizes))[:: 1 - 2 * side][: max(len(sizes) // sum(poles) - 1, 0)]
        limit = max(usual, across[-side] + around[-side] / choices[-1])
        needed = around[rings] / np.maximum(limit - across[rings], 1e-9) * (1 - 1e-9)
        chosen = np.take(choices, np.searchsorted(choices, needed), mode="clip")
        sizes[rings] = np.maximum.accumulate(chosen[::-1])[::-1]
    return sizes


def cap_size(sizes: npt.NDArray[np.int_], side: int) -> int:
    """The rings that a pole's treatment touches: the averaged ones and the next, or else two."""
    return max(int(np.argmax(sizes[:: 1 - 2 * side] == 1)) + 1, 2)


def harmonics(cells: int, highest: int) -> Array:
    """(m, cosine or sine, cell) around a ring, for m from zero."""
    angles = np.outer(np.arange(highest + 1), np.arange(cells) + 0.5) * (2 * math.pi / cells)
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)
