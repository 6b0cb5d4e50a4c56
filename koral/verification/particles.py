"""Tracer particles in flows whose paths are known."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import quad

from koral._types import Array
from koral.grid import Grid
from koral.problems import fishbone, michel
from koral.settings.particles import Particles
from koral.simulation import Simulation
from koral.state import State
from koral.verification.checks import (
    Check,
    advanced,
    mean_error,
    order_check,
    plot_convergence,
    relative_error,
)


def orbiting_particles(figure: Figure, full: bool) -> Iterator[Check]:
    """Particles keep to the circular orbits of a Fishbone-Moncrief torus."""
    random, (left, right) = np.random.default_rng(0), figure.subplots(1, 2)
    r, theta = random.uniform(10, 20, 200), random.uniform(1.45, 1.7, 200)
    g = Grid.kerr(fishbone.SPIN, r=(1, 2, 1)).spacetime.metric(r, theta)
    falling, _, turning = fishbone.exact_solution(r, theta)[2]
    lapse_squared = 1 / (1 + 2 * r / g.yy)
    lorentz = np.sqrt(1 + g.xx * falling**2 + 2 * g.xz * falling * turning + g.zz * turning**2)
    omega = turning * np.sqrt(lapse_squared) / lorentz
    cells, time = ([48, 96, 192], 250) if full else ([48, 96], 25)
    errors: dict[str, list[float]] = {"phi": [], "r": []}
    for count in cells:
        particles = Particles(positions=np.transpose([r, theta]), every=time / 50)
        simulation = fishbone.fishbone_moncrief((count, count), particles=particles)
        advanced(simulation, time)
        paths = simulation.paths
        errors["phi"].append(mean_error(paths["phi"][-1] / (omega * time), 1))
        errors["r"].append(mean_error(paths["r"][-1] / r, 1))
    for name, values in errors.items():
        yield order_check(name, cells, values)
        plot_convergence(right, cells, values, name)
    left.plot(*paths.cartesian[:2, :, :20], linewidth=0.7)
    left.set(xlabel="x", ylabel="y", aspect="equal")


def _time_to_fall(start: float) -> float:
    """To the horizon, in Kerr-Schild time."""

    def slowness(r: float) -> float:
        u, h = float(michel.exact_solution(np.array(r))[2]), 2 / r
        return (1 + (1 + h) * u**2) / (math.sqrt(1 - h + u**2) - h * u) / -u

    return float(quad(slowness, 2, start, epsrel=1e-9)[0])


def falling_particles(figure: Figure, full: bool) -> Iterator[Check]:
    """Particles in Michel's flow cross the bands of local time stepping, and end on the horizon."""
    starts, (left, right) = np.linspace(4, 15 if full else 9, 8), figure.subplots(1, 2)
    exact = np.array([_time_to_fall(each) for each in starts])
    particles = Particles(positions=[(each, 1) for each in starts], record=("density",))
    cells, errors = [48, 96, 192] if full else [48, 96], []
    for count in cells:
        simulation = michel.michel_flow((count, count // 4), particles=particles)
        advanced(simulation, math.ceil(1.1 * exact.max()))
        paths = simulation.paths
        errors.append(mean_error(paths.end_time / exact, 1))
    yield order_check("time to reach the horizon", cells, errors)
    yield Check("not accreted", float((paths.fate != "accreted").sum()), 0, "all fall in")
    there = np.isfinite(paths["r"])
    density = michel.exact_solution(paths["r"][there])[0]
    error = relative_error(paths["density"][there], density)
    yield Check("recorded density", error, 0.01, "second order")
    left.plot(paths.time, paths["r"], exact, 2 + 0 * exact, "kx")
    left.set(xlabel="t (x: exact arrival)", ylabel="r")
    plot_convergence(right, cells, errors, "time of arrival")


def particles_across_pole(figure: Figure, full: bool) -> Iterator[Check]:
    """In a uniform wind, particles cross the polar axis on straight lines."""
    speed, time, (left, right) = 0.5, 1.6, figure.subplots(1, 2)
    u = speed / math.sqrt(1 - speed**2)

    def wind(r: Array, theta: Array, phi: Array) -> tuple[Array, Array, Array]:
        along = u * np.cos(phi)
        return (
            along * np.sin(theta),
            along * np.cos(theta) / r,
            -u * np.sin(phi) / (r * np.sin(theta)),
        )

    y = np.tile(np.linspace(-0.3, 0.3, 11), 2)
    start = np.array([-0.4 + 0 * y, y, np.repeat([1.5, -1.5], 11)])
    r = np.linalg.norm(start, axis=0)
    places = np.transpose([r, np.arccos(start[2] / r), np.arctan2(y, start[0]) % (2 * math.pi)])
    cells, errors = [16, 32, 64] if full else [16, 32], []
    for count in cells:
        grid = Grid.spherical(
            r=(1, 2.5, count // 2), theta=(0, math.pi, count), phi=(0, 2 * math.pi, count)
        )
        state = State(grid, gamma=5 / 3, density=1, pressure=1, velocity=wind, radiation_energy=1)
        simulation = Simulation(
            state, boundaries={"r": "fixed"}, scheme={"frozen_gas": True},
            particles=Particles(positions=places, every=0.1),
        )  # fmt: skip
        advanced(simulation, time)
        path = simulation.paths.cartesian
        errors.append(mean_error(path[:, -1] - start, np.array([[speed * time], [0], [0]])))
    yield order_check("position", cells, errors)
    left.plot(*path[:2], linewidth=0.8)
    left.set(xlabel="x", ylabel="y", aspect="equal")
    plot_convergence(right, cells, errors, "position")


PROBLEMS = (orbiting_particles, falling_particles, particles_across_pole)
