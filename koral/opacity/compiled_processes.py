"""A run's processes in code units, as `_core/physics/processes.pxd` takes them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from koral import units as cgs
from koral._core import pointwise
from koral._core.model import OpacityKind
from koral._core.on_cells import on_cells
from koral._types import Array
from koral.composition import HYDROGEN, SOLAR, Composition
from koral.errors import ArgumentError, warn
from koral.opacity.laws import Opacities
from koral.opacity.means_table import means_table
from koral.opacity.processes import (
    FREE_FREE_RISE,
    KLEIN_NISHINA_KELVIN,
    FreeFree,
    KleinNishina,
    Process,
    SolarFit,
    Synchrotron,
    first_of,
)
from koral.opacity.tables import OpacityTable
from koral.opacity.tables.fractions import differ, stated
from koral.units import Units

SYNCHROTRON_PHOTONS = 1.455e5  # for each hot electron, second and gauss
SYNCHROTRON_PEAK = 1 / 1.745e23  # h nu_M / k, over B T_e^2
SAME_WEIGHT = 0.05
LEAST_HYDROGEN = 0.6  # for the solar fit; even X = 1 has only 18% more electrons than its 0.7
ABSENT = {
    "free_free": 0, "free_free_rise": 0, "tabulated": False, "origin": (0, 0),
    "resolution": (0, 0), "points": (0, 0), "coldest": 0, "densest": 0, "synchrotron": 0,
    "synchrotron_photons": 0, "synchrotron_peak": 0, "self_absorption": False, "damped": False,
    "klein_nishina": 0, "table_alone": False,
}  # fmt: skip


class Means(NamedTuple):
    """The mean opacities. The extinction acts on the radiation's flux, and includes scattering."""

    emission: Array
    absorption: Array
    photon_emission: Array
    photon_absorption: Array
    extinction: Array
    scattering: Array  # before the Klein-Nishina correction


class Cut(NamedTuple):
    """The b^2 / rho beyond which gas only scatters."""

    sigma: float | None
    is_chosen: bool  # by the user, so that it may reach gas that is dense enough to absorb


@dataclass(frozen=True)
class CompiledProcesses:
    """With the grey laws, to which they add."""

    laws: Opacities
    numbers: dict[str, Any]
    table: Array

    @property
    def needs_surroundings(self) -> bool:
        """Whether the radiation's temperature or the magnetic field matters."""
        return any(map(self.numbers.get, ("free_free", "synchrotron", "klein_nishina", "has_cut")))

    def rates(self, density: Array, heat: Array, colour: Array, b_squared: Array) -> Means:
        """rho kappa, from the kernel that a run uses. Temperatures are in the unit of p / rho."""
        laws, cells = self.laws.values(), np.broadcast_arrays(density, heat, colour, b_squared)
        parts = [law.numbers for law in laws], [law.table for law in laws], self.numbers, self.table
        return Means(*on_cells(pointwise.means, cells, len(Means._fields), *parts))


def composition_for(processes: tuple[Process, ...], units: Units | None) -> Composition:
    """That of the units, else a table's, and else the Sun's unless the weight is hydrogen's."""
    if units and units.composition:
        return units.composition
    if (table := first_of(OpacityTable, processes)) and table.composition:
        return table.composition
    return HYDROGEN if units and units.mean_molecular_weight == 0.5 else SOLAR


def check_composition(processes: tuple[Process, ...], units: Units | None) -> None:
    """Warn if the gas of the units is not that of the table or fit. Call it on one rank."""
    table = first_of(OpacityTable, processes)
    if table is None and SolarFit() in processes:
        _check_solar_fit(composition_for(processes, units))
    if not (units and table and (own := table.composition)):
        return
    remedy = how_to_give(own)
    if (mix := units.composition) is None:
        weight = units.mean_molecular_weight
        if abs(weight / own.mean_molecular_weight - 1) <= SAME_WEIGHT:
            return
        gas = f"a molecular weight of {weight:.3g} in place of {own.mean_molecular_weight:.3g}"
    elif differ(mix, own):
        gas = stated(mix)
        remedy += f", or read a table for {gas}"
    else:
        return
    warn(
        f"The opacity table {table._label} is for {stated(own)}, but the gas has {gas}. The table "
        f"is used as it is. {remedy}."
    )


