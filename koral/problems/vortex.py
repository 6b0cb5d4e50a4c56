"""The Orszag-Tang vortex, slowed down for a relativistic code: the paper's Section 4.3."""

import math
from typing import Any

import numpy as np

from koral._types import Array
from koral.grid import Grid
from koral.setups import ready, simulation_of
from koral.simulation import Simulation
from koral.state import State

SCALE = 100  # the speed of light in the units of the Newtonian problem


@ready(until=50)
def orszag_tang(cells: int = 640, gamma: float = 5 / 3, **options: Any) -> Simulation:
    """The Orszag-Tang vortex, slowed down for a relativistic code, to be run to t = 50.

    cells: the number of cells along each side.
    gamma: the adiabatic index of the gas.

    `options` go to Simulation.
    """
    k, field = 2 * math.pi, 1 / (math.sqrt(4 * math.pi) * SCALE)

    def potential(x: Array, y: Array) -> tuple[float, float, Array]:
        return 0, 0, field / k * (np.cos(2 * k * x) / 2 + np.cos(k * y))

    state = State(
        Grid.cartesian(x=(0, 1, cells), y=(0, 1, cells)),
        gamma=gamma,
        density=25 / (36 * math.pi),
        pressure=5 / (12 * math.pi * SCALE**2),
        velocity=lambda x, y: (-np.sin(k * y) / SCALE, np.sin(k * x) / SCALE, 0),
        vector_potential=potential,
    )
    return simulation_of(state, options, boundaries="periodic")
