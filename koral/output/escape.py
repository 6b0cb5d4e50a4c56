"""The sphere on which a run measures its luminosity, and what escapes through it."""

import math
from collections.abc import Callable

import numpy as np

from koral._types import Array
from koral.grid import Grid
from koral.grid.plane import Plane
from koral.opacity.compiled_processes import CompiledProcesses
from koral.output import averages
from koral.state import State
from koral.state.fields import Fields

NEAREST, FARTHEST, REACH = 100.0, 1000.0, 0.2


def luminosity_radius(grid: Grid, time: float = math.inf) -> float:
    """A fifth of the way to the grid's edge, or of the way that light has come by `time`.

    That is beyond the photosphere of most winds, yet light gets there early in the run.
    """
    edge = grid.axes[0].high
    return min(max(REACH * min(edge, time), min(NEAREST, edge / 2)), FARTHEST)


def escaping_luminosity(
    state: State,
    opacities: CompiledProcesses,
    radius: float,
    counts: Callable[[Fields], Array] | None = None,
) -> float:
    """-R^r_t through the thin part of a sphere, on all ranks together.

    counts: marks the cells that are to count, if not all.
    """
    grid, piece, plane = state.grid, state._piece, Plane(state.grid)
    own = np.ones((4, *piece.shape[:2]))  # the shells farther in do not matter
    for part, cells in state._blocks(max(int(np.searchsorted(plane.r, radius)) - 1, 0)):
        u = cells.four_velocity
        light = -cells.radiation_stress[1, 0] * (counts(cells) if counts else 1)
        values = np.array([u[0] * cells._extinction(opacities), light, *cells.density * u[:2]])
        own[:, part] = averages.share_of_mean(grid, values)
    means = averages.spread(piece, own).whole()
    shells = (means[1] * plane.area * plane.escaping_share(means[0], means[2:])).sum(axis=1)
    return float(np.interp(radius, plane.r, shells)) * grid.wedge / (2 * math.pi)
