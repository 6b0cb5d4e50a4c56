"""The radiation-dominated, magnetised torus of the paper's Sections 5.1 and 5.2."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from koral import _checks
from koral._types import Array
from koral.composition import Composition
from koral.errors import ArgumentError, warn
from koral.grid.grid import Grid, checked_wedge
from koral.grid.spacetimes import Kerr
from koral.opacity.compiled_processes import composition_for
from koral.opacity.laws import Kramers, Opacity, Thomson
from koral.opacity.processes import Processes, as_processes
from koral.parallel import alone, world
from koral.problems.torus_design import KEPLERIAN_FRACTION, PAPER_MASS, designed
from koral.problems.torus_equilibrium import PennaTorus, disc_cells
from koral.settings.choices import Fields, amended
from koral.settings.floors import Floors
from koral.settings.radiation import Radiation
from koral.settings.scheme import Scheme
from koral.setups import DISC_OUTPUT, ready, simulation_of
from koral.simulation import Simulation
from koral.state import State
from koral.state.noise import PERTURBATION_IN_3D, cell_noise, checked_perturbation
from koral.state.replacing import equilibrium_temperature
from koral.units import Units

PAPER_ABSORPTION, PAPER_SCATTERING = Kramers(), Thomson()
PAPER_RADIATION = Radiation(absorption=PAPER_ABSORPTION, scattering=PAPER_SCATTERING)
DEFAULT_SCHEME = Scheme(
    integrator="three_stage", courant=0.9, implicit_tolerance=1e-4, precision="mixed"
)
HSLOPE_IN_3D = 0.3
UNLISTED = ("opacity", "composition", "options")  # the settings hold them


@ready(until=12000, output=DISC_OUTPUT)
def torus(
    spin: float = 0.9,
    mass: float = PAPER_MASS,
    shape: Sequence[int] = (300, 200),
    pressure_factor: float = 1.0,
    *,
    peak_density: float | None = None,
    peak_radius: float | None = None,
    inner_edge: float | None = None,
    break_radii: tuple[float, float] | None = None,
    keplerian_fraction: float = KEPLERIAN_FRACTION,
    entropy: float | None = None,
    gamma: float = 5 / 3,
    beta: float = 100.0,
    field_cutoff: float = 0.02,
    loops: int = 1,
    radiative: bool = True,
    opacity: Processes = (),
    composition: Composition | Fields | None = None,
    absorption: Opacity = PAPER_ABSORPTION,
    scattering: Opacity = PAPER_SCATTERING,
    comptonisation: str | None = None,
    viscosity: float = 0.0,
    atmosphere_density: float = 1e-24,
    atmosphere_temperature: float = 1e10,
    atmosphere_radiation: float = 1e-26,
    floor_fraction: float = 1e-4,
    inner_radius: float | None = None,
    outer_radius: float = 500.0,
    polar_gap: float = 0.0,
    hemisphere: bool = False,
    hslope: float | None = None,
    wedge: float | None = None,
    perturbation: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Simulation:
    """The radiation-dominated torus of Sadowski et al. (2014), for super-Eddington accretion.

    By default it is on that paper's grid.

    spin: the black hole's spin, between -1 and 1.
    mass: the black hole's mass, in solar masses. Densities are given for 10, and scaled with the
        mass so that the optical depth and the Eddington ratio stay the same.
    shape: cells in (r, theta) or (r, theta, phi).
    pressure_factor: 1 is the equilibrium that the paper describes; its runs used 2.
    peak_density: the largest density in g/cm^3, for this mass. The paper's is 0.03 at 10 solar
        masses, and the accretion rate is about proportional to it. The field follows it, and so do
        a thinner atmosphere and lower floors. It takes the place of `entropy`.
    peak_radius: the radius of the densest gas; the paper's is 26. It takes the place of
        `break_radii`, and the default `inner_edge` moves with it.
    inner_edge: the radius at which the torus begins, R_in of the paper's Table 4; by default 15.
    break_radii: R_1 and R_2, between which the rotation follows Kepler's; by default 31.75 and 200.
    keplerian_fraction: xi, the angular momentum between the break radii over Kepler's.
    entropy: the polytropic constant kappa; by default 1500. The density goes as entropy^-3, and
        changes steeply with `inner_edge`, `break_radii` and `keplerian_fraction`, unless
        `peak_density` holds it.
    gamma: the adiabatic index of the gas.
    beta: the least total over magnetic pressure along the equator; infinity for no field.
    field_cutoff: the cutoff in A_phi = max(1e40 r^4 rho^2 - cutoff, 0) sin^4 theta.
    loops: the number of loops of the magnetic field. They alternate in sign, evenly in ln r from
        the inner edge outward.
    radiative: without radiation the gas has all the pressure.
    opacity: "solar", "hot", the file of a table, or whatever `Radiation` takes. It takes the place
        of Kramers's law and Thomson scattering. Several files are joined.
    composition: sets the molecular weight and the scattering, and chooses among a file's tables.
        With an `opacity` it is by default a table's or the Sun's.
    absorption, scattering: grey laws, as for `Radiation`.
    comptonisation: "blackbody" or "photon_conserving"; by default there is none.
    viscosity: the radiative viscosity; 0.1 is usual.
    atmosphere_density: the atmosphere's density in code units at r = 2, falling as r^-1.5.
    atmosphere_temperature: the atmosphere's temperature in kelvin at r = 2, falling as 1 / r.
    atmosphere_radiation: the atmosphere's radiation energy density, in code units.
    floor_fraction: absolute floors on rho and E_R, as a fraction of the atmosphere at r = 2, which
        keep the funnel from draining.
    inner_radius: the grid's inner radius; by default just inside the horizon.
    outer_radius: the grid's outer radius.
    polar_gap: 0.005 gives the paper's grid and polar fix. Without a gap the poles transmit.
    hemisphere: the grid ends in a mirror plane at the equator, so that half as many cells in theta
        give the same resolution. Nothing can cross the plane.
    hslope: midplane cells over uniform ones; by default 1 in 2D and 0.3 in 3D.
    wedge: the extent in phi of a 3D grid, in radians; by default the full circle.
    perturbation: each cell's pressures are off by a random fraction up to this; by default 0 in 2D
        and 0.02 in 3D.
    seed: the seed of the noise in the pressures.

    `options` go to Simulation, and `tracers` among them to State. The torus's own scheme is
    Scheme(integrator="three_stage", courant=0.9, implicit_tolerance=1e-4, precision="mixed"). A
    dict changes some fields of its scheme, floors or radiation, and a whole Scheme, Floors or
    Radiation replaces it.
    """
    parameters = {name: value for name, value in locals().items() if name not in UNLISTED}
    number = _checks.number
    units = Units(mass=mass)
    hemisphere = _checks.flag("hemisphere", hemisphere)
    grid = _grid(spin, shape, inner_radius, outer_radius, polar_gap, hemisphere, hslope, wedge)
    if perturbation is None:
        perturbation = PERTURBATION_IN_3D * (len(grid.shape) == 3)
    perturbation, seed = checked_perturbation(perturbation, seed)
    equilibrium, scale, stretch, thinning = designed(grid, units, parameters)
    inner_edge, by_mass = equilibrium.inner_edge, units.mass / PAPER_MASS
    parameters |= {"inner_edge": inner_edge, "break_radii": equilibrium.break_radii}
    parameters["entropy"] = entropy or float(f"{equilibrium.entropy * by_mass ** (1 / 3):.15g}")
    pressure_factor = number("pressure_factor", pressure_factor, above=0)
    beta = number("beta", beta, above=0, infinite=True)
    field_cutoff = number("field_cutoff", field_cutoff, at_least=0)
    loops = _checks.integer("loops", loops, at_least=1)
    ambient_density = thinning * number("atmosphere_density", atmosphere_density, above=0)
    ambient_light = thinning * number("atmosphere_radiation", atmosphere_radiation, above=0)
    floor_fraction = number("floor_fraction", floor_fraction, at_least=0, at_most=1)
    if as_processes(opacity):
        absorption = 0.0 if absorption is PAPER_ABSORPTION else absorption
        scattering = 0.0 if scattering is PAPER_SCATTERING else scattering
    elif isinstance(composition, Composition) and not isinstance(
        options.get("radiation"), Radiation
    ):
        scattering = (
            Thomson(composition.scattering) if scattering is PAPER_SCATTERING else scattering
        )
    by_parts = Radiation(
        opacity=opacity,
        absorption=absorption,
        scattering=scattering,
        comptonisation=comptonisation,
        viscosity=viscosity,
    )
    parameters["absorption"] = by_parts.absorption  # a table is stored with the radiation alone
    radiative, tracers = _checks.flag("radiative", radiative), options.pop("tracers", None)
    radiation = _chosen_radiation(radiative, options.pop("radiation", None), by_parts)
    if composition is None and radiation and radiation.processes:
        composition = composition_for(radiation.processes, None)
    units = Units(mass=mass, composition=_checks.optional("composition", composition, Composition))
    ambient_heat = number("atmosphere_temperature", atmosphere_temperature, above=0) / units.kelvin

    @_axisymmetric
    def unperturbed(r: Array, theta: Array) -> dict[str, Array]:
        density, pressure, velocity = equilibrium.solve(r, theta)
        pressure = pressure_factor * pressure
        height = np.maximum(1e40 * (r / stretch) ** 4 * (density / scale) ** 2 - field_cutoff, 0)
        fields = {"velocity": velocity, "envelope": height * np.sin(theta) ** 4}
        if loops > 1:
            way_out = np.log(r / inner_edge) / math.log(outer_radius / inner_edge)
            height = height * np.sin(math.pi * loops * way_out)
        fields["loop"] = height * np.sin(theta) ** 4
        if radiative:
            constant = units.radiation_constant
            heat = equilibrium_temperature(density, pressure, constant)
            pressure = density * heat
            fields["radiation_energy"] = np.maximum(constant * heat**4, ambient_light)
        return fields | {
            "density": np.maximum(density, ambient_density * (r / 2) ** -1.5),
            "pressure": np.maximum(pressure, ambient_density * ambient_heat * (r / 2) ** -2.5),
        }

    def state_on(cells: Grid, strength: float, noise: float, potential: str = "loop") -> State:
        def field(name: str, noise: float = 0) -> Callable[..., Array]:
            return lambda *x: unperturbed(*x)[name] * (1 + noise * cell_noise(cells, seed, *x))

        return State(
            cells,
            gamma=gamma,
            units=units,
            density=field("density"),
            pressure=field("pressure", noise),
            velocity=field("velocity"),
            vector_potential=lambda *x: (0, 0, strength * unperturbed(*x)[potential]),
            radiation_energy=field("radiation_energy", noise) if radiative else None,
            tracers=tracers if cells is grid else None,
        )

    equator = _equator(grid)
    if not equilibrium.solve(equator.r, equator.theta)[0].any():
        raise ArgumentError(f"No cell lies in the torus. {_way_to_gas(equilibrium, equator)}")
    with alone():
        strength = math.sqrt(_least_beta(state_on(equator, 1, 0)) / beta) if beta < math.inf else 0
        one_loop = state_on(equator, 1, 0, "envelope")
    if strength and world().is_root:
        _warn_of_a_weak_inner_field(one_loop, beta)

    pole = "transmitting" if grid.on_axis[0] else "axis"
    return simulation_of(
        state_on(grid, strength, perturbation),
        options,
        boundaries={
            "r": ("outflow", "no_inflow"),
            "theta": (pole, "symmetric" if hemisphere else pole),
        },
        radiation=radiation,
        scheme=DEFAULT_SCHEME,
        floors=Floors(
            density=floor_fraction * ambient_density * 2**1.5,
            density_slope=-1.5,
            radiation_energy=floor_fraction * ambient_light * 2**2.5,
            radiation_slope=-2.5,
        ),
        parameters={"problem": "torus", **parameters},
    )


def _chosen_radiation(radiative: bool, given: Any, by_parts: Radiation) -> Radiation | None:
    if not radiative and (by_parts.comptonisation or by_parts.viscosity or by_parts.opacity):
        raise ArgumentError(
            "opacity, comptonisation and viscosity need radiation; leave out radiative=False."
        )
    if given is None:
        return by_parts if radiative else None
    chosen: Radiation = amended("radiation", by_parts, given)
    if not radiative or (chosen is given and by_parts != PAPER_RADIATION):
        raise ArgumentError(
            "radiation takes the place of opacity, absorption, scattering, comptonisation, "
            "viscosity and radiative. Leave those out."
        )
    return chosen


def _grid(
    spin: float,
    shape: Any,
    inner_radius: float | None,
    outer_radius: float,
    polar_gap: float,
    hemisphere: bool,
    hslope: float | None,
    wedge: float | None,
) -> Grid:
    cells = disc_cells(shape)
    if inner_radius is None:
        # The paper's 1.75 for spin 0 and 1.275 for 0.9, as fractions of the horizon.
        fractions = [1.75 / Kerr(0).horizon, 1.275 / Kerr(0.9).horizon]
        horizon = Kerr(spin).horizon
        inner_radius = round(horizon * float(np.interp(abs(spin), [0, 0.9], fractions)), 12)
    gap = _checks.number("polar_gap", polar_gap, at_least=0, at_most=0.05)
    if wedge is not None and len(cells) == 2:
        raise ArgumentError("wedge needs cells in phi: give shape a third number, or leave it out.")
    wedge = 2 * math.pi if wedge is None else checked_wedge(wedge)
    return Grid.kerr(
        spin,
        r=(_checks.number("inner_radius", inner_radius, above=0), outer_radius, cells[0]),
        theta=(gap, math.pi / 2 if hemisphere else math.pi - gap, cells[1]),
        phi=(0, wedge, cells[2]) if len(cells) == 3 else None,
        hslope=(HSLOPE_IN_3D if len(cells) == 3 else 1) if hslope is None else hslope,
    )


def _equator(grid: Grid) -> Grid:
    """The one row of cells in r that lies on the equator or beside it."""
    radial, polar = grid.axes[:2]
    first = polar.cells // 2 if all(grid.polar) else polar.cells - 1
    low, high = grid.faces("theta")[first:][:2].tolist()
    return replace(grid, axes=(radial, replace(polar, low=low, high=high, cells=1)))


def _axisymmetric(
    function: Callable[[Array, Array], dict[str, Array]],
) -> Callable[..., dict[str, Array]]:
    """Evaluate fields once for a block of points, on one meridian."""
    known: dict[bytes, dict[str, Array]] = {}

    def on_block(r: Array, theta: Array, *phi: Array) -> dict[str, Array]:
        meridian = (..., slice(0, 1) if phi else slice(None))
        key = r[meridian].tobytes() + theta[meridian].tobytes()
        if key not in known:
            known[key] = function(r[meridian], theta[meridian])
        return {
            name: np.broadcast_to(values, values.shape[: -r.ndim] + r.shape)
            for name, values in known[key].items()
        }

    return on_block


def _way_to_gas(torus: PennaTorus, equator: Grid) -> str:
    """The nearest inner_edge and keplerian_fraction that give a torus, found by trying them."""
    radii = np.geomspace(equator.axes[0].low, equator.axes[0].high, 300)
    if torus.solve(radii, np.full_like(radii, math.pi / 2))[0].any():
        return "It lies between the cells. Use more of them."
    advice = []
    for name, step in (("keplerian_fraction", 1.04), ("inner_edge", 1.1)):
        value = getattr(torus, name)
        for power in sorted(range(-70, 71), key=abs):
            other = float(f"{value * step**power:.2g}")
            if name == "inner_edge" and other <= 2 * (equator.horizon or 0):
                continue
            change: dict[str, Any] = {name: other}
            if replace(torus, **change).solve(equator.r, equator.theta)[0].any():
                advice.append(f"{'raise' if other > value else 'lower'} {name} to {other:g}")
                break
    reason = (
        "Pressure must rise outward from the inner edge, where gas must outrun Keplerian orbits."
    )
    return f"{reason} To get one, {', or '.join(advice) or 'start from the defaults'}."


def _per_beta(state: State) -> Array:
    return state.b_squared / (2 * (state.pressure + state.radiation_energy / 3))


def _warn_of_a_weak_inner_field(equator: State, beta: float) -> None:
    """In a torus that fills the grid, beta is met at the grid's edge, wherever that is."""
    r, strength = equator.grid.r.ravel(), _per_beta(equator).ravel()
    inner = strength[r <= 2 * r[equator.density.argmax()]].max() / strength.max()
    if (strongest := r[strength.argmax()]) > 0.7 * r[-1] and inner < 0.2:
        weaker = f"{1 / inner:.0f} times weaker in energy" if inner else "absent"
        warn(
            f"The torus fills the grid, and beta = {beta:g} is met by its outer edge, at r = "
            f"{strongest:.0f}. Around the densest gas the field is {weaker}, and depends on "
            "outer_radius. Lower outer_radius or beta, or close the torus with a larger "
            "inner_edge or a smaller keplerian_fraction."
        )


def _least_beta(state: State) -> float:
    strongest = float(_per_beta(state).max())
    if strongest == 0:
        raise ArgumentError("field_cutoff leaves no field on the equator; lower it or entropy.")
    return 1 / strongest
