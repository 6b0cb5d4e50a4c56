"""Option: all that a run asks of a piece of optional physics."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from koral._core.model import Model, Term
from koral._types import Array
from koral.grid import geometry
from koral.grid.layout import LANE, SHELL, aligned_zeros
from koral.grid.pieces import Piece
from koral.settings import Settings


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

    def term(self, model: Model, counters: dict[str, Any]) -> Term | None:
        """Its part of the explicit rate of change. Each counter is an array over the shells."""
        return None

    def before_step(self, primitives: Array) -> None:  # noqa: B027
        """Follow the flow, once in a step of the whole grid."""

    def profile(self, values: Array | float) -> Array:
        """A function of `points`, as the array (shell, lane) that a kernel reads."""
        extent = self.piece.layout.extent
        table = aligned_zeros(extent[SHELL], extent[LANE])
        table[...] = geometry.as_shells_and_lanes(values, self.points)
        return table
