"""Which way a disc's angular momentum points, radius by radius."""

from typing import NamedTuple

import numpy as np

from koral._types import Array
from koral.state import State


class Orientation(NamedTuple):
    """In radians: the angle from the hole's axis, and the phi towards which the disc's axis leans."""

    tilt: Array
    twist: Array


def spin_of_shells(state: State) -> Array:
    """The gas's and the field's angular momentum along (x, y, z), for each index in r.

    Around a spinning hole only the last is conserved. The others are as they would be without spin.
    """
    grid = state.grid
    _, theta, phi = grid.points().position
    polar, around = state.gas_stress[0, 2:] * grid.volume
    leaning = around / np.tan(theta)
    parts = (
        -polar * np.sin(phi) - leaning * np.cos(phi),
        polar * np.cos(phi) - leaning * np.sin(phi),
        around,
    )
    return np.array([part.sum(axis=(1, 2)) for part in parts])


def orientation(spin: Array) -> Orientation:
    """Of vectors whose components run along the first axis."""
    x, y, z = spin
    lean = np.hypot(x, y)
    return Orientation(np.arctan2(lean, z), np.where(lean > 1e-9 * np.abs(z), np.arctan2(y, x), np.nan))
