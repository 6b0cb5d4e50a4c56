"""From the arguments of a ready problem to the entries of the file that repeats its run."""

import json
from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

from koral.output.changes import fields_of
from koral.output.options import FUNCTIONS, STORED_OPTIONS
from koral.output.records import Record, functions_in, to_record
from koral.settings.choices import SWITCHES
from koral.setups.problem import Problem
from koral.setups.spelling import SPELLINGS
from koral.simulation import Simulation

# Problems derive these from their arguments, with which they must change when a file is edited.
SCALED_FLOORS = ("density", "density_slope", "radiation_energy", "radiation_slope")


def stored(
    problem: Problem, arguments: Mapping[str, Any], simulation: Simulation
) -> tuple[Record, list[str]]:
    """The entries, and what has no place among them. Defaults are written too, as they may move."""
    if not simulation.output:
        return {}, []
    entries: dict[str, Any] = {"problem": problem.name}
    if whole := arguments.get("radiation"):
        arguments = problem.rehomed({**arguments, "radiation": fields_of(whole)}, may_replace=True)
    for name, parameter in problem.parameters.items():
        value = arguments.get(name, parameter.default)
        if value is None or (value is parameter.default and is_dataclass(value)):
            continue
        if name in problem.classes and is_dataclass(value):
            value = fields_of(value)
        entries[name] = SPELLINGS[name].write(value) if name in SPELLINGS else value
    entries |= _settings(arguments, simulation)
    entries["output"] = {name: getattr(simulation.output, name) for name in STORED_OPTIONS}
    for kind in FUNCTIONS:
        if functions := getattr(simulation.output, kind):
            entries["output"][kind] = list(functions)

    unstored: list[str] = []
    return _storable(entries, "", unstored), unstored


def _settings(arguments: Mapping[str, Any], simulation: Simulation) -> dict[str, Any]:
    """The methods whole, and of the rest what the user gave."""
    entries: dict[str, Any] = {}
    for name in ("tracers", "boundaries", "radiation", "sources", "parameters"):
        if (given := arguments.get(name)) is not None:
            entries[name] = given
    for name in (*SWITCHES, "scheme", "floors"):
        if setting := getattr(simulation, name):
            entries[name] = {key: x for key, x in fields_of(setting).items() if x is not None}
        elif arguments.get(name) is False:
            entries[name] = False
    given = fields_of(arguments.get("floors") or {})
    for name in SCALED_FLOORS:
        if name not in given:
            del entries["floors"][name]
    return entries


def _storable(entries: Mapping[str, Any], prefix: str, unstored: list[str]) -> Record:
    """As a record, without what is then named in `unstored`."""
    record = {}
    for key, value in entries.items():
        if isinstance(value, Mapping) and not prefix:
            record[key] = _storable(value, f"{key}.", unstored)
        elif prefix == "tracers." and getattr(value, "ndim", isinstance(value, list | tuple)):
            unstored.append(f"{prefix}{key}, an array")
        elif functions := functions_in(plain := to_record(value)):
            unstored.append(f"{prefix}{key}, with the function {functions[0]}")
        else:
            try:
                record[str(key)] = json.loads(json.dumps(plain))
            except TypeError:
                unstored.append(f"{prefix}{key}, a {type(value).__name__}")
    return record
