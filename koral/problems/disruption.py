"""The debris of a tidally disrupted star, which returns as a stream and meets itself."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from koral import _checks
from koral.composition import SOLAR, Composition
from koral.errors import ArgumentError
from koral.grid import orbits
from koral.grid.spacetimes import Kerr
from koral.problems.disc_parts import GAMMA, RADIATION, Atmosphere, horizon_grid
from koral.problems.radiative_torus import DEFAULT_SCHEME
from koral.settings.choices import Fields
from koral.settings.sources import Stream
from koral.setups import ready, simulation_of
from koral.simulation import Simulation
from koral.state import State
from koral.units import SOLAR_GRAVITATIONAL_RADIUS, Units

SOLAR_RADIUS = 6.957e10  # cm
START, LEAST_START = 8.0, 200.0  # the stream starts at so many pericentres, but no nearer than this
FALLS = 2.6  # times that the stream takes to its pericentre, for which a run usually lasts
OUTER_RADIUS, HSLOPE, THICKNESS = 25.0, 0.3, 0.05  # the first over the stream's start


def _usual_end(arguments: Mapping[str, Any]) -> float:
    """By which the stream has fallen in, and has met itself."""
    fall = math.sqrt(2) / 3 * _stream(arguments).radius ** 1.5
    return float(f"{FALLS * fall:.2g}")


def _usual_output(arguments: Mapping[str, Any]) -> dict[str, float]:
    every = float(f"{_usual_end(arguments) / 35:.1g}")
    return {"snapshot_every": every, "history_every": every / 10}


@ready(until=_usual_end, output=_usual_output)
def tidal_disruption(
    mass: float = 1e6,
    star_mass: float = 1.0,
    spin: float = 0.0,
    *,
    star_radius: float | None = None,
    penetration: float = 4.0,
    beta: float = math.inf,
    shape: Sequence[int] = (80, 16, 48),
    hemisphere: bool = True,
    composition: Composition | Fields = SOLAR,
    **options: Any,
) -> Simulation:
    """A tidal disruption event (TDE) in 3D, from the time at which the first debris returns.

    The stream has the orbit of the most bound debris and the peak fallback rate, which then falls
    as t^(-5/3) (Rees 1988). By default the run lasts 2.6 times its first fall to the pericentre.

    mass: the black hole's mass, in solar masses.
    star_mass: the star's mass, in solar masses.
    spin: the black hole's spin, between -1 and 1. The star's orbit lies in its equator.
    star_radius: the star's radius, in solar radii; by default star_mass^0.8.
    penetration: the tidal radius over the pericentre. A deep orbit precesses more, so that the
        stream meets itself sooner.
    beta: the stream's gas pressure over that of its field; infinity for no field.
    shape: cells in (r, theta, phi).
    hemisphere: the grid ends in a mirror plane at the equator, which halves the cost.
    composition: the gas's composition; by default the Sun's.

    `options` go to Simulation. Its own are those of `disc`, and a `Stream`.
    """
    parameters = {name: value for name, value in locals().items() if name != "options"}
    hole = Kerr(spin)
    units = Units(mass, composition=_checks.instance("composition", composition, Composition))
    stream = _stream(parameters)
    counts = _checks.items("shape", shape, "(cells in r, in theta, in phi)")
    cells = [_checks.integer("shape", count, at_least=8) for count in counts]
    hemisphere = _checks.flag("hemisphere", hemisphere)
    grid = horizon_grid(hole, cells, OUTER_RADIUS * stream.radius, HSLOPE, hemisphere)

    # The density that the stream would have at its pericentre, were it not squeezed.
    air = Atmosphere(stream.rate / (math.pi * THICKNESS**2 * stream.pericentre**1.5))
    state = State(
        grid,
        gamma=GAMMA,
        units=units,
        density=lambda r, *_: air.density(r),
        pressure=lambda r, *_: air.pressure(r),
        radiation_energy=lambda r, *_: 1e-3 * air.radiation_energy(r),
    )
    return simulation_of(
        state,
        options,
        boundaries={"theta": ("transmitting", "symmetric" if hemisphere else "transmitting")},
        radiation=RADIATION,
        scheme=DEFAULT_SCHEME,
        floors=air.floors,
        sources=[stream],
        parameters={"problem": "tidal_disruption", **parameters},
    )


def _stream(given: Mapping[str, Any]) -> Stream:
    """From the arguments of `tidal_disruption`. The debris's energies are frozen in at r_t."""
    number, suns, spin = _checks.number, Units(given["mass"]).mass, Kerr(given["spin"]).spin
    star = number("star_mass (in solar masses)", given["star_mass"], above=0, below=suns / 100)
    size = star**0.8 if given["star_radius"] is None else given["star_radius"]
    radius = (
        number("star_radius", size, above=0) * SOLAR_RADIUS / (SOLAR_GRAVITATIONAL_RADIUS * suns)
    )
    mass, penetration = star / suns, number("penetration", given["penetration"], at_least=1)
    tidal = radius / math.cbrt(mass)
    pericentre, axis = tidal / penetration, tidal**2 / (2 * radius)
    eccentricity, period = 1 - pericentre / axis, 2 * math.pi * axis**1.5
    if math.isnan(orbits.eccentric_orbit(spin, pericentre, eccentricity)[0]) or pericentre < 1:
        raise ArgumentError(
            f"mass and penetration put the pericentre at r = {pericentre:.3g}, where the black "
            "hole swallows the star whole. Lower one of them."
        )
    start = min(max(START * pericentre, LEAST_START), axis)
    return Stream(
        mass / (3 * period), radius=start, pericentre=pericentre, eccentricity=eccentricity,
        thickness=THICKNESS, beta=given["beta"], decay_time=period,
    )  # fmt: skip
