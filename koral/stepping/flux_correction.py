"""The earlier form of the first-order flux correction, with which older stored runs resume."""

from koral._core import flux_correction
from koral._core.model import Variable
from koral.stepping.explicit import Explicit
from koral.stepping.plans import Draft, Update
from koral.stepping.tasks import Call, StageWork, Task
from koral.stepping.workspace import Workspace


class EarlierCorrection:
    """Both sides of a face must see the same marks, so they go through halos and periodic ends."""

    def __init__(self, space: Workspace, explicit: Explicit) -> None:
        self.model, self.fluid, self.explicit = space.model, space.fluid, explicit
        self.trial = space.layout.allocate(len(space.fluid.variables))

    def task(self) -> Task[StageWork]:
        """It goes before the transport."""
        about = "try the update, and mark the cells that it would spoil for first-order fluxes"
        return Call("flux correction", about, self._mark)

    def _mark(self, work: StageWork) -> None:
        """The first variable of `trial` becomes 1 where the result would be unphysical."""
        trial, fluid, shells, stage = self.trial, self.fluid, work.shells, work.stages[0]
        draft, guess = stage.draft or Draft(fluid.conserved, trial, stage.weight), stage.solve.guess
        self.explicit.kernel.sweep(
            shells, guess, Update(trial, 0, shells),
            flux_correction.TroubleFinder(self.model, trial, guess), work.courant_step,
            draft._replace(result=trial), counted=False,
        )()  # fmt: skip
        if len(trial) > 1:  # what other bands have left there is of another time
            trial[[shells[0] - 1, shells[1]], :, Variable.DENSITY] = 0
        fluid.ghosts.wrap(trial, shells)
        if fluid.halos:
            fluid.halos.swap(trial, shells)
        work.first_order = trial
