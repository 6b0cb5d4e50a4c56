"""Recipes: how the simulation of one point of a survey is built, here or on a worker."""

import functools
import inspect
import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from koral import _checks
from koral.errors import ArgumentError, ArgumentTypeError
from koral.output import Output
from koral.output.options import FUNCTIONS, STORED_OPTIONS
from koral.output.points import Point
from koral.output.records import Record, functions_in, to_record, without_function_names
from koral.setups import DISC_OUTPUT, Setup
from koral.setups.entries import overlaid
from koral.setups.problem import PROBLEMS
from koral.simulation import Simulation


class Identity(NamedTuple):
    """What tells one run from another: its `arguments` leave out the problem's `usual` values."""

    problem: str
    arguments: Record
    usual: Record

    def point(self, varied: Record, until: float) -> Point:
        """For its folder."""
        return Point(self.problem, self.arguments, varied, until, self.usual)


class Recipe(Protocol):
    """All that decides a run, but for its folder and its end."""

    def identity(self) -> Identity:
        """The problem's name and its arguments."""

    def simulation(self, folder: Path, threads: int) -> Simulation:
        """At its start."""

    def again(self, folder: Path) -> dict[str, Any]:
        """The user's functions, for `Simulation.resume`."""


def nested(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """With {"scheme": {"courant": 0.5}} for {"scheme.courant": 0.5}."""
    result: dict[str, Any] = {}
    for key, value in arguments.items():
        name, _, field = key.partition(".")
        if field and not isinstance(result.get(name, {}), Mapping):
            raise ArgumentError(f"{key} changes a field of {name}, so give {name} as a dict.")
        result = overlaid(result, {name: {field: value} if field else value})
    return result


def plain(value: Any) -> Any:
    """As JSON gives it back."""
    return json.loads(json.dumps(to_record(value), default=str))


def _identity(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Identity:
    usual = {
        name: plain(each.default)
        for name, each in inspect.signature(function).parameters.items()
        if each.default is not each.empty
    }
    given = {
        name: without_function_names(plain(value))
        for name, value in arguments.items()
        if name not in usual or plain(value) != usual[name]
    }
    return Identity(getattr(function, "__name__", type(function).__name__), given, usual)


@dataclass(frozen=True)
class Called:
    """By a function. Its argument `output` is a dict of the options of Output."""

    function: Callable[..., Simulation]
    arguments: Mapping[str, Any]

    @classmethod
    def of(cls, function: Callable[..., Simulation], arguments: Mapping[str, Any]) -> "Called":
        """What a `functools.partial` holds are arguments too."""
        while isinstance(function, functools.partial):
            held = inspect.signature(function.func).bind_partial(*function.args).arguments
            arguments = {**held, **function.keywords, **arguments}
            function = function.func
        return cls(function, arguments)

    def _output(self) -> dict[str, Any]:
        given = self.arguments.get("output", {})
        if not isinstance(given, Mapping):
            raise ArgumentTypeError(
                "output in fixed must be a dict, such as {'snapshot_every': 50}, since each run "
                "gets a folder of its own."
            )
        _checks.keywords("output", given, [*STORED_OPTIONS, *FUNCTIONS])
        ready = PROBLEMS.get(getattr(self.function, "__name__", ""))
        is_ready = ready and ready.function is inspect.unwrap(self.function)
        return {**(ready.usual.get("output", {}) if ready and is_ready else DISC_OUTPUT), **given}

    def identity(self) -> Identity:
        return _identity(self.function, {**self.arguments, "output": _cadences(self._output())})

    def simulation(self, folder: Path, threads: int) -> Simulation:
        known = inspect.signature(self.function).parameters
        takes_any = any(each.kind == each.VAR_KEYWORD for each in known.values())
        output = Output(folder, **self._output())
        ours = {"output": output} | (
            {"threads": threads} if takes_any or "threads" in known else {}
        )
        simulation = (
            self.function(**{**self.arguments, **ours}) if takes_any or "output" in known else None
        )
        if not (isinstance(simulation, Simulation) and simulation.output is output):
            raise ArgumentTypeError(
                "problem must take output=, and return a koral.Simulation that has that output."
            )
        return simulation

    def again(self, folder: Path) -> dict[str, Any]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fresh = self.simulation(folder / "unwritten", 1)
        settings = {"boundaries": dict(fresh.boundaries), "radiation": fresh.radiation}
        own = {name: value for name, value in settings.items() if functions_in(to_record(value))}
        return own | {kind: getattr(fresh.output, kind) for kind in FUNCTIONS}


def _cadences(output: Mapping[str, Any]) -> dict[str, Any]:
    """Those options that bear on the result."""
    return {name: value for name, value in output.items() if name.endswith("_every") and value}


@dataclass(frozen=True)
class Typed:
    """By the entries of a set-up, on top of a file's if there is one."""

    path: Path | None
    entries: Mapping[str, Any]

    def setup(self) -> Setup:
        """Checked."""
        return Setup.read(self.path, **self.entries) if self.path else Setup(self.entries)

    def identity(self) -> Identity:
        setup = self.setup()
        if setup.steps is not None:
            raise ArgumentError("A survey's runs end at a time, not after steps. Give --until.")
        planned = {"changes": setup._turns, "stops": setup._stops}
        arguments = {**setup._arguments, "output": _cadences(setup._output)}
        return _identity(
            setup._problem.function, arguments | {k: x for k, x in planned.items() if x}
        )

    def simulation(self, folder: Path, threads: int) -> Simulation:
        return self.setup().simulation(threads, folder)

    def again(self, folder: Path) -> dict[str, Any]:
        setup = self.setup()
        return Called(setup._problem.function, setup._problem.resolved(setup._arguments)).again(
            folder
        )
