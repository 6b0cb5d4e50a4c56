"""A flow around a black hole, brought onto the poloidal plane (r, theta)."""

from pathlib import Path

import numpy as np

from koral import _checks
from koral._checks import Array
from koral.grid import Grid
from koral.output import Average, Run
from koral.output.averages import sample
from koral.output.cadence import same_time
from koral.output.records import functions_in
from koral.points import Points
from koral.radiation import Radiation
from koral.state import State

Flow = State | Average


def as_average(flow: Flow, radiation: Radiation | None = None) -> Average:
    """A state is an average over no time. Its optical depth needs the opacities."""
    if not isinstance(flow, State | Average):
        raise TypeError(
            f"flow must be a State or an Average, such as sim.state, run.snapshots[-1] or "
            f"run.average(), not {flow!r}."
        )
    if flow.grid.names[:2] != ("r", "theta"):
        raise ValueError(f"This needs a grid in r and theta, not in {', '.join(flow.grid.names)}.")
    if isinstance(flow, Average):
        return flow
    radiation = _checks.optional("radiation", radiation, Radiation)
    return Average(flow.grid, flow.gamma, flow.units, flow.time, flow.time, sample(flow, radiation))


class Plane:
    """The geometry of a grid's cells in r and theta."""

    def __init__(self, grid: Grid) -> None:
        axes = grid.axes[:2]
        points = Points(grid.spacetime, axes, [axis.code_centres() for axis in axes])
        self.frame = points.frame
        self.r, self.theta = (values.ravel() for values in points.position[:2])
        self.faces = grid.faces("theta")
        self.width = np.diff(self.faces)
        self.northern = self.theta < np.pi / 2
        self.area = 2 * np.pi * self.frame.sqrtg * self.width
        self.height = self.frame.scale[1] * self.width  # proper length along theta

    def depths(self, extinction: Array) -> tuple[Array, Array]:
        """The optical depth from the nearer pole to each cell, and that across the cell."""
        across = extinction * self.height
        from_north, from_south = across.cumsum(axis=1), across[:, ::-1].cumsum(axis=1)[:, ::-1]
        return np.where(self.northern, from_north, from_south) - across, across


def radiative_quantity(average: Average, name: str) -> Array:
    """One that not every flow has."""
    if name in average.quantities:
        return average[name]
    if "radiation_energy" not in average.quantities:
        raise ValueError("This needs a flow with radiation, and this one has none.")
    raise ValueError("An optical depth needs opacities: pass radiation=run.radiation.")


def stored_opacities(run: Run) -> Radiation | None:
    """None if they were functions of the user's, which no file holds."""
    return None if functions_in(run.settings["radiation"]) else run.radiation


def snapshots_between(run: Run, start: float, end: float) -> list[Path]:
    """Their files."""
    return [
        path
        for path, time in zip(run.snapshots.paths, run.times, strict=True)
        if start <= time <= end or same_time(time, start) or same_time(time, end)
    ]


def optical_depth(flow: Flow, radiation: Radiation | None = None) -> Array:
    """The integral of rho u^t (kappa_a + kappa_es) sqrt(g_theta_theta) from the nearer pole.

    A State needs the run's `radiation`; an Average holds its own opacity.
    """
    extinction = radiative_quantity(as_average(flow, radiation), "extinction")
    before, across = Plane(flow.grid).depths(extinction)
    return before + across / 2


def field_lines(flow: Flow) -> Array:
    """A_phi, the magnetic flux north of each cell over 2 pi. Its contours are the field lines."""
    flux = as_average(flow)["magnetic_field"][0] * Plane(flow.grid).area / (2 * np.pi)
    return flux.cumsum(axis=1) - flux / 2
