"""A thin or puffy disc that starts as Novikov and Thorne's, on a grid that resolves its height."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from koral import _checks
from koral._types import Array
from koral.composition import SOLAR, Composition
from koral.errors import ArgumentError
from koral.grid import Grid, orbits
from koral.grid.spacetimes import Kerr
from koral.problems import novikov_thorne
from koral.problems.disc_parts import GAMMA, RADIATION, Atmosphere, checked_cells, horizon_grid
from koral.problems.radiative_torus import DEFAULT_SCHEME
from koral.problems.torus_equilibrium import circular_velocity
from koral.settings.choices import Fields, amended
from koral.settings.dynamo import Dynamo
from koral.setups import DISC_OUTPUT, ready, simulation_of
from koral.simulation import Simulation
from koral.state import State
from koral.state.noise import cell_noise, checked_perturbation
from koral.units import Units

GRID_RADIUS, RADIAL_SPACING = 1000.0, 0.04  # the latter in ln r, at 16 cells to a height
TAPER, FADE = (
    1.2,
    0.7,
)  # it thins out within this of the last stable orbit, and beyond this of its end
THICKEST, THINNEST = 0.2, 0.004  # H/R
PERTURBATION = 0.02


@ready(until=2000, output=DISC_OUTPUT)
def thin_disc(
    accretion_rate: float = 0.6,
    spin: float = 0.0,
    mass: float = 10.0,
    *,
    alpha: float = 0.1,
    cells_per_height: float = 16,
    field: str = "vertical",
    beta: float = 500.0,
    outer_radius: float = 100.0,
    shape: Sequence[int] | None = None,
    composition: Composition | Fields = SOLAR,
    seed: int = 0,
    **options: Any,
) -> Simulation:
    """A thin accretion disc, which starts as that of Novikov & Thorne (1973).

    accretion_rate: the rate that sets the disc's first structure and flux, in units of the
        Eddington rate. Gas takes far longer than a run to flow in, so the run's own rate differs.
    spin: the black hole's spin, between -1 and 1. With a negative one the disc is retrograde.
    mass: the black hole's mass, in solar masses.
    alpha: the viscosity parameter of that structure. The run has none but its own turbulence.
    cells_per_height: the cells in theta from the midplane to the disc's rms height, where its H/R
        is largest. The cells in r and the cost follow.
    field: "vertical" threads the disc with a net flux. "quadrupole" has loops above and below.
    beta: the midplane's pressure of gas and radiation over that of the field; infinity for none.
    outer_radius: where the disc ends. The grid reaches ten times as far.
    shape: cells in (r, theta) or (r, theta, phi), in place of those that `cells_per_height` gives.
    composition: the gas's composition; by default the Sun's.
    seed: the seed of the noise in the pressures.

    `options` go to Simulation. Its own are those of `disc`.
    """
    parameters = {name: value for name, value in locals().items() if name != "options"}
    number, hole = _checks.number, Kerr(spin)
    units = Units(mass, composition=_checks.instance("composition", composition, Composition))
    isco = orbits.innermost_stable_orbit(hole.spin)
    edge = number("outer_radius", outer_radius, at_least=4 * isco, at_most=1e4)
    field = _checks.choice("field", field, ["vertical", "quadrupole"])
    beta, noise = (
        number("beta", beta, above=0, infinite=True),
        checked_perturbation(PERTURBATION, seed),
    )
    disc = Disc(
        hole.spin, edge, number("accretion_rate", accretion_rate, above=0) * units.eddington_rate,
        number("alpha", alpha, above=0, at_most=1), units, options.get("radiation"),
    )  # fmt: skip
    grid = _grid(hole, disc, number("cells_per_height", cells_per_height, at_least=2), shape)
    air = Atmosphere(float(disc.columns.density[disc.radii < 4 * isco].max()))

    def rough(name: str, least: Callable[[Array], Array]) -> Callable[..., Array]:
        return lambda r, theta, *phi: np.maximum(
            disc.fields(r, theta)[name]
            * (1 + noise[0] * cell_noise(grid, noise[1], r, theta, *phi)),
            least(r),
        )

    potential = disc.vertical_flux if field == "vertical" else disc.quadrupole
    state = State(
        grid,
        gamma=GAMMA,
        units=units,
        density=lambda r, theta, *_: np.maximum(disc.fields(r, theta)["density"], air.density(r)),
        pressure=rough("pressure", air.pressure),
        radiation_energy=rough("radiation_energy", air.radiation_energy),
        radiation_flux=lambda r, theta, *_: disc.flux(r, theta),
        velocity=lambda r, theta, *_: (
            disc.velocity(r, theta) * (disc.fields(r, theta)["density"] > air.density(r))
        ),
        vector_potential=lambda r, theta, *_: (0, 0, potential(r, theta) / math.sqrt(beta)),
    )
    return simulation_of(
        state,
        options,
        radiation=RADIATION,
        scheme=DEFAULT_SCHEME,
        floors=air.floors,
        dynamo=Dynamo() if len(grid.shape) == 2 and beta < math.inf else None,
        parameters={"problem": "thin_disc", **parameters},
    )


class Disc:
    """Its columns stand along the cylindrical radius."""

    def __init__(
        self, spin: float, edge: float, rate: float, alpha: float, units: Units, radiation: Any
    ) -> None:
        self.spin, self.edge, self.constant = spin, edge, units.radiation_constant
        isco = orbits.innermost_stable_orbit(spin)
        self.radii = radii = np.geomspace(isco, edge, 600)[1:]
        opacity = _opacity(amended("radiation", RADIATION, radiation), units)
        self.columns = novikov_thorne.columns(
            np.maximum(radii, TAPER * isco), spin, rate, alpha, self.constant, opacity
        )
        inner, outer = (radii / isco - 1) / (TAPER - 1), (1 - radii / edge) / (1 - FADE)
        self.taper = np.sin(math.pi / 2 * np.minimum(inner, outer).clip(0, 1)) ** 2
        self.thickness = float((self.columns.surface / radii).max()) / 3
        if not THINNEST <= self.thickness <= THICKEST:
            remedy = "Raise it." if self.thickness < THINNEST else "Use koral.problems.disc."
            raise ArgumentError(
                f"accretion_rate gives H/R = {self.thickness:.2g}, and thin_disc is made for "
                f"{THINNEST:g} to {THICKEST:g}. {remedy}"
            )

    def _along(self, values: Array, r: Array, theta: Array) -> Array:
        return np.interp(r * np.abs(np.sin(theta)), self.radii, values, left=0, right=0)

    def _height(self, r: Array, theta: Array) -> Array:
        """z / Z"""
        return r * np.cos(theta) / np.interp(r * np.sin(theta), self.radii, self.columns.surface)

    def fields(self, r: Array, theta: Array) -> dict[str, Array]:
        """Beyond its surface the radiation is that of the last optical depth, and fades."""
        columns, height = self.columns, self._height(r, theta)
        y = np.maximum(1 - height**2, 0)
        density, light, flux = (
            self._along(self.taper * values, r, theta)
            for values in (columns.density, self.constant * columns.temperature**4, columns.flux)
        )
        return {
            "density": density * y**3,
            "pressure": density * self._along(columns.temperature, r, theta) * y**4,
            "radiation_energy": light * y**4 + 2 * flux * self._fading(r, theta),
        }

    def _fading(self, r: Array, theta: Array) -> Array:
        return np.asarray(1 / (1 + (np.cos(theta) / (3 * self.thickness)) ** 8))

    def flux(self, r: Array, theta: Array) -> tuple[Array, Array, float]:
        """Along z, in the gas's frame."""
        upward = self._along(self.taper * self.columns.flux, r, theta) * self._fading(r, theta)
        upward *= (self._height(r, theta) / novikov_thorne.SLAB).clip(-1, 1)
        return upward * np.cos(theta), -upward * np.sin(theta), 0.0

    def velocity(self, r: Array, theta: Array) -> Array:
        """With the angular velocity at which the column's orbits are circular."""
        a, g = self.spin, Kerr(self.spin).metric(r, theta)
        omega = 1 / (np.maximum(r * np.abs(np.sin(theta)), self.radii[0]) ** 1.5 + a)
        omega *= np.abs(np.sin(theta)) ** 1.5
        u_t = np.maximum(-g.tt - omega * (2 * g.tz + omega * g.zz), 1e-3) ** -0.5
        return circular_velocity(a, r, theta, u_t, omega * u_t)

    def vertical_flux(self, r: Array, theta: Array) -> Array:
        """A_phi for beta = 1. The lines are parabolas, so the field falls off above the disc."""
        strength = np.sqrt(2 * self.taper * self.columns.pressure) * self.radii
        within = np.cumsum(strength * np.gradient(self.radii))
        return np.interp(r * np.sin(theta) ** 2, self.radii, within - within[0])

    def quadrupole(self, r: Array, theta: Array) -> Array:
        """A_phi for beta = 1, whose field is radial in the midplane."""
        strength = np.sqrt(2 * self.taper * self.columns.pressure) * self.radii
        height = self._height(r, theta)
        profile = height * np.maximum(1 - height**2, 0) ** 3
        return self._along(strength * self.columns.surface, r, theta) * profile


