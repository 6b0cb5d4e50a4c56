"""A magnetic monopole on a spinning black hole draws on the spin (Blandford & Znajek 1977)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from koral import _checks
from koral.grid import Grid
from koral.grid.spacetimes import Kerr
from koral.settings.floors import Floors
from koral.setups import ready, simulation_of
from koral.simulation import Simulation
from koral.state import State

MAGNETISATION = 1000.0  # b^2 / 2 rho, so that the gas hardly counts


def exact_power(spin: float) -> float:
    """Flux^2 Omega_H^2 / 6 pi for the flux 2 pi through a hemisphere, to lowest order in spin."""
    return 2 * math.pi / 3 * (spin / (2 * Kerr(spin).horizon)) ** 2


@ready(until=50)
def spinning_monopole(
    spin: float = 0.3, shape: Sequence[int] = (96, 48), **options: Any
) -> Simulation:
    """A magnetic monopole that draws on a black hole's spin (Blandford & Znajek 1977).

    spin: the black hole's spin, between -1 and 1.
    shape: the cells in (r, theta).

    The field starts radial and untwisted. `options` go to Simulation.
    """
    radial, polar = _checks.items("shape", shape, "(cells in r, cells in theta)")
    grid = Grid.kerr(spin, r=(0.8 * Kerr(spin).horizon, 60, radial), theta=(0, math.pi, polar))
    state = State(
        grid,
        gamma=4 / 3,
        density=lambda r, theta: r**-4 / MAGNETISATION,
        pressure=lambda r, theta: 1e-3 * r**-4 / MAGNETISATION,
        vector_potential=lambda r, theta: (0, 0, -np.cos(theta)),
    )
    return simulation_of(state, options, floors=Floors(magnetisation=MAGNETISATION))
