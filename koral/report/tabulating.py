"""Measures any number of runs, and puts them into a table."""

import functools
import json
import math
import os
import textwrap
from collections.abc import Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

from koral import _checks
from koral.diagnostics.interval import USUAL, Definitions, Interval, printable
from koral.diagnostics.outflows import JET_SPEED, WIND_BERNOULLI, Definition
from koral.diagnostics.poloidal import RunOrFolder, as_run
from koral.errors import ArgumentError
from koral.output import Run, Verdict
from koral.output.census import has_disc_grid
from koral.output.folder import Folder
from koral.output.points import Point, has_reached, points_in
from koral.output.records import Record, from_record
from koral.parallel.pools import checked_executor, shared_out
from koral.report.measuring import Measured, measured, notes_on
from koral.report.numbers import NUMBERS
from koral.report.page import ACROSS_A_CHANGE, NOT_ACCRETING
from koral.report.table import COMPANIONS, Table
from koral.report.table_files import GIVEN

ABSENT = Measured(math.nan, math.nan, math.nan, False, False, False, "")
LONGEST = 80  # characters for an object that was varied
SET_UP = {"spin": "", "mass": "solMass", "cells": "", "start": "GM/c^3", "end": "GM/c^3"}


class Row(NamedTuple):
    """One run."""

    name: str
    point: Point | None
    verdict: str
    set_up: dict[str, Any]
    numbers: dict[str, Measured]
    notes: list[str]
    settings: Record
    refusal: str | None = None  # why it could not be measured


def gathered(runs: Iterable[Any]) -> list[RunOrFolder]:
    """With its runs in place of a survey's folder, and its items in place of a list."""
    found: list[RunOrFolder] = []
    for run in runs:
        if isinstance(run, list | tuple):
            found += gathered(run)
        elif isinstance(run, str | os.PathLike) and not Folder(run).results():
            found += points_in(Folder(run).path) or [run]
        else:
            found.append(run)
    return found


def in_a_word(verdict: Verdict) -> str:
    """Only "sound" is also resolved."""
    return "unsound" if not verdict.sound else "sound" if verdict.resolved else "unresolved"


def row_of(
    start: float | None, end: float | None, definitions: Definitions, given: RunOrFolder
) -> Row:
    """A survey's run has a row even if it has nothing to measure."""
    place = Folder(given).path if isinstance(given, str | os.PathLike) else as_run(given).folder
    name, point = printable(place.name), Point.read(place)
    row = Row(name, point, "", {}, {}, [], {})
    if point and not has_reached(place, point.until):
        if point.failure:
            return row._replace(verdict="failed", notes=[point.failure])
        if not Folder(place).history.exists():
            return row._replace(verdict="unfinished")
        row = row._replace(verdict="unfinished")
    run = as_run(given)
    row = row._replace(verdict=row.verdict or in_a_word(run.verdict), settings=run.settings)
    if causes := [*run.verdict.findings, *run.verdict.cautions]:
        row.notes.append(f"Its verdict names {', '.join(causes)}; its report says when and where.")
    try:
        interval = Interval.of(run, start, end, definitions)
    except ArgumentError as error:
        if point is None:
            raise
        is_disc = has_disc_grid(from_record(run.settings["grid"]))
        return row._replace(refusal=str(error)) if is_disc else row
    mean = interval.mean
    mass, cells = mean.units.mass if mean.units else math.nan, "x".join(map(str, mean.grid.shape))
    set_up = dict(zip(SET_UP, (mean.grid.spin, mass, cells, mean.start, mean.end), strict=True))
    changes = [each.time for each in run.changes if not each.setting.startswith("output.")]
    notes = [NOT_ACCRETING] * (not interval.accretion().accreting) + notes_on(interval)
    notes += [ACROSS_A_CHANGE] * any(mean.start < time < mean.end for time in changes)
    return row._replace(set_up=set_up, numbers=measured(interval), notes=row.notes + notes)


