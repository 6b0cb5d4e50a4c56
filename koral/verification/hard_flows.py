"""Flows that an update can leave without a physical state, with the default settings."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from koral._types import Array
from koral.grid import Grid
from koral.problems import pulses
from koral.settings.floors import Floors
from koral.settings.scheme import Scheme
from koral.simulation import Simulation
from koral.state import State
from koral.verification.checks import Check, advanced, expecting_trouble

LIFTED = Floors(hottest=math.inf, lorentz=1000)


def streams(speed: float, pressure: float, cells: int, axis: str, **options: Any) -> Simulation:
    """Two halves of a box part at this four-velocity, or collide if it is negative."""
    direction = "xyz".index(axis)
    grid = Grid.cartesian(**dict.fromkeys("xyz"[:direction], (0, 1e3, 2)), **{axis: (-1, 1, cells)})
    velocity: list[Any] = [0, 0, 0]
    velocity[direction] = speed * np.sign(getattr(grid, axis))
    state = State(grid, gamma=4 / 3, density=1, pressure=pressure, velocity=velocity)
    return Simulation(state, boundaries={axis: "outflow"}, **options)


def _along(values: Array) -> Array:
    """One line of cells along the last axis."""
    return values.reshape(-1, values.shape[-1])[0]


def colliding_streams(figure: Figure, full: bool) -> Iterator[Check]:
    """Cold streams collide at four-velocities up to 40."""
    cases = [(15, "x", Floors()), (25, "y", Floors()), (40, "z", Floors()), (40, "x", LIFTED)]
    left, right = figure.subplots(1, 2)
    for speed, axis, floors in cases:
        state = advanced(streams(-speed, 1e-4, 1600 if full else 400, axis, floors=floors), 1)
        lorentz, place = math.hypot(1, speed), _along(getattr(state.grid, axis))
        front, density = speed / (3 * lorentz + 3), 4 * lorentz + 3
        ratios = {
            "density": _along(state.density) / density,
            "pressure": _along(state.pressure) / (density * (lorentz - 1) / 3),
        }
        behind = (np.abs(place) > 0.25 * front) & (np.abs(place) < 0.75 * front)
        label = f"u = {speed} along {axis}" + ", ceilings lifted" * (floors is LIFTED)
        for axes, (name, ratio) in zip((left, right), ratios.items(), strict=True):
            error = abs(ratio[behind].mean() - 1)
            yield Check(f"{label}: {name} behind the shocks", error, 0.03, "jump conditions")
            axes.plot(place, ratio, linewidth=1, label=label)
            axes.set(xlim=(-0.5, 0.5), xlabel="position", ylabel=f"{name} over the exact plateau")
    right.legend(fontsize="small")


def parting_streams(figure: Figure, full: bool) -> Iterator[Check]:
    """Streams part at a four-velocity of 20, and leave a vacuum."""
    speed, time, axes = 20, 0.8, figure.subplots()
    errors, gaps = [], []
    for pressure, axis in zip((1e-6, 1e-4, 1e-3, 0.01, 0.1, 0.3), "xyzxyz", strict=True):
        state = advanced(streams(speed, pressure, 400 if full else 100, axis), time)
        # No wave has reached an end, so each has lost rho u t.
        left = (state.density * state.lorentz_factor).mean()
        errors.append(abs(left / (math.hypot(1, speed) - speed * time) - 1))
        place, density = _along(getattr(state.grid, axis)), _along(state.density)
        gaps.append(density[np.abs(place) < time / 4].max())
        axes.semilogy(place, density, label=f"p = {pressure:g}, along {axis}")
    yield Check("mass left, largest error", max(errors), 1e-3, "conservation")
    yield Check("density in the gap", max(gaps), 0.02, "exact: none")
    axes.set(xlabel="position", ylabel="density")
    axes.legend(fontsize="small")


def flash(figure: Figure, full: bool) -> Iterator[Check]:
    """The thin pulse keeps its energy at the default CFL number."""
    schemes = {
        "default": Scheme(),
        "limiter_theta=2": Scheme(limiter_theta=2),
        "three stages": Scheme(integrator="three_stage"),
    }
    axes, times = figure.subplots(), range(7, 36, 7)
    for name, scheme in schemes.items():
        simulation = pulses.thin_pulse(51 if full else 25, scheme=scheme)
        start = simulation.state.radiation_stress[0, 0].sum()
        changes = [
            abs(advanced(simulation, time).radiation_stress[0, 0].sum() / start - 1)
            for time in times
        ]
        yield Check(f"{name}: change of radiation energy", max(changes), 1e-4, "conservation")
        axes.semilogy(times, np.add(changes, 1e-16), "o-", label=name)
    axes.set(xlabel="t", ylabel="relative change of the light's energy")
    axes.legend()


def magnetisation_ceiling(figure: Figure, full: bool) -> Iterator[Check]:
    """One step of gas at five times the magnetisation ceiling, at any speed and angle."""
    grid, heat = Grid.cartesian(x=(0, 1, 4)), 0.01
    speeds = np.geomspace(0.01, 30, 24 if full else 6)
    left, right = figure.subplots(1, 2)
    for frame in ("drift", "gas", "zamo"):
        found = np.empty((2, len(speeds), 3))
        for i, j in np.ndindex(found.shape[1:]):
            velocity = speeds[i] * np.array(
                [math.cos(j * math.pi / 4), math.sin(j * math.pi / 4), 0]
            )
            field = math.sqrt(1000 * (1 + speeds[i] ** 2) / (1 + velocity[0] ** 2))
            state = State(
                grid, gamma=4 / 3, density=1, pressure=heat, velocity=velocity,
                magnetic_field=(field, 0, 0),
            )  # fmt: skip
            simulation = Simulation(state, floors=Floors(mass_frame=frame))
            with expecting_trouble():  # the floors add most of the mass
                simulation.run(steps=1, progress=False)
            state = simulation.state
            found[:, i, j] = (
                state.b_squared[0] / state.density[0] / 200,
                state.temperature[0] / heat,
            )
        left.semilogx(speeds, found[0].max(axis=1), "o-", label=frame)
        right.loglog(speeds, found[1].max(axis=1), "o-")
        if frame != "zamo":
            yield Check(
                f"{frame}: off the ceiling", np.abs(found[0] - 1).max(), 0.01, "its promise"
            )
            yield Check(f"{frame}: heating", found[1].max() - 1, 0.01, "its promise")
    left.set(xlabel="four-velocity", ylabel=r"$b^2 / 2 \rho$ over its ceiling")
    right.set(xlabel="four-velocity", ylabel="temperature, after over before")
    left.legend(title="mass_frame")
