"""Radiation in gas that only scatters, from transparent cells to very opaque ones."""

import cmath
import math
from collections.abc import Iterator

import numpy as np
import scipy
from matplotlib.figure import Figure

from koral._types import Array
from koral.grid import Grid
from koral.settings.radiation import Radiation
from koral.verification.checks import Check, advanced, mean_error, relative_error
from koral.verification.transport.both import both, compared, lit, plot_pair

# Hopf's function q by optical depth. At 5 it is within 1e-4 of its limit, which is given.
HOPF = {0: 0.57735, 0.1: 0.62792, 0.5: 0.68029, 1: 0.69854, 2: 0.70792, 5: 0.71045}
CELLS = 32  # in the sine's wavelength; they have unit size
WAVENUMBER = math.tau / CELLS
AMPLITUDE = 0.01


def scattering_atmosphere(figure: Figure, full: bool) -> Iterator[Check]:
    """Milne's problem: a constant flux through a half-space that scatters."""
    grid = Grid.cartesian(x=(-6, 1, 70))  # the optical depth is -x

    def start(x: Array, n: Array) -> Array:
        """Eddington's approximation for F = 1, whose shape is right in the deep ghost cells."""
        return np.maximum(3 * (np.maximum(-x, 0) + 2 / 3 + n[0]), 0) / (4 * math.pi)

    state = lit(grid, density=lambda x: np.where(x < 0, 1, 1e-10), pressure=1e-10, intensity=start)
    runs = both(state, {"x": ("fixed", "vacuum")}, Radiation(scattering=1))
    states = [advanced(run, 400 if full else 100) for run in runs]
    ratios = [each.radiation_energy / each.radiation_flux[0, -5] for each in states]
    depth, q = np.array(list(HOPF.items())).T
    exact, deep = 3 * (depth + q), depth >= 0.5
    errors = [relative_error(ratio[-5], exact[0]) for ratio in ratios]
    yield compared("E / F above the surface, off", errors, 0.01, "the root of 3")
    errors = [relative_error(np.interp(-depth, grid.x, each)[deep], exact[deep]) for each in ratios]
    yield compared("E at depths from 0.5 to 5, off", errors, 0.01, "Hopf's function")

    figure.set_size_inches(6, 3.8)
    axes = figure.subplots()
    axes.plot(depth, q, "ko", fillstyle="none", label="Hopf's function")
    found = [ratio / 3 - np.maximum(-grid.x, 0) for ratio in ratios]
    plot_pair(axes, -grid.x, found, xlabel="optical depth", ylabel=r"$E / 3 F - \tau$")


def _sine(depth: float, speed: float) -> tuple[complex, list[complex]]:
    """The omega of exp(i (omega t - k x)): the exact one, and that of both runs."""
    lorentz = 1 / math.sqrt(1 - speed**2)

    def comoving(omega: complex) -> tuple[complex, complex]:
        return lorentz * (omega - speed * WAVENUMBER), lorentz * (WAVENUMBER - speed * omega)

    def dispersion(omega: complex) -> complex:
        """In the gas's frame the mode decays at chi - k cot(k / chi)."""
        own, k = comoving(omega)
        return own - 1j * (depth - k / cmath.tan(k / depth))

    exact = complex(scipy.optimize.newton(dispersion, speed * WAVENUMBER + 1e-3j, tol=1e-11))
    own, k = comoving(exact)

    def mode(x: Array, n: Array) -> Array:
        mu = (n[0] - speed) / (1 - speed * n[0])
        wave = depth / (depth + 1j * (own - k * mu)) * np.exp(-1j * WAVENUMBER * x)
        return (1 + AMPLITUDE * wave.real) / (4 * math.pi * (lorentz * (1 - speed * n[0])) ** 4)

    grid = Grid.cartesian(x=(0, CELLS, CELLS))
    state = lit(grid, velocity=(lorentz * speed, 0, 0), intensity=mode)
    # The first part lets the grid's own mode settle. Between samples the phase turns by under pi.
    times = np.linspace(0.2, 1, 6) * min(1 / exact.imag, 200)
    phase, found = np.exp(1j * WAVENUMBER * grid.x), []
    for run in both(state, "periodic", Radiation(scattering=depth)):
        waves = np.array([advanced(run, time).radiation_energy @ phase for time in times])
        found.append(np.log(waves[1:] / waves[:-1]).sum() / (1j * (times[-1] - times[0])))
    return exact, found