def _given(row: Row, name: str) -> Any:
    """The value that it had of what some survey has varied."""
    if row.point and (value := row.point.value(name)) is not None:
        return value
    owner, _, part = name.partition(".")
    fields = row.settings.get(owner)
    return fields.get(part) if isinstance(fields, dict) else row.set_up.get(name)


def _varied_column(values: list[Any]) -> list[Any]:
    if all(value is None or type(value) in (int, float) for value in values):
        return [math.nan if value is None else float(value) for value in values]
    return list(map(_as_word, values))


def _as_word(value: Any) -> str:
    if isinstance(value, list):
        return "x".join(map(_as_word, value))
    if not isinstance(value, dict):
        return str(value)
    try:
        return textwrap.shorten(repr(from_record(value)), LONGEST, placeholder=" ...")
    except (ValueError, TypeError, KeyError):  # from another release
        return json.dumps(value)


def _notes(rows: list[Row]) -> list[str]:
    names: dict[str, list[str]] = {}
    for row in rows:
        for note in filter(None, [*row.notes, row.refusal]):
            names.setdefault(note, []).append(row.name)
    spans = {(row.set_up["start"], row.set_up["end"]) for row in rows if row.set_up}
    unlike = ["The runs are averaged over different times; see start and end."] * (len(spans) > 1)
    everyone = {note: ["All runs"] for note, runs in names.items() if len(runs) == len(rows) > 2}
    return [f"{', '.join(runs)}: {note}" for note, runs in (names | everyone).items()] + unlike


def table_of(rows: list[Row]) -> Table:
    """With the columns that any of them has."""
    columns: dict[str, list[Any]] = {"run": [row.name for row in rows]}
    units, varied = dict(SET_UP), []
    for name in dict.fromkeys(name for row in rows if row.point for name in row.point.varied):
        is_taken = name in (*NUMBERS, "run", "verdict", "start", "end", "cells")
        varied.append(GIVEN * is_taken + name)
        columns[varied[-1]] = _varied_column([_given(row, name) for row in rows])
    for name in SET_UP:
        columns.setdefault(
            name, [row.set_up.get(name, "" if name == "cells" else math.nan) for row in rows]
        )
    columns["verdict"] = [row.verdict for row in rows]
    for name, number in NUMBERS.items():
        if not (own := {row.numbers[name].unit for row in rows if name in row.numbers}):
            continue
        if len(own) > 1:
            raise ArgumentError(
                "Only some of the runs have physical units, so they cannot share columns. Make a "
                "table for each kind."
            )
        found, units[name] = [row.numbers.get(name, ABSENT) for row in rows], own.pop()
        columns[name] = [each.value for each in found]
        for part in COMPANIONS if number.series else ():
            columns[f"{name}_{part}"] = [getattr(each, part) for each in found]
        units[f"{name}_error"] = units[name]
    units = {name: unit for name, unit in units.items() if unit and name in columns}
    return Table(columns, units, varied, _notes(rows))


@_checks.spell_checked
def table(
    *runs: RunOrFolder | list[Run] | list[Path],
    start: float | None = None,
    end: float | None = None,
    jet: Definition = JET_SPEED,
    wind: Definition = WIND_BERNOULLI,
    outflow_radius: float | None = None,
    luminosity_radius: float | None = None,
    executor: Executor | None = None,
) -> Table:
    """Measure any number of runs: a row for each, with the report's numbers, errors and verdict.

    runs: runs, their folders, or the folders of surveys.

    Other arguments are as for `report`.
    """
    definitions = Definitions.checked(jet, wind, outflow_radius, luminosity_radius)
    for name, time in (("start (--from)", start), ("end (--to)", end)):
        if time is not None:
            _checks.number(name, time)
    if not (given := gathered(runs)):
        raise ArgumentError("runs is empty. Give at least one run or its folder.")
    measure = functools.partial(row_of, start, end, definitions)
    rows = list(shared_out(checked_executor(executor), measure, given))
    refusals = [row.refusal for row in rows if row.refusal]
    is_asked_for = (start, end, definitions) != (None, None, USUAL)
    if refusals and is_asked_for and not any(row.numbers for row in rows):
        raise ArgumentError(refusals[0])
    return table_of(rows)
