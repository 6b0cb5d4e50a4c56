"""What makes a function a ready problem, which files and the command can run."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec

from koral import _checks
from koral.settings.choices import CLASSES, SWITCHES, amended
from koral.settings.sources import checked_sources
from koral.setups.problem import FOR_ALL, PROBLEMS, Problem
from koral.setups.storing import stored
from koral.simulation import Simulation
from koral.state import State

Parameters = ParamSpec("Parameters")
DISC_OUTPUT = {"snapshot_every": 100.0, "history_every": 10.0}


def ready(
    **usual: Any,
) -> Callable[[Callable[Parameters, Simulation]], Callable[Parameters, Simulation]]:
    """List a problem, with its `usual` entries. Its runs then write their set-up."""

    def listed(function: Callable[Parameters, Simulation]) -> Callable[Parameters, Simulation]:
        problem = PROBLEMS[function.__name__] = Problem(function, usual)
        signature = inspect.signature(function)

        @functools.wraps(function)
        def called(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Simulation:
            _checks.keywords(problem.name, kwargs, [*problem.parameters, *FOR_ALL])
            arguments = dict(signature.bind(*args, **kwargs).arguments)
            options = arguments.pop("options", {})
            return built(problem, arguments | options)

        # `help` shows the names that `options` stands for.
        own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        own += [inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=None) for n in FOR_ALL]
        called.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
        return called

    return listed


def built(problem: Problem, arguments: Mapping[str, Any]) -> Simulation:
    """The one way to a problem's simulation, from Python, a file or the command."""
    arguments = problem.resolved(arguments)
    simulation: Simulation = problem.function(**arguments)
    course = simulation._course
    course.setup, course.unstored = stored(problem, arguments, simulation)
    return simulation


def simulation_of(state: State, options: Mapping[str, Any], **own: Any) -> Simulation:
    """With a problem's `own` keywords of Simulation, as far as the user's `options` leave them."""
    keywords = own | {name: value for name, value in options.items() if value is not None}
    for name in CLASSES.keys() & own.keys():
        chosen = amended(name, own[name], options.get(name))
        keywords[name] = chosen or (False if name in SWITCHES and own[name] else None)
    if "boundaries" in own and isinstance(sides := options.get("boundaries"), Mapping):
        usual = own["boundaries"]
        usual = usual if isinstance(usual, Mapping) else dict.fromkeys(state.grid.names, usual)
        keywords["boundaries"] = {**usual, **sides}
    if own.get("sources") and options.get("sources") is not None:
        keywords["sources"] = (*own["sources"], *checked_sources(options["sources"]))
    if (tracers := keywords.pop("tracers", None)) is not None:
        state = state.replace(tracers=tracers)
    return Simulation(state, **keywords)
