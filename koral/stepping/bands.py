"""Bands of shells that take time steps of their own, and the seams between them.

The slower side of a seam steps first. The faster side follows, and sees the slower one
interpolated in time. Then the slow shell at the seam trades its own flux through the seam for the
sum of the faster side's, and only now takes its last implicit solve.
"""

from dataclasses import dataclass, field
from functools import cached_property

from koral._core.seams import Seam
from koral._types import Array

Shells = tuple[int, int]  # the first, and the one after the last


@dataclass
class Band:
    """A run of shells, and the seams at its lower and upper end."""

    shells: Shells
    level: int = 0  # it steps about 2^level times as often as the slowest band
    seams: list[Seam | None] = field(default_factory=lambda: [None, None])

    def _is_slower(self, side: int) -> bool:
        seam = self.seams[side]
        return seam is not None and seam.slow_above == (side == 0)

    def reach(self, overlap: int) -> Shells:
        """The shells of a stage, which overlap faster neighbours to feed the later stages."""
        first, stop = self.shells
        return first - overlap * self._is_slower(0), stop + overlap * self._is_slower(1)

    @cached_property
    def settled(self) -> Shells:
        """The shells that do not wait for a faster neighbour's fluxes."""
        first, stop = self.shells
        return first + self._is_slower(0), stop - self._is_slower(1)

    @cached_property
    def registers(self) -> tuple[Array | None, Array | None]:
        """Where the fluxes through its two ends are summed."""
        lower, upper = (seam.register if seam else None for seam in self.seams)
        return lower, upper

    @cached_property
    def register_signs(self) -> tuple[float, float]:
        """The sign with which they are."""
        return 1.0 - 2 * self._is_slower(0), 1.0 - 2 * self._is_slower(1)

    @cached_property
    def seams_to_faster(self) -> list[Seam]:
        """The seams of which this is the slower side."""
        return [seam for side, seam in enumerate(self.seams) if seam and self._is_slower(side)]

    @cached_property
    def seams_to_slower(self) -> list[Seam]:
        """The seams of which this is the faster side."""
        return [seam for side, seam in enumerate(self.seams) if seam and not self._is_slower(side)]
