"""What the kernels count and sum, shell by shell."""

import numpy as np
import numpy.typing as npt

from koral import options
from koral._core.model import Counter, Crossing, Ledger, Mark
from koral.grid.layout import LANE, SHELL, aligned_zeros
from koral.grid.pieces import Piece

COUNTERS = (
    *(Counter(index).name.lower() for index in range(Counter.COUNTERS)),
    "tracer_limits",
    *options.COUNTERS,
)


class Tallies:
    """`_core/model.pxd` names their slots."""

    def __init__(self, piece: Piece) -> None:
        self.team, shells = piece.team, piece.layout.extent[SHELL]
        self.counters = np.zeros((shells, len(COUNTERS)), dtype=np.longlong)
        self.ledger = np.zeros((shells, Ledger.LEDGER_ENTRIES))
        self.crossings = np.zeros((shells, Crossing.SURFACES, Crossing.CROSSED_QUANTITIES))
        self.marks = aligned_zeros(shells, Mark.MARKS, piece.layout.extent[LANE])

    def counter(self, name: str) -> npt.NDArray[np.longlong]:
        """A view of one, over the shells."""
        return self.counters[:, COUNTERS.index(name)]

    def counts(self) -> dict[str, int]:
        """The counters by name, over all ranks."""
        totals = self.team.total(self.counters.sum(axis=0))
        return dict(zip(COUNTERS, totals.tolist(), strict=True))
