"""`--set NAME.FIELD=VALUE`, which reaches into a problem's settings. No value is run as code."""

import dataclasses
import json
from collections.abc import Callable, Sequence
from typing import Any

import koral
from koral import _checks
from koral.errors import ArgumentError

KINDS: dict[str, Any] = {
    "scheme": koral.Scheme,
    "floors": koral.Floors,
    "radiation": koral.Radiation,
    "dynamo": koral.Dynamo,
    "electrons": koral.Electrons,
    "composition": koral.Composition,
}
HELP = f"Such as scheme.courant=0.5, for a field of {', '.join(KINDS)} or tracers. Repeat it."
WORDS = {"true": True, "false": False, "none": None}
Changes = dict[str, dict[str, Any]]


def _value(text: str) -> Any:
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    for read in (json.loads, float):
        try:
            return read(text)
        except ValueError:
            continue
    return text


def parsed(items: Sequence[str]) -> Changes:
    """By setting, and then by field."""
    changes: Changes = {}
    for item in items:
        path, equals, text = item.partition("=")
        name, _, field = path.strip().partition(".")
        if not (equals and field):
            raise ArgumentError(f"--set must look like scheme.courant=0.5, not {item!r}.")
        if _checks.choice("The name in --set", name, [*KINDS, "tracers"]) in KINDS:
            fields = [each.name for each in dataclasses.fields(KINDS[name])]
            _checks.choice(f"The field in --set {name}", field, fields)
        changes.setdefault(name, {})[field] = _value(text.strip())
    return changes


def built(
    problem: Callable[..., koral.Simulation], arguments: dict[str, Any], changes: Changes
) -> koral.Simulation:
    """The problem's own settings, with these changes."""
    changes = dict(changes)
    if "composition" in changes:
        if problem is not koral.problems.torus:
            raise ArgumentError("--set composition needs a physical scale, which only torus has.")
        arguments = arguments | {"composition": koral.Composition(**changes.pop("composition"))}
    model = problem(**arguments)
    if not changes:
        return model
    settings, state = model._settings, model.state.replace(tracers=changes.pop("tracers", None))
    chosen = {name: getattr(settings, name) for name in KINDS if name != "composition"}
    for name, fields in changes.items():
        chosen[name] = dataclasses.replace(chosen[name] or KINDS[name](), **fields)
    parameters = model._recorder.record["parameters"] if model._recorder else None
    del model
    return koral.Simulation(
        state, boundaries=settings.boundaries, output=arguments["output"],
        threads=arguments.get("threads"), parameters=parameters, **chosen,
    )  # fmt: skip
