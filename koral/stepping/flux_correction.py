"""The first-order flux correction: tries each update, and marks the cells that it would spoil."""

from collections.abc import Callable

from koral._core import flux_correction
from koral._core.model import Model, Variable
from koral._types import Array
from koral.stepping.bands import Shells
from koral.stepping.ghost_cells import GhostFiller
from koral.stepping.halos import Halos
from koral.stepping.plans import Draft, Update


class FluxCorrection:
    """Both sides of a face must see the same marks, so they go through halos and periodic ends."""

    def __init__(
        self, model: Model, ghosts: GhostFiller, halos: Halos | None, variables: int
    ) -> None:
        self.model, self.ghosts, self.halos = model, ghosts, halos
        self.trial = ghosts.layout.allocate(variables)

    def troubles(
        self, sweep: Callable[..., object], shells: Shells, primitives: Array, draft: Draft
    ) -> Array:
        """A field whose first variable is 1 where the draft's result would be unphysical."""
        trial = self.trial
        sweep(
            update=Update(trial, 0, shells), draft=draft._replace(result=trial), counted=False,
            follow_up=flux_correction.TroubleFinder(self.model, trial, primitives),
        )  # fmt: skip
        if len(trial) > 1:  # what other bands have left there is of another time
            trial[[shells[0] - 1, shells[1]], :, Variable.DENSITY] = 0
        self.ghosts.wrap(trial, shells)
        if self.halos:
            self.halos.swap(trial, shells)
        return trial
