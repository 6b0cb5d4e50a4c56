"""What a report says of a run's sources, and of a start that sets its rate."""

from collections.abc import Iterator

import numpy as np

from koral.diagnostics.disc import Disc
from koral.diagnostics.interval import Interval
from koral.output.records import from_record
from koral.settings.sources import HOLD, Cooling, Ring, Stream
from koral.state import State

RADII = (10, 20, 40)


def remarks_on(interval: Interval) -> Iterator[str]:
    """Each in whole sentences."""
    run = interval.run
    parameters, sources = run.settings["parameters"], from_record(run.settings.get("sources", []))
    problem = parameters.get("problem") if "composition" in parameters else None  # or a user's own
    if problem == "thin_disc":
        yield _thin_start(interval, parameters["accretion_rate"])
    if problem == "bondi_inflow":
        yield (
            f"It started as adiabatic inflow at {parameters['accretion_rate']:.3g} Mdot_Edd, and "
            f"has run for {interval.mean.end / parameters['bondi_radius'] ** 1.5:.2g} Bondi times. "
            "Before one has passed, the start sets its rate. The gas beyond the grid stays hot, so "
            "the rate rises as that within cools."
        )
    if not run.snapshots:
        return
    if problem == "thin_disc" or any(isinstance(source, Cooling) for source in sources):
        yield _thickness(interval)
    for source in sources:
        if isinstance(source, Ring) and source.rate == HOLD:
            first, last = (_mass_within(x, source.within) for x in _ends(interval))
            where = f"within R = {source.within:.3g}" if source.within else "on the grid"
            yield f"A ring holds its mass {where}, which has changed by {last / first - 1:+.1%}."
    if streams_of(interval):
        yield (
            "A stream feeds it. Profiles and maps are means over phi, which describe a disc only "
            "once the gas has circularised."
        )


def streams_of(interval: Interval) -> list[Stream]:
    """Those among the run's sources."""
    sources = from_record(interval.run.settings.get("sources", []))
    return [source for source in sources if isinstance(source, Stream)]


def _ends(interval: Interval) -> tuple[State, State]:
    return interval.run.snapshots[0], interval.snapshot_near()


def _mass_within(state: State, radius: float | None) -> float:
    grid, mass = state.grid, state.density * state.four_velocity[0] * state.grid.volume
    within = (grid.r > (grid.horizon or 0)).all(axis=tuple(range(1, mass.ndim)))
    return float(mass[within & (grid.faces("r")[1:] <= (radius or np.inf))].sum())


def _thickness(interval: Interval) -> str:
    first, last = _ends(interval)
    discs = [Disc(state) for state in (first, last)]
    changes = (
        "from {:.2g} to {:.2g} at R = {}".format(
            *(np.interp(radius, disc.r, disc.scale_height) for disc in discs), radius
        )
        for radius in RADII
        if radius < discs[0].r[-1]
    )
    return f"By t = {last.time:g} its thickness H/R has gone {', '.join(changes)}."


def _thin_start(interval: Interval, rate: float) -> str:
    disc, radius = Disc(interval.mean), RADII[1]
    mass = _mass_within(interval.snapshot_near(), radius) if interval.run.snapshots else np.nan
    draining = ""
    if mass > 0 and disc.accretion_rate > 0:
        draining = (
            f" The gas within R = {radius} would last {mass / disc.accretion_rate:.2g} GM/c^3."
        )
    return (
        f"The start sets its rate: it was built as a steady disc of {rate:.3g} Mdot_Edd. The rate "
        f"on the horizon is that at which the field drains the inner part of that disc.{draining}"
    )
