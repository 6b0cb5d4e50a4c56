"""Writes what a user's boundary function returns into ghost cells."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from koral import _checks
from koral._core.model import Variable
from koral._types import Array
from koral.grid.points import Points
from koral.settings import Settings
from koral.settings.variables import FLUID, TRACERS
from koral.state import inputs, intensities
from koral.state.fields import Fields


def _write_fluid(
    given: Mapping[str, Any], cells: Array, points: Points, settings: Settings
) -> None:
    """Fields that the function leaves out keep the copy of the nearest cell that `cells` holds."""
    variables, gamma = settings.variables, settings.gamma
    copied = Fields(points, cells, replace(variables, tracers=(), anisotropy=False), gamma, None)
    names = [
        name for name in inputs.SCALARS + inputs.VECTORS
        if (variables.radiative or not name.startswith("radiation"))
        and (variables.electrons or name != "electron_fraction")
    ]  # fmt: skip
    others = ["intensity"] * variables.radiative + ["tracers"]
    for name in given:
        _checks.choice("A field", name, [*names, *variables.extra_slots, *others])
    if "intensity" in given:
        inputs.check_intensity(given)
    for name in inputs.tracer_names(given.get("tracers", {})):
        if not variables.tracers:
            raise ValueError(f"The state has no tracer {name!r}; give State tracers=.")
        _checks.choice("A tracer", name, variables.tracers)

    values = inputs.checked_values({name: given[name] for name in names if name in given}, points)
    values |= {name: getattr(copied, name) for name in names if name not in given}
    if "radiation_energy" in given and "radiation_flux" not in given:
        values["radiation_flux"] = values["radiation_flux"] * (
            values["radiation_energy"] / copied.radiation_energy
        )
    inputs.check_physical(values, points)
    inputs.write_primitives(cells, values, points, gamma)
    if variables.electrons:
        cells[variables.electron_slot] = values["electron_fraction"]
    if "intensity" in given:
        along = intensities.evaluated(given["intensity"], settings.quadrature, points)
        moments = intensities.first_moments(settings.quadrature, along)
        darkest = np.maximum(intensities.DARK * cells[Variable.RADIATION], intensities.ALL_DARK)
        intensities.write_moments(cells, moments, points, darkest)
    if given.keys() & {"radiation_energy", "intensity"} and variables.photons and settings.units:
        inputs.write_blackbody_photons(cells, points, gamma, settings.units)


def write_field(
    field: str, given: Mapping[str, Any], cells: Array, points: Points, settings: Settings
) -> None:
    """`cells` holds the variables of this one of the table's fields."""
    if field == FLUID:
        _write_fluid(given, cells, points, settings)
    if field == TRACERS:
        for name, values in inputs.tracer_values(given.get("tracers", {}), points).items():
            known = _checks.choice("A tracer", name, settings.tracers)
            cells[settings.tracers.index(known)] = values
    extras = settings.variables.extra_slots
    for index, (name, *_) in enumerate(settings.variables.fields[field]):
        if name in given and name in extras:
            cells[index] = inputs.finite_values(name, given[name], points)
