"""An axis of a grid: cells of equal size in a code coordinate, mapped to the user's coordinate.

To add a map, write a frozen dataclass with the three methods of `Uniform` and list it in MAPS.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from koral._types import Array


@dataclass(frozen=True)
class Uniform:
    """The code coordinate is the user's."""

    def to_user(self, x: Any) -> Any:
        """The user's coordinate at code coordinate x. Must be analytic, like `stretch`."""
        return x

    def stretch(self, x: Any) -> Any:
        """The derivative of `to_user`."""
        return 1.0  # no array, which would give the metric an axis in phi

    def to_code(self, position: Any) -> Any:
        """The inverse of `to_user`."""
        return position


@dataclass(frozen=True)
class Logarithmic(Uniform):
    """r = exp(x)."""

    def to_user(self, x: Any) -> Any:
        return np.exp(x)

    def stretch(self, x: Any) -> Any:
        return np.exp(x)

    def to_code(self, position: Any) -> Any:
        return np.log(position)


@dataclass(frozen=True)
class Midplane(Uniform):
    """theta = x + (1 - hslope) sin(2 x) / 2, the map of Gammie, McKinney & Toth (2003)."""

    hslope: float

    def to_user(self, x: Any) -> Any:
        return x + (1 - self.hslope) / 2 * np.sin(2 * x)

    def stretch(self, x: Any) -> Any:
        return 1 + (1 - self.hslope) * np.cos(2 * x)

    def to_code(self, position: Any) -> Any:
        table = np.linspace(0, np.pi, 1025)
        x = np.interp(position, self.to_user(table), table)
        for _ in range(5):
            x = x - (self.to_user(x) - position) / self.stretch(x)
        return x


MAPS: dict[str, type[Uniform]] = {
    "uniform": Uniform,
    "logarithmic": Logarithmic,
    "midplane": Midplane,
}


@dataclass(frozen=True)
class Axis:
    """The cells along one coordinate, from the `low` face to the `high` face."""

    direction: int  # which of the spacetime's three coordinates
    low: float
    high: float
    cells: int
    map: Uniform = Uniform()

    @cached_property
    def start(self) -> float:
        """The code coordinate of the low face."""
        return float(self.map.to_code(self.low))

    @cached_property
    def spacing(self) -> float:
        """The size of a cell in the code coordinate."""
        return (float(self.map.to_code(self.high)) - self.start) / self.cells

    def code_centres(self, ghosts: int = 0) -> Array:
        """Code coordinates of the centres, with `ghosts` more at each end."""
        return self.start + (np.arange(-ghosts, self.cells + ghosts) + 0.5) * self.spacing

    def code_faces(self, ghosts: int = 0) -> Array:
        """Code coordinates of the faces, with `ghosts` more at each end."""
        return self.start + np.arange(-ghosts, self.cells + ghosts + 1) * self.spacing
