"""How the normal observer's frame turns, which bends radiation and shifts its energy.

For a photon along n, the rate of change of its momentum over its energy is

    f1 = a1 + k11 n1 + k13 n3 + p2 n2^2 + p3 n3^2 - q1 n1 n2 + twist n2 n3
    f2 = a2 + k21 n1 + k22 n2 + k23 n3 + q1 n1^2 + q3 n3^2 - p2 n1 n2 - twist n1 n3
    f3 = k33 n3 - p3 n1 n3 - q3 n2 n3

These are the Ricci rotation coefficients, contracted twice with (1, n).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from koral._core.model import DirectionTable
from koral._types import Array
from koral.grid import geometry
from koral.grid.layout import LANE, SHELL, aligned_zeros
from koral.grid.pieces import Piece
from koral.grid.points import Frame, Points

# Where the shift is more than this share of the lapse, the intensities cannot steer the moments:
# their Killing energy says too little of what the normal observer sees.
STRONG_SHIFT = 0.9


def rotation_coefficients(points: Points) -> dict[str, Any]:
    """By the names above. Nothing varies along a coordinate that is no axis of the grid."""
    frame = points.code_frame
    lapse, shift, (h1, h2, h3) = frame.lapse, frame.shift[0], frame.scale
    d1, d2 = (_derivative(points, direction) for direction in (0, 1))

    def lean(each: Frame) -> Any:
        return each.skew / each.scale[2]

    return {
        "a1": -d1(lambda f: f.lapse) / h1,
        "a2": -d2(lambda f: f.lapse) / h2,
        "k11": d1(lambda f: f.scale[0] * f.shift[0]) / h1,
        "k13": h3 * d1(lambda f: f.shift[2] + lean(f) * f.shift[0]) / h1,
        "k21": h1 * d2(lambda f: f.shift[0]) / h2,
        "k22": shift * d1(lambda f: f.scale[1]) / h2,
        "k23": h3 * (d2(lambda f: f.shift[2]) + lean(frame) * d2(lambda f: f.shift[0])) / h2,
        "k33": shift * d1(lambda f: f.scale[2]) / h3,
        "p2": lapse * d1(lambda f: f.scale[1]) / (h1 * h2),
        "p3": lapse * d1(lambda f: f.scale[2]) / (h1 * h3),
        "q1": lapse * d2(lambda f: f.scale[0]) / (h2 * h1),
        "q3": lapse * d2(lambda f: f.scale[2]) / (h2 * h3),
        "twist": -lapse * h3 * d2(lean) / (h1 * h2),
    }


def _derivative(points: Points, direction: int) -> Callable[[Callable[[Frame], Any]], Any]:
    for index, axis in enumerate(points.axes):
        if axis.direction == direction:
            stepped = geometry.moved(points, index, geometry.COMPLEX_STEP * 1j).code_frame
            step = geometry.COMPLEX_STEP * axis.spacing
            return lambda part: np.imag(part(stepped)) / step
    return lambda part: 0.0


def direction_table(piece: Piece) -> Array:
    """(shell, slot, lane), with the slots of `DirectionTable`. Cartesian grids need none."""
    if not geometry.is_curved(piece.grid):
        return aligned_zeros(1, 1, 1)
    points, extent = geometry.stored_points(piece), piece.layout.extent
    frame = points.code_frame
    shift = frame.to_frame(np.array(np.broadcast_arrays(*frame.shift, frame.lapse)[:3]))
    slots = rotation_coefficients(points) | {
        "radius": points.position[0],
        "least_trust": np.linalg.norm(shift, axis=0) > STRONG_SHIFT * frame.lapse,
    }
    table = aligned_zeros(extent[SHELL], DirectionTable.DIRECTION_SLOTS, extent[LANE])
    for name, values in slots.items():
        table[:, DirectionTable[name.upper()]] = geometry.as_shells_and_lanes(values, points)
    return table