def _opacity(radiation: Any, units: Units) -> Callable[[Array, Array], Array]:
    """All that takes the flux, for each mass, in the run's own physics."""
    box = State(Grid.cartesian(x=(0, 1, 8)), gamma=GAMMA, density=1, pressure=1, units=units)
    laws = radiation._compiled(units, box._table_ranges())
    processes = radiation._compiled_processes(units, laws, box.grid)
    return lambda rho, heat: processes.rates(rho, heat, heat, 0 * rho).extinction / rho


def _grid(hole: Kerr, disc: Disc, per_height: float, shape: Any) -> Grid:
    """n of N cells lie within H if hslope = 1 - 2 (d - H) / sin 2d, with d = n pi / N."""
    outer, thickness = 10 * disc.edge, disc.thickness
    polar = 2 * round(per_height / 2 * min(8 * (0.1 / thickness) ** 0.43, math.pi / thickness))
    radial = round(math.log(outer / hole.horizon) / (RADIAL_SPACING * 16 / per_height)) + 5
    cells = [radial, polar] if shape is None else checked_cells(shape)
    angle = per_height * math.pi / polar
    hslope = 1 - 2 * (angle - thickness) / math.sin(2 * angle)
    return horizon_grid(hole, cells, outer, round(min(max(hslope, 0.02), 1), 4))
