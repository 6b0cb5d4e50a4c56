"""Physical processes that absorb and emit, for `Radiation(opacity=)`. Their opacities add."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from koral import _checks
from koral._types import Array
from koral.composition import SOLAR, Composition
from koral.errors import ArgumentError, ArgumentTypeError
from koral.opacity.tables import OpacityTable

FREE_FREE_RISE = 4.4e-10  # per kelvin: the relativistic correction
KLEIN_NISHINA_KELVIN = 4.5e8


@dataclass(frozen=True)
class FreeFree:
    """Bremsstrahlung (free-free emission and absorption), with a Gaunt factor of 1.2."""

    @staticmethod
    def coefficient(mix: Composition) -> float:
        """The coefficient of rho T^-3.5 in the Planck mean of bremsstrahlung, in cgs."""
        return 2.70e24 * (mix.hydrogen + mix.helium + 5.1 * mix.metals) / mix.electron_weight

    def planck(self, density: Array, temperature: Array, mix: Composition = SOLAR) -> Array:
        """The Planck mean of bremsstrahlung in cm^2/g, at these g/cm^3 and kelvin."""
        rise = 1 + FREE_FREE_RISE * temperature
        return self.coefficient(mix) * density * temperature**-3.5 * rise


@dataclass(frozen=True)
class SolarFit:
    """Smooth fits to the OPAL and Los Alamos opacities for X = 0.7, from 1e4 to 1e8 K.

    They include bremsstrahlung and follow the composition's metals, and have neither an iron bump
    nor recombination.
    """

    @staticmethod
    def _variables(density: Array, temperature: Array, mix: Composition) -> tuple[Any, Any, float]:
        t = temperature / 1e6
        return t, 1e4 * density / t**3, mix.metals / 0.02

    def rosseland(self, density: Array, temperature: Array, mix: Composition = SOLAR) -> Array:
        """The Rosseland mean without scattering, in cgs."""
        t, r, m = self._variables(density, temperature, mix)
        return r**0.84 * (2.4 / (1 + (t / 0.24) ** 3.9) + 2.5 * m**0.71 / (1 + (t / 0.56) ** 1.5))

    def planck(self, density: Array, temperature: Array, mix: Composition = SOLAR) -> Array:
        """The Planck mean, in cgs."""
        t, r, m = self._variables(density, temperature, mix)
        lines = 1.1 * m * r**0.27 * t**-2.5 / (1 + (0.037 / t) ** 4)
        return FreeFree().planck(density, temperature, mix) + 0.72 * r**0.99 * t**-1.5 + lines


@_checks.settings_class
@dataclass(frozen=True, kw_only=True)
class Synchrotron:
    """Synchrotron emission and absorption by thermal electrons.

    self_absorption: needs comptonisation="photon_conserving", for the radiation's temperature.
    damped: multiplies the rate by theta^2 / (1 + theta^2), with theta = k T_e / (m_e c^2), so that
        grey cyclotron radiation does not thermalise cold gas.
    """

    self_absorption: bool = True
    damped: bool = True

    def __post_init__(self) -> None:
        _checks.set_fields(
            self, **{name: _checks.flag(name, on) for name, on in vars(self).items()}
        )


@dataclass(frozen=True)
class KleinNishina:
    """The Klein-Nishina correction: hard photons scatter less, and gain less by Comptonisation."""


Process = FreeFree | SolarFit | Synchrotron | KleinNishina | OpacityTable
Processes = str | Process | Sequence[Process]
SETS: dict[str, tuple[Process, ...]] = {
    "solar": (SolarFit(), KleinNishina()),
    "hot": (FreeFree(), Synchrotron(), KleinNishina()),
}


Kind = TypeVar("Kind")


def first_of(kind: type[Kind], processes: Sequence[Process]) -> Kind | None:
    """The process of this kind, if there is one."""
    return next((each for each in processes if isinstance(each, kind)), None)


def as_processes(given: Any) -> tuple[Process, ...]:
    """A set's name, one process or several."""
    if isinstance(given, str):
        return SETS[_checks.choice("opacity", given, SETS)]
    processes = tuple(given) if isinstance(given, list | tuple) else (given,)
    for each in processes:
        if isinstance(each, type) and issubclass(each, Process) and each is not OpacityTable:
            raise ArgumentTypeError(f"opacity needs the process itself: koral.{each.__name__}().")
        if not isinstance(each, Process):
            raise ArgumentTypeError(
                f"opacity must be {' or '.join(map(repr, SETS))}, a koral.OpacityTable, or a list "
                f"of processes such as koral.FreeFree(), not {each!r}. Laws go into absorption= "
                "and scattering=, and a file into koral.OpacityTable.read."
            )
        if isinstance(each, OpacityTable) and not each.rosseland_sheets:
            raise ArgumentError(
                f"opacity needs a Rosseland mean, which {each.name} lacks. Give "
                "other_table.with_planck(table)."
            )
    kinds = [SolarFit if isinstance(each, OpacityTable) else type(each) for each in processes]
    if twice := [kind for kind in kinds if kinds.count(kind) > 1]:
        what = "a table or SolarFit" if twice[0] is SolarFit else twice[0].__name__
        raise ArgumentError(
            f"opacity has {what} twice, which would count it twice. Keep one; tables can be joined."
        )
    return processes


def klein_nishina(temperature: Array) -> Array:
    """The share of Thomson's opacity that a table holds at this temperature."""
    return 1 / (1 + np.power(temperature / KLEIN_NISHINA_KELVIN, 0.86))
