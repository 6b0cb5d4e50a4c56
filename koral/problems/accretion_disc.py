"""A radiation-dominated disc for any black hole and accretion rate, with today's best physics."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from koral import _checks
from koral.composition import SOLAR, Composition
from koral.errors import warn
from koral.grid.spacetimes import Kerr
from koral.parallel import world
from koral.problems.disc_parts import RADIATION, Atmosphere, chosen_cells, horizon_grid
from koral.problems.disc_torus import (
    BETA,
    peak_density,
    torus_around,
    torus_potential,
    torus_state,
    usual_centre,
)
from koral.problems.fishbone import FishboneTorus
from koral.problems.radiative_torus import DEFAULT_SCHEME
from koral.settings.choices import Fields
from koral.settings.directions import M1, Directions, as_transport
from koral.settings.dynamo import Dynamo
from koral.settings.force_free import ForceFree
from koral.settings.radiation import Radiation
from koral.settings.sources import HOLD, Ring
from koral.setups import DISC_OUTPUT, ready, simulation_of
from koral.simulation import Simulation
from koral.units import Units

# By t = 5000 not even a jet is at the grid's edge. With local time steps the far cells cost little.
SHAPE, OUTER_RADIUS, HSLOPE = (144, 80), 5000.0, 0.4
# Over the radius of the densest gas. Farther out, gas that falls back would stop the ring for long.
RING_PLACE, HELD_RADIUS = 1.5, 3.0
# A force-free jet needs little mass, and the heat that it makes needs room in that.
JET_CEILINGS: dict[str, Any] = {"magnetisation": 5e3, "hottest": 1e4}
SCHEME = dataclasses.replace(DEFAULT_SCHEME, reconstruction="hybrid")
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
        magnetically arrested disc (MAD). Its jet is force-free, with ForceFree(above=1).
    resolution: multiplies the cells along each axis, which are 144 x 80 in r and theta.
    shape: cells in (r, theta) or (r, theta, phi), in place of `resolution`.
    composition: the gas's composition; by default the Sun's.
    seed: the seed of the noise in the pressures. Another seed gives other turbulence.
    transport: "m1" for the M1 closure, or "directions" for full transport, which replaces the
        radiative viscosity. A size such as "24x16" gives the rings and azimuths of `Directions`.
    fed: a ring of gas makes up for what the disc loses, so that its rate lasts. It is steady from
        about t = 5000 on.

    `options` go to Simulation. Its own are Radiation(opacity="solar", viscosity=0.1,
    comptonisation="photon_conserving"), the scheme of `torus` with reconstruction="hybrid", and in
    2D Dynamo().
    """
    parameters = {name: value for name, value in locals().items() if name != "options"}
    units = Units(mass, composition=_checks.instance("composition", composition, Composition))
    rate = _checks.number("accretion_rate", accretion_rate, above=0)
    is_mad = _checks.choice("field", field, ["sane", "mad"]) == "mad"
    fed = _checks.flag("fed", fed)
    if (transport := as_transport(transport)) != M1:
        options["radiation"] = _with_transport(options.get("radiation"), transport)
    grid = horizon_grid(Kerr(spin), chosen_cells(SHAPE, resolution, shape), OUTER_RADIUS, HSLOPE)
    _warn_if_untested({"accretion_rate": rate, "spin": grid.spin, "mass": units.mass})

    torus = torus_around(grid.spin, usual_centre(grid.spin))
    air = Atmosphere(peak_density(torus, rate * units.eddington_rate))
    state = torus_state(grid, units, torus, air, torus_potential(torus, air.peak, field), seed)
    return simulation_of(
        state,
        options,
        radiation=RADIATION,
        scheme=SCHEME,
        floors=dataclasses.replace(air.floors, **JET_CEILINGS) if is_mad else air.floors,
        force_free=ForceFree(above=1) if is_mad else None,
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


def _warn_if_untested(given: dict[str, float]) -> None:
    for name, (low, high) in TESTED.items():
        if not low <= given[name] <= high and world().is_root:
            warn(
                f"{name} is {given[name]:g}, but disc is made for {low:g} to {high:g}. It may miss "
                "its accretion rate, so measure that, and read the run's verdict."
            )
