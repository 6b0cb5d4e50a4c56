"""`monte_carlo` on uniform spheres that emit and absorb, against the formal solution in cgs."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import gamma, k0e

from koral import units as cgs
from koral._types import Array
from koral.composition import SOLAR
from koral.errors import ObservingWarning
from koral.grid import Grid
from koral.observing import monte_carlo
from koral.opacity.processes import FreeFree, Synchrotron
from koral.settings.radiation import Radiation
from koral.state import State
from koral.verification.checks import Check
from koral.verification.photons.estimates import Estimate, agreement, centres, nodes_in
from koral.verification.photons.sources import planck

UNITS = cgs.Units(mass=10, composition=SOLAR)
RADIUS, HOLE = UNITS.size("length"), 0.02  # the grid's inner edge, over the radius
VOLUME = 4 / 3 * math.pi * RADIUS**3
LIGHT = cgs.SPEED_OF_LIGHT
REST_ENERGY = cgs.ELECTRON_MASS * LIGHT**2
CHARGE = 4.80320e-10
COSINES = np.linspace(1, 0, 5)
CONSTANTS = 1e-3  # the accuracy of the physical constants and of the quadratures


@dataclass(frozen=True)
class Sphere:
    """It emits free-free light, or with a toroidal field of even strength synchrotron light."""

    density: float
    kelvin: float
    gauss: float = 0.0

    @property
    def name(self) -> str:
        """Of its process."""
        return "synchrotron" if self.gauss else "free-free"

    @property
    def heat(self) -> float:
        """k T."""
        return cgs.BOLTZMANN_CONSTANT * self.kelvin

    @property
    def unit(self) -> float:
        """The photon energy that scales its spectrum: k T, or h nu_s across the field."""
        cyclotron = CHARGE * self.gauss / (math.tau * cgs.ELECTRON_MASS * LIGHT)
        synchrotron = 2 / 9 * (self.heat / REST_ENERGY) ** 2 * cgs.PLANCK_CONSTANT * cyclotron
        return synchrotron or self.heat

    @property
    def emissivity(self) -> float:
        """The power from each volume, by the Planck mean or by Larmor's formula."""
        if not self.gauss:
            opacity = FreeFree().planck(np.array(self.density), np.array(self.kelvin))
            return float(
                4 * cgs.STEFAN_BOLTZMANN_CONSTANT * self.kelvin**4 * opacity * self.density
            )
        theta = self.heat / REST_ENERGY
        boost = (1 + 3.683 * theta + 4 * theta**2) / (1 + theta)  # a run's fit to K_3 / K_2
        electrons = self.density / (SOLAR.electron_weight * cgs.PROTON_MASS)
        each = cgs.THOMSON_CROSS_SECTION * LIGHT * self.gauss**2 / (2 * math.pi)
        return float(electrons * each * theta * boost)

    def share(self, x: Array, sine: Array) -> Array:
        """Of that in an e-fold of energy, if all directions were as this one to the field."""
        if not self.gauss:
            return x * np.exp(-x) * k0e(x / 2) / 2 + 0 * sine
        root, factor = np.cbrt(x / sine), 2 ** (11 / 12)
        whole = 3 * (gamma(6) + 2 * factor * gamma(5) + factor**2 * gamma(4))
        return 1.5 * sine**2 * root**4 * (root + factor) ** 2 * np.exp(-root) / whole

    def blackbody(self, x: Array) -> Array:
        """nu L_nu, were it opaque."""
        flux = cgs.STEFAN_BOLTZMANN_CONSTANT * self.kelvin**4 * planck(x * self.unit / self.heat)
        return 4 * math.pi * RADIUS**2 * flux

    def spectrum(self, x: Array) -> Array:
        """nu L_nu, from the depths of chords at all inclinations and places on the sky."""
        rules = [
            nodes_in([0, 1], count) for count in ((6, 8, 6, 12) if self.gauss else (1, 24, 1, 1))
        ]
        cosine, half, turn, along = np.ix_(*(nodes[0] for nodes, _ in rules))
        weights = np.ix_(*(own[0] for _, own in rules))
        sine, offset = np.sqrt(1 - cosine**2), np.sqrt(1 - half**2)
        aside, up = offset * np.cos(math.pi / 2 * turn), offset * np.sin(math.pi / 2 * turn)
        towards = (2 * along - 1) * half * sine - up * cosine
        to_field = np.sqrt(1 - (sine * aside) ** 2 / (aside**2 + towards**2))
        area = 2 * half * weights[0] * weights[1] * weights[2]

        def at(energy: Array) -> float:
            thin = (self.share(energy, to_field) * weights[3]).sum(axis=3, keepdims=True)
            depth = 1.5 * half * self.emissivity * VOLUME * thin / self.blackbody(energy)
            return float(self.blackbody(energy) * (-np.expm1(-depth) * area).sum())

        return np.vectorize(at)(x)

    def observed(self, photons: float, edges: Array, cells: int, seed: int) -> Any:
        """With so many cells to its surface, and one of vacuum beyond. It hardly scatters."""
        grid = Grid.spherical(r=(HOLE, HOLE ** (-1 / cells), cells + 1), theta=(0, math.pi, 4))
        density = UNITS.from_cgs(self.density, "density") * np.where(grid.r < 1, 1, 1e-12)
        field = UNITS.from_cgs(self.gauss, "magnetic_field") / (grid.r * np.sin(grid.theta))
        state = State(
            grid, gamma=5 / 3, density=density, pressure=density * self.kelvin / UNITS.kelvin,
            magnetic_field=(0, 0, field), units=UNITS,
        )  # fmt: skip
        process = Synchrotron(self_absorption=False, damped=False) if self.gauss else FreeFree()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ObservingWarning)
            return monte_carlo(
                state, Radiation(opacity=[process], scattering=1e-3), photons=photons,
                energies=edges * self.unit / cgs.KILOELECTRONVOLT, inclinations=np.arccos(COSINES),
                temperature="run", emission_cut=None, seed=seed, units="cgs", progress=False,
            )  # fmt: skip


