"""How much radiation a flow is given, by how opaque it is."""

from typing import Any

import numpy as np

from koral._types import Array
from koral.errors import warn
from koral.grid import Grid
from koral.opacity.laws import Thomson
from koral.units import Units

EQUILIBRIA = ("everywhere", "where_opaque")
THIN, OPAQUE = 1.0, 10.0  # optical depths; radiation that leaks out in an orbit holds nothing up
FAINT = 1e-6  # transparent gas gets this much of the radiation that it has in equilibrium


def light_share(grid: Grid, density: Array, units: Units, may_choose: bool, speaks: bool) -> Array:
    """For each cell, the part that it gets of the radiation of equilibrium.

    may_choose: a flow with most of its mass opaque gets all of that radiation everywhere.
    """
    opacity = units.composition.scattering if units.composition else Thomson().coefficient
    depth = escape_depth(grid, units.from_cgs(opacity, "opacity") * density)
    mass = density * grid.volume
    opaque = mass[depth >= OPAQUE].sum() / mass.sum()
    if may_choose and opaque > 0.5:
        return np.ones(grid.shape)
    if may_choose and speaks:
        partly = f"opaque in only {opaque:.0%} of its mass" if opaque >= 0.01 else "hardly opaque"
        found = "transparent" if depth.max() <= THIN else partly
        warn(
            f"This flow is {found}: its optical depth to scattering is at most {depth.max():.2g}. "
            "So its thin gas keeps its temperature, and starts with faint radiation. Pass "
            "equilibrium='where_opaque' if that is meant, or 'everywhere' to give gas and "
            "radiation one temperature."
        )
    return (np.log(depth.clip(THIN, OPAQUE) / THIN) / np.log(OPAQUE / THIN)).clip(FAINT, 1)


def escape_depth(grid: Grid, extinction: Array) -> Array:
    """The least optical depth from each cell's centre to the outside, along the grid's axes.

    Radiation leaves through the outer radius, or through the ends of a box's longest side.
    """
    scales = grid.points().code_frame.scale
    steps = [extinction * scales[axis.direction] * axis.spacing for axis in grid.axes]
    spherical = grid.spacetime.spherical
    way_out = 0 if spherical else int(np.argmax([axis.high - axis.low for axis in grid.axes]))

    def column(axis: int, way: int) -> Array:
        """From the low or the high end."""
        return _running(np.add, steps[axis], axis, way) - steps[axis] / 2

    depth = column(way_out, -1)
    if not spherical:
        depth = np.minimum(depth, column(way_out, 1))
    for axis in set(range(len(steps))) - {way_out}:
        for way in (1, -1):
            path = column(axis, way)
            depth = np.minimum(depth, path + _running(np.minimum, depth - path, axis, way))
    return depth


def _running(operation: np.ufunc, values: Array, axis: int, way: int) -> Any:
    order = (*[slice(None)] * axis, slice(None, None, way))
    return operation.accumulate(values[order], axis=axis)[order]
