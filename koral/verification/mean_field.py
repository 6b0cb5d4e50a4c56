"""The dynamo's first effect on a smooth field, against its equations."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from koral._types import Array
from koral.grid import Grid
from koral.grid.orbits import innermost_stable_orbit
from koral.settings.dynamo import Dynamo
from koral.simulation import Simulation
from koral.state import State
from koral.verification.checks import ROUND_OFF, Check, advanced

SPIN, INSTANT = 0.7, 1e-4


def _disc(cells: int) -> State:
    """With a field whose tilt and pressure lie on both sides of those aimed at."""
    return State(
        Grid.kerr(SPIN, r=(1.5, 20, cells), theta=(0.6, math.pi - 0.6, cells), hslope=0.7),
        gamma=5 / 3,
        density=lambda r, theta: np.exp(-((theta - math.pi / 2) ** 2) * 20 / r**0.5),
        pressure=lambda r, theta: 0.01 + 0 * r,
        radiation_energy=0.03,
        magnetic_field=lambda r, theta: (
            0.2 / (r**2 + (SPIN * np.cos(theta)) ** 2),
            0,
            -(0.12 + 0.1 * np.cos(theta)) / r**1.2,
        ),
    )


def _expected_rates(state: State) -> Array:
    """Of B^i."""
    grid, r, theta = state.grid, state.grid.r, state.grid.theta
    mass, latitude = state.density * grid.volume, math.pi / 2 - theta
    thickness = np.sqrt((mass * latitude**2).sum(axis=1) / mass.sum(axis=1))[:, None]
    z, isco = latitude / thickness, innermost_stable_orbit(SPIN)
    per_orbit = np.maximum(1 - z**2, 0) / (1 + 19 ** (-(r - isco) / (0.1 * isco)))
    per_orbit /= 2 * math.pi * (r**1.5 + SPIN)

    sigma, delta = r**2 + (SPIN * np.cos(theta)) ** 2, np.abs(r**2 - 2 * r + SPIN**2)
    g_phi = ((r**2 + SPIN**2) ** 2 - SPIN**2 * delta * np.sin(theta) ** 2) / sigma
    g_phi *= np.sin(theta) ** 2
    b, toroidal = state.magnetic_four_vector, state.magnetic_field[2]
    tilt = -np.sqrt(sigma / delta * g_phi) * b[1] * (b[3] - SPIN / delta * b[1]) / state.b_squared
    potential = -2 * z * 0.314 * thickness / (0.2 * math.pi) * r * g_phi * toroidal
    potential *= per_orbit * np.maximum(1 - tilt / 0.25, 0)
    along_r, along_theta = np.gradient(potential, r[:, 0], theta[0]) / (sigma * np.sin(theta))
    excess = state.b_squared / 2 / (state.pressure + state.radiation_energy / 3) / 0.1 - 1
    return np.array([along_theta, -along_r, -6.28 * per_orbit * np.maximum(excess, 0) * toroidal])


def dynamo(figure: Figure, full: bool) -> Iterator[Check]:
    """The mean-field dynamo's rates of change of the field."""
    state = _disc(256 if full else 128)
    plain, driven = (
        advanced(Simulation(state, boundaries="fixed", dynamo=each), INSTANT)
        for each in (None, Dynamo())
    )
    found, exact = (driven.magnetic_field - plain.magnetic_field) / INSTANT, _expected_rates(state)
    theta, shell = state.grid.theta[0], np.abs(state.grid.r[:, 0] - 7).argmin()
    for index, (name, axes) in enumerate(
        zip(("r", "theta", "phi"), figure.subplots(1, 3), strict=True)
    ):
        error = np.abs(found[index] - exact[index]).sum() / np.abs(exact[index]).sum()
        yield Check(f"rate of B^{name}, off", error, 0.05, "its jumps are two cells wide")
        axes.plot(theta, exact[index, shell], "k-", linewidth=0.8)
        axes.plot(theta, found[index, shell], ".", markersize=3)
        axes.set(xlabel=r"$\theta$", ylabel=f"rate of B^{name} at r = 7")
    yield Check("div B", driven.divergence(), ROUND_OFF, "round-off")
