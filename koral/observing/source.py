"""What is observed: one state, or the snapshots of a run between two times."""

import copy
import functools
import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from typing import TypeVar

import numpy as np

from koral import _checks
from koral._types import Array
from koral.diagnostics.poloidal import RunOrFolder, as_run, snapshots_between
from koral.errors import ArgumentError, ArgumentTypeError
from koral.observing import colours
from koral.observing.camera import Camera, Sky
from koral.observing.lattice import check_grid
from koral.observing.medium import Medium
from koral.observing.quality import Quality, Tally, traced_luminosity
from koral.observing.rays import Rays
from koral.output import Run, read_snapshot
from koral.output.records import Record, from_record, functions_in, to_record
from koral.parallel import world
from koral.parallel.pools import checked_executor, shared_out
from koral.parallel.threads import Forks, checked_threads
from koral.settings.radiation import Radiation
from koral.simulation.display import Meter
from koral.state import State

Observed = State | RunOrFolder
Found = TypeVar("Found")


class Source:
    """`states` are all that there are, and `chosen` the places of those between the two times."""

    def __init__(
        self,
        source: Observed,
        radiation: Radiation | None,
        start: float | None,
        end: float | None,
        threads: int | None,
        progress: bool,
        executor: Executor | None = None,
    ) -> None:
        self.executor = checked_executor(executor)
        if isinstance(radiation, Camera):
            raise ArgumentTypeError("The second argument is the radiation; write camera=...")
        if isinstance(source, str | os.PathLike) and _checks.path("source", source).is_file():
            source = read_snapshot(source)
        self.states: Sequence[State]
        if isinstance(source, State):
            if (start, end) != (None, None):
                raise ArgumentError(
                    "A light curve, and start and end, need a run or its folder, not one state."
                )
            self.states, self.times, self.chosen = [source], np.array([source.time]), [0]
            self.is_sound = True
        elif isinstance(source, Run | str | os.PathLike):
            run = as_run(source)
            self.states, self.times = run.snapshots, run.times
            self.chosen, self.is_sound = _chosen(run, start, end), run.verdict.sound
        else:
            raise ArgumentTypeError(
                f"source must be a State, a snapshot's file, a run or its folder, not {source!r}."
            )
        state = self.states[self.chosen[0]]
        self.grid, self.units, self.counts_photons = (
            state.grid,
            state.units,
            state._variables.photons,
        )
        self._given = _checks.optional("radiation", radiation, Radiation)
        self.radiation_of(state)  # refuses before any work
        check_grid(self.grid)
        self.threads = checked_threads(1 if self.executor and threads is None else threads, 10**9)
        Forks.check(self.threads)
        self.progress = _checks.flag("progress", progress) and world().is_root
        self._luminosities: dict[int, tuple[float, float]] = {}  # traced, and simulated
        self._settings: dict[int, Record] = {}

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first and the last chosen."""
        return float(self.times[self.chosen[0]]), float(self.times[self.chosen[-1]])

    def radiation_of(self, state: State) -> Radiation:
        """The one that was given, or else that of the state's run."""
        return _radiation_of(state, self._given)

    def media(self, task: str, places: Sequence[int] | None = None) -> Iterator[Medium]:
        """By default the chosen ones, one at a time, while the progress is shown."""
        places = self.chosen if places is None else places
        with closing(Meter()) as meter:
            for done, place in enumerate(places, start=1):
                yield self._medium(place)
                if self.progress:
                    meter.show(done / len(places), task)

    def each(self, task: str, trace: "Callable[[Source, Medium], Found]") -> Iterator[Found]:
        """What `trace` finds in each chosen state, in order. The executor's workers share them."""
        if self.executor is None:
            yield from (trace(self, medium) for medium in self.media(task))
            return
        lent = copy.copy(self)
        lent.executor, lent._settings, lent._luminosities = None, {}, dict(self._luminosities)
        results = shared_out(self.executor, functools.partial(lent._traced, trace), self.chosen)
        with closing(Meter()) as meter:
            for done, place in enumerate(self.chosen, start=1):
                found, settings, self._luminosities[place] = next(results)
                self._note(place, settings)
                yield found
                if self.progress:
                    meter.show(done / len(self.chosen), task)

    def _traced(
        self, trace: "Callable[[Source, Medium], Found]", place: int
    ) -> tuple[Found, Record, tuple[float, float]]:
        own = copy.copy(self)  # workers may be threads
        own._settings, own._luminosities = {}, dict(self._luminosities)
        return trace(own, own._medium(place)), own._settings[place], own._luminosities[place]

    def _note(self, place: int, settings: Record) -> None:
        known = (each for each in self._settings.values() if each == settings)
        self._settings[place] = next(known, settings)  # so that a table is held only once

    def _medium(self, place: int) -> Medium:
        state = self.states[place]
        radiation = self.radiation_of(state)
        self._note(place, settings_of(state, radiation))
        medium = Medium.of(state, radiation)
        if place in self.chosen and place not in self._luminosities:
            self._luminosities[place] = traced_luminosity(medium, self.threads), medium.luminosity
        return medium

    def record(self, of_all: bool) -> Record:
        """Of the chosen states or of all, once read: the first's settings, and how they change."""
        places, changes = list(range(len(self.states))) if of_all else self.chosen, []
        for before, place in itertools.pairwise(places):
            if (settings := self._settings[place]) != (earlier := self._settings[before]):
                changed = {key: value for key, value in settings.items() if value != earlier[key]}
                changes.append({"time": self.times[place]} | changed)
        return {"snapshots": self.times[places], **self._settings[places[0]], "changes": changes}

    def rays(self, sky: Sky, arrival: Array | float = 0.0) -> Rays:
        """At the camera."""
        return Rays(sky, self.grid.spin, self.threads, arrival)

    def check_colours(self, what: str) -> None:
        """They need a physical scale."""
        if self.units is None:
            raise ArgumentError(
                f"{what} needs temperatures in kelvin: give the State units=koral.Units(mass=...)."
            )

    def response(self, band: tuple[float, float] | None) -> Array | None:
        """That of `colours`, or None for all of them."""
        if band is not None:
            self.check_colours("A band")
        return None if band is None else colours.response(band)

    def quality(self, tallies: Iterable[Tally], coloured: bool) -> Quality:
        """From the tally of each set of rays, once all `media` have been seen."""
        cut, lost, errors = zip(*tallies, strict=True)
        traced, carried = np.sum(list(self._luminosities.values()), axis=0)
        return Quality(
            float(np.mean(cut)),
            float(traced / carried) if carried > 0 else math.nan,
            sum(lost),
            coloured and not self.counts_photons,
            self.is_sound,
            max(errors),
        )


