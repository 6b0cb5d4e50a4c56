"""The discrete curl and divergence that Flux-CT keeps consistent. Both live on cell corners."""

from collections.abc import Callable
from typing import Any

import numpy as np

from koral._types import Array
from koral.errors import warn
from koral.grid import Grid
from koral.grid.pieces import Piece
from koral.grid.points import Points
from koral.state.inputs import vector_values
from koral.state.projection import without_divergence

LARGE_CHANGE = 0.2  # of the field, in the root mean square


def _derivative(values: Array, grid: Grid, along: int) -> Array:
    """From corners to centres or back: a difference along one axis and means along the others."""
    for axis in range(values.ndim):
        values = np.moveaxis(values, axis, 0)
        lower, upper = values[:-1], values[1:]
        values = (upper - lower) / grid.axes[axis].spacing if axis == along else (upper + lower) / 2
        values = np.moveaxis(values, 0, axis)
    return values


def curl(piece: Piece, potential: Callable[..., Any]) -> Array:
    """B^i in code coordinates, with ghosts, from a function that gives (A_1, A_2, A_3)."""
    grid, ghosts = piece.grid, piece.ghosts
    corners = Points(grid.spacetime, grid.axes, [axis.code_faces(ghosts) for axis in grid.axes])
    own = tuple(slice(part.start, part.stop + 1) for part in piece.padded_block(ghosts))
    a = _code_potential(corners[own], potential)
    for side in np.flatnonzero(piece.own_poles(grid.polar)):
        cone = _closed_cone(corners, potential, int(side), ghosts)
        a[:, :, -1 - ghosts if side else ghosts] = cone[(slice(None), slice(None), *own[2:])]
    if len(grid.axes) == 3 and any(grid.on_axis):
        # The mean along an edge to fourth order. Near a pole B^r is a small difference of those.
        a[2, ..., 1:-1] -= np.diff(a[2], n=2) / 12
    centres = piece.points(ghosts)
    field = np.zeros((3, *centres.shape))
    for index, axis in enumerate(grid.axes):
        following, last = (axis.direction + 1) % 3, (axis.direction + 2) % 3
        field[last] += _derivative(a[following], grid, index)
        field[following] -= _derivative(a[last], grid, index)
    return field / centres.code_frame.sqrtg


def _code_potential(points: Points, potential: Callable[..., Any]) -> Array:
    # One-forms transform the other way round from vectors.
    return points.to_user(vector_values("vector_potential", potential, points))


def _closed_cone(corners: Points, potential: Callable[..., Any], side: int, ghosts: int) -> Array:
    """A on the narrow cone around a pole. No flux crosses it, as none crosses the axis.

    The cone keeps the least flux that it holds at any radius; the rest goes to the first cell.
    """

    def at(theta: float) -> Array:
        code = [corners.code[0], np.array([theta]), *corners.code[2:]]
        return _code_potential(Points(corners.spacetime, corners.axes, code), potential)[:, :, 0]

    cone = at(corners.code[1][-1 - ghosts if side else ghosts])
    on_axis = np.nan_to_num(at(corners.axes[1].map.to_code(side * np.pi))[2], posinf=0, neginf=0)
    inside = np.abs(cone[2] - on_axis)[ghosts:-ghosts]
    cone[2] = cone[2, ghosts:-ghosts].flat[np.argmin(inside)]
    if cone.ndim == 3:
        cone[0] = cone[0].mean(axis=1, keepdims=True)
    return cone


def cleaned(piece: Piece, field: Array, poles: tuple[bool, bool]) -> Array:
    """A piece's B^i in the user's basis, without divergence. Ghosts change as the nearest cell.

    Every rank cleans the whole grid, so that the result does not depend on their number.
    """
    grid, points = piece.grid, piece.grid.points()
    given = piece.spread(field[:, *[slice(piece.ghosts, -piece.ghosts)] * len(grid.shape)]).whole()
    result = points.to_user(without_divergence(grid, points.to_code(given), poles))
    change, size = (
        (points.frame.to_frame(each) ** 2 * grid.volume).sum() for each in (result - given, given)
    )
    if change > LARGE_CHANGE**2 * size and piece.team.is_root:
        warn(
            f"clean_divergence changed the field by {np.sqrt(change / size):.0%}, far more than "
            "interpolation would need. Check that magnetic_field is B^i in the basis of the "
            "coordinates, not along unit vectors, and that its axes are in the grid's order."
        )
    nearest: Any = (slice(None), *np.ix_(*piece.nearest_cells(piece.ghosts)))
    return result[nearest] + (field - given[nearest])


def divergence(piece: Piece, field: Array, poles: tuple[bool, bool]) -> Array:
    """The largest |d_i (sqrt(-g) B^i)| on inner corners and on those of `poles`.

    Then, to compare it with, the largest sum of its terms' sizes and the largest sqrt(-g) |B^i| /
    dx^i. `field` is a piece's, with ghosts.
    """
    grid, ghosts, poles = piece.grid, piece.ghosts, piece.own_poles(poles)
    reach = tuple(slice(ghosts, cut - ghosts) for _, cut in piece.cuts)  # to the corners on a cut
    flux = field[(slice(None), *reach)] * piece.points(ghosts)[reach].code_frame.sqrtg
    scale = np.max([np.abs(flux[axis.direction]).max() / axis.spacing for axis in grid.axes])
    if any(poles):
        mirror = np.array([1.0, -1.0, 1.0]).reshape(3, *[1] * len(grid.axes))
        north, south = mirror * flux[:, :, :1], mirror * flux[:, :, -1:]
        flux = np.concatenate([north] * poles[0] + [flux] + [south] * poles[1], axis=2)
    terms = [_derivative(flux[axis.direction], grid, i) for i, axis in enumerate(grid.axes)]
    sums = (np.abs(sum(terms)), sum(map(np.abs, terms)))
    return piece.team.maximum([*(np.max(values, initial=0) for values in sums), scale])
