"""The rounds in which `_core/limiting.pyx` mends a stage's update."""

import numpy as np

from koral._core import limiting
from koral._core.model import Model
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


class FluxLimiter:
    """Both sides of a face must see the same marks, so those go through ghosts and halos."""

    def __init__(self, settings: Settings, piece: Piece, model: Model, ghosts: GhostFiller) -> None:
        self.team, self.model, self.ghosts = piece.team, model, ghosts
        self.halos = Halos(piece, settings.boundaries, FLUIDS) if piece.team.size > 1 else None
        self.marks = piece.layout.allocate(FLUIDS)
        first, stop = piece.layout.first[LANE], piece.layout.stop[LANE]
        north, south = piece.own_lanes(*(size + 1 if size else 0 for size in settings.caps))
        self.near_caps = slice(first, north), slice(south, stop)

    def kernel(self, stage: Stage, exchange: Array) -> limiting.Limiter:
        """As the sweep's follow-up, it marks the cells that are troubled."""
        solve = stage.solve
        return limiting.Limiter(
            self.model, conserved=solve.conserved, guess=solve.guess, exchange=exchange,
            marks=self.marks, mark=2 ** (MOST_ROUNDS - 1), dt=solve.dt, carry=solve.carry,
            fallback_dt=solve.fallback_dt,
        )  # fmt: skip

    def mend(
        self,
        kernel: limiting.Limiter,
        marked: int,
        shells: Shells,
        stage: Stage,
        update: Update,
        scratch: Array,
    ) -> bool:
        """Until no rank has marked another cell. Returns whether any had."""
        if not self.team.maximum(marked):
            return False
        draft = stage.draft and stage.draft._replace(start=stage.draft.result)
        if update.weight < 0:  # that would be negative diffusion, so only the draft is mended
            update = update._replace(weight=0)
        swaps = stage.swaps or (Swap(stage.solve.guess),)
        for _ in range(MOST_ROUNDS):
            self.ghosts.copy_scalars(self.marks, shells)
            if self.halos:
                self.halos.swap(self.marks, shells)
            marked = kernel.mend(shells, update=update, draft=draft, swaps=swaps, scratch=scratch)
            if not self.team.maximum(marked):
                break
        return True

    def beside_caps(self, shells: Shells) -> Shells:
        """The span of shells in which marks, on any rank, may have changed a polar cap."""
        marks = self.marks[slice(*shells)]
        near = [marks[..., lanes].any(axis=(1, 2, 3)) for lanes in self.near_caps]
        found = shells[0] + np.flatnonzero(self.team.maximum(np.any(near, axis=0)))
        if not found.size:
            return NO_SHELLS
        return max(int(found[0]) - 1, shells[0]), min(int(found[-1]) + 2, shells[1])

    def clear(self, shells: Shells) -> None:
        """After the last round."""
        ghosts = self.ghosts.layout.ghosts
        self.marks[max(shells[0] - ghosts, 0) : shells[1] + ghosts] = 0
