"""Continues a run on other grids or with another closure, and compares its numbers."""

import functools
import math
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from koral import _checks
from koral._types import Array
from koral.diagnostics.interval import USUAL, Interval
from koral.diagnostics.poloidal import RunOrFolder, as_run
from koral.errors import ArgumentError, ArgumentTypeError
from koral.grid import Grid
from koral.output import Run, files
from koral.output.cadence import Cadence
from koral.output.checkpoints import newest_sound_checkpoint, progress_of
from koral.output.folder import Folder
from koral.output.history import stored_columns
from koral.output.options import FUNCTIONS
from koral.output.records import Record, from_record
from koral.parallel import SOLO
from koral.report import wording
from koral.report.numbers import NUMBERS
from koral.report.table import Table
from koral.report.tabulating import row_of, table_of
from koral.settings.directions import Directions, as_transport
from koral.simulation import Simulation
from koral.simulation.regridding import regridded
from koral.surveys.engine import Engine
from koral.surveys.planning import Planned, check_free
from koral.surveys.recipes import Identity
from koral.surveys.surveying import SurveyCosts, carried_out

FACTORS = (2 / 3, 1.5)
SETTLING = 0.2  # the share of the span in which the flow adapts to its grid, which is left out
WINDOWS = 25  # over the span, unless the run's own are shorter
SIGMAS, TOLERANCE = 2.0, 0.01
SETTLED, MOVING, UNKNOWN = "settled", "not settled", "too short to tell"
METHOD = (
    "A number has settled if the two finest grids agree within two of their joint errors, or 1%. "
    "That is no more precise than those errors."
)
CLOSURE = "The last column holds the run's own transport against the last one, on the run's grid."