def diffusing_sine(figure: Figure, full: bool) -> Iterator[Check]:
    """A sine that decays in gas at rest and in moving gas, at depths of 0.5 to 1e4 in a cell."""
    depths = [0.5, 1, 2, 3, 4, 10, 100, 1e4] if full else [0.5, 3, 1e4]
    for axes, speed in zip(figure.subplots(1, 2), (0, 0.3), strict=True):
        exact, found = map(np.array, zip(*(_sine(depth, speed) for depth in depths), strict=True))
        damping = found.imag.T / exact.imag
        if speed:
            errors = [relative_error(each, exact.real) for each in found.real.T]
            yield compared(
                "v = 0.3: speed, off at the worst depth", errors, 0.01, "the boosted mode"
            )
            for depth in (3, 1e4):
                ours, closed = damping[:, depths.index(depth)]
                basis = f"they are {ours:.3g} and {closed:.3g} of the exact rate"
                yield Check(f"v = 0.3, depth {depth:g}: damping over M1's", ours / closed, 1, basis)
        else:
            errors = [relative_error(each, 1) for each in damping]
            yield compared(
                "at rest: decay rate, off at the worst depth", errors, 0.05, "chi - k cot(k / chi)"
            )
        plot_pair(
            axes, depths, damping, np.ones(len(depths)), xscale="log", title=f"v = {speed:g}",
            yscale="log" if speed else "linear", xlabel="optical depth of a cell",
            ylabel="decay rate over the exact one",
        )  # fmt: skip


def _pulse(x: Array, time: float, chi: float, speed: float) -> tuple[Array, Array]:
    """E and F in the gas's frame, in which exp(-16 x^2) diffuses."""
    lorentz = 1 / math.sqrt(1 - speed**2)
    place, age = lorentz * (x - speed * time), lorentz * (time - speed * x)
    spread = 1 + 64 * age / (3 * chi)
    energy = np.exp(-16 * place**2 / spread) / np.sqrt(spread)
    return energy + 1e-10, 32 * place / spread * energy / (3 * chi)


def diffusing_pulse(figure: Figure, full: bool) -> Iterator[Check]:
    """A Gaussian pulse that diffuses while the gas carries it along."""
    grid = Grid.cartesian(x=(-1, 2, 128))
    cases = ((2.3, 0.1, 0.005), (1e4, 0.01, 0.003))
    for axes, (depth, speed, bound) in zip(figure.subplots(1, 2), cases, strict=True):
        chi = depth / (grid.x[1] - grid.x[0])
        energy, flux = _pulse(grid.x, 0, chi, speed)
        velocity = (speed / math.sqrt(1 - speed**2), 0, 0)
        state = lit(grid, velocity=velocity, radiation_energy=energy, radiation_flux=(flux, 0, 0))
        runs = both(state, "outflow", Radiation(scattering=chi))
        exact = _pulse(grid.x, 5, chi, speed)[0]
        found = [advanced(run, 5).radiation_energy for run in runs]
        errors = [mean_error(each, exact) / exact.mean() for each in found]
        case = f"depth {depth:g}, v = {speed:g}"
        yield compared(f"{case}: mean error of E, over its mean", errors, bound, "diffusion")
        plot_pair(axes, grid.x, found, exact, xlabel="x", ylabel="E at t = 5", title=case)
