"""Rebuilds a run's settings from its files and from what the user passes again."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from koral._core.model import OpacityKind
from koral.errors import ArgumentError, warn
from koral.output import Output
from koral.output.changes import differ, differences
from koral.output.folder import Folder
from koral.output.options import FUNCTIONS
from koral.output.records import EARLIER_METHODS, MissingFunction, Record, from_record
from koral.parallel import world
from koral.settings import Settings
from koral.settings.choices import CHOICES, with_choices

SAME_TABLE = 1e-10  # in mean ln kappa: above any rounding, and below 1e-6 in a single entry
WAY_TO_CHANGE = "Pass the same, or change the run with Simulation.resume(..., change=True)."


def changed_opacities(settings: Settings, notes: Record) -> list[str]:
    """The laws that are functions, and whose values are not those that the run had."""
    changed = []
    for name, law in settings.opacities.items():
        if law.kind != OpacityKind.TABULATED:
            continue
        if "opacities" not in notes:
            warn(
                f"This checkpoint is too old to tell whether the function for {name} is the one "
                "that the run had. Make sure of it."
            )
            continue
        given, stored = law.fingerprint, notes["opacities"][name]
        if len(given) != len(stored) or np.abs(np.subtract(given, stored)).max() > SAME_TABLE:
            changed.append(name)
    return changed


def check_opacities(settings: Settings, notes: Record) -> None:
    """Refuse an opacity function whose values are not those that the run had."""
    for name in changed_opacities(settings, notes):
        raise ArgumentError(
            f"radiation differs from the run's: its function for {name} gives other values. "
            + WAY_TO_CHANGE
        )


def _missing_functions(settings: Settings) -> dict[str, list[str]]:
    laws = settings.radiation.laws.values() if settings.radiation else ()
    functions: dict[str, list[Any]] = {
        "boundaries": [side for pair in settings.boundaries.values() for side in pair],
        "radiation": [getattr(law, "function", None) for law in laws],
        "sources": list(settings.sources),
    }
    return {
        name: list(dict.fromkeys(f.__name__ for f in each if isinstance(f, MissingFunction)))
        for name, each in functions.items()
    }


def _with_methods_of(stored: Settings, settings: Settings, given: Mapping[str, Any]) -> Settings:
    """A program from before a method's setting gives its default without meaning to."""
    kept: dict[str, Any] = {}
    for name, earlier in EARLIER_METHODS.items():
        old: Any = getattr(stored, name)
        new: Any = getattr(settings, name)
        if old and dataclasses.is_dataclass(given.get(name)):
            usual = type(new)()
            unmeant = {
                field: value
                for field, value in earlier.items()
                if getattr(old, field) == value and getattr(new, field) == getattr(usual, field)
            }
            kept[name] = dataclasses.replace(new, **unmeant)
    return dataclasses.replace(settings, **kept)


def _with_sources_of(stored: Settings, settings: Settings) -> Settings:
    """It is enough to pass the functions again, since the files hold the other sources."""
    own = list(settings.sources)
    if not all(map(callable, own)) or len(own) != sum(map(callable, stored.sources)):
        return settings
    sources = tuple(own.pop(0) if callable(each) else each for each in stored.sources)
    return dataclasses.replace(settings, sources=sources if settings.sources else ())


def resumed_settings(stored: Settings, given: Mapping[str, Any], change: bool = False) -> Settings:
    """Without `change`, what is given must be what the run had, apart from its functions' names."""
    settings = with_choices(stored, given)
    if not change:
        settings = _with_sources_of(stored, _with_methods_of(stored, settings, given))
    if settings.radiation and not change:
        radiation = settings.radiation._with_table_of(stored.radiation)
        settings = dataclasses.replace(settings, radiation=radiation)
    missing = [
        f"{name}= (with {', '.join(functions)})"
        for name, functions in _missing_functions(settings).items()
        if functions
    ]
    if missing:
        raise ArgumentError(
            "This run uses functions of your own, which no file holds. In Python, pass "
            f"{' and '.join(missing)} to Simulation.resume as you did to Simulation."
        )
    for name in () if change else CHOICES:
        old, new = getattr(stored, name), getattr(settings, name)
        for setting, before, after in differences(name, old, new):
            if not differ(old, new):  # a source function has another name, and perhaps no more
                if world().is_root:
                    warn(f"{setting} was {before}, and is now {after}. The run notes that.")
                continue
            raise ArgumentError(
                f"{name} differs from the run's: {setting} was {before}, not {after}. "
                + WAY_TO_CHANGE
            )
    return settings


def resumed_output(record: Record, folder: Folder, changes: Mapping[str, Any]) -> Output:
    """The run's Output, in the folder where it now is, with the changes that are not None."""
    stored = record["output"]
    options = {name: from_record(value) for name, value in stored.items() if name not in FUNCTIONS}
    for kind, words in FUNCTIONS.items():
        if stored.get(kind) and changes.get(kind) is None:
            raise ArgumentError(
                f"This run has {words} of your own ({', '.join(stored[kind])}). In "
                f"Python, pass {kind}= to Simulation.resume again, or {kind}={{}} to drop them."
            )
    options |= {name: value for name, value in changes.items() if value is not None}
    return Output(folder.path, **options)
