"""From what users know of a disc, its density and its size, to the parameters of the torus."""

from dataclasses import replace
from typing import Any, NamedTuple

from koral import _checks
from koral.errors import ArgumentError, warn
from koral.grid import Grid, orbits
from koral.parallel import world
from koral.problems.torus_equilibrium import POLYTROPIC_INDEX, PennaTorus
from koral.units import Units

PAPER_MASS = 10.0
INNER_EDGE, BREAK_RADII, KEPLERIAN_FRACTION, ENTROPY = 15.0, (31.75, 200.0), 0.9, 1.5e3
SURPRISING = 10  # times the paper's density, or a tenth of it


class Design(NamedTuple):
    """A torus, and the factors on the paper's densities and radii for its field and atmosphere."""

    torus: PennaTorus
    density: float
    radius: float
    atmosphere: float


def designed(grid: Grid, units: Units, given: dict[str, Any]) -> Design:
    """`given` has the arguments of `torus`."""
    number, by_mass = _checks.number, units.mass / PAPER_MASS
    peak_density, peak_radius = given["peak_density"], given["peak_radius"]
    for ours, theirs in (("peak_density", "entropy"), ("peak_radius", "break_radii")):
        if given[ours] is not None and given[theirs] is not None:
            raise ArgumentError(f"{ours} sets {theirs}; give only one of the two.")

    def chosen(name: str, usual: Any) -> Any:
        return usual if given[name] is None else given[name]

    paper = PennaTorus(grid.spin, INNER_EDGE, BREAK_RADII, KEPLERIAN_FRACTION, ENTROPY)
    torus = replace(
        paper,
        break_radii=_checks.interval(
            "break_radii", chosen("break_radii", BREAK_RADII), above=grid.horizon
        ),
        keplerian_fraction=number("keplerian_fraction", given["keplerian_fraction"], above=0),
        entropy=number("entropy", chosen("entropy", ENTROPY), above=0) / by_mass ** (1 / 3),
    )
    stretch, farthest = 1.0, grid.axes[0].high
    if peak_radius is not None:
        least = 2 * orbits.innermost_stable_orbit(grid.spin)
        farthest = number("peak_radius", peak_radius, at_least=least, below=farthest)
        number("keplerian_fraction, with a peak_radius,", torus.keplerian_fraction, below=1)
        torus, stretch = torus.peaking_at(farthest), farthest / paper.peak()[0]
    edge = chosen("inner_edge", INNER_EDGE * stretch)
    torus = replace(
        torus, inner_edge=number("inner_edge", edge, above=grid.horizon, below=farthest)
    )

    is_papers = replace(torus, entropy=ENTROPY) == paper
    if peak_density is None and (is_papers or given["entropy"] is not None) and not peak_radius:
        return Design(torus, by_mass, 1.0, by_mass)
    density, usual = torus.peak()[1], by_mass * paper.peak()[1]
    if not density:  # the caller says how to get some
        return Design(torus, by_mass, 1.0, by_mass)
    if peak_density is not None:
        wanted = units.from_cgs(
            number("peak_density (in g/cm^3)", peak_density, above=0), "density"
        )
        torus = replace(torus, entropy=torus.entropy * (density / wanted) ** (1 / POLYTROPIC_INDEX))
        density = wanted
    elif given["radiative"] and given["entropy"] is None:
        _warn_of_a_surprise(density / usual, units.to_cgs(density, "density"))
    if peak_density is None and peak_radius is None:
        return Design(torus, by_mass, 1.0, by_mass)
    scale = by_mass * density / usual
    return Design(torus, scale, torus.peak()[0] / paper.peak()[0], min(scale, by_mass))


def _warn_of_a_surprise(factor: float, in_cgs: float) -> None:
    if world().is_root and not 1 / SURPRISING < factor < SURPRISING:
        warn(
            f"With this shape the torus peaks at {in_cgs:.2g} g/cm^3, {factor:.3g} times the "
            "paper's density, and its accretion rate changes about as much. Give peak_density to "
            "choose it."
        )
