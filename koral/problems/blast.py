"""The cylindrical explosion of Komissarov (1999), in a uniform magnetic field."""

from typing import Any

import numpy as np

from koral._types import Array
from koral.grid import Grid
from koral.setups import ready, simulation_of
from koral.simulation import Simulation
from koral.state import State


@ready(until=4)
def cylindrical_blast(cells: int = 200, field: float = 1.0, **options: Any) -> Simulation:
    """The cylindrical explosion of Komissarov (1999) in a uniform field, to be run to t = 4.

    cells: the number of cells along each side.
    field: the magnetic field B^x. Outside the blast b^2 / rho is 1e4 times its square.

    `options` go to Simulation.
    """
    grid = Grid.cartesian(x=(-6, 6, cells), y=(-6, 6, cells))

    def falling(inside: float, outside: float) -> Any:
        def profile(x: Array, y: Array) -> Array:
            return np.exp(np.interp(np.hypot(x, y), [0.8, 1], np.log([inside, outside])))

        return profile

    state = State(
        grid,
        gamma=4 / 3,
        density=falling(1e-2, 1e-4),
        pressure=falling(1, 3e-5),
        magnetic_field=(field, 0, 0),
    )
    return simulation_of(state, options, boundaries="outflow")
