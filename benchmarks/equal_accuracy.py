"""The CPU time that each reconstruction needs for the same error, in two flows.

    python benchmarks/equal_accuracy.py

One is the linear growth of the magnetorotational instability (MRI), in a patch of a Keplerian disc
with a vertical field. The other is radiation that diffuses through opaque gas while that carries it
along. Both are in 2D and have the scheme of `torus`.
"""

import math
import warnings
from dataclasses import replace
from time import process_time

import numpy as np

import koral
from koral.problems.radiative_torus import DEFAULT_SCHEME
from koral.settings.scheme import WENO_COURANT

LINEAR = replace(DEFAULT_SCHEME, local_steps=False)
SCHEMES = {
    "linear": LINEAR,
    "WENO-Z": replace(LINEAR, reconstruction="weno_z", courant=WENO_COURANT),
    "hybrid": replace(LINEAR, reconstruction="hybrid"),
}
RADIUS, THICKNESS, BETA, WAVES = 100.0, 0.05, 100.0, 3
SEED = 0.02  # the mode's speed at the start, over the Alfven speed
SPEED, DEPTH_OF_A_WAVE = 0.1, 16000.0


def timed(simulation: koral.Simulation, until: float) -> float:
    began = process_time()
    simulation.run(until, progress=False)
    return process_time() - began


def mri(scheme: koral.Scheme, cells: int) -> tuple[float, float]:
    """The fastest mode's growth rate over Omega, within half an orbit; and the CPU time."""
    omega = RADIUS**-1.5
    pressure = (THICKNESS * RADIUS * omega) ** 2
    alfven = math.sqrt(2 * pressure / BETA)
    half = math.pi * math.sqrt(16 / 15) * alfven / omega / RADIUS  # a wavelength, in radians
    reach, count = WAVES * half, WAVES * cells
    grid = koral.Grid.kerr(
        spin=0,
        r=(RADIUS * (1 - reach), RADIUS * (1 + reach), count),
        theta=(math.pi / 2 - reach, math.pi / 2 + reach, count),
    )

    def density(r, theta):
        return np.exp((1 / r - 1 / (r * np.sin(theta))) / pressure)

    def wave(r, theta):
        x, z = r / RADIUS - 1, theta - math.pi / 2
        window = np.cos(math.pi / 2 * x / reach) * np.cos(math.pi / 2 * z / reach)
        return window * np.exp(1j * math.pi * z / half)

    def velocity(r, theta):
        turning = (r * np.sin(theta)) ** -1.5
        lorentz = 1 / np.sqrt(1 - 2 / r - (turning * r * np.sin(theta)) ** 2)
        seed = SEED * alfven * wave(r, theta).imag
        return lorentz * 2 / (r + 2) + seed, 0 * r, lorentz * turning + seed / r

    def potential(r, theta):
        seed = math.sqrt(5 / 3) * SEED * alfven * half / math.pi * wave(r, theta).imag
        return RADIUS * seed, 0 * r, RADIUS * (RADIUS * seed - alfven * r)

    state = koral.State(
        grid, gamma=5 / 3, density=density, pressure=lambda *at: pressure * density(*at),
        velocity=velocity, vector_potential=potential,
    )  # fmt: skip
    simulation = koral.Simulation(state, boundaries="fixed", scheme=scheme, threads=1)
    seconds, sizes = 0.0, []
    for orbits in (0.1, 0.5):
        seconds += timed(simulation, orbits * 2 * math.pi / omega)
        # The patch's own settling has the other symmetry about the midplane.
        sizes.append((simulation.state.magnetic_field[0] * wave(grid.r, grid.theta).real).mean())
    return math.log(abs(sizes[1] / sizes[0])) / (0.8 * math.pi), seconds


def diffusion(scheme: koral.Scheme, cells: int) -> tuple[float, float]:
    """The rate at which a wave of radiation decays, over the true one; and the CPU time."""
    grid = koral.Grid.cartesian(x=(0, 1, cells), y=(0, 1, cells))
    lorentz = 1 / math.sqrt(1 - SPEED**2)
    state = koral.State(
        grid, gamma=5 / 3, density=1, pressure=1e-4, velocity=(lorentz * SPEED, 0, 0),
        radiation_energy=lambda x, y: 1e-12 * (1 + 0.1 * np.sin(2 * math.pi * x)),
    )  # fmt: skip
    radiation = koral.Radiation(scattering=DEPTH_OF_A_WAVE)
    simulation = koral.Simulation(
        state, boundaries="periodic", radiation=radiation, scheme=scheme, threads=1
    )
    seconds, sizes = 0.0, []
    for time in (1, 1 + 1 / SPEED):
        seconds += timed(simulation, time)
        sizes.append(
            abs((simulation.state.radiation_energy * np.exp(2j * math.pi * grid.x)).mean())
        )
    true = (2 * math.pi) ** 2 / (3 * DEPTH_OF_A_WAVE * lorentz**3)
    return math.log(sizes[0] / sizes[1]) * SPEED / true, seconds


def main() -> None:
    warnings.simplefilter("ignore")  # a verdict on these patches means nothing
    cases = {mri: ("MRI growth rate", (6, 8, 12, 16, 24, 32))}
    cases[diffusion] = "Diffusion over the true one", (8, 16, 24, 32, 48, 64)
    for flow, (title, grids) in cases.items():
        print(f"| {title}: cells to a wavelength |", " | ".join(map(str, grids)), "|")
        for name, scheme in SCHEMES.items():
            results = (flow(scheme, cells) for cells in grids)
            cells = (f"{value:.3f} in {seconds:.2f} s" for value, seconds in results)
            print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
