"""The bracketed inversion, on states far beyond any in a disc."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from koral._core import pointwise
from koral._core.on_cells import on_cells
from koral._types import Array
from koral.verification.checks import Check

GAMMA = 4 / 3


def conserved(density: Array, energy: Array, velocity: Array, field: Array) -> Array:
    """The mass, the energy without it, the momentum and the field, in flat space."""
    speed_squared = (velocity**2).sum(axis=0)
    lorentz = np.sqrt(1 + speed_squared)
    electric = np.cross(field, velocity / lorentz, axis=0)
    total = (
        density * lorentz * speed_squared / (lorentz + 1)
        + energy * (1 + GAMMA * speed_squared)
        + (field**2 + electric**2).sum(axis=0) / 2
    )
    momentum = (density + GAMMA * energy) * lorentz * velocity + np.cross(electric, field, axis=0)
    return np.array([density * lorentz, total, *momentum, *field])


def random_states(random: np.random.Generator, count: int) -> tuple[Array, ...]:
    """With Lorentz factors up to 1000, b^2 / rho up to 1e4, and u / rho from 1e-4 to 100."""
    density, heat, speed, sigma = (
        10 ** random.uniform([-20, -4, -2, -4], [5, 2, 3, 4], (count, 4)).T
    )
    velocity, field = (v / np.linalg.norm(v, axis=0) for v in random.normal(size=(2, 3, count)))
    velocity = speed * velocity
    b_squared = (1 + (field * velocity).sum(axis=0) ** 2) / (1 + speed**2)
    return density, heat * density, velocity, field * np.sqrt(sigma * density / b_squared)


def inverted(given: Array) -> tuple[Array, Array, Array, Array]:
    """Density, internal energy, velocity, and 1 where they have the given energy."""
    found = on_cells(pointwise.bracketed_inversions, given, 6, GAMMA)
    return found[0], found[1], found[2:5], found[5]


def in_roundings(given: Array, density: Array, energy: Array, velocity: Array) -> Array:
    """How far a state's conserved variables are off, over epsilon lorentz^2 times the energy."""
    again = conserved(density, energy, velocity, given[5:])
    scale = np.finfo(float).eps * (1 + (velocity**2).sum(axis=0)) * (given[0] + np.abs(given[1]))
    return np.abs(again - given) / scale


def bracketed_inversion(figure: Figure, full: bool) -> Iterator[Check]:
    """The bracketed inversion up to a Lorentz factor of 1000 and b^2 / rho = 1e4."""
    random = np.random.default_rng(2021)
    state = random_states(random, 200_000 if full else 5000)
    given = conserved(*state)
    *found, _ = inverted(given)
    off = in_roundings(given, *found).max(axis=0)
    yield Check("conserved variables, off in roundings", off.max(), 100, "some 50 operations")
    error = np.abs(found[0] / state[0] - 1)

    given[1] *= random.uniform(-1, 1, given[1].shape)
    *repaired, _ = inverted(given)
    physical = (repaired[0] > 0) & (repaired[1] > 0) & np.isfinite(repaired[2]).all(axis=0)
    yield Check("states with too little energy left unphysical", (~physical).sum(), 0, "none")

    axes, shown = figure.subplots(), slice(0, 5000)
    lorentz = np.sqrt(1 + (state[2] ** 2).sum(axis=0))
    axes.loglog(lorentz[shown], error[shown] + 1e-16, ".", markersize=2)
    axes.set(xlabel="Lorentz factor", ylabel="relative error of the density")