def settings_of(state: State, radiation: Radiation) -> Record:
    """All of a state's that a result depends on."""
    own = {"grid": state.grid, "gamma": state.gamma, "units": state.units, "radiation": radiation}
    return to_record(own) | {"run": state._origin and state._origin.record}


def _chosen(run: Run, start: float | None, end: float | None) -> list[int]:
    if not run.snapshots:
        raise ArgumentError(f"{run.folder} has no snapshot yet. Let it run first.")
    first, last = run.times[[0, -1]]
    end = last if end is None else min(_checks.number("end (--to)", end), last)
    start = (first + end) / 2 if start is None else start
    if start != -math.inf:
        start = _checks.number("start (--from)", start)
    paths = set(snapshots_between(run, start, end))
    if not paths or start > end:
        raise ArgumentError(
            f"No snapshot of {run.folder} lies between start (--from) = {start:g} and end (--to) "
            f"= {end:g}. They run from t = {first:g} to {last:g}."
        )
    return [place for place, path in enumerate(run.snapshots.paths) if path in paths]


def _radiation_of(state: State, given: Radiation | None) -> Radiation:
    if not state.radiative:
        raise ArgumentError(
            "This flow has no radiation, and the rays take their source from it. For synchrotron "
            "images use ipole, which reads koral's snapshots as they are. For spectra use "
            "koral.observing.monte_carlo, with mass=, peak_density= and temperature=."
        )
    origin = None if state._needs_opacities else state._origin
    if given is None and origin and origin.settings:
        given = origin.settings.radiation
    elif given is None and origin and not functions_in(origin.record["radiation"]):
        given = from_record(origin.record["radiation"])
    if given is None:
        raise ArgumentError(
            "The opacities are not known, since the state is from no run, or they were functions, "
            "which no file holds. Pass radiation=koral.Radiation(...)."
        )
    return given
