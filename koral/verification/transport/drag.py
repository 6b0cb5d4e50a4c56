"""The drag on gas that moves along two opposed beams, which M1 takes for isotropic radiation."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from koral._types import Array
from koral.grid import Grid
from koral.settings.radiation import Radiation
from koral.verification.checks import Check, advanced, relative_error
from koral.verification.transport.both import USUAL, both, compared, lit, plot_pair

DENSITY, HEAT = 1e-9, 1e-6  # so little gas leaves the beams as they are; E = 1, and kappa = 1
TIMES = np.linspace(0, 0.5, 11)


def drag_between_beams(figure: Figure, full: bool) -> Iterator[Check]:
    """Cold gas that scatters is braked as it moves along two opposed beams."""
    grid = Grid.cartesian(x=(0, 1 / 256, 1))  # one zone, whose size sets the time step
    along = USUAL.nearest(grid, (1, 0, 0))

    def beams(x: Array, n: Array) -> float:
        return (USUAL.beam(grid, along, n) + USUAL.beam(grid, -along, n)) / 2

    for axes, first in zip(figure.subplots(1, 2), (0.1, 3.0), strict=True):
        gas = {"density": DENSITY, "pressure": HEAT * DENSITY, "velocity": tuple(first * along)}
        state = lit(grid, intensity=beams, **gas)
        runs = both(state, "periodic", Radiation(scattering=1), frozen_gas=False)
        states = [[advanced(run, time) for time in TIMES] for run in runs]
        u = np.array([[along @ each.velocity[:, 0] for each in run] for run in states])

        # The gas sees the flux -gamma^2 v (E + P), where P = E along the beams and M1 has E / 3.
        flux = np.array([along @ run[-1].radiation_flux[:, 0] for run in states])
        exact = -2 * np.hypot(1, u[:, -1]) * u[:, -1]
        errors = np.abs(flux / exact - 1).tolist()
        yield compared(
            f"u = {first:g}: flux that the gas sees, off", errors, 0.01, "-2 gamma^2 v E"
        )
        # Then du/dt = -2 gamma u, so that arsinh(1 / u) grows at the rate 2.
        rates = (np.arcsinh(1 / u[:, 1:]) - np.arcsinh(1 / first)) / TIMES[1:]
        errors = [relative_error(rate, 2) for rate in rates]
        yield compared(f"u = {first:g}: rate of braking, off", errors, 0.01, "du/dt = -2 gamma u")
        braked = 1 / np.sinh(np.arcsinh(1 / first) + 2 * TIMES)
        plot_pair(axes, TIMES, list(u), braked, xlabel="t", ylabel="four-velocity")