def _check_solar_fit(mix: Composition) -> None:
    if mix.hydrogen < LEAST_HYDROGEN:
        fitted = Composition(SOLAR.hydrogen, min(mix.metals, 1 - SOLAR.hydrogen))
        warn(
            f"The solar opacity is a fit for X = {SOLAR.hydrogen:g}, but the gas has "
            f"{stated(mix)}. The fit is used as it is. {how_to_give(fitted)}, or take an opacity "
            "table for this gas."
        )


def how_to_give(mix: Composition) -> str:
    """The words that tell a user how to give a run this composition, without a full stop."""
    return (
        f"Give the command --set composition.hydrogen={mix.hydrogen:g} --set "
        f"composition.metals={mix.metals:g} (in Python, give the units or the problem "
        f"composition=koral.Composition({mix.hydrogen:g}, {mix.metals:g}))"
    )


def compile_processes(
    processes: tuple[Process, ...],
    laws: Opacities,
    units: Units | None,
    cut: Cut,
    photon_ratio: float | None,
) -> CompiledProcesses:
    """There may be none, for electrons under grey laws."""
    numbers: dict[str, Any] = ABSENT | {"has_cut": cut.sigma is not None, "cut": cut.sigma or 0}
    numbers |= {"soft_photons": photon_ratio is None, "photon_ratio": photon_ratio or 1}
    numbers["electron_temperature"] = (units or Units(composition=HYDROGEN))._electron_temperature
    table = np.zeros((1, 1, 1))
    if not processes:
        return CompiledProcesses(laws, numbers, table)
    assert units
    mix, kelvin = composition_for(processes, units), units.kelvin
    source = first_of(OpacityTable, processes) or first_of(SolarFit, processes)
    if source or first_of(FreeFree, processes):
        coefficient = FreeFree.coefficient(mix) * units.size("density") * kelvin**-3.5
        numbers["free_free"] = units.from_cgs(coefficient, "opacity")
        numbers["free_free_rise"] = FREE_FREE_RISE * kelvin
    if source:
        table, grid = _tabulated(source, laws, mix, units)
        numbers |= grid
    if synchrotron := first_of(Synchrotron, processes):
        numbers |= _synchrotron(mix, units) | vars(synchrotron)
    elif source and not cut.is_chosen:
        numbers["table_alone"] = laws["absorption"].vanishes
    if isinstance(source, OpacityTable) or KleinNishina() in processes:
        numbers["klein_nishina"] = (kelvin / KLEIN_NISHINA_KELVIN) ** 0.86
    return CompiledProcesses(laws, numbers, table)


def _tabulated(
    source: OpacityTable | SolarFit, laws: Opacities, mix: Composition, units: Units
) -> tuple[Array, dict[str, Any]]:
    if laws["scattering"].kind != OpacityKind.CONSTANT:
        raise ArgumentError(
            "scattering must be constant beside a table or SolarFit. Leave it out, and the "
            "composition sets it."
        )
    table = means_table(source, mix, units.to_cgs(laws["scattering"].coefficient, "opacity"))
    decade, log_kelvin = math.log(10), math.log10(units.kelvin)
    log_ratio = math.log10(units.size("density")) - 3 * log_kelvin + 18
    axes = decade * (table.temperatures - log_kelvin), decade * (table.ratios - log_ratio)
    return np.log(units.from_cgs(table.values, "opacity")), {
        "tabulated": True,
        "origin": [axis[0] for axis in axes],
        "resolution": [(len(axis) - 1) / (axis[-1] - axis[0]) for axis in axes],
        "points": table.values.shape[:2],
        "coldest": decade * (table.coldest - log_kelvin),
        "densest": decade * (table.densest - log_ratio),
    }


def _synchrotron(mix: Composition, units: Units) -> dict[str, float]:
    electrons = units.size("density") / (mix.electron_weight * cgs.PROTON_MASS)  # at rho = 1
    gauss, constant = units.size("magnetic_field"), units.radiation_constant
    photons = SYNCHROTRON_PHOTONS * electrons * gauss * units.size("time") / units._photons_per_cm3
    return {  # the power is 4 sigma_T c n_e (b^2 / 2) theta f
        "synchrotron": 2 * cgs.THOMSON_CROSS_SECTION * electrons * units.size("length") / constant,
        "synchrotron_photons": photons / constant,
        "synchrotron_peak": SYNCHROTRON_PEAK * gauss * units.kelvin,
    }
