"""The first-order flux correction: tries each update, and marks the cells that it would spoil."""

from koral._core import inspection, transport
from koral._core.model import Model, Variable
from koral._types import Array
from koral.stepping.bands import Shells
from koral.stepping.ghost_cells import GhostFiller
from koral.stepping.halos import Halos


class FluxCorrection:
    """Both sides of a face must see the same marks, so they go through halos and periodic ends."""

    def __init__(
        self, model: Model, ghosts: GhostFiller, halos: Halos | None, scratch: Array, variables: int
    ) -> None:
        self.model, self.ghosts, self.halos, self.scratch = model, ghosts, halos, scratch
        self.trial = ghosts.layout.allocate(variables)

    def troubles(
        self, shells: Shells, primitives: Array, start: Array, weight: float, dt: float
    ) -> Array:
        """A field whose first variable is 1 where `start` + `weight` L is unphysical."""
        trial = self.trial
        transport.transport(
            self.model, shells, shells, primitives, trial, 0, self.scratch,
            inspection.Inspection(self.model, trial, primitives),
            draft_start=start, draft=trial, draft_weight=weight, dt=dt, counted=False,
        )  # fmt: skip
        if len(trial) > 1:  # what other bands have left there is of another time
            trial[[shells[0] - 1, shells[1]], :, Variable.DENSITY] = 0
        self.ghosts.wrap(trial, shells)
        if self.halos:
            self.halos.swap(trial, shells)
        return trial
