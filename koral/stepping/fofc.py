"""First-order flux correction (FOFC): the rounds in which `_core/repair/fofc.pyx` mends a stage."""

import functools
from collections.abc import Iterator

import numpy as np

from koral._core import borrowing, fofc
from koral._core.model import Move, ShellTask
from koral._core.plan import Calling, Halt
from koral.stepping.bands import Shells
from koral.stepping.explicit import Explicit, results
from koral.stepping.halos import Halos
from koral.stepping.plans import NO_SHELLS, Swap
from koral.stepping.tasks import Call, Local, SeamWork, StageWork, Task
from koral.stepping.workspace import Workspace

FLUIDS = 2  # gas and radiation


class FluxCorrection:
    """Both sides of a face must see the same marks, so those go through ghosts and halos."""

    def __init__(self, space: Workspace, explicit: Explicit) -> None:
        settings, piece = space.settings, space.piece
        self.space, self.explicit = space, explicit
        self.team, self.has_caps, self.halos = piece.team, any(settings.caps), None
        if piece.team.size > 1:
            self.halos = Halos(piece, settings.boundaries, FLUIDS, space.model)
        self.marks = piece.layout.allocate(FLUIDS)
        self.rounds = np.zeros((len(self.marks), self.marks.shape[1] + 1), dtype=np.uintc)
        self.ghosts = space.fluid.ghosts.of_scalars(self.marks)
        self.far_from_caps = piece.own_lanes(*(size + 1 if size else 0 for size in settings.caps))

    def triage(self, with_caps: bool) -> Task[StageWork]:
        """Polar caps are judged only after their ring average."""
        about = "mark the cells that the update has left without a physical state"
        return Local("triage", about, functools.partial(self._marking, with_caps), lasts=True)

    def triage_of_caps(self) -> Task[StageWork]:
        """For caps that were averaged after the sweep."""
        about = "mark such cells among those"
        return Local("triage of the rings", about, self._marking_caps, lasts=True)

    def tasks(self) -> Iterator[Task[StageWork]]:
        """The correction itself."""
        if self.halos:
            about = "ranks ask each other whether any has marked a cell"
            yield Call("census", about, self._take_census, lambda _: [Calling(self._census, True)])
        about = "first-order flux correction: the faces of marked cells take first-order fluxes"
        yield Call("FOFC", about, self._mend, self._mending)

    def borrowing(self) -> Task[SeamWork]:
        """What stands in for it where the fluxes are the sums of a faster band's."""
        return Call("borrowing", "a cell that is unphysical borrows from others", self._borrow)

    def _marking(self, with_caps: bool, work: StageWork) -> list[ShellTask]:
        stage, update = work.stages[0], work.updates[0]
        draft = stage.draft and stage.draft._replace(start=stage.draft.result)
        if update.weight < 0:  # that would be negative diffusion, so only the draft is mended
            update = update._replace(weight=0)
        work.prepared[self] = fofc.Limiter(
            self.space.model, work.shells, work.solves[0], update, draft,
            stage.swaps or (Swap(stage.solve.guess),), with_caps=with_caps, dt=work.courant_step,
            exchange=self.space.exchange, marks=self.marks, rounds=self.rounds, ghosts=self.ghosts,
            scratch=self.explicit.scratch,
        )  # fmt: skip
        return [work.prepared[self]]

    def _marking_caps(self, work: StageWork) -> list[ShellTask]:
        return [fofc.InCaps(work.prepared[self])]

    def _census(self, marked: int) -> int:
        """This rank's marks, but at least one if another has any."""
        return max(marked, self.team.any(marked > 0))

    def _take_census(self, work: StageWork) -> None:
        work.troubled = self._census(work.troubled)

    def _mend(self, work: StageWork) -> None:
        """A change of the fluxes in a polar cap undoes its ring average, so the two take turns."""
        marked, work.troubled = work.troubled, 0
        if not marked:
            return
        shells, limiter = work.shells, work.prepared[self]
        for passes_left in reversed(range(fofc.PASSES)):
            self._take_rounds(limiter, marked, shells)
            if not self.has_caps or (changed := self._near(limiter, shells)) == NO_SHELLS:
                break
            self.explicit.average(changed, results(work))
            if not (passes_left and (marked := self._census(fofc.InCaps(limiter).run(changed)))):
                break
        limiter.clear()

    def _mending(self, work: StageWork) -> list[Move]:
        return [Halt() if self.halos or self.has_caps else fofc.Mending(work.prepared[self])]

    def _take_rounds(self, limiter: fofc.Limiter, marked: int, shells: Shells) -> None:
        """Until no rank has marked another cell."""
        for _ in range(fofc.ROUNDS):
            limiter.fill_ghosts()
            if self.halos:
                self.halos.swap(self.marks, shells)
                self.rounds[slice(*shells)] = 2**fofc.ROUNDS - 1  # other ranks may have marked any
            marked = limiter.mend(marked)
            if not self.team.any(marked > 0):
                break

    def _near(self, limiter: fofc.Limiter, shells: Shells) -> Shells:
        """The span of shells in which marks, on any rank, may have changed a polar cap."""
        near = np.frombuffer(limiter.beside_caps(shells, *self.far_from_caps), dtype=bool)
        found = shells[0] + np.flatnonzero(self.team.maximum(near))
        if not found.size:
            return NO_SHELLS
        return max(int(found[0]) - 1, shells[0]), min(int(found[-1]) + 2, shells[1])

    def _borrow(self, work: SeamWork) -> None:
        space, shell, solve = self.space, work.seam.slow_shell, work.solves[0]
        borrowing.borrow(
            space.model, shell, work.seam.slow_above, conserved=solve.conserved, guess=solve.guess,
            exchange=space.exchange, primitives=solve.primitives, mass_flows=space.mass_flows,
            dt=solve.dt, carry=solve.carry, fallback_dt=solve.fallback_dt,
        )  # fmt: skip
        work.changed = (shell - 2, shell + 3)
