"""A pulse of radiation in scattering gas: free in 3D where it is thin, diffusing where thick."""

import math
from typing import Any

import numpy as np

from koral._types import Array
from koral.grid import Grid
from koral.settings.radiation import Radiation
from koral.settings.scheme import Scheme
from koral.setups import ready, simulation_of
from koral.simulation import Simulation
from koral.state import State

BACKGROUND = 6.24e-40
THICK_OPACITY = 1000.0


def _pulse(grid: Grid, scattering: float, courant: float, options: dict[str, Any]) -> Simulation:
    def energy(*position: Array) -> Array:
        return BACKGROUND * (1 + 100 * np.exp(-sum(x**2 for x in position) / 25)) ** 4

    state = State(grid, gamma=5 / 3, density=1, pressure=9.18e-8, radiation_energy=energy)
    return simulation_of(
        state,
        options,
        boundaries="periodic",
        radiation=Radiation(scattering=scattering),
        scheme=Scheme(limiter_theta=2, courant=courant),
    )


@ready(until=35)
def thin_pulse(cells: int = 51, **options: Any) -> Simulation:
    """A pulse of radiation in optically thin gas, which expands as a shell at the speed of light.

    cells: the number of cells along each side of the cube.

    `options` go to Simulation.
    """
    span = (-50, 50, cells)
    # The original's Courant number.
    return _pulse(Grid.cartesian(x=span, y=span, z=span), 1e-6, 0.5, options)


@ready(until=3e3)
def thick_pulse(cells: int = 101, **options: Any) -> Simulation:
    """A pulse of radiation that diffuses through optically thick gas.

    cells: the number of cells in x.

    `koral.problems.pulses.diffused_energy` is the exact answer. `options` go to Simulation.
    """
    return _pulse(Grid.cartesian(x=(-50, 50, cells)), THICK_OPACITY, 0.8, options)


def diffused_energy(x: Array, time: float) -> Array:
    """The diffusion equation's solution: the pulse is a sum of Gaussians, and each one spreads."""
    total = np.ones_like(x)
    for k in range(1, 5):
        spread = 25 + 4 * k * time / (3 * THICK_OPACITY)
        total += math.comb(4, k) * 100**k * 5 / math.sqrt(spread) * np.exp(-k * x**2 / spread)
    return BACKGROUND * total
