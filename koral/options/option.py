"""Option: all that a run asks of a piece of optional physics."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

from koral._types import Array
from koral.grid import geometry
from koral.grid.layout import LANE, SHELL, aligned_zeros
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.stepping.tasks import Placed
from koral.stepping.workspace import Workspace


class Option(ABC):
    """It is built only when it is on, and then refuses settings that it cannot work with."""

    counters: ClassVar[tuple[str, ...]] = ()  # every run has them, as zeros if it is off

    def __init__(self, settings: Settings, piece: Piece) -> None:
        self.settings, self.piece = settings, piece
        self.points = geometry.stored_points(piece)

    @staticmethod
    @abstractmethod
    def is_on(settings: Settings) -> bool:
        """Whether these settings ask for it."""

    def numbers(self) -> dict[str, Any]:
        """Keywords of `Model`, for physics that is part of the implicit step."""
        return {}

    @abstractmethod
    def tasks(self, space: Workspace) -> Iterator[Placed]:
        """What it adds to a step, and where."""

    def profile(self, values: Array | float) -> Array:
        """A function of `points`, as the array (shell, lane) that a kernel reads."""
        extent = self.piece.layout.extent
        table = aligned_zeros(extent[SHELL], extent[LANE])
        table[...] = geometry.as_shells_and_lanes(values, self.points)
        return table
