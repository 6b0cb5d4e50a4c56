"""Sends packets through each chosen snapshot of a source, and joins what they give."""

import copy
import functools
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from koral.diagnostics.scales import Scales
from koral.errors import ArgumentError
from koral.observing.photons import experiment, scene
from koral.observing.photons.core import Depths
from koral.observing.photons.experiment import Experiment, Outcome
from koral.observing.photons.flow import Flow, Temperature
from koral.observing.photons.quality import MonteCarloQuality
from koral.observing.photons.result import MonteCarloSpectrum
from koral.observing.photons.tally import Bins, Tally
from koral.observing.provenance import abridged
from koral.observing.setting import Setting
from koral.observing.source import Source, settings_of
from koral.output.records import to_record
from koral.parallel.pools import shared_out
from koral.settings.radiation import Radiation
from koral.simulation.display import Meter
from koral.state import State
from koral.units import Units

LEAST_FOR_A_SNAPSHOT = 1e5  # photons; with fewer its temperatures would be noise
HOT_FLOW = Radiation(opacity="hot")


class PhotonSource(Source):
    """It may lack radiation."""

    def radiation_of(self, state: State) -> Radiation:
        """Without any, gas has the processes of a hot flow."""
        return super().radiation_of(state) if state.radiative else self._given or HOT_FLOW


@dataclass(frozen=True)
class Plan:
    """The checked arguments of `monte_carlo`."""

    photons: float
    bins: Bins
    temperature: Temperature
    emission_cut: float | None
    core_depth: float
    seed: int
    mass: float | None
    peak_density: float | None


class Glance(NamedTuple):
    """What is known of a snapshot before any packet flies."""

    luminosity: float
    funnel_share: float
    opaque_edge: float
    has_core: bool


