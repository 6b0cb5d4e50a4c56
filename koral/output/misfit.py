"""How much of a state its directions fail to describe. All ranks take part."""

import math

import numpy as np

from koral._core.model import Variable
from koral._types import Array
from koral.settings import Settings
from koral.state import State
from koral.state.fields import lorentz_factor
from koral.state.intensities import first_moments

TOLERANCE = 0.01  # as FIT_TOLERANCE in _core/directions/fitting.pxd
SLOW = 0.5  # the four-velocity below which even the fewest directions follow the gas
DOPPLER_TOLERANCE = 0.01  # of the energy of radiation that is isotropic in the gas's frame


def missed_share(state: State) -> float:
    """That of the radiation in thin cells whose intensities miss its moments."""
    held = state._intensities
    assert held
    own = (slice(held.ghosts, held.ghosts + cells) for cells in state._piece.shape)
    theirs = held.unit * first_moments(held.quadrature, held.values[(slice(None), *own)])
    ours = state._stress_in_frame()[0]
    turned = np.linalg.norm(theirs[1:] / theirs[0] - ours[1:] / ours[0], axis=0)
    return _share(state, ours[0], np.maximum(turned, np.abs(theirs[0] / ours[0] - 1)) > TOLERANCE)


def outrun_share(state: State, settings: Settings) -> float:
    """That of the thin cells' extinction whose Doppler beam falls between the directions."""
    velocity, quadrature = state._in_frame(Variable.VELOCITY), settings.quadrature
    fast = np.linalg.norm(velocity, axis=0) > SLOW
    u, seen = velocity[:, fast], np.zeros(fast.sum())
    lorentz = lorentz_factor(u)
    for solid_angle, n in zip(quadrature.solid_angles, quadrature.vectors, strict=True):
        seen += solid_angle / (4 * math.pi) / (lorentz - n @ u) ** 2  # its mean is exactly 1
    outrun = np.zeros_like(fast)
    outrun[fast] = np.abs(seen - 1) > DOPPLER_TOLERANCE
    return _share(state, state._extinction(settings.processes), outrun)


def _share(state: State, density: Array, chosen: Array) -> float:
    """Of thin cells outside the horizon. Around a centre each counts by its area."""
    grid, points = state.grid, state._points
    weight = density * points.code_frame.sqrtg * state._excess_pressure().any(axis=(0, 1))
    if grid.spacetime.spherical:
        r = points.position[0]
        weight = weight * (r > (grid.horizon or 0)) / r
    part, whole = state._piece.team.total(np.array([weight[chosen].sum(), weight.sum()]))
    return float(f"{part / whole:.6g}") if whole else 0.0  # the last bits depend on the ranks
