"""For a state that cannot be stepped: where it broke, and what it was a step before."""

import numpy as np

from koral._types import Array
from koral.grid.layout import Layout
from koral.state import State
from koral.state.fields import Fields
from koral.stepping.workspace import Workspace

SHORTEST_STEP = 1e-14  # relative to the time


class LastGood:
    """A copy of the primitives from before the latest step."""

    def __init__(self, space: Workspace, layout: Layout) -> None:
        self._space, self._layout = space, layout
        self._kept: list[Array] = []  # made once the initial State may be gone

    def keep(self) -> None:
        """Call this before each step."""
        parts = [self._layout.view(field.primitives) for field in self._space.fields]
        self._kept = self._kept or [np.empty_like(cells) for cells in parts]
        for kept, cells in zip(self._kept, parts, strict=True):
            kept[...] = cells

    def storage(self, time: float) -> Array:
        """What was kept at this time, with ghost cells. The fields still show the fault."""
        space, layout = self._space, self._layout
        fields = [field.primitives for field in space.fields]
        broken = [field.copy() for field in fields]
        for field, kept in zip(fields, self._kept, strict=True):
            layout.view(field)[...] = kept
        space.fill_all_ghosts(time)
        storage = layout.copy(space.storage())
        for field, values in zip(fields, broken, strict=True):
            field[...] = values
        return storage


def describe_breakdown(state: State, rates: Array) -> str:
    """The cell with a value that is not finite, or else the one with the shortest time step."""
    piece, cells = state._piece, state._cells
    own = Fields(state._points, cells, state._variables, state.gamma, state.units)
    positive = [row.slot for row in state._variables if row.floor]
    broken = ~np.isfinite(cells).all(axis=0) | ~(cells[positive] > 0).all(axis=0)
    if broken.any():
        cause, urgency = "A value is not finite, or not positive,", np.where(broken, np.inf, 0)
    else:
        cause = f"The time step has collapsed to {1 / rates.max():.3g}"
        with np.errstate(all="ignore"):
            urgency = own.lorentz_factor * (1 + (own.pressure + own.b_squared) / own.density)
        if urgency.ndim > 1:
            urgency[np.arange(len(rates)) != rates.argmax()] = 0
    index = np.unravel_index(np.argmax(urgency), urgency.shape)
    names = ["density", "pressure", "velocity", "magnetic_field"]
    names += ["radiation_energy", "radiation_flux"] * own.radiative
    with np.errstate(all="ignore"):
        values = ", ".join(f"{name} = {getattr(own, name)[(..., *index)]}" for name in names)
    cell = tuple(int(i + part.start) for i, part in zip(index, piece.block, strict=True))
    where = f"in cell {cell} at {state._points.describe(index)}, t = {state.time:.9g}"
    found = piece.team.everyones((float(urgency[index]), f"{cause} {where}: {values}."))
    return max(found, key=lambda each: each[0])[1]