class Counter:
    """Making one refuses whatever cannot be used.

    units: of the result, whose dark bins at either end are left out with `trim`.
    """

    def __init__(self, source: PhotonSource, plan: Plan, units: str, trim: bool) -> None:
        self.source, self.plan, first = source, plan, source.states[source.chosen[0]]
        most = max(1, min(len(source.chosen), int(plan.photons / LEAST_FOR_A_SNAPSHOT)))
        places = np.linspace(len(source.chosen) - 1, 0, most).round().astype(int)[::-1]
        source.chosen = [source.chosen[place] for place in places]
        self.units, self.density_factor = _scale_of(first, plan)
        self.system, self.trim = Scales(units, self.units).system, trim
        self.glances = [self._glance(place) for place in source.chosen]

    def _flow(self, state: State) -> Flow:
        plan, radiation = self.plan, self.source.radiation_of(state)
        if state.units != self.units:
            state = state.replace(units=self.units)
        return Flow.of(state, radiation, plan.temperature, plan.emission_cut, self.density_factor)

    def _glance(self, place: int) -> Glance:
        state = self.source.states[place]
        self.source._note(place, settings_of(state, self.source.radiation_of(state)))
        depths = Depths(flow := self._flow(state))
        depths.check(self.plan.core_depth, state.time)
        has_core = bool(depths.core(self.plan.core_depth).any())
        return Glance(flow.luminosity, flow.funnel_share, depths.opaque_edge, has_core)

    def _experiment(self, place: int, show: Callable[[float, str], None]) -> Experiment:
        plan, source = self.plan, self.source
        flow, photons = self._flow(source.states[place]), plan.photons / len(source.chosen)
        return Experiment(flow, plan.bins, photons, (place, plan.seed), source.threads, show)

    def _outcome(self, place: int) -> Outcome:
        return self._experiment(place, lambda *_: None).run(self.plan.core_depth)

    def counted(self) -> MonteCarloSpectrum:
        """After Ctrl-C, of the snapshots that were finished, or else of the first so far."""
        source, sums, running = self.source, _Sums(self.plan.bins), None
        with closing(Meter()) as meter:

            def show(before: int, share: float, task: str) -> None:
                if source.progress:
                    meter.show((before + share) / len(source.chosen), task)

            try:
                if source.executor:
                    lent = copy.copy(self)
                    lent.source = copy.copy(source)
                    lent.source.executor = None
                    for outcome in shared_out(source.executor, lent._outcome, source.chosen):
                        sums.add(outcome)
                        show(len(sums.residuals), 0, "photons")
                for done, place in enumerate(() if source.executor else source.chosen):
                    running = self._experiment(place, functools.partial(show, done))
                    sums.add(running.run(self.plan.core_depth))
            except KeyboardInterrupt:
                if not sums.residuals:
                    if not (running and running.outcome):
                        raise
                    sums.add(running.outcome)
                sums.is_complete = False
        source.chosen = source.chosen[: len(sums.residuals)]
        setting = Setting(self.system, self.units, source.span, None, self._record())
        return MonteCarloSpectrum._of(sums.tally, self._quality(sums), setting, self.trim)

    def _record(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self.plan).items() if name != "bins"}
        method = {"stride": scene.STRIDE, "chunk": experiment.CHUNK}
        flow = self.source.record(of_all=False)
        return abridged(to_record(own | vars(self.plan.bins) | flow | {"method": method}))

    def _quality(self, sums: "_Sums") -> MonteCarloQuality:
        carried, funnel, edge, has_core = np.mean(self.glances[: len(sums.residuals)], axis=0)
        (power, error), tally = sums.tally.luminosity, sums.tally
        change = change_error = math.nan
        if has_core and sums.shallower.packets and power:
            other, other_error = sums.shallower.luminosity
            change, change_error = other / power - 1, math.hypot(error, other_error) / power
        residuals = np.array(sums.residuals) if sums.trials else np.full((1, 2), math.nan)
        carried = float(carried) if carried > 0 else math.nan
        return MonteCarloQuality(
            change, change_error, power / carried, error / carried, float(residuals[:, 0].mean()),
            math.hypot(*residuals[:, 1]) / len(residuals), float(funnel),
            sums.unshed / len(sums.residuals) / (power or 1), float(edge), sums.trials,
            tally.packets, tally.scatterings, tally.lost,
            bool(has_core) and not self.source.counts_photons, self.source.is_sound,
            sums.is_complete,
        )  # fmt: skip


class _Sums:
    """Over the snapshots, each of which has as many chunks."""

    def __init__(self, bins: Bins) -> None:
        self.tally, self.shallower = Tally(bins), Tally(bins)
        self.residuals: list[tuple[float, float]] = []
        self.trials, self.unshed, self.is_complete = 0, 0.0, True

    def add(self, outcome: Outcome) -> None:
        self.tally.include(outcome.tally)
        if outcome.shallower:
            self.shallower.include(outcome.shallower)
        self.residuals.append((outcome.residual, outcome.residual_error))
        self.unshed += outcome.unshed
        self.trials = max(self.trials, outcome.trials)


def _scale_of(state: State, plan: Plan) -> tuple[Units, float]:
    """The units, and the factor on the densities."""
    if state.radiative and (plan.mass or plan.peak_density):
        raise ArgumentError(
            "mass and peak_density scale a flow without radiation. This one has its own scale, so "
            "leave them out."
        )
    if not state.radiative and plan.temperature == "balanced":
        raise ArgumentError(
            "This flow has no radiation to balance its temperature against. Give temperature= a "
            "function of the state that returns the electrons' kelvin, or 'run'."
        )
    if state.units is None and not (plan.mass and plan.peak_density):
        remedy = "give mass= and peak_density=, or " * (not state.radiative)
        raise ArgumentError(
            f"Photons need a physical scale: {remedy}give the State units=koral.Units(mass=...)."
        )
    units = state.units or Units()
    units = replace(units, mass=plan.mass) if plan.mass else units
    if plan.peak_density is None:
        return units, 1.0
    return units, units.from_cgs(plan.peak_density, "density") / float(state.density.max())
