"""The torus of Fishbone & Moncrief (1976), as in the Event Horizon Telescope's code comparison."""

import math
from typing import Any

import numpy as np

from koral import _checks
from koral._types import Array
from koral.grid import Grid
from koral.problems.torus_equilibrium import circular_velocity
from koral.settings.floors import Floors
from koral.simulation import Simulation
from koral.state import State

SPIN, INNER_EDGE, CENTRE, GAMMA = 0.9375, 6.0, 12.0, 4 / 3


def _kepler_l() -> float:
    """u^t u_phi of the circular orbit at the centre."""
    a, r, root = SPIN, CENTRE, math.sqrt(CENTRE)
    return (
        (r * root + a) * (r**2 - 2 * a * root + a**2) / (r * root * (r * root - 3 * root + 2 * a))
    )


def _potential_and_velocity(r: Any, theta: Any) -> tuple[Array, Array]:
    a, ell, sine = SPIN, _kepler_l(), np.sin(theta)
    delta, sigma = r**2 - 2 * r + a**2, r**2 + (a * np.cos(theta)) ** 2
    big_a = (r**2 + a**2) ** 2 - delta * (a * sine) ** 2
    q = np.sqrt(1 + 4 * ell**2 * sigma**2 * delta / (big_a * sine) ** 2)
    dragging = 2 * a * r / big_a
    potential = np.log((1 + q) * big_a / (sigma * delta)) / 2 - q / 2 - dragging * ell
    u_t = np.sqrt((q + 1) / 2 * big_a / (sigma * delta))
    u_phi = dragging * u_t + np.sqrt((q - 1) / 2 * sigma / big_a) / np.abs(sine)
    return potential, circular_velocity(a, r, theta, u_t, u_phi)


def exact_solution(r: Array, theta: Array) -> tuple[Array, Array, Array]:
    """Density (1 at the centre), pressure and utilde^i; all zero outside the torus."""
    edge, centre = (_potential_and_velocity(x, math.pi / 2)[0] for x in (INNER_EDGE, CENTRE))
    potential, velocity = _potential_and_velocity(np.maximum(r, INNER_EDGE), theta)
    heat = np.where(r >= INNER_EDGE, np.expm1(potential - edge), 0).clip(min=0)  # w - 1
    density = (heat / np.expm1(centre - edge)) ** 3
    return density, density * heat / 4, np.where(heat > 0, velocity, 0)


def fishbone_moncrief(
    shape: tuple[int, int] = (128, 128), beta: float = math.inf, **options: Any
) -> Simulation:
    """`beta` is the peak gas over the peak magnetic pressure; without a field the torus is steady.

    `options` go to Simulation.
    """
    beta = _checks.number("beta", beta, above=0, infinite=True)
    grid = Grid.kerr(SPIN, r=(1.2, 50, shape[0]), theta=(0, math.pi, shape[1]))
    density, pressure, velocity = exact_solution(grid.r, grid.theta)
    fields: dict[str, Any] = {
        "gamma": GAMMA,
        "density": np.maximum(density, 1e-5 * grid.r**-1.5),
        "pressure": np.maximum(pressure, (GAMMA - 1) * 1e-7 * grid.r**-2.5),
        "velocity": velocity,
    }
    if beta < math.inf:

        def loop(r: Array, theta: Array) -> tuple[float, float, Array]:
            return 0, 0, np.maximum(exact_solution(r, theta)[0] - 0.2, 0)

        trial = State(grid, vector_potential=loop, **fields)
        strength = math.sqrt(2 * pressure.max() / (beta * trial.b_squared.max()))
        fields["magnetic_field"] = strength * trial.magnetic_field
    floors = Floors(density=1e-5, density_slope=-1.5)
    options = {"floors": floors} | options
    return Simulation(State(grid, **fields), **options)
