"""Notices a state that cannot be stepped, and says where."""

import numpy as np

from koral._checks import Array
from koral.state import State

SHORTEST_STEP = 1e-14  # relative to the time


def describe_breakdown(state: State, rates: Array) -> str:
    """The cell with a value that is not finite, or else the one with the shortest time step."""
    cells = state._cells
    broken = ~np.isfinite(cells).all(axis=0) | ~(cells[:2] > 0).all(axis=0)
    if broken.any():
        cause, index = "A value is not finite, or not positive,", np.argwhere(broken)[0]
    else:
        cause = f"The time step has collapsed to {1 / rates.max():.3g}"
        with np.errstate(all="ignore"):
            speed = state.lorentz_factor * (1 + (state.pressure + state.b_squared) / state.density)
        if speed.ndim > 1:
            speed[np.arange(len(rates)) != rates.argmax()] = 0
        index = np.array(np.unravel_index(np.argmax(speed), speed.shape))
    names = ["density", "pressure", "velocity", "magnetic_field"]
    names += ["radiation_energy", "radiation_flux"] * state.radiative
    with np.errstate(all="ignore"):
        values = ", ".join(f"{name} = {getattr(state, name)[(..., *index)]}" for name in names)
    return (
        f"{cause} in cell {tuple(index.tolist())} at {state.grid.points().describe(index)}, "
        f"t = {state.time:.9g}: {values}."
    )