def _over_all_angles(values: Array, errors: Array) -> Estimate:
    """The bins are taken as independent, which if anything overstates the error."""
    return Estimate(values.mean(axis=0), np.linalg.norm(errors, axis=0) / len(errors))


def _spectra(sphere: Sphere, light: Any, edges: Array, axes: Any) -> tuple[Estimate, Array]:
    """The one that was found and the exact one, which are also drawn."""
    nodes, weights = nodes_in(np.log(edges), 4)
    exact = (sphere.spectrum(np.exp(nodes)) * weights).sum(axis=1) / weights.sum(axis=1)
    found = _over_all_angles(light.luminosity, light.luminosity_error)
    axes.stairs(exact, edges, baseline=None, color="k", label="exact")
    found.draw(axes, np.exp(centres(np.log(edges))))
    axes.set(xscale="log", yscale="log", title=sphere.name, ylabel=r"$\nu L_\nu$, erg/s")
    axes.set(xlabel=r"$\nu / \nu_s$" if sphere.gauss else r"$h\nu / k T$")
    return found, exact


def thin_spheres(figure: Figure, full: bool) -> Iterator[Check]:
    """The luminosity and the spectrum of transparent spheres, through `monte_carlo`."""
    spheres = [
        (Sphere(1e-12, 1e7), np.geomspace(1e-3, 10, 13)),
        (Sphere(1e-26, 6e10, 100), np.geomspace(0.1, 1e4, 11)),
    ]
    for seed, ((sphere, edges), axes) in enumerate(
        zip(spheres, figure.subplots(1, 2), strict=True)
    ):
        light, name = sphere.observed(1e6 if full else 4e4, edges, 16, seed), sphere.name
        power, whole = sphere.emissivity * VOLUME, light._tally.luminosity
        total = Estimate(*whole).over(UNITS.from_cgs(power, "luminosity"))
        yield from agreement(f"{name}: luminosity over the exact", total, 1, 0.01, slack=CONSTANTS)
        pattern = 0.75 * (1 + np.diff(COSINES**3) / np.diff(3 * COSINES)) if sphere.gauss else 1
        found = Estimate(light.total, light.total_error).over(power)
        yield from agreement(f"{name}: by inclination", found, pattern, 0.03, slack=CONSTANTS)
        found, exact = _spectra(sphere, light, edges, axes)
        yield from agreement(f"{name}: spectrum", found.over(exact), 1, 0.1, slack=CONSTANTS)
        axes.legend()


def kirchhoff_spheres(figure: Figure, full: bool) -> Iterator[Check]:
    """Self-absorbed spheres must rise to the blackbody's Rayleigh-Jeans law, and not beyond."""
    spheres = [
        (Sphere(3e-8, 1e5), np.geomspace(0.07, 7, 11)),
        (Sphere(3e-11, 6e10, 100), np.geomspace(30, 3000, 11)),
    ]
    for seed, ((sphere, edges), axes) in enumerate(
        zip(spheres, figure.subplots(1, 2), strict=True)
    ):
        light = sphere.observed(1e6 if full else 4e4, edges, 384, 2 + seed)
        found, exact = _spectra(sphere, light, edges, axes)
        name = f"{sphere.name}: spectrum"
        yield from agreement(name, found.over(exact), 1, 0.15, slack=CONSTANTS)
        nodes, weights = nodes_in(np.log(edges[:2]), 4)
        black = np.average(sphere.blackbody(np.exp(nodes)), weights=weights)
        name = f"{sphere.name}: lowest bin over a blackbody"
        yield from agreement(name, found.at(0).over(black), 1, 0.15, slack=1 - exact[0] / black)
        axes.plot(edges[:6], sphere.blackbody(edges[:6]), "k:", label="blackbody")
        axes.legend()
