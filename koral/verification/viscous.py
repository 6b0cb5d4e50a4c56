"""The radiation's shear viscosity: where it must act, and where it must not."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from koral._types import Array
from koral.grid import Grid
from koral.problems import shadows
from koral.problems.torus_equilibrium import circular_velocity, stationary_metric
from koral.settings.radiation import Radiation
from koral.simulation import Simulation
from koral.state import State
from koral.verification.checks import Check, advanced

DENSITY, PRESSURE, EXTINCTION, AMPLITUDE = 0.1, 0.01, 100.0, 1e-4  # with E = 1


def _shear_mode(cells: int, viscosity: float, times: Array) -> Array:
    """Its amplitude. Scattering makes gas and radiation move as one."""
    grid = Grid.cartesian(x=(0, 1, cells))
    wave = np.sin(2 * np.pi * grid.x)
    state = State(
        grid,
        gamma=5 / 3,
        density=DENSITY,
        pressure=PRESSURE,
        velocity=(0, AMPLITUDE * wave, 0),
        radiation_energy=1,
    )
    radiation = Radiation(scattering=EXTINCTION / DENSITY, viscosity=viscosity)
    simulation = Simulation(state, radiation=radiation)
    return np.array([2 * (advanced(simulation, t).velocity[1] * wave).mean() for t in times])


def _viscous_force(slope: float) -> float:
    """On radiation that circles a spinning black hole with Omega ~ r^slope."""
    spin, grid = 0.9, Grid.kerr(0.9, r=(1.3, 8, 32), theta=(0.5, 2, 32))

    def circling(r: Array, theta: Array) -> Array:
        tt, tz, zz = stationary_metric(spin, r, theta)
        omega = 0.05 * (r / 5) ** slope
        u_t = np.maximum(-tt - 2 * omega * tz - omega**2 * zz, 0.1) ** -0.5
        return circular_velocity(spin, r, theta, u_t, omega * u_t)

    state = State(grid, gamma=5 / 3, density=1, pressure=1, velocity=circling, radiation_energy=1)
    ends = [
        advanced(Simulation(state, radiation=Radiation(viscosity=nu), boundaries="fixed"), 1e-4)
        for nu in (0, 1e-3)
    ]
    change = np.abs(ends[1].radiation_stress[0] - ends[0].radiation_stress[0]).sum(axis=0)
    return float(change[grid.r > 4].mean())


def radiative_viscosity(figure: Figure, full: bool) -> Iterator[Check]:
    """Radiative viscosity damps a shear mode, and spares rigid rotation and shadows."""
    left, right = figure.subplots(1, 2)
    times = np.linspace(0, 10 if full else 2, 6)
    viscous, inviscid = (_shear_mode(128, viscosity, times) for viscosity in (0.1, 0))
    exact = 0.1 / EXTINCTION * (2 * math.pi) ** 2 / (DENSITY + 2.5 * PRESSURE + 4 / 3)
    rate = -math.log(viscous[-1] / viscous[0]) / times[-1]
    yield Check(
        "decay rate of a shear mode, off", abs(rate / exact - 1), 0.01, "nu E k^2 / inertia"
    )
    left.plot(times, np.exp(-exact * times), "k-", linewidth=0.8, label="exact")
    left.plot(times, viscous / AMPLITUDE, "o", label="viscosity 0.1")
    left.plot(times, inviscid / AMPLITUDE, "x", label="none")
    left.set(xlabel="t", ylabel="amplitude of the shear mode")
    left.legend()

    share = _viscous_force(0) / _viscous_force(-1.5)
    yield Check("force on rigid rotation over that on Keplerian", share, 1e-3, "exact: none")

    widths = []
    for viscosity in (0, 0.1):
        state = advanced(shadows.single_shadow(viscosity=viscosity), 10 if full else 6)
        energy, y = -state.radiation_stress[0, 0, -1] / shadows.BEAM_ENERGY, state.grid.y[-1]
        rising = np.maximum.accumulate(energy[y > 0])
        widths.append(np.ptp(np.interp([0.1, 0.9], rising, y[y > 0])) / (y[1] - y[0]))
        right.plot(y, energy, ".-", label=f"viscosity {viscosity:g}")
    yield Check("widening of a shadow's edge, in cells", widths[1] - widths[0], 1, "one cell")
    yield Check("light in the umbra", energy[np.abs(y) < 0.3].max(), 1e-3, "exact: none")
    right.set(xlabel="y", ylabel="E behind the blob, over the beam's")
    right.legend()
