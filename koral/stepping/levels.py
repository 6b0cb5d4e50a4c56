"""Chooses how often each shell steps."""

import itertools
import math
from typing import Any

import numpy as np
import numpy.typing as npt

from koral._types import Array
from koral.grid.layout import GHOSTS
from koral.grid.pieces import Piece
from koral.settings.scheme import USUAL_SUBSTEPS

Levels = npt.NDArray[np.int_]
FARTHEST = 64.0  # Courant numbers for which a signal is foreseen; beyond them a band speeds up
NARROWEST = 2 * GHOSTS  # shells that a seam reads on its faster side; more with more ghosts


def light_crossing_rates(piece: Piece, chunk_sizes: npt.ArrayLike = 1, norm: int = 1) -> Array:
    """For each shell, about how often light crosses its narrowest cell in unit time.

    Norm 1 sums over directions, as the Courant number does; norm 2 is the most for any one ray.
    """
    grid, frame = piece.grid, piece.points().code_frame
    spacings: dict[int, Any] = {axis.direction: axis.spacing for axis in grid.axes}
    if len(grid.axes) == 3:
        spacings[2] *= np.broadcast_to(chunk_sizes, grid.shape[1])[piece.block[1], None]
    rate = sum((frame.lapse / frame.scale[i] / size) ** norm for i, size in spacings.items())
    rate = rate ** (1 / norm) + sum(np.abs(frame.shift[i]) / size for i, size in spacings.items())
    within_shell = tuple(range(len(grid.axes) > 1, len(grid.axes)))
    return piece.team.maximum(np.atleast_1d(np.broadcast_to(rate, piece.shape).max(within_shell)))


def depth(light_rates: Array, narrowest: int = NARROWEST, substeps: int = USUAL_SUBSTEPS) -> int:
    """How many levels a grid has use for, beyond the first."""
    levels = int(math.log2(light_rates.max() / light_rates.min()))
    # A narrow band costs more than it saves, unless very many lie beyond it.
    room = len(light_rates) // (narrowest if substeps > USUAL_SUBSTEPS else 2 * narrowest) - 1
    return max(0, min(levels, substeps.bit_length() - 1, room))


def choose_levels(
    courant_numbers: Array,
    light_rates: Array,
    joined: int,
    stride: int = 1,
    narrowest: int = NARROWEST,
) -> Levels:
    """How many times each shell must halve a step in which it would have these Courant numbers.

    They are relative to the allowed one, which is `stride` times the usual.
    The first `joined` shells share a level.
    """
    # A fast signal may travel during the step, so a shell expects those within reach, at the same
    # fraction of the speed of light.
    shells = np.arange(len(light_rates))
    fraction = courant_numbers / light_rates
    reach = np.minimum(courant_numbers, FARTHEST) * stride / 2
    expected = fraction.copy()
    for distance in range(1, min(math.ceil(reach.max()), len(shells) - 1) + 1):
        arriving = np.where(reach + 1 > distance, fraction, 0)
        np.maximum(expected[distance:], arriving[:-distance], out=expected[distance:])
        np.maximum(expected[:-distance], arriving[distance:], out=expected[:-distance])
    needed = np.minimum(expected * light_rates, courant_numbers.max())
    levels = np.ceil(np.log2(np.maximum(needed, 1)) - 1e-9).astype(int)
    levels[:joined] = levels[:joined].max(initial=0)
    return graded(levels, narrowest)


def graded(levels: Levels, narrowest: int = NARROWEST) -> Levels:
    """Raise levels until neighbours differ by at most one and no band is too narrow."""
    levels = levels.copy()
    for level in range(levels.max(), levels.min(), -1):
        for first, stop in runs(levels == level, of=True):
            faster_beside = (levels[max(first - 1, 0) : stop + 1] > level).any()
            if stop - first < narrowest and not faster_beside:
                first = min(first, max(len(levels) - narrowest, 0))
                _raise(levels, first, first + narrowest, level)
        while narrow := [
            run for run in runs(levels < level, of=True) if run[1] - run[0] < narrowest
        ]:
            _raise(levels, *narrow[0], level)
        for first, stop in runs(levels >= level, of=True):
            _raise(levels, max(first - narrowest, 0), stop + narrowest, level - 1)
    return levels


def _raise(levels: Levels, first: int, stop: int, level: int) -> None:
    np.maximum(levels[first:stop], level, out=levels[first:stop])


def runs(values: npt.NDArray[np.generic], of: bool | None = None) -> list[tuple[int, int]]:
    """The (first, stop) of each stretch of equal values; with `of`, only of that value."""
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return [(a, b) for a, b in itertools.pairwise(edges) if of is None or values[a] == of]
