"""Runs a problem at every combination of some of its arguments."""

import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from koral import _checks
from koral.errors import (
    ArgumentError,
    ArgumentTypeError,
    UnresolvedRunWarning,
    UnsoundRunWarning,
    warn,
)
from koral.observing.photons.products import spectra_of
from koral.observing.photons.result import MonteCarloSpectrum
from koral.output import Run
from koral.output.points import Point, has_reached
from koral.report.table import Table
from koral.report.tabulating import table
from koral.simulation import Simulation
from koral.simulation.costs import Costs, rough_size, rough_time
from koral.surveys.engine import Engine
from koral.surveys.jobs import Job
from koral.surveys.planning import Planned, checked, planned
from koral.surveys.recipes import Called, nested

if TYPE_CHECKING:
    from koral.plotting.figure import Figure

WHY = "Its `verdict` and its report say why."


@dataclass(frozen=True, repr=False)
class SurveyCosts:
    """An estimate of the work that a survey has left. Print it, or read its parts.

    runs: the `costs` of `Simulation.describe` for each unfinished run, by its name.
    workers: how many run at once, unless an executor decides that.
    """

    runs: Mapping[str, Costs]
    workers: int | None

    @property
    def core_hours(self) -> float:
        """The processor time of all runs together, within a factor of three."""
        return sum(run.seconds * run.cores for run in self.runs.values()) / 3600

    def __repr__(self) -> str:
        if not (runs := self.runs.values()):
            return "No run has work left."
        width = max(map(len, self.runs)) + 2
        lines = [f"{name:{width}}about {rough_time(x.seconds)}" for name, x in self.runs.items()]
        time = f"about {self.core_hours:.2g} core-hours for {len(runs)} runs"
        if self.workers:
            seconds = [run.seconds for run in runs]
            wall = rough_time(max(*seconds, sum(seconds) / self.workers))
            time += f", or {wall} on {self.workers} worker{'s' * (self.workers > 1)}"
        totals = {
            "Time": f"{time}, within a factor of three",
            "Memory": f"about {rough_size(max(run.memory for run in runs))} for each worker",
            "Disk": f"about {rough_size(sum(run.disk for run in runs))}",
        }
        return "\n".join([*lines, *(f"{name:15}{text}" for name, text in totals.items())])


class Survey:
    """The runs of one call of `koral.survey`, in their order.

    folder: the survey's, in which each run has one of its own.
    costs: after a dry run, what is left to do; otherwise None.
    """

    def __init__(self, folder: Path, runs: Sequence[Planned], costs: SurveyCosts | None) -> None:
        self.folder, self.costs = folder, costs
        self._ends = {run.folder: run.point.until for run in runs}

    @property
    def runs(self) -> list[Run]:
        """The runs that have reached their end."""
        return [Run(place) for place, until in self._ends.items() if has_reached(place, until)]

    @property
    def failed(self) -> dict[str, str]:
        """The cause of each run's failure, by the name of its folder."""
        points = {place.name: Point.read(place) for place in self._left()}
        return {name: point.failure for name, point in points.items() if point and point.failure}

    @property
    def unfinished(self) -> list[str]:
        """The names of the runs that have neither ended nor failed."""
        failed = self.failed
        return [place.name for place in self._left() if place.name not in failed]

    def _left(self) -> list[Path]:
        return [place for place, until in self._ends.items() if not has_reached(place, until)]

    def table(self, **options: Any) -> Table:
        """A row for each run, with errors and its verdict. `options` go to `analysis.table`."""
        if self.costs and not all(map(Point.read, self._ends)):
            raise ArgumentError("A dry run has no table. Call survey again without dry_run.")
        return table(*self._ends, **options)

    def plot(
        self, x: str, y: str, output: str | os.PathLike[str] | None = None, **options: Any
    ) -> "Figure":
        """Draw one column of the table against another, with error bars, as `Table.plot` does."""
        return self.table(**options).plot(x, y, output)

    def monte_carlo(self, **options: Any) -> list[MonteCarloSpectrum]:
        """The polarised spectrum of each of `runs`, for `observing.table_model`.

        `options` go to `observing.monte_carlo`. Ctrl-C returns those that have been begun.
        """
        return spectra_of(self.runs, **options)

    def __repr__(self) -> str:
        if self.costs:
            return repr(self.costs)
        counts = {"finished": len(self._ends) - len(self._left())}
        counts |= {"failed": len(self.failed), "unfinished": len(self.unfinished)}
        states = ", ".join(f"{count} {state}" for state, count in counts.items() if count)
        return f"<koral.Survey in {self.folder}: {states}>"


