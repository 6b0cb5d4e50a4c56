"""How much of a state's radiation lies in cells whose intensities miss its moments."""

import numpy as np

from koral.state import State
from koral.state.intensities import first_moments

TOLERANCE = 0.01  # as FIT_TOLERANCE in _core/directions/fitting.pxd


def missed_share(state: State) -> float:
    """Of the energy in thin cells outside the horizon, on all ranks together.

    Around a centre it is weighted by 1 / r, so that each shell counts by what passes through it.
    """
    grid, held, points = state.grid, state._intensities, state._points
    assert held
    own = (slice(held.ghosts, held.ghosts + cells) for cells in state._piece.shape)
    theirs = held.unit * first_moments(held.quadrature, held.values[(slice(None), *own)])
    ours = state._stress_in_frame()[0]
    turned = np.linalg.norm(theirs[1:] / theirs[0] - ours[1:] / ours[0], axis=0)
    misses = np.maximum(turned, np.abs(theirs[0] / ours[0] - 1)) > TOLERANCE

    weight = ours[0] * points.code_frame.sqrtg * state._excess_pressure().any(axis=(0, 1))
    if grid.spacetime.spherical:
        r = points.position[0]
        weight = weight * (r > (grid.horizon or 0)) / r
    missed, whole = state._piece.team.total(np.array([weight[misses].sum(), weight.sum()]))
    return float(f"{missed / whole:.6g}") if whole else 0.0  # the last bits depend on the ranks
