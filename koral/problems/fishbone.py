"""The torus of Fishbone & Moncrief (1976), as in the Event Horizon Telescope's code comparison."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError
from koral.grid import Grid
from koral.problems.torus_equilibrium import circular_velocity, disc_cells
from koral.settings.floors import Floors
from koral.simulation import Simulation
from koral.state import State
from koral.state.noise import PERTURBATION_IN_3D, cell_noise, checked_perturbation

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
    inside = (r >= INNER_EDGE) & (np.sin(theta) > 1e-3)  # the formulas fail on the axis
    potential, velocity = _potential_and_velocity(
        np.maximum(r, INNER_EDGE), np.where(inside, theta, math.pi / 2)
    )
    heat = np.where(inside, np.expm1(potential - edge), 0).clip(min=0)  # w - 1
    density = (heat / np.expm1(centre - edge)) ** 3
    return density, density * heat / 4, np.where(heat > 0, velocity, 0)


def fishbone_moncrief(
    shape: Sequence[int] = (128, 128),
    beta: float = math.inf,
    *,
    perturbation: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Simulation:
    """`beta` is the peak gas over the peak magnetic pressure; without a field the torus is steady.

    shape: cells in (r, theta) or (r, theta, phi).
    perturbation, seed: noise in the pressure, as for `torus`. By default 2% in 3D with a field.
    `options` go to Simulation.
    """
    beta, cells = _checks.number("beta", beta, above=0, infinite=True), disc_cells(shape)
    if perturbation is None:
        perturbation = PERTURBATION_IN_3D * (len(cells) == 3 and beta < math.inf)
    perturbation, seed = checked_perturbation(perturbation, seed)
    phi = (0, 2 * math.pi, cells[2]) if len(cells) == 3 else None
    grid = Grid.kerr(SPIN, r=(1.2, 50, cells[0]), theta=(0, math.pi, cells[1]), phi=phi)

    def pressure(r: Array, theta: Array, *phi: Array) -> Array:
        calm = np.maximum(exact_solution(r, theta)[1], (GAMMA - 1) * 1e-7 * r**-2.5)
        return calm * (1 + perturbation * cell_noise(grid, seed, r, theta, *phi))

    def state(strength: float) -> State:
        def loop(r: Array, theta: Array, *_: Array) -> tuple[float, float, Array]:
            return 0, 0, strength * np.maximum(exact_solution(r, theta)[0] - 0.2, 0)

        return State(
            grid,
            gamma=GAMMA,
            density=lambda r, theta, *_: np.maximum(exact_solution(r, theta)[0], 1e-5 * r**-1.5),
            pressure=pressure,
            velocity=lambda r, theta, *_: exact_solution(r, theta)[2],
            vector_potential=loop,
        )

    strength = 0.0
    if beta < math.inf:
        trial = state(1)
        if not (strongest := trial.b_squared.max()):
            raise ArgumentError(f"shape {shape!r} is too coarse to hold the field. Use more cells.")
        strength = math.sqrt(2 * trial.pressure.max() / (beta * strongest))
    options = {"floors": Floors(density=1e-5, density_slope=-1.5)} | options
    return Simulation(state(strength), **options)
