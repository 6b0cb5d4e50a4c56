"""Beams of radiation that fall on an opaque blob."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from koral._types import Array
from koral.grid import Grid
from koral.settings.floors import Floors
from koral.settings.radiation import Radiation
from koral.settings.scheme import Scheme
from koral.setups import ready, simulation_of
from koral.simulation import Simulation
from koral.state import State

AMBIENT_ENERGY, AMBIENT_TEMPERATURE = 2e-17, 9.18e-7
BEAM_ENERGY = 1e8 * AMBIENT_ENERGY
AMBIENT_DENSITY, BLOB_DENSITY, BLOB_AREA = 1e-4, 1e3, 0.05
DOUBLE_SLOPE = 0.4


def _density(x: Array, y: Array) -> Array:
    return AMBIENT_DENSITY + (BLOB_DENSITY - AMBIENT_DENSITY) * np.exp(-(x**2 + y**2) / BLOB_AREA)


def _lit_blob(
    grid: Grid,
    lit: Callable[[Array, Array], Any],
    slope: float,
    options: dict[str, Any],
    viscosity: float = 0.0,
    **own: Any,
) -> Simulation:
    """`lit` picks the ghost cells that hold the beam."""
    flux = 0.99999 * BEAM_ENERGY / math.hypot(1, slope)
    state = State(
        grid,
        gamma=1.4,
        density=_density,
        pressure=lambda x, y: AMBIENT_TEMPERATURE * _density(x, y),
        radiation_energy=lambda x, y: np.where(lit(x, y), BEAM_ENERGY, AMBIENT_ENERGY),
        radiation_flux=lambda x, y: (flux * lit(x, y), -slope * flux * lit(x, y), 0),
    )
    radiation = Radiation(
        absorption=1, constant=AMBIENT_ENERGY / AMBIENT_TEMPERATURE**4, viscosity=viscosity
    )
    floors = Floors(radiation_lorentz=500)
    return simulation_of(state, options, radiation=radiation, floors=floors, **own)


@ready(until=10)
def single_shadow(
    shape: tuple[int, int] = (100, 50), viscosity: float = 0.0, **options: Any
) -> Simulation:
    """A beam along +x that casts the shadow of an opaque blob; steady by t = 10.

    shape: the cells in (x, y).
    viscosity: the radiative viscosity, as for `Radiation`.

    `options` go to Simulation.
    """
    grid = Grid.cartesian(x=(-1, 3, shape[0]), y=(-1, 1, shape[1]))
    sides, scheme = {"x": ("fixed", "outflow"), "y": "outflow"}, Scheme(limiter_theta=1)
    return _lit_blob(
        grid, lambda x, y: x < -1, 0, options, viscosity, boundaries=sides, scheme=scheme
    )


@ready(until=20)
def double_shadow(shape: tuple[int, int] = (180, 30), **options: Any) -> Simulation:
    """A slanting beam and its mirror image, which M1 merges into an unsteady flow.

    shape: the cells in (x, y).

    It is to be run to t = 20. `options` go to Simulation.
    """
    grid = Grid.cartesian(x=(-6, 3, shape[0]), y=(0, 1.5, shape[1]))
    sides = {"x": ("fixed", "outflow"), "y": ("reflecting", "fixed")}
    return _lit_blob(
        grid,
        lambda x, y: (y > 1.5) | ((x < -6) & (y > 0.3)),
        DOUBLE_SLOPE,
        options,
        boundaries=sides,
    )


def transmission(along: Array, across: Array) -> Array:
    """The share of a beam that arrives, at these distances from the blob's centre."""
    column = (
        math.sqrt(math.pi * BLOB_AREA) * (1 + scipy.special.erf(along / math.sqrt(BLOB_AREA))) / 2
    )
    return np.exp(-BLOB_DENSITY * column * np.exp(-(across**2) / BLOB_AREA))
