"""The numbers of a report, as plain data."""

import math
import re
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from koral._types import Array
from koral.diagnostics.disc import Disc, ratio
from koral.diagnostics.interval import Interval
from koral.diagnostics.series import Accretion
from koral.grid.orbits import innermost_stable_orbit
from koral.output import Average, ledger

ARRESTED = 50.0  # phi
PHI = (
    "Phi is sqrt(4 pi / Mdot) times half the integral of |B^r| over the horizon at each instant, "
    "with the interval's mean Mdot: the Gaussian convention, in which discs are arrested at 50. In "
    "Heaviside-Lorentz units it is 3.54 times smaller."
)
HISTORY_ROWS = 400
PAPER_EQUILIBRIUM = 25.0  # the radius out to which angular momentum is compared
SOLVER_ITERATIONS = re.compile(r"(implicit_\w+)_iterations")  # a column for each implicit solver


class Sample:
    """One span of time, seen through its averages and through the history."""

    def __init__(self, interval: Interval, span: Average) -> None:
        self.disc: Disc = interval.disc(span)
        self.accretion: Accretion = interval.accretion(span)
        self.span, self.history = span, interval.run.history

    def at(self, radius: float, profile: Array) -> float:
        """NaN beyond the grid."""
        return float(np.interp(radius, self.disc.r, profile, left=math.nan, right=math.nan))

    def gain(self, *columns: str) -> float:
        """How much the sum of some of the history's running totals rose."""
        # A total that began at a resume is NaN before it.
        total = sum(np.nan_to_num(self.history[name]) for name in columns)
        before, after = np.interp([self.span.start, self.span.end], self.history["time"], total)
        return float(after - before)

    def added(self, what: Literal["mass", "energy"]) -> float:
        """What floors, fall-backs and the polar fix added, over the mass accreted."""
        gained = self.gain(*ledger.columns(what))
        return float(ratio(gained, self.gain("accreted_mass") * self.accretion.accreting))

    def solved(self, suffix: str = "") -> float:
        """Cells, or iterations, of the implicit solver and all its fall-backs."""
        solvers = filter(None, map(SOLVER_ITERATIONS.fullmatch, self.history))
        return self.gain(*(solver[1] + suffix for solver in solvers))

    def mean_phi(self) -> float:
        """Over time."""
        time = np.linspace(self.span.start, self.span.end, 2001)
        return float(np.interp(time, self.accretion.time, self.accretion.phi).mean())

    def below_keplerian(self) -> float:
        """The mean over the cells between the ISCO and PAPER_EQUILIBRIUM."""
        disc = self.disc
        within = (disc.r > innermost_stable_orbit(self.span.grid.spin)) & (
            disc.r < PAPER_EQUILIBRIUM
        )
        deficit = 1 - disc.angular_momentum / disc.keplerian_angular_momentum
        return float(ratio(deficit[within].sum(), within.sum()))


class Number(NamedTuple):
    """A row of the table. The unit "rate" or "luminosity" depends on the run."""

    title: str
    unit: str
    measure: Callable[[Sample], Any]
    needs_light: bool = False


NUMBERS = {
    "accretion_rate": Number("Accretion rate", "rate", lambda s: s.accretion.mean_rate),
    "efficiency": Number(
        "Total efficiency at R = 10", "%", lambda s: 100 * s.at(10, s.disc.efficiency.net)
    ),
    "horizon_efficiency": Number(
        "Total efficiency at the horizon", "%", lambda s: 100 * s.accretion.mean_efficiency
    ),
    "funnel_luminosity": Number(
        "Luminosity of both funnels at R = 100",
        "luminosity",
        lambda s: s.at(100, s.disc.luminosity.funnel),
        needs_light=True,
    ),
    "north_luminosity": Number(
        "Luminosity of the northern funnel",
        "luminosity",
        lambda s: s.at(100, s.disc.luminosity.north),
        needs_light=True,
    ),
    "south_luminosity": Number(
        "Luminosity of the southern funnel",
        "luminosity",
        lambda s: s.at(100, s.disc.luminosity.south),
        needs_light=True,
    ),
    "radiative_efficiency": Number(
        "Radiative efficiency at R = 100",
        "%",
        lambda s: 100 * s.at(100, s.disc.radiative_efficiency),
        needs_light=True,
    ),
    "trapped_luminosity": Number(
        "Luminosity trapped in the outflow at R = 20",
        "luminosity",
        lambda s: s.at(20, s.disc.luminosity.trapped),
        needs_light=True,
    ),
    "phi": Number("Mean phi (Gaussian: a MAD has 50)", "", Sample.mean_phi),
    "equilibrium_radius": Number(
        "Inflow equilibrium, within 20%, out to R", "GM/c^2", lambda s: s.disc.equilibrium_radius()
    ),
    "below_keplerian": Number(
        "Angular momentum below Keplerian, ISCO to R = 25", "%", lambda s: 100 * s.below_keplerian()
    ),
    "implicit_gas_share": Number(
        "Implicit solves on gas primitives",
        "%",
        lambda s: 100 * ratio(s.gain("implicit_gas"), s.solved()),
        needs_light=True,
    ),
    "implicit_iterations": Number(
        "Iterations per implicit solve",
        "",
        lambda s: ratio(s.solved("_iterations"), s.solved()),
        needs_light=True,
    ),
    "added_mass": Number(
        "Mass added by floors and fixes, over that accreted", "%", lambda s: 100 * s.added("mass")
    ),
    "added_energy": Number(
        "Energy added by floors and fixes, over the mass accreted",
        "%",
        lambda s: 100 * s.added("energy"),
    ),
}


