"""Rebuilds a run's settings from its files and from what the user passes again."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from koral import _checks
from koral._core.model import OpacityKind
from koral.errors import ArgumentError, warn
from koral.output import Output
from koral.output.folder import Folder
from koral.output.records import (
    Record,
    from_record,
    functions_in,
    to_record,
    without_function_names,
)
from koral.settings import Settings
from koral.settings.boundaries import Boundaries, resolve
from koral.settings.radiation import Radiation

SAME_TABLE = 1e-10  # in mean ln kappa: above any rounding, and below 1e-6 in a single entry


def stored_settings(record: Record) -> Settings:
    """The user's functions in them raise if they are called."""
    names = [field.name for field in dataclasses.fields(Settings)]
    return Settings(**{name: from_record(record[name]) for name in names if name in record})


def check_opacities(settings: Settings, notes: Record) -> None:
    """Refuse an opacity function whose values are not those that the run had."""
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
            raise ArgumentError(
                f"radiation differs from the run's: its function for {name} gives other values. "
                "Pass the same, or start a new Simulation from a snapshot."
            )


def resumed_settings(
    record: Record, boundaries: Boundaries | None, radiation: Radiation | None
) -> Settings:
    """What is passed again must be what the run had, apart from its functions' names."""
    settings = stored_settings(record)
    if isinstance(boundaries, Mapping):
        boundaries = {**settings.boundaries, **boundaries}
    again = {
        "boundaries": None if boundaries is None else resolve(settings.grid, boundaries),
        "radiation": _checks.optional("radiation", radiation, Radiation),
    }
    missing = [
        f"{name}= (with {', '.join(functions)})"
        for name, given in again.items()
        if given is None and (functions := list(dict.fromkeys(functions_in(record[name]))))
    ]
    if missing:
        raise ArgumentError(
            "This run uses functions of your own, which no file holds. In Python, pass "
            f"{' and '.join(missing)} to Simulation.resume as you did to Simulation."
        )
    changes: dict[str, Any] = {name: given for name, given in again.items() if given is not None}
    for name, given in changes.items():
        stored = to_record(getattr(settings, name))  # with the defaults of later additions
        if without_function_names(to_record(given)) != without_function_names(stored):
            raise ArgumentError(
                f"{name} differs from the run's, which was {getattr(settings, name)}. "
                "Pass the same, or start a new Simulation from a snapshot."
            )
    return dataclasses.replace(settings, **changes)


def resumed_output(record: Record, folder: Folder, changes: Mapping[str, Any]) -> Output:
    """The run's Output, in the folder where it now is, with the changes that are not None."""
    options = {
        name: from_record(value) for name, value in record["output"].items() if name != "columns"
    }
    columns = record["output"]["columns"]
    if columns and changes["columns"] is None:
        raise ArgumentError(
            f"This run has history columns of your own ({', '.join(columns)}). In "
            "Python, pass columns= to Simulation.resume again, or columns={} to drop them."
        )
    options |= {name: value for name, value in changes.items() if value is not None}
    return Output(folder.path, **options)
