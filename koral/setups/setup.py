"""Setup: a ready problem with its settings, its output and its end, as one piece of data."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from koral import _checks
from koral.errors import ArgumentError, ArgumentTypeError, FileFormatError, warn
from koral.output import Output
from koral.output.options import CADENCES, FUNCTIONS, STORED_OPTIONS
from koral.output.setup_file import FORMAT, FORMAT_VERSION
from koral.parallel import world
from koral.settings.choices import CHOICES, field_names
from koral.setups import entries as reading
from koral.setups.entries import Entries, EntryError
from koral.setups.problem import PROBLEMS, Problem
from koral.setups.ready import built
from koral.setups.spelling import OTHER_NAMES, SPELLINGS
from koral.setups.typed_file import Key, TypedFile
from koral.simulation import Simulation, changing

OF_THE_FILE = ("format", "format_version", "koral_version", "not_stored")
OF_THE_RUN = ("problem", "until", "steps", "stops", "changes", "output")
OF_THE_OUTPUT = ("folder", *STORED_OPTIONS, "overwrite", *FUNCTIONS)


class Setup:
    """A run of a ready problem, as `koral run` takes it from a TOML file or from its flags.

    entries: by the keys of such a file, as in {"problem": "torus", "scheme": {"flux": "hll"}}.

    `until` and `steps` say where the run ends. Wrong keys are refused before anything is built.
    """

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._file: TypedFile | None = None
        self._resolve(reading.in_python(entries), {})

    @classmethod
    def read(cls, path: str | os.PathLike[str], **overrides: Any) -> "Setup":
        """The set-up in a TOML file. `overrides` are entries that take the place of the file's."""
        self = cls.__new__(cls)
        self._file = file = TypedFile(_checks.path("path", path))
        self._overrides = overrides = reading.in_python(overrides)
        with self._placed():
            entries = reading.beside(file.path.parent, reading.in_python(file.entries))
            _check_format(entries)
            self._resolve(entries, overrides)
        return self

    def _resolve(self, entries: Entries, overrides: Entries) -> None:
        self._overrides = overrides
        problem = self._problem = _problem_of(entries | overrides)
        if self._file and "koral_version" not in entries:
            _warn_of_stray_tracers(entries, problem)
        entries, overrides = _in_terms_of(problem, entries), _in_terms_of(problem, overrides, True)
        if "until" in overrides:
            entries.pop("steps", None)
        if "folder" in overrides.get("output", {}) and isinstance(entries.get("output"), Mapping):
            entries["output"] = {
                **entries["output"],
                "overwrite": False,
            }  # meant for its own folder
        usual = {
            name: x for name, x in problem.usual.items() if not callable(x) and name != "until"
        }
        entries = reading.overlaid(reading.overlaid(usual, entries), overrides)
        _check_keys(entries, problem)

        self._arguments = reading.as_choices(
            {name: x for name, x in entries.items() if name not in (*OF_THE_FILE, *OF_THE_RUN)}
        )
        self._output = dict(entries.get("output", {}))
        if callable(problem.usual.get("output")):
            self._output = self._usual("output") | self._output
        for kind, words in FUNCTIONS.items():
            if (names := self._output.pop(kind, None)) and world().is_root:
                warn(f"The {words} {names} were functions, which this run goes without.")
        self.steps: int | None = None
        self.until: float | None = None
        if entries.get("steps") is not None:
            self.steps = _checks.integer("steps", entries["steps"], at_least=0)
        if entries.get("until") is not None:
            self.until = _checks.number("until", entries["until"], at_least=0)
        elif self.steps is None:
            self.until = float(self._usual("until"))
        stops = _as_list("stops", entries.get("stops", ()), "[2.5, 7]")
        self._stops = sorted({_checks.number("stops", time) for time in stops})
        self._turns = _turns(_as_list("changes", entries.get("changes", ()), "[[changes]] tables"))

    def _usual(self, name: str) -> Any:
        problem = self._problem
        if not callable(usual := problem.usual[name]):
            return usual
        defaults = {name: parameter.default for name, parameter in problem.parameters.items()}
        return usual(defaults | problem.resolved(self._arguments))

    @property
    def folder(self) -> str | os.PathLike[str] | None:
        """Where the run writes; None if that was not given."""
        return self._output.get("folder")

    def simulation(
        self, threads: int | None = None, folder: str | os.PathLike[str] | None = None
    ) -> Simulation:
        """Build the simulation, ready for `run(setup.until, steps=setup.steps)`.

        folder: takes the place of the set-up's. Without either, nothing is written.
        """
        folder = folder or self.folder
        with self._placed():
            options = {name: x for name, x in self._output.items() if name != "folder"}
            if self.folder not in (None, folder):
                options["overwrite"] = False
            output = None if folder is None else Output(folder, **options)
            simulation = built(
                self._problem, self._arguments | {"output": output, "threads": threads}
            )
            simulation._course.stops = list(self._stops)
            for place, turn in self._turns:
                try:
                    simulation._plan(turn)
                except (ArgumentError, ArgumentTypeError) as error:
                    raise EntryError(["changes", place], str(error)) from None
        changing.warn_of_reversals(simulation._course, self._overrides)
        return simulation

    @contextmanager
    def _placed(self) -> Iterator[None]:
        """Add the file's line to an error. One that names no key starts with its argument."""
        try:
            yield
        except (ArgumentError, ArgumentTypeError) as error:
            if self._file is None:
                raise
            keys = [error.key] if isinstance(error, EntryError) else self._keys_named(str(error))
            places = [self._file.place(key) for key in keys if not self._is_overridden(key)]
            if not (place := next(filter(None, places), None)) and self._overrides.keys() - {
                "output"
            }:
                raise
            kind = ArgumentTypeError if isinstance(error, TypeError) else ArgumentError
            message = str(error).replace("True or False", "true or false, without quotes")
            raise kind(f"{place or self._file.path}: {message}") from None

    def _keys_named(self, message: str) -> list[Key]:
        word = re.split(r"\W", message.lstrip("-"))[0]
        return [(word,), *((table, word) for table in (self._file.entries if self._file else ()))]

    def _is_overridden(self, key: Key) -> bool:
        given = self._overrides.get(str(key[0]), {})
        return not isinstance(given, Mapping) or any(part in given for part in key[1:2])

    def __repr__(self) -> str:
        end = f"to t = {self.until:g}" if self.until is not None else f"for {self.steps} steps"
        return f"<koral.Setup of {self._problem.name}, {end}>"


