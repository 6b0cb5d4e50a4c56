"""Radiation that must stay as it is, while its directions turn against the grid's."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from koral._types import Array
from koral.grid import Grid
from koral.grid.points import Frame
from koral.settings.directions import Directions
from koral.verification.checks import ROUND_OFF, Check, advanced
from koral.verification.transport.both import (
    both,
    compared,
    kerr_grid,
    lit,
    plot_pair,
    polar_axis,
)


def steady_radiation(figure: Figure, full: bool) -> Iterator[Check]:
    """Uniform radiation on a spherical grid, and a static bath around a spinning black hole."""
    left, right = figure.subplots(1, 2)
    flat = Grid.spherical(r=(1, 10, 16), theta=(0, math.pi, 20), hslope=0.3)
    for precision, bound in (("double", ROUND_OFF), ("single", 1e-5)):
        directions = Directions(precision=precision)
        state = lit(flat, intensity=1 / (4 * math.pi), directions=directions)
        runs = both(state, {"r": "fixed"}, directions=directions)
        drifts = [np.abs(advanced(run, 20 if full else 3).radiation_energy - 1) for run in runs]
        worst = [drift.max() for drift in drifts]
        yield compared(f"uniform, {precision} precision: change of E", worst, bound, "round-off")
        left.semilogy(flat.theta[0], drifts[0].max(axis=0), ".", label=f"directions, {precision}")
    left.semilogy(flat.theta[0], drifts[1].max(axis=0), "x", label="M1")
    left.set(xlabel=r"$\theta$", ylabel="largest change of E", title="uniform, in flat space")
    left.legend(fontsize="small")

    grid = kerr_grid((3, 20, 32), 32, full)

    def bath(r: Array, theta: Array, n: Array) -> Array:
        """I / nu^4 and n_t nu are both constant along a ray."""
        return Frame.of(grid.spacetime.metric(r, theta)).one_form(np.array([1, *n]))[0] ** -4.0

    state = lit(grid, intensity=bath)
    runs = both(state, {"r": "fixed", "theta": polar_axis(32, full)[1]})
    drifts = [
        np.abs(advanced(run, 60).radiation_energy / state.radiation_energy - 1) for run in runs
    ]
    yield compared("bath: mean drift of E", [each.mean() for each in drifts], 0.006, "steady")
    plot_pair(
        right, grid.r[:, 0], [each.mean(axis=1) for each in drifts],
        xlabel="r", ylabel="mean drift of E", title="a bath at a = 0.9",
    )  # fmt: skip