@dataclass(frozen=True, repr=False)
class Convergence:
    """A run's numbers on several grids, and whether each has settled. Print it, or read its parts.

    table: a row for each grid, from coarse to fine, and then one for each other transport.
    verdicts: "settled", "not settled" or "too short to tell", by the name of each number. It is
        empty until all grids have finished.
    closure_verdicts: the same between the run's own transport and the last one that was given.
    costs: after a dry run, what is left to do, and then there is no table.
    """

    folder: Path
    table: Table | None
    verdicts: Mapping[str, str]
    costs: SurveyCosts | None = None
    closure_verdicts: Mapping[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        if (table := self.table) is None:
            return repr(self.costs)
        both = {"grid": self.verdicts, "closure": self.closure_verdicts}
        columns = {kind: verdicts for kind, verdicts in both.items() if verdicts}
        heads = list(columns) if self.closure_verdicts else [""] * len(columns)
        rows = [["", *table["run"], *heads], ["Verdict", *table["verdict"], *[""] * len(columns)]]
        marks = ""
        for name in {**self.verdicts, **self.closure_verdicts}:
            cells, unit = table._cells(name), table.units.get(name)
            title = NUMBERS[name].title + f" ({unit})" * bool(unit)
            words = [verdicts.get(name, "") for verdicts in columns.values()]
            rows.append([title, *(" ".join(cell).strip() for cell in cells), *words])
            marks += "".join(cell.marks for cell in cells)
        last = [METHOD] if columns else ["Not all grids have finished. The same call goes on."]
        last += [CLOSURE] * bool(self.closure_verdicts)
        return "\n".join([*wording.aligned(rows), *wording.footnotes(marks), *table.notes, *last])


def judged(values: Array, errors: Array, too_short: Array) -> str:
    """Of one number in two runs, of which the second is the better."""
    gap, error = abs(values[1] - values[0]), math.hypot(*errors)
    if gap <= TOLERANCE * abs(values[1]):
        return SETTLED
    if math.isnan(gap) or gap > SIGMAS * error:
        return MOVING
    return UNKNOWN if any(too_short) or math.isnan(error) else SETTLED


@dataclass(frozen=True)
class Continuation:
    """The recipe of one grid. `state` tells the source's checkpoint from any other."""

    source: Path
    state: Record
    shape: tuple[int, ...]
    cadences: Mapping[str, float]
    functions: Mapping[str, Any]
    transport: Directions | str | None = None  # if it is not the run's

    @property
    def name(self) -> str:
        """That of its folder."""
        return "_".join(["x".join(map(str, self.shape)), *self.varied.get("transport", "").split()])

    @property
    def varied(self) -> Record:
        """What tells it from the others."""
        closure = {"transport": _in_words(self.transport)} if self.transport else {}
        return {"shape": list(self.shape), **closure}

    def identity(self) -> Identity:
        return Identity("converge", {"state": self.state, **self.varied}, {})

    def simulation(self, folder: Path, threads: int) -> Simulation:
        if _state_in(self.source) != self.state:
            raise ArgumentError(f"{self.source} has run on meanwhile. Call converge again.")
        given = {**self.again(folder), **self.cadences}
        place = self.source, folder, self.shape
        return regridded(*place, given, threads=threads, transport=self.transport)[0]

    def again(self, folder: Path) -> dict[str, Any]:
        return {**self.functions, **{kind: {} for kind in FUNCTIONS}}


def _in_words(transport: Directions | str) -> str:
    if isinstance(transport, str):
        return transport
    unusual = [transport.spacing or "", "double" * (transport.precision == "double")]
    return " ".join(filter(None, [f"directions {transport.rings}x{transport.azimuths}", *unusual]))


def _transports(run: Run, given: Any) -> list[Directions | str]:
    if given is None:
        return []
    if not (radiation := from_record(run.settings["radiation"])):
        raise ArgumentError("transport is that of the radiation, and this run has none.")
    wanted = map(as_transport, given if isinstance(given, list | tuple) else [given])
    if not (others := [each for each in dict.fromkeys(wanted) if each != radiation.transport]):
        raise ArgumentError(
            f"transport gives only the run's own, {_in_words(radiation.transport)}. Give another, "
            "such as 'm1', 'directions' or '24x24'."
        )
    return others


def _state_in(folder: Path) -> Record:
    with files.reading(newest_sound_checkpoint(Folder(folder), SOLO)[0], "checkpoint") as file:
        progress, mass = progress_of(file), stored_columns(file)["mass"][-1]
    return {"time": progress.time, "steps": progress.steps, "mass": float(mass)}


def _shapes(grid: Grid, factors: Any, may_be_alone: bool) -> list[tuple[int, ...]]:
    """Even counts keep the equator on a face, and a pole's far side on a cell."""
    if np.ndim(factors) != 1 or not len(factors):
        raise ArgumentTypeError(f"factors must be a list such as [0.67, 1.5], not {factors!r}.")
    scales = [_checks.number("factors", each, at_least=0.1, at_most=10) for each in factors]
    shapes = {
        tuple(n if n < 4 else max(4, 2 * round(n * scale / 2)) for n in grid.shape)
        for scale in scales
        if scale != 1
    }
    if not (shapes - {grid.shape} or may_be_alone):
        raise ArgumentError("factors gives only the run's own grid. Add one such as 1.5.")
    return sorted(shapes | {grid.shape})


def _cadences(run: Run, span: float) -> dict[str, float]:
    """Short enough for errors."""
    own, window = run.settings["output"], float(f"{span / WINDOWS:.1g}")
    window = min(own["average_every"] or own["snapshot_every"] or window, window)
    return {"average_every": window, "history_every": min(own["history_every"] or window, window)}


@_checks.spell_checked
def converge(
    run: RunOrFolder,
    output: str | os.PathLike[str] | None = None,
    *,
    span: float | None = None,
    factors: Sequence[float] = FACTORS,
    transport: Directions | str | Sequence[Directions | str] | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    threads: int = 1,
    wall_minutes: float | None = None,
    dry_run: bool = False,
    progress: bool = True,
    boundaries: Any = None,
    radiation: Any = None,
) -> Convergence:
    """Test for convergence: continue a run on coarser and finer grids, and compare its numbers.

    Each grid starts from the newest checkpoint, and so does the run's own, since the flow changes
    with time too. The run itself is left as it is.

    output: a folder, by default "converge_TIME" in the run's. The same call again finishes what
        is left.
    span: how long each grid runs; by default half the run's time. The first fifth is left out.
    factors: multiply the cells along each axis. A grid costs the cube of its factor in 2D.
    transport: also continue the run's own grid with this closure, or with each of a list, named as
        for `Radiation`. With factors=[1] only the closure is varied.
    boundaries, radiation: as for `Simulation.resume`, if they held functions of your own.

    Other arguments are as for `survey`.
    """
    engine, run = Engine.checked(executor, workers, threads, wall_minutes, progress), as_run(run)
    Interval.of(run, None, None)  # refuses what has no numbers
    state = _state_in(run.folder)
    span = (state["time"] - run.history["time"][0]) / 2 if span is None else span
    span = _checks.number("span", span, above=0)
    place = (
        run.folder / f"converge_{state['time']:g}"
        if output is None
        else _checks.path("output", output)
    )
    Folder(place).check_writable()

    cadences, functions = _cadences(run, span), {"boundaries": boundaries, "radiation": radiation}
    grid, closures = from_record(run.settings["grid"]), _transports(run, transport)
    shapes = _shapes(grid, factors, may_be_alone=bool(closures))
    cases: list[tuple[tuple[int, ...], Directions | str | None]]
    cases = [(shape, None) for shape in shapes] + [(grid.shape, each) for each in closures]
    runs, until = [], state["time"] + span
    for shape, closure in cases[::-1]:  # the dearest first
        recipe = Continuation(run.folder, state, shape, cadences, functions, closure)
        point = recipe.identity().point(recipe.varied, until)
        check_free(place / recipe.name, point)
        runs.append(Planned(place / recipe.name, point, recipe))
    found = carried_out(place, runs, engine, _checks.flag("dry_run", dry_run))
    if found.costs:
        return Convergence(place, None, {}, found.costs)
    start = Cadence(cadences["average_every"]).after(state["time"] + 0.999 * SETTLING * span)
    measure = functools.partial(row_of, start, until, USUAL)
    table = table_of([measure(each.folder) for each in runs[::-1]])
    if len(found.runs) < len(runs):
        return Convergence(found.folder, table, {})
    by_grid = _verdicts(table, [len(shapes) - 2, len(shapes) - 1]) if len(shapes) > 1 else {}
    by_closure = _verdicts(table, [shapes.index(grid.shape), len(runs) - 1]) if closures else {}
    return Convergence(found.folder, table, by_grid, closure_verdicts=by_closure)


def _verdicts(table: Table, pair: list[int]) -> dict[str, str]:
    """Between these two rows."""
    return {
        name: judged(*(table[name + part][pair] for part in ("", "_error", "_too_short")))
        for name, number in NUMBERS.items()
        if number.is_physical and name in table and np.isfinite(table[name][pair]).any()
    }