@_checks.spell_checked
def survey(
    problem: Callable[..., Simulation],
    folder: str | os.PathLike[str],
    *,
    until: float,
    vary: Mapping[str, Iterable[Any]],
    fixed: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    threads: int = 1,
    wall_minutes: float | None = None,
    dry_run: bool = False,
    progress: bool = True,
) -> Survey:
    """Run a parameter survey: one problem at every combination of some of its arguments.

    problem: one of `koral.problems`, or a function of your own that takes `output` and returns a
        Simulation.
    folder: gets a folder for each run. The same call again finishes what is left, and adds any
        new points.
    until: the end time of each run.
    vary: the values of each argument, as in {"spin": [0, 0.9], "scheme.courant": [0.4, 0.8]}.
    fixed: the other arguments. Its "output" is a dict of options for Output; by default discs
        write a snapshot every 100 and a history row every 10 GM/c^3.
    executor: any of `concurrent.futures`, or a Dask client. Its workers must see the folder.
    workers, threads: without an executor, so many local processes, by default to fill the cores;
        and the threads of each run.
    wall_minutes: save all runs and stop after this long.
    dry_run: only check the set-ups, and estimate the `costs`.

    Every set-up is checked before any run starts. A run that fails stops no other.
    """
    if not callable(problem):
        raise ArgumentTypeError(
            f"problem must be a function such as koral.problems.disc, not {problem!r}."
        )
    if not isinstance(fixed, Mapping | None):
        raise ArgumentTypeError(f"fixed must be a dict, such as {{'mass': 10}}, not {fixed!r}.")
    engine, given = Engine.checked(executor, workers, threads, wall_minutes, progress), fixed or {}

    def recipe_for(values: dict[str, Any]) -> Called:
        for name in values.keys() & given.keys():
            raise ArgumentError(f"{name} is in both vary and fixed; keep one.")
        if "threads" in (*values, *given):
            raise ArgumentError("threads is an argument of survey itself; give it there.")
        return Called.of(problem, nested({**given, **values}))

    place = _checks.path("folder", folder)
    runs = planned(place, vary, recipe_for, _checks.number("until", until))
    found = carried_out(place, runs, engine, _checks.flag("dry_run", dry_run))
    if not dry_run:
        _warn_of(found)
    return found


def _warn_of(found: Survey) -> None:
    for name, cause in found.failed.items():
        warn(f"The run {name} failed. {cause}")
    if names := found.unfinished:
        warn(f"Not finished: {', '.join(names)}. The same call again goes on with them.")
    verdicts = {run.folder.name: run.verdict for run in found.runs}
    if names := [name for name, verdict in verdicts.items() if not verdict.sound]:
        warn(f"The run has gone unsound in {', '.join(names)}. {WHY}", UnsoundRunWarning)
    if names := [name for name, verdict in verdicts.items() if not verdict.resolved]:
        warn(f"The run is not resolved in {', '.join(names)}. {WHY}", UnresolvedRunWarning)


def carried_out(folder: Path, runs: Sequence[Planned], engine: Engine, is_dry: bool) -> Survey:
    """Check all runs, and then do what is left of them."""
    costs = checked(runs, engine.threads, with_costs=is_dry)
    if is_dry:
        return Survey(folder, runs, SurveyCosts(costs, None if engine.executor else engine.workers))
    points = {place: point for place, point, _ in runs if not has_reached(place, point.until)}
    for place, point, _ in runs:
        old = Point.read(place)  # of a run that is done, it may have a later end that was given up
        if place in points or not (old and has_reached(place, old.until)):
            point.write(place)
    jobs = [
        Job(
            place, point.until, functools.partial(recipe.simulation, place, engine.threads),
            functools.partial(recipe.again, place), engine.threads,
        )
        for place, point, recipe in runs
        if place in points
    ]  # fmt: skip
    engine.run(
        jobs, lambda job, cause: replace(points[job.folder], failure=cause).write(job.folder)
    )
    return Survey(folder, runs, None)
