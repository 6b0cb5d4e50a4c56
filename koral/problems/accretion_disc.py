"""A radiation-dominated disc for any black hole and accretion rate, with today's best physics."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from koral import _checks
from koral._types import Array
from koral.composition import SOLAR, Composition
from koral.errors import ArgumentError, warn
from koral.grid import Grid, orbits
from koral.grid.spacetimes import Kerr
from koral.parallel import alone, world
from koral.problems._roots import bisect
from koral.problems.disc_parts import GAMMA, RADIATION, Atmosphere, checked_cells, horizon_grid
from koral.problems.fishbone import FishboneTorus
from koral.problems.radiative_torus import DEFAULT_SCHEME
from koral.settings.choices import Fields
from koral.settings.directions import M1, Directions, as_transport
from koral.settings.dynamo import Dynamo
from koral.settings.radiation import Radiation
from koral.settings.sources import HOLD, Ring
from koral.setups import DISC_OUTPUT, ready, simulation_of
from koral.simulation import Simulation
from koral.state import State
from koral.state.noise import cell_noise, checked_perturbation
from koral.state.replacing import equilibrium_temperature
from koral.units import Units

PERTURBATION = 0.02
BEYOND_ISCO, EXTENT = 16.0, 5.0  # where the torus is densest, and its outer edge over that radius
# By t = 5000 not even a jet is at the grid's edge. With local time steps the far cells cost little.
SHAPE, OUTER_RADIUS, HSLOPE = (144, 80), 5000.0, 0.4
LOOPS, BETA = 3, 30.0  # beta is the torus's whole pressure over that of its field
# What the torus accretes, over its peak density, in code units. With spin it goes as the ISCO's
# radius to this power: a fit to runs at spins 0, 0.5 and 0.9.
RATE_OVER_PEAK, RATE_POWER = 3.2, 1.5
# Over the radius of the densest gas. Farther out, gas that falls back would stop the ring for long.
RING_PLACE, HELD_RADIUS = 1.5, 3.0
TESTED = {"accretion_rate": (3, 1000), "spin": (-0.9, 0.98), "mass": (10, 1e8)}


@ready(until=5000, output=DISC_OUTPUT)
def disc(
    mass: float = 10.0,
    spin: float = 0.9,
    accretion_rate: float = 10.0,
    field: str = "sane",
    resolution: float = 1.0,
    *,
    shape: Sequence[int] | None = None,
    composition: Composition | Fields = SOLAR,
    seed: int = 0,
    transport: Directions | str = M1,
    fed: bool = False,
    **options: Any,
) -> Simulation:
    """A super-Eddington accretion disc with a chosen rate, on a grid that holds its photosphere.

    mass: the black hole's mass, in solar masses.
    spin: the black hole's spin, between -1 and 1. With a negative one the disc is retrograde.
    accretion_rate: the rate that is aimed at, in units of the Eddington rate. The mean from
        t = 2500 to 5000 meets it within a factor of 3.
    field: "sane" has loops of alternating sign. "mad" has one large loop, with the flux for a
        magnetically arrested disc (MAD).
    resolution: multiplies the cells along each axis, which are 144 x 80 in r and theta.
    shape: cells in (r, theta) or (r, theta, phi), in place of `resolution`.
    composition: the gas's composition; by default the Sun's.
    seed: the seed of the noise in the pressures. Another seed gives other turbulence.
    transport: "m1" for the M1 closure, or "directions" for full transport, which replaces the
        radiative viscosity. A size such as "24x16" gives the rings and azimuths of `Directions`.
    fed: a ring of gas makes up for what the disc loses, so that its rate lasts. It is steady from
        about t = 5000 on.

    `options` go to Simulation. Its own are Radiation(opacity="solar", viscosity=0.1,
    comptonisation="photon_conserving"), the scheme of `torus`, and in 2D Dynamo().
    """
    parameters = {name: value for name, value in locals().items() if name != "options"}
    units = Units(mass, composition=_checks.instance("composition", composition, Composition))
    rate = _checks.number("accretion_rate", accretion_rate, above=0)
    field = _checks.choice("field", field, ["sane", "mad"])
    fed = _checks.flag("fed", fed)
    noise = checked_perturbation(PERTURBATION, seed)
    if (transport := as_transport(transport)) != M1:
        options["radiation"] = _with_transport(options.get("radiation"), transport)
    grid = horizon_grid(Kerr(spin), _cells(resolution, shape), OUTER_RADIUS, HSLOPE)
    _warn_if_untested({"accretion_rate": rate, "spin": grid.spin, "mass": units.mass})

    torus = _torus(grid.spin)
    isco = orbits.innermost_stable_orbit(grid.spin)
    peak = rate * units.eddington_rate / (RATE_OVER_PEAK * (isco / 6) ** RATE_POWER)
    air, potential = Atmosphere(peak), _potential(torus, field)
    strength = math.sqrt(peak * _beta_of(torus, potential) / BETA)

    def density(r: Array, theta: Array, *_: Array) -> Array:
        return np.maximum(peak * torus.solve(r, theta)[0], air.density(r))

    def pressures(r: Array, theta: Array, *phi: Array) -> tuple[Array, Array]:
        """Of the gas and of the radiation, which within the torus have one temperature."""
        rho, total, _ = torus.solve(r, theta)
        total = total * (1 + noise[0] * cell_noise(grid, noise[1], r, theta, *phi))
        heat = equilibrium_temperature(peak * rho, peak * total, units.radiation_constant)
        return (
            np.maximum(peak * rho * heat, air.pressure(r)),
            np.maximum(units.radiation_constant * heat**4, air.radiation_energy(r)) / 3,
        )

    state = State(
        grid,
        gamma=GAMMA,
        units=units,
        density=density,
        pressure=lambda *x: pressures(*x)[0],
        radiation_energy=lambda *x: 3 * pressures(*x)[1],
        velocity=lambda r, theta, *_: torus.solve(r, theta)[2],
        vector_potential=lambda r, theta, *_: (0, 0, strength * potential(r, theta)),
    )
    return simulation_of(
        state,
        options,
        radiation=RADIATION,
        scheme=DEFAULT_SCHEME,
        floors=air.floors,
        dynamo=Dynamo() if len(grid.shape) == 2 else None,
        sources=[_ring(torus, field)] if fed else None,
        parameters={"problem": "disc", **parameters},
    )


def _ring(torus: FishboneTorus, field: str) -> Ring:
    """It holds the mass of the inner disc, and brings a field of the same kind."""
    return Ring(
        HOLD, radius=RING_PLACE * torus.centre, within=HELD_RADIUS * torus.centre, beta=BETA,
        period=math.inf if field == "mad" else None,
    )  # fmt: skip


def _with_transport(radiation: Any, transport: Directions | str) -> Any:
    if isinstance(radiation, Radiation):
        return dataclasses.replace(radiation, transport=transport)
    if radiation is None or isinstance(radiation, Mapping):
        return {**(radiation or {}), "transport": transport}
    return radiation  # which Simulation refuses


def _cells(resolution: float, shape: Any) -> list[int]:
    resolution = _checks.number("resolution", resolution, at_least=1 / 8)
    if shape is None:
        return [2 * round(resolution * count / 2) for count in SHAPE]
    if resolution != 1:
        raise ArgumentError("shape takes the place of resolution; give only one of the two.")
    return checked_cells(shape)


def _warn_if_untested(given: dict[str, float]) -> None:
    for name, (low, high) in TESTED.items():
        if not low <= given[name] <= high and world().is_root:
            warn(
                f"{name} is {given[name]:g}, but disc is made for {low:g} to {high:g}. It may miss "
                "its accretion rate, so measure that, and read the run's verdict."
            )


def _torus(spin: float) -> FishboneTorus:
    """Of about the same shape at any spin. A retrograde one would spill over, were it as near."""
    isco = orbits.innermost_stable_orbit(spin)
    centre = isco + BEYOND_ISCO
    level = FishboneTorus(spin, centre=centre).along_equator
    # Closer in than this, the enthalpy may pass a cusp and rise again.
    edge = bisect(lambda r: level(r) - level(EXTENT * centre), max(isco, centre / 3), centre)
    return FishboneTorus(spin, float(edge), centre)


def _potential(torus: FishboneTorus, field: str) -> Callable[[Array, Array], Array]:
    """A_phi. As r^2 sqrt(p), it gives about one beta throughout, but ends short of the surface."""

    def potential(r: Array, theta: Array) -> Array:
        density, pressure, _ = torus.solve(r, theta)
        size = r**2 * np.sqrt(pressure) * np.maximum(1 - 0.003 / (density + 1e-30), 0)
        if field == "mad":
            return size * np.sin(theta) ** 2
        way_out = np.log(r / torus.inner_edge) / math.log(EXTENT * torus.centre / torus.inner_edge)
        return size * np.sin(math.pi * LOOPS * way_out)

    return potential


def _beta_of(torus: FishboneTorus, potential: Callable[[Array, Array], Array]) -> float:
    """Of the whole torus. A grid of its own makes that the same at every resolution."""
    with alone():
        grid = Grid.spherical(
            r=(torus.inner_edge, EXTENT * torus.centre, 64), theta=(0, math.pi, 64)
        )
        field = State(
            grid,
            gamma=GAMMA,
            density=1,
            pressure=1,
            vector_potential=lambda r, theta: (0, 0, potential(r, theta)),
        )
        pressure = torus.solve(grid.r, grid.theta)[1]
        return float(2 * (pressure * grid.volume).sum() / (field.b_squared * grid.volume).sum())
