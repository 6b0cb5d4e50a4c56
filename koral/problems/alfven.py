"""A circularly polarised Alfven wave of large amplitude, along the diagonal of a periodic cube."""

import math
from typing import Any

import numpy as np

from koral._types import Array
from koral.grid import Grid
from koral.setups import ready, simulation_of
from koral.simulation import Simulation
from koral.state import State

GAMMA = 4 / 3
# Density, pressure, the field along the wave and the field across it are all 1.
_INERTIA = 1 + GAMMA / (GAMMA - 1) + 2
SPEED = math.sqrt(2 / (_INERTIA + math.sqrt(_INERTIA**2 - 4)))
PERIOD = 1 / (math.sqrt(3) * SPEED)


def exact_fields(x: Array, y: Array, z: Array, time: float = 0.0) -> dict[str, Any]:
    """The solution at any amplitude, under the names that State takes."""
    phase = 2 * math.pi * (x + y + z - time / PERIOD)
    across = math.sqrt(2 / 3) * np.array([np.cos(phase - 2 * math.pi * i / 3) for i in range(3)])
    return {
        "density": 1,
        "pressure": 1,
        "velocity": -SPEED / math.sqrt(1 - SPEED**2) * across,
        "magnetic_field": 1 / math.sqrt(3) + across,
    }


@ready(until=PERIOD)
def alfven_wave(cells: int = 32, **options: Any) -> Simulation:
    """A circularly polarised Alfven wave of large amplitude, across a periodic cube.

    cells: the number of cells along each side.

    The wave returns to its start after `koral.problems.alfven.PERIOD`. `options` go to Simulation.
    """
    grid = Grid.cartesian(x=(0, 1, cells), y=(0, 1, cells), z=(0, 1, cells))
    state = State(grid, gamma=GAMMA, **exact_fields(grid.x, grid.y, grid.z))
    return simulation_of(state, options, boundaries="periodic")
