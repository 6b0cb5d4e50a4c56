"""A standing shock in which radiation takes all the heat, with the physics of `problems.disc`."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from koral._types import Array
from koral.composition import SOLAR
from koral.grid import Grid
from koral.problems.disc_parts import RADIATION
from koral.settings.scheme import Scheme
from koral.simulation import Simulation
from koral.state import State
from koral.units import Units
from koral.verification.checks import Check, advanced

UNITS = Units(mass=10, composition=SOLAR)
DENSITY = UNITS.from_cgs(2e-5, "density")
FREE_PATH = 1 / (DENSITY * UNITS.from_cgs(SOLAR.scattering, "opacity"))  # upstream
SPEED, FAINT = 0.04, 1e-4  # the upstream pressure is that share of the ram pressure
EXTENT = (-4.0, 1.0)  # in upstream free paths, times c / v


def exact_speed(x: Array) -> Array:
    """Over the upstream one, with x in the unit of EXTENT (Blandford & Payne 1981).

    Diffusion gives dv / dtau = (v_1 - v) (v_1 - 7 v) / 2, where dtau = (v_1 / v) dx.
    """
    depth = np.linspace(-40, 40, 16001)  # tau v_1
    place = (4 * depth - 2 * np.log(np.cosh(1.5 * depth))) / 7
    return np.interp(x, place, (4 - 3 * np.tanh(1.5 * depth)) / 7)


def standing_shock(cells: int, speed: float = SPEED, sharper: float = 2.0) -> Simulation:
    """It starts so many times too narrow, between its exact end states."""
    width = FREE_PATH / speed

    def v(x: Array) -> Array:
        return speed * exact_speed(sharper * x / width)

    def light(x: Array) -> Array:
        return 3 * DENSITY * speed * (speed * (1 + FAINT) - v(x))

    state = State(
        Grid.cartesian(x=(EXTENT[0] * width, EXTENT[1] * width, cells)),
        gamma=5 / 3,
        units=UNITS,
        density=lambda x: DENSITY * speed / v(x),
        pressure=lambda x: DENSITY * speed / v(x) * (light(x) / UNITS.radiation_constant) ** 0.25,
        velocity=lambda x: (v(x), 0, 0),
        radiation_energy=light,
    )
    scheme = Scheme(implicit_tolerance=1e-6)
    return Simulation(state, boundaries="fixed", radiation=RADIATION, scheme=scheme)


def radiation_shock(figure: Figure, full: bool) -> Iterator[Check]:
    """A radiation-dominated shock relaxes to its exact profile, and its gas stays cool."""
    speed, cells = (SPEED, 160) if full else (0.08, 80)
    end = advanced(standing_shock(cells, speed), 8 * FREE_PATH / speed**2)
    x, found = end.grid.x * speed / FREE_PATH, end.velocity[0] / speed
    falling = slice(int((found < 0.9).argmax()), int((found < 0.3).argmax()) + 1)
    x = x - np.interp(-4 / 7, -found[falling], x[falling])
    error, hotter = np.abs(found - exact_speed(x)), end.temperature / end.radiation_temperature
    basis = "the exact profile is Newtonian: 10 v^2"
    yield Check("largest error of v / v_1", error.max(), 10 * speed**2, basis)
    compression = end.density[x > 0.5].mean() / DENSITY
    yield Check("compression off 7", abs(compression / 7 - 1), 10 * speed**2, basis)
    yield Check("largest T_gas / T_rad", hotter.max(), 1.1, "Comptonisation is far faster")

    profile, heat = figure.subplots(1, 2)
    profile.plot(x, exact_speed(x), "k-", x, found, ".", linewidth=0.8)
    profile.set(xlabel=r"$x \rho_1 \kappa v_1 / c$", ylabel=r"$v / v_1$ (line: exact)")
    heat.semilogy(x, end.temperature, ".", label="gas")
    heat.semilogy(x, end.radiation_temperature, label="radiation")
    heat.set(xlabel=r"$x \rho_1 \kappa v_1 / c$", ylabel="T (K)")
    heat.legend()
