"""The rounds in which `_core/repair/fofc.pyx` mends a stage's update."""

from collections.abc import Callable

import numpy as np

from koral._core import fofc
from koral._core.model import ShellTask
from koral._types import Array
from koral.grid.layout import LANE
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.stepping.bands import Shells
from koral.stepping.ghost_cells import GhostFiller
from koral.stepping.halos import Halos
from koral.stepping.plans import NO_SHELLS, Stage, Swap, Update

FLUIDS = 2  # gas and light
MOST_ROUNDS = 30  # a mark has a bit for each
CAP_PASSES = 3


class FluxLimiter:
    """Both sides of a face must see the same marks, so those go through ghosts and halos."""

    def __init__(
        self, settings: Settings, piece: Piece, ghosts: GhostFiller, exchange: Array, scratch: Array
    ) -> None:
        self.team, self.has_caps, model = piece.team, any(settings.caps), ghosts.model
        self.halos = None
        if piece.team.size > 1:
            self.halos = Halos(piece, settings.boundaries, FLUIDS, model)
        self.marks = piece.layout.allocate(FLUIDS)
        self.rounds = np.zeros(len(self.marks), dtype=np.uintc)
        self.kernel = fofc.Limiter(
            model, exchange=exchange, marks=self.marks, rounds=self.rounds,
            ghosts=ghosts.of_scalars(self.marks), scratch=scratch,
        )  # fmt: skip
        first, stop = piece.layout.first[LANE], piece.layout.stop[LANE]
        north, south = piece.own_lanes(*(size + 1 if size else 0 for size in settings.caps))
        self.near_caps = slice(first, north), slice(south, stop)

    def marking(self, shells: Shells, stage: Stage, with_caps: bool) -> ShellTask:
        """The sweep's follow-up, which marks the cells that are troubled."""
        self.kernel.begin(shells, stage.solve, 2 ** (MOST_ROUNDS - 1), with_caps)
        return self.kernel

    def mend(
        self,
        marked: int,
        shells: Shells,
        stage: Stage,
        update: Update,
        average: Callable[[Shells], None],
    ) -> None:
        """Polar caps are judged after their `average`, which a change of their fluxes undoes."""
        if not self.team.any(marked > 0):
            return
        draft = stage.draft and stage.draft._replace(start=stage.draft.result)
        if update.weight < 0:  # that would be negative diffusion, so only the draft is mended
            update = update._replace(weight=0)
        self.kernel.aim(update, draft, stage.swaps or (Swap(stage.solve.guess),))
        for passes_left in reversed(range(CAP_PASSES)):
            self._take_rounds(marked, shells)
            if not self.has_caps or (changed := self._beside_caps(shells)) == NO_SHELLS:
                break
            average(changed)
            if not (passes_left and self.team.any((marked := self.kernel.mark_caps(changed)) > 0)):
                break
        self.kernel.clear()

    def _take_rounds(self, marked: int, shells: Shells) -> None:
        """Until no rank has marked another cell."""
        for _ in range(MOST_ROUNDS):
            self.kernel.fill_ghosts()
            if self.halos:
                self.halos.swap(self.marks, shells)
                self.rounds[slice(*shells)] = 2**MOST_ROUNDS - 1  # other ranks may have marked any
            marked = self.kernel.mend(marked)
            if not self.team.any(marked > 0):
                break

    def _beside_caps(self, shells: Shells) -> Shells:
        """The span of shells in which marks, on any rank, may have changed a polar cap."""
        marks = self.marks[slice(*shells)]
        near = [marks[..., lanes].any(axis=(1, 2, 3)) for lanes in self.near_caps]
        found = shells[0] + np.flatnonzero(self.team.maximum(np.any(near, axis=0)))
        if not found.size:
            return NO_SHELLS
        return max(int(found[0]) - 1, shells[0]), min(int(found[-1]) + 2, shells[1])
