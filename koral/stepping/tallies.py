"""What the kernels count and sum, shell by shell."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from koral._core.model import Counter, Crossing, FaceSum, Ledger, TroubleMap
from koral.grid.layout import LANE, SHELL, aligned_zeros
from koral.grid.pieces import Piece

COUNTERS = (
    *(Counter(index).name.lower() for index in range(Counter.COUNTERS)),
    "tracer_limits",
    "double_precision_steps",
)  # the options have more


class Tallies:
    """`_core/model.pxd` names their slots."""

    def __init__(self, piece: Piece, names: Sequence[str]) -> None:
        self.team, self.names = piece.team, names
        shells, lanes = piece.layout.extent[SHELL], piece.layout.extent[LANE]
        self.counters = np.zeros((shells, len(names)), dtype=np.longlong)
        self.ledger = np.zeros((shells, Ledger.LEDGER_ENTRIES))
        self.crossings = np.zeros((shells, Crossing.SURFACES, Crossing.CROSSED_QUANTITIES))
        self.troubles = aligned_zeros(shells, TroubleMap.TROUBLES, lanes)
        has_spheres = piece.grid._has_spheres
        self.face_sums = aligned_zeros(shells, FaceSum.FACE_SUMS, lanes) if has_spheres else None

    def counter(self, name: str) -> npt.NDArray[np.longlong]:
        """A view of one, over the shells."""
        return self.counters[:, self.names.index(name)]

    def counts(self) -> dict[str, int]:
        """The counters by name, over all ranks."""
        totals = self.team.total(self.counters.sum(axis=0))
        return dict(zip(self.names, totals.tolist(), strict=True))
