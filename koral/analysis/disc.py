"""Maps in the poloidal plane, (r, theta), of a flow around a black hole."""

import numpy as np

from koral._checks import Array
from koral.grid import Grid
from koral.output import Average
from koral.output.averages import sample
from koral.points import Frame, Points
from koral.radiation import Radiation
from koral.state import State

Flow = State | Average


def as_average(flow: Flow, radiation: Radiation | None = None) -> Average:
    """A state is an average over no time. Its optical depth needs the opacities."""
    if flow.grid.names[:2] != ("r", "theta"):
        raise ValueError(f"This needs a grid in r and theta, not in {', '.join(flow.grid.names)}.")
    if isinstance(flow, Average):
        return flow
    return Average(flow.grid, flow.gamma, flow.units, flow.time, flow.time, sample(flow, radiation))


def _poloidal_frame(grid: Grid) -> tuple[Frame, Array]:
    """The frame in the user's coordinates, and the width of each cell in theta."""
    axes = grid.axes[:2]
    points = Points(grid.spacetime, axes, [axis.code_centres() for axis in axes])
    return points.frame, np.diff(grid.faces("theta"))


def optical_depth(flow: Flow, radiation: Radiation | None = None) -> Array:
    """The integral of rho u^t (kappa_a + kappa_es) sqrt(g_theta_theta) from the nearer pole.

    A State needs the run's `radiation`; an Average holds its own opacity.
    """
    average = as_average(flow, radiation)
    if "extinction" not in average.quantities:
        raise ValueError("An optical depth needs opacities: pass radiation=run.radiation.")
    frame, width = _poloidal_frame(flow.grid)
    depth = average["extinction"] * frame.scale[1] * width
    from_north, from_south = depth.cumsum(axis=1), depth[:, ::-1].cumsum(axis=1)[:, ::-1]
    northern = flow.grid.faces("theta")[:-1] + width / 2 < np.pi / 2
    return np.where(northern, from_north, from_south) - depth / 2


def field_lines(flow: Flow) -> Array:
    """A_phi, the magnetic flux north of each cell over 2 pi. Its contours are the field lines."""
    frame, width = _poloidal_frame(flow.grid)
    flux = as_average(flow)["magnetic_field"][0] * frame.sqrtg * width
    return flux.cumsum(axis=1) - flux / 2