def plain(values: Any) -> Any:
    """Five digits, and None for what is not finite, as JSON needs."""
    if np.ndim(values):
        return [plain(value) for value in values]
    return float(f"{values:.5g}") if np.isfinite(values) else None


def _unit(unit: str, interval: Interval) -> str:
    if unit in ("rate", "luminosity") and interval.units == "code":
        return "code units"
    return {"rate": "Mdot_Edd", "luminosity": "L_Edd"}.get(unit, unit)


def _numbers(interval: Interval) -> dict[str, Any]:
    whole, *parts = (Sample(interval, span) for span in (interval.mean, *interval.parts))
    rows = {}
    for name, number in NUMBERS.items():
        if interval.radiative or not number.needs_light:
            values = np.array([number.measure(part) for part in parts])
            known = values[np.isfinite(values)]
            rows[name] = {
                "value": plain(number.measure(whole)),
                "scatter": plain(known.std(ddof=1)) if len(known) > 1 else None,
                "parts": plain(values),
                "unit": _unit(number.unit, interval),
            }
    return rows


def _profiles(interval: Interval) -> dict[str, Any]:
    disc = interval.disc()
    groups: dict[str, Any] = {
        "mass_flux": disc.mass_flux,
        "efficiency": disc.efficiency,
        "radial_velocity": disc.radial_velocity,
    }
    if interval.radiative:
        groups["luminosity"] = disc.luminosity
    profiles = {
        f"{name}_{part}": values
        for name, group in groups.items()
        for part, values in group._asdict().items()
    }
    profiles |= {"angular_momentum": disc.angular_momentum, "surface_density": disc.surface_density}
    if interval.two_temperatures:
        profiles["electron_temperature"] = disc.electron_temperature
        profiles["ion_temperature"] = disc.ion_temperature
    if interval.orientations:
        profiles |= list(interval.orientations.values())[-1]._asdict()
    return {name: plain(values) for name, values in ({"r": disc.r} | profiles).items()}


def summary(interval: Interval) -> dict[str, Any]:
    """One run's numbers with their scatter, and its profiles."""
    mean, accretion, verdict = interval.mean, interval.accretion(), interval.run.verdict
    arrested = accretion.time[accretion.phi >= ARRESTED]
    return {
        "name": interval.name,
        "spin": mean.grid.spin,
        "shape": list(mean.grid.shape),
        "reached": float(accretion.time[-1]),
        "start": mean.start,
        "end": mean.end,
        "averaged": interval.source,
        "parts": [[part.start, part.end] for part in interval.parts],
        "units": interval.units,
        "largest_divergence": plain(interval.run.history["divergence"].max()),
        "phi_reaches_50": float(arrested[0]) if len(arrested) else None,
        "verdict": {"sound": verdict.sound, "findings": dict(verdict.findings)},
        "resolution": {"resolved": verdict.resolved, "cautions": dict(verdict.cautions)},
        "accreting": accretion.accreting,
        "phi_definition": PHI,
        "numbers": _numbers(interval),
        "profiles": _profiles(interval),
        "parameters": interval.run.settings["parameters"],
        "scheme": interval.run.settings["scheme"],
        "changes": [change._asdict() for change in interval.run.changes],
    }


def thinned_history(interval: Interval) -> dict[str, Any]:
    """The whole run's, with phi relative to the interval's accretion rate."""
    columns = interval.accretion().thinned(HISTORY_ROWS)
    heading = {"name": interval.name, "units": interval.units}
    rounded = {name: plain(values) for name, values in columns.items()}
    return heading | rounded | {"time": columns["time"].tolist()}
