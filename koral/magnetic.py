"""The discrete curl and divergence that Flux-CT keeps consistent. Both live on cell corners."""

from collections.abc import Callable
from typing import Any

import numpy as np

from koral._checks import Array
from koral.grid import Grid
from koral.inputs import vector_values
from koral.layout import GHOSTS
from koral.points import Points


def _derivative(values: Array, grid: Grid, along: int) -> Array:
    """From corners to centres or back: a difference along one axis and means along the others."""
    for axis in range(values.ndim):
        values = np.moveaxis(values, axis, 0)
        lower, upper = values[:-1], values[1:]
        values = (upper - lower) / grid.axes[axis].spacing if axis == along else (upper + lower) / 2
        values = np.moveaxis(values, 0, axis)
    return values


def curl(grid: Grid, potential: Callable[..., Any]) -> Array:
    """B^i in code coordinates, with ghosts, from a function that gives (A_1, A_2, A_3)."""
    corners = Points(grid.spacetime, grid.axes, [axis.code_faces(GHOSTS) for axis in grid.axes])
    a = _code_potential(corners, potential)
    for side in np.flatnonzero(grid.polar):
        _close_pole(a, corners, potential, int(side))
    centres = grid.points(GHOSTS)
    field = np.zeros((3, *centres.shape))
    for index, axis in enumerate(grid.axes):
        following, last = (axis.direction + 1) % 3, (axis.direction + 2) % 3
        field[last] += _derivative(a[following], grid, index)
        field[following] -= _derivative(a[last], grid, index)
    return field / centres.code_frame.sqrtg


def _code_potential(points: Points, potential: Callable[..., Any]) -> Array:
    # One-forms transform the other way round from vectors.
    return points.to_user(vector_values("vector_potential", potential, points))


def _close_pole(a: Array, corners: Points, potential: Callable[..., Any], side: int) -> None:
    """Let no flux cross the narrow cone around a pole, as none crosses the axis that it stands for.

    The cone keeps the least flux that it holds at any radius; the rest goes to the first cell.
    """
    code = list(corners.code)
    code[1] = np.array([corners.axes[1].map.to_code(side * np.pi)])
    on_axis = _code_potential(Points(corners.spacetime, corners.axes, code), potential)[2, :, 0]
    cone = a[:, :, -1 - GHOSTS if side else GHOSTS]
    on_axis = np.nan_to_num(on_axis, posinf=0, neginf=0)
    inside = np.abs(cone[2] - on_axis)[GHOSTS:-GHOSTS]
    cone[2] = cone[2, GHOSTS:-GHOSTS].flat[np.argmin(inside)]
    if cone.ndim == 3:
        cone[0] = cone[0].mean(axis=1, keepdims=True)


def divergence_terms(grid: Grid, field: Array, poles: tuple[bool, bool]) -> tuple[Array, float]:
    """The terms d_i (sqrt(-g) B^i) on inner corners and on those of `poles`, and their scale."""
    flux = field * grid.points().code_frame.sqrtg
    scale = max(float(np.abs(flux[axis.direction]).max()) / axis.spacing for axis in grid.axes)
    if any(poles):
        mirror = np.array([1.0, -1.0, 1.0]).reshape(3, *[1] * len(grid.axes))
        north, south = mirror * flux[:, :, :1], mirror * flux[:, :, -1:]
        flux = np.concatenate([north] * poles[0] + [flux] + [south] * poles[1], axis=2)
    terms = [_derivative(flux[axis.direction], grid, i) for i, axis in enumerate(grid.axes)]
    return np.array(terms), scale
