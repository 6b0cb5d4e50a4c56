"""Small sources for the Monte Carlo tests."""

import math

import numpy as np

import koral

UNITS = koral.Units(mass=10)
KELVIN = 1e7
ENERGY = UNITS.radiation_constant * (KELVIN / UNITS.kelvin) ** 4
DENSITY = 1e-3 * ENERGY
SCATTERING = koral.Radiation(scattering=1 / DENSITY)


def ball(spin, outside=0.01, heat=1.0, **axes):
    """Opaque out to r = 9, with rho kappa = 1, and full of a blackbody's radiation."""
    axes = {"r": (1.4, 30, 13), "theta": (0, math.pi, 8)} | axes
    grid = koral.Grid.spherical(**axes) if spin is None else koral.Grid.kerr(spin, **axes)
    density = DENSITY * np.where(grid.r < 9, 1, outside)
    return koral.State(
        grid, gamma=5 / 3, density=density, pressure=density * heat * KELVIN / UNITS.kelvin,
        radiation_energy=ENERGY, units=UNITS,
    )  # fmt: skip


def ball_run(folder):
    output = koral.Output(folder, snapshot_every=1)
    sim = koral.Simulation(ball(0.5), radiation={"scattering": 6 / DENSITY}, output=output)
    sim.run(1, progress=False)
    return folder


def hot_cloud():
    """Thin, without radiation or a field, at 1e9 K."""
    grid = koral.Grid.spherical(r=(1, 10, 6), theta=(0, math.pi, 4))
    density = UNITS.from_cgs(1e-10, "density")
    return koral.State(
        grid, gamma=5 / 3, density=density, pressure=density * 1e9 / UNITS.kelvin, units=UNITS
    )
