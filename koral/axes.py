"""An axis of a grid: cells of equal size in a code coordinate, mapped to the user's coordinate.

To add a map, write a frozen dataclass with the three methods of `Uniform` and list it in MAPS.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from koral._checks import Array


@dataclass(frozen=True)
class Uniform:
    """The code coordinate is the user's."""

    def to_user(self, x: Any) -> Any:
        """The user's coordinate at code coordinate x. Must be analytic, like `stretch`."""
        return x

    def stretch(self, x: Any) -> Any:
        """The derivative of `to_user`."""
        return np.ones_like(x)

    def to_code(self, position: float) -> float:
        """The inverse of `to_user`."""
        return position


@dataclass(frozen=True)
class Logarithmic(Uniform):
    """r = exp(x)."""

    def to_user(self, x: Any) -> Any:
        return np.exp(x)

    def stretch(self, x: Any) -> Any:
        return np.exp(x)

    def to_code(self, position: float) -> float:
        return float(np.log(position))


MAPS: dict[str, type[Uniform]] = {"uniform": Uniform, "logarithmic": Logarithmic}


@dataclass(frozen=True)
class Axis:
    """The cells along one coordinate, from the `low` face to the `high` face."""

    direction: int  # which of the spacetime's three coordinates
    low: float
    high: float
    cells: int
    map: Uniform = Uniform()

    @property
    def start(self) -> float:
        """The code coordinate of the low face."""
        return self.map.to_code(self.low)

    @property
    def spacing(self) -> float:
        """The size of a cell in the code coordinate."""
        return (self.map.to_code(self.high) - self.start) / self.cells

    def code_centres(self, ghosts: int = 0) -> Array:
        """Code coordinates of the centres, with `ghosts` more at each end."""
        return self.start + (np.arange(-ghosts, self.cells + ghosts) + 0.5) * self.spacing

    def code_faces(self, ghosts: int = 0) -> Array:
        """Code coordinates of the faces, with `ghosts` more at each end."""
        return self.start + np.arange(-ghosts, self.cells + ghosts + 1) * self.spacing
