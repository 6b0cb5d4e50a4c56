"""The metric as the kernels read it: frames and corrected Christoffel symbols."""

import numpy as np
import numpy.typing as npt

from koral._core.model import Lane, Table
from koral._types import Array
from koral.grid.grid import Grid
from koral.grid.layout import LANE, SHELL, VECTOR, aligned_zeros
from koral.grid.pieces import Piece
from koral.grid.points import Frame, Points
from koral.grid.spacetimes import Cartesian, Metric

COMPLEX_STEP = 1e-30
SHELLS_AT_ONCE = 16  # bounds the memory that set-up takes
# The components of the stress tensor in the frame that `_core/sources.pxd` weighs.
SOURCE_COMPONENTS = [(0, 0), (1, 1), (2, 2), (3, 3), (0, 1), (0, 3), (1, 3)]


def is_curved(grid: Grid) -> bool:
    """Whether the metric varies from cell to cell."""
    return not isinstance(grid.spacetime, Cartesian)


def stored_points(piece: Piece) -> Points:
    """The centres of all stored shells and lanes, padding included, in one row."""
    grid, layout = piece.grid, piece.layout
    code = []
    for axis, part, storage in zip(grid.axes, piece.block, layout.storage_axes, strict=True):
        index = np.arange(layout.extent[storage]) - layout.first[storage] + part.start
        index = index.clip(-piece.ghosts, axis.cells + piece.ghosts - 1)
        index = index if storage in (SHELL, LANE) else index[:1]
        code.append(axis.start + (index + 0.5) * axis.spacing)
    return Points(grid.spacetime, grid.axes, code)


def as_shells_and_lanes(values: Array | float, points: Points) -> Array:
    """Values at (a block of) `stored_points` as (shell, lane)."""
    lanes = points.shape[min(1, len(points.shape) - 1)]
    return np.broadcast_to(values, points.shape).reshape(-1, lanes)


def geometry_table(piece: Piece) -> Array:
    """(shell, slot, lane); in Cartesian space one shell stands for all."""
    grid, points = piece.grid, stored_points(piece)
    layered = len(grid.axes) > 1
    shells = points.shape[0] if layered and is_curved(grid) else 1
    table = aligned_zeros(shells, Table.TABLE_SLOTS, piece.layout.extent[LANE])
    for first in range(0, shells, SHELLS_AT_ONCE):
        part = slice(first, min(first + SHELLS_AT_ONCE, shells))
        centres = points[(part,)] if layered else points
        slots = [
            *_frame_slots(centres.code_frame),
            *_frame_slots(moved(centres, 0, -0.5).code_frame),
            *_frame_slots(moved(centres, int(layered), -0.5).code_frame),
            *_source_weights(centres),
        ]
        for slot, values in enumerate(slots):
            table[part, slot] = as_shells_and_lanes(values, centres)
    return table


def lane_table(piece: Piece, chunk_sizes: npt.NDArray[np.int_]) -> Array:
    """(slot, lane), with the slots of `Lane`. The sines are for grids in theta."""
    grid, layout = piece.grid, piece.layout
    table = aligned_zeros(Lane.LANE_SLOTS, layout.extent[LANE])
    if "theta" not in grid.names:
        table[Lane.ROW_SPACING] = grid.axes[-1].spacing
        return table
    axis = grid.axes[1]
    index = np.arange(layout.extent[LANE]) - layout.first[LANE] + piece.block[1].start
    below, face, above = (
        np.sin(axis.map.to_user(axis.start + (index + shift) * axis.spacing))
        for shift in (-0.5, 0, 0.5)
    )
    off_axis = np.abs(face) > 1e-3 * np.abs(above)
    table[Lane.SINE] = above
    np.divide(1, face, out=table[Lane.PER_FACE_SINE], where=off_axis)
    for slot, sine in ((Lane.EDGE_OVER_LOWER, below), (Lane.EDGE_OVER_UPPER, above)):
        np.divide(face, sine, out=table[slot], where=sine != 0)
    table[Lane.ROW_SPACING] = grid.axes[-1].spacing * chunk_sizes.take(index, mode="clip")
    return table


