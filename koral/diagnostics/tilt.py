"""Which way a disc's angular momentum points, radius by radius."""

from typing import NamedTuple

import numpy as np

from koral._types import Array
from koral.grid import Grid
from koral.state import State


class Orientation(NamedTuple):
    """The disc axis's angle from the black hole's spin, and the phi that it leans to (radians)."""

    tilt: Array
    twist: Array


def can_lean(grid: Grid) -> bool:
    """Only on the whole sphere: any part of it stands for a symmetric disc."""
    return "phi" in grid.names and all(grid.polar) and grid.wedge > 6.28


def spin_of_shells(state: State) -> Array:
    """The angular momentum of gas and field along (x, y, z), for each index in r.

    Around a spinning black hole only the last is conserved. The others are as without spin.
    """
    grid = state.grid
    _, theta, phi = grid.points().position
    polar, around = state.gas_stress[0, 2:] * grid.volume
    leaning = around / np.tan(theta)
    x, y = (
        -polar * np.sin(phi) - leaning * np.cos(phi),
        polar * np.cos(phi) - leaning * np.sin(phi),
    )
    parts = can_lean(grid) * x, can_lean(grid) * y, around
    return np.array([part.reshape(len(part), -1).sum(axis=1) for part in parts])


def orientation(spin: Array) -> Orientation:
    """Of vectors whose components run along the first axis. An upright one has no twist."""
    x, y, z = spin
    lean = np.hypot(x, y)
    twist = np.where(lean > 1e-9 * np.abs(z), np.arctan2(y, x), np.nan)
    return Orientation(np.arctan2(lean, z), twist)