def _check_format(entries: Entries) -> None:
    if entries.get("format", FORMAT) != FORMAT:
        raise EntryError(["format"], f"format must be {FORMAT!r}, or be left out.")
    version = _checks.integer("format_version", entries.get("format_version", 1), at_least=1)
    if version > FORMAT_VERSION:
        raise FileFormatError(
            f"This set-up has format version {version}, from koral {entries.get('koral_version')}. "
            f"This release reads up to version {FORMAT_VERSION}; install a newer one."
        )
    if unstored := entries.get("not_stored"):
        names = "; ".join(map(str, unstored)) if isinstance(unstored, tuple) else unstored
        way = ", or delete this entry to run without" if "problem" in entries else ""
        raise EntryError(
            ["not_stored"],
            f"The run that wrote this file had what no file can hold: {names}. Repeat it from "
            f"Python{way}.",
        )


def _problem_of(entries: Entries) -> Problem:
    if "problem" not in entries:
        for key in [*((name,) for name in entries), *_inner_keys(entries)]:
            if _checks.closest(key[-1], ["problem"]):
                advice = "It belongs before the first [table]." if len(key) > 1 else ""
                advice = advice if key[-1] == "problem" else "Did you mean 'problem'?"
                raise EntryError(key, f"{key[-1]!r} names no problem here. {advice}")
        raise ArgumentError(
            f'A set-up starts with problem = "torus", or another of: {", ".join(PROBLEMS)}.'
        )
    name = entries["problem"]
    name = name.replace("-", "_") if isinstance(name, str) else name
    return PROBLEMS[_checks.choice("problem", name, PROBLEMS)]


def _inner_keys(entries: Entries) -> list[tuple[str, str]]:
    return [(name, key) for name, x in entries.items() if isinstance(x, Mapping) for key in x]


def _in_terms_of(problem: Problem, entries: Entries, may_replace: bool = False) -> Entries:
    """With the names and the units of the problem's function."""
    entries = dict(entries)
    for other, own in OTHER_NAMES.items():
        if other in entries and own in problem.parameters:
            if own in entries:
                raise EntryError([other], f"{other} is another name of {own}; give one of them.")
            entries[own] = entries.pop(other)
    for name in SPELLINGS.keys() & entries.keys() & problem.parameters.keys():
        entries[name] = SPELLINGS[name].read(entries[name])
    return problem.rehomed(entries, may_replace)


def _warn_of_stray_tracers(entries: Entries, problem: Problem) -> None:
    """Any name will do for a tracer, so a key that was added at the file's end would pass."""
    tracers = entries.get("tracers")
    for name in tracers if isinstance(tracers, Mapping) and world().is_root else ():
        if name in (*problem.parameters, *CHOICES, *OF_THE_RUN):
            warn(f"{name} stands under [tracers], so it is one. A setting belongs before that.")


def _check_keys(entries: Entries, problem: Problem) -> None:
    known = [*problem.parameters, *CHOICES, "tracers", "parameters", *OF_THE_RUN, *OF_THE_FILE]
    tables = reading.setting_tables() | {"output": list(OF_THE_OUTPUT)}
    tables |= {name: field_names(kind) for name, kind in problem.classes.items()}
    reading.check_keys(entries, known, tables)
    if not isinstance(entries.get("output", {}), Mapping):
        raise EntryError(["output"], 'output must be a table [output], with folder = "...".')


def _as_list(name: str, value: Any, form: str) -> tuple[Any, ...]:
    if not isinstance(value, tuple):
        raise EntryError([name], f"{name} must be a list, such as {form}, not {value!r}.")
    return value


def _turns(changes: tuple[Any, ...]) -> list[tuple[int, Entries]]:
    """In order of time, each with its place in the file."""
    turns, tables = [], reading.setting_tables() | {"output": list(CADENCES)}
    for place, change in enumerate(changes):
        if not isinstance(change, Mapping):
            raise EntryError(["changes"], f"changes must be [[changes]] tables, not {change!r}.")
        reading.check_keys(change, ["time", *CHOICES, "output"], tables, ["changes", place])
        if "time" not in change:
            raise EntryError(["changes", place], "A change needs its time.")
        turns.append(reading.as_choices(change) | {"time": _checks.number("time", change["time"])})
    return sorted(enumerate(turns), key=lambda each: each[1]["time"])