def ring_frames(piece: Piece, rings: npt.NDArray[np.int_]) -> Array:
    """(shell, ring, slot, vector) at these indices in theta, on whichever rank they are."""
    grid = piece.grid
    radial, polar, azimuthal = grid.axes
    code = [radial.code_centres(piece.ghosts), polar.code_centres()[rings], [azimuthal.start]]
    points = Points(grid.spacetime, grid.axes, code)
    slots = [np.broadcast_to(values, points.shape) for values in _frame_slots(points.code_frame)]
    table = aligned_zeros(*points.shape[:2], len(slots), VECTOR)
    table[...] = np.stack(slots, axis=2)
    return table


def moved(points: Points, axis: int, cells: complex) -> Points:
    """By so many cells along one of the grid's axes."""
    code = list(points.code)
    code[axis] = code[axis] + cells * points.axes[axis].spacing
    return Points(points.spacetime, points.axes, code)


def _frame_slots(frame: Frame) -> list[Array]:
    return [
        frame.lapse,
        frame.shift[0],
        frame.shift[2],
        *frame.scale,
        frame.skew,
        *(1 / scale for scale in frame.scale),
        frame.inverse_skew,
    ]


def _matrix(g: Metric, shape: tuple[int, ...]) -> Array:
    rows = [[g.tt, g.tx, 0, g.tz], [g.tx, g.xx, 0, g.xz], [0, 0, g.yy, 0], [g.tz, g.xz, 0, g.zz]]
    return np.array([[np.broadcast_to(value, shape) for value in row] for row in rows])


def _source_weights(points: Points) -> list[Array]:
    """For x1 and x2, what each of SOURCE_COMPONENTS adds to sqrt(-g) T^k_l Gamma^l_{n k}."""
    frame, shape = points.code_frame, points.shape
    varying = {axis.direction: i for i, axis in enumerate(points.axes) if axis.direction < 2}
    slopes = np.zeros((4, 4, 4, *shape))  # d_n g_{k l}
    for direction, axis in varying.items():
        stepped = _matrix(moved(points, axis, COMPLEX_STEP * 1j).code_metric, shape)
        slopes[1 + direction] = stepped.imag / (COMPLEX_STEP * points.axes[axis].spacing)
    identity = np.broadcast_to(np.eye(4).reshape(4, 4, *[1] * len(shape)), (4, 4, *shape))
    upper, lower = frame.vector(identity), frame.one_form(identity)  # [mu, a]
    inverse = np.einsum("ma...,na...,a->mn...", upper, upper, [-1.0, 1.0, 1.0, 1.0])

    weights = np.zeros((2, 4, 4, *shape))
    for direction, axis in varying.items():
        n = 1 + direction
        first_kind = 0.5 * (slopes[n] + slopes[:, :, n].swapaxes(0, 1) - slopes[:, n])  # [l, k]
        christoffel = np.einsum("ml...,lk...->mk...", inverse, first_kind)
        _balance_pressure(christoffel, points, axis)
        weights[direction] = frame.sqrtg * np.einsum(
            "ka...,lb...,lk...->ab...", upper, lower, christoffel, optimize=True
        )
    return [w[a, b] + w[b, a] * (a != b) for w in weights for a, b in SOURCE_COMPONENTS]


def _balance_pressure(christoffel: Array, points: Points, axis: int) -> None:
    """Make the trace of Gamma^m_{n k} the difference of sqrt(-g) that the fluxes see.

    Then a uniform pressure exerts no force (McKinney, Tchekhovskoy & Blandford 2012, Appendix A).
    """
    above, below = (moved(points, axis, cells).code_frame.sqrtg for cells in (0.5, -0.5))
    wanted = (above - below) / (points.axes[axis].spacing * points.code_frame.sqrtg)
    diagonal = np.einsum("mm...->m...", christoffel)  # a view
    size = np.abs(diagonal).sum(axis=0)
    diagonal += (wanted - diagonal.sum(axis=0)) * np.abs(diagonal) / np.where(size > 0, size, 1)
