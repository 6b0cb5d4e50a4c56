"""Local time stepping: bands of shells with time steps of their own, and the seams between them.

The slower side of a seam steps first. The faster side follows, and sees the slower one
interpolated in time. Then the slow shell at the seam trades its own flux through the seam for the
sum of the faster side's, and only now takes its last implicit solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from koral._core.model import Model
from koral._core.seams import FieldAtSeam
from koral._types import Array
from koral.grid.layout import aligned_zeros
from koral.stepping.plans import Shells as Shells
from koral.stepping.plans import Solve


class Follower(Protocol):
    """What is kept beside the fluid's primitives, and interpolated with them."""

    def open(self, face: int, slow_above: bool, time: float, dt: float) -> None:
        """Before the slower side's step."""

    def predict(self) -> None:
        """After it."""

    def interpolate(self, primitives: Array, time: float) -> None:
        """Beside these primitives of the fluid."""

    def close(self) -> None:
        """After the faster side's steps."""


class Seam:
    """A level boundary. `fields` has each staged field's primitives and conserved variables."""

    def __init__(
        self, model: Model, fields: Sequence[tuple[Array, Array]], follower: Follower | None = None
    ) -> None:
        self.fields, self.follower, self.slow_above, self.slow_shell = fields, follower, False, 0
        self.parts = [
            FieldAtSeam(model, aligned_zeros(*primitives.shape[1:]), is_fluid=index == 0)
            for index, (primitives, _) in enumerate(fields)
        ]

    def place(self, face: int, slow_above: bool) -> None:
        """`face` is the first shell above it."""
        self.slow_above, self.slow_shell = slow_above, face if slow_above else face - 1
        for part in self.parts:
            part.face, part.slow_above = face, slow_above

    def open(self, time: float, dt: float) -> None:
        """Before the slower side's step."""
        for part, (primitives, _) in zip(self.parts, self.fields, strict=True):
            part.open(primitives, time, dt)
        if self.follower:
            self.follower.open(self.parts[0].face, self.slow_above, time, dt)

    def predict(self) -> None:
        """After the slower side's step."""
        for part, (primitives, _) in zip(self.parts, self.fields, strict=True):
            part.predict(primitives)
        if self.follower:
            self.follower.predict()

    def interpolate(self, solves: Sequence[Solve], time: float) -> None:
        """Put the slower side, as it is at `time`, into the guess of each field's solve."""
        for part, solve in zip(self.parts, solves, strict=True):
            part.interpolate(solve.guess, time)
        if self.follower:
            self.follower.interpolate(solves[0].guess, time)

    def close(self) -> None:
        """After the faster side's steps, whose fluxes the slow shell then takes."""
        for part, (primitives, conserved) in zip(self.parts, self.fields, strict=True):
            part.close(primitives, conserved)
        if self.follower:
            self.follower.close()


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

    def registers(self, index: int) -> tuple[Array | None, Array | None]:
        """Where the fluxes through its two ends are summed, for the staged field of this index."""
        lower, upper = [seam.parts[index].register if seam else None for seam in self.seams]
        return lower, upper

    @cached_property
    def register_signs(self) -> tuple[float, float]:
        """The signs with which the fluxes enter those."""
        return 1.0 - 2 * self._is_slower(0), 1.0 - 2 * self._is_slower(1)

    @cached_property
    def seams_to_faster(self) -> list[Seam]:
        """The seams of which this is the slower side."""
        return [seam for side, seam in enumerate(self.seams) if seam and self._is_slower(side)]

    @cached_property
    def seams_to_slower(self) -> list[Seam]:
        """The seams of which this is the faster side."""
        return [seam for side, seam in enumerate(self.seams) if seam and not self._is_slower(side)]
