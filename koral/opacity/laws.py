"""Grey opacities per unit mass, as laws in density and temperature."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from koral import _checks
from koral._core.model import OpacityKind
from koral._types import Array
from koral.errors import ArgumentError, ArgumentTypeError
from koral.units import Units

OpacityFunction = Callable[[Array, Array], Any]
Ranges = tuple[tuple[float, float], tuple[float, float]]
TABLE_MARGIN = 1e8
KRAMERS_COEFFICIENT, KRAMERS_POWERS = 6.4e22, (1, -3.5)
# The same coefficient for the number of free-free photons above 0.02 k T, in solar gas.
FREE_FREE_PHOTONS = 3.5e25


@_checks.settings_class
@dataclass(frozen=True)
class PowerLaw:
    """A grey opacity kappa = coefficient rho^density_power T^temperature_power.

    In cm^2/g, g/cm^3 and kelvin; with cgs=False, in code units and `State.temperature`.
    """

    coefficient: float
    density_power: float = 0.0
    temperature_power: float = 0.0
    cgs: bool = True

    def __post_init__(self) -> None:
        _checks.set_fields(
            self,
            coefficient=_checks.number("coefficient", self.coefficient, at_least=0),
            density_power=_checks.number("density_power", self.density_power),
            temperature_power=_checks.number("temperature_power", self.temperature_power),
            cgs=_checks.flag("cgs", self.cgs),
        )

    def __call__(self, density: Array, temperature: Array) -> Array:
        """The opacity, in this law's own units."""
        return self.coefficient * density**self.density_power * temperature**self.temperature_power


def Thomson(coefficient: float = 0.34) -> PowerLaw:
    """A constant electron-scattering (Thomson) opacity, in cm^2/g."""
    return PowerLaw(coefficient)


def Kramers(coefficient: float = KRAMERS_COEFFICIENT) -> PowerLaw:
    """Kramers's law of free-free absorption (bremsstrahlung): coefficient rho T^-3.5, in cgs."""
    return PowerLaw(coefficient, density_power=1, temperature_power=-3.5)


@_checks.settings_class
@dataclass(frozen=True)
class Tabulated:
    """Any function kappa(rho, T), tabulated once and interpolated in the logarithms.

    density, temperature: the (low, high) ends of the table, by default eight decades beyond the
        initial state's. Outside them the opacity stays at its edge value, which is counted.
    cgs: as for PowerLaw.
    """

    function: OpacityFunction
    density: tuple[float, float] | None = None
    temperature: tuple[float, float] | None = None
    points_per_decade: int = 32
    cgs: bool = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ArgumentTypeError(
                f"function must be a function of (rho, T), not {self.function!r}."
            )
        for name in ("density", "temperature"):
            if (ends := getattr(self, name)) is not None:
                _checks.set_fields(self, **{name: _checks.interval(name, ends, above=0)})
        _checks.set_fields(
            self,
            points_per_decade=_checks.integer(
                "points_per_decade", self.points_per_decade, at_least=1
            ),
            cgs=_checks.flag("cgs", self.cgs),
        )

    def __call__(self, density: Array, temperature: Array) -> Array:
        """The function's values, even if it takes only one number at a time."""
        with np.errstate(all="ignore"):
            try:
                values = self.function(density, temperature)
            except (TypeError, ValueError):
                values = np.vectorize(self.function, otypes=[float])(density, temperature)
        return np.broadcast_to(np.asarray(values, dtype=np.float64), np.shape(density))


Law = PowerLaw | Tabulated
Opacity = float | Law | OpacityFunction


def as_law(name: str, opacity: Opacity) -> Law:
    """Bare numbers and bare functions are in code units."""
    if isinstance(opacity, PowerLaw | Tabulated):
        return opacity
    if opacity in (Thomson, Kramers):
        raise ArgumentTypeError(f"{name} needs the law itself: write koral.{opacity.__name__}().")  # type: ignore[union-attr]
    if callable(opacity):
        return Tabulated(opacity, cgs=False)
    return PowerLaw(_checks.number(name, opacity, at_least=0), cgs=False)


def own_photon_ratio(law: Law) -> float:
    """An absorption's mean for the number of photons, over its mean for their energy.

    Kramers's law stands for free-free emission. What it has beyond that makes no soft photons.
    """
    if not (isinstance(law, PowerLaw) and law.cgs):
        return 1.0
    if (law.density_power, law.temperature_power) != KRAMERS_POWERS:
        return 1.0
    return max(FREE_FREE_PHOTONS / max(law.coefficient, KRAMERS_COEFFICIENT), 1.0)


def law_units(name: str, law: Law, units: Units | None) -> tuple[float, float, float]:
    """The code units of density, p / rho and opacity, in the law's units."""
    kelvin = units.kelvin if units else 1.0
    if not law.cgs:
        return 1.0, kelvin, 1.0
    if units is None:
        raise ArgumentError(
            f"{name} is a law in cgs, but the state has no physical scale. "
            "Give State units=koral.Units(mass=...), or give the opacity in code units."
        )
    return units.size("density"), kelvin, units.size("opacity")


@dataclass(frozen=True)
class CompiledLaw:
    """A law in code units and p / rho, as the kernels take it."""

    kind: int
    coefficient: float = 0.0
    powers: tuple[float, ...] = (0.0, 0.0)
    origin: tuple[float, ...] = (0.0, 0.0)
    resolution: tuple[float, ...] = (0.0, 0.0)
    table: Array = field(default_factory=lambda: np.zeros((1, 1)))
    photon_ratio: float = 1.0

    @property
    def numbers(self) -> dict[str, Any]:
        """The core's `OpacityLaw`."""
        return vars(self) | {"points": self.table.shape}

    @property
    def fingerprint(self) -> list[float]:
        """The means of a table's rows and columns, which a change anywhere in it moves."""
        return [*self.table.mean(axis=0).tolist(), *self.table.mean(axis=1).tolist()]

    @property
    def vanishes(self) -> bool:
        """Whether the opacity is zero everywhere."""
        return self.kind == OpacityKind.CONSTANT and self.coefficient == 0


Opacities = dict[str, CompiledLaw]


def ranges_around(ends: Sequence[Sequence[float]]) -> Ranges:
    """The default extent of tables, given the least and the largest rho and p / rho."""
    densities, temperatures = ((low / TABLE_MARGIN, high * TABLE_MARGIN) for low, high in ends)
    return densities, temperatures


def compile_law(name: str, law: Law, units: Units | None, ranges: Ranges) -> CompiledLaw:
    """`ranges` are the default ends of a table, in rho and p / rho."""
    density_unit, temperature_unit, opacity_unit = law_units(name, law, units)
    if isinstance(law, Tabulated):
        return _tabulate(name, law, (density_unit, temperature_unit), opacity_unit, ranges)
    powers = (law.density_power, law.temperature_power)
    if law.coefficient == 0 or powers == (0, 0):
        return CompiledLaw(OpacityKind.CONSTANT, law.coefficient / opacity_unit)
    logarithm = (
        math.log(law.coefficient / opacity_unit)
        + powers[0] * math.log(density_unit)
        + powers[1] * math.log(temperature_unit)
    )
    if powers == KRAMERS_POWERS:
        return CompiledLaw(OpacityKind.KRAMERS, math.exp(logarithm), powers)
    return CompiledLaw(OpacityKind.POWER_LAW, logarithm, powers)


def _tabulate(
    name: str, law: Tabulated, axis_units: tuple[float, float], opacity_unit: float, ranges: Ranges
) -> CompiledLaw:
    nodes = []
    for given, default, unit in zip(
        (law.density, law.temperature), ranges, axis_units, strict=True
    ):
        low, high = np.log(given) - math.log(unit) if given else np.log(default)
        points = math.ceil((high - low) / math.log(10) * law.points_per_decade) + 1
        nodes.append(np.linspace(low, high, points))
    density, temperature = np.meshgrid(
        *(np.exp(axis) * unit for axis, unit in zip(nodes, axis_units, strict=True)), indexing="ij"
    )
    values = law(density, temperature)
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        raise ArgumentError(
            f"{name} is {values[bad][0]} at rho = {density[bad][0]:.3g}, "
            f"T = {temperature[bad][0]:.3g}, but must be finite and not negative. Mend the "
            "function, or narrow its range with koral.Tabulated(f, density=..., temperature=...)."
        )
    return CompiledLaw(
        OpacityKind.TABULATED,
        origin=tuple(axis[0] for axis in nodes),
        resolution=tuple((len(axis) - 1) / (axis[-1] - axis[0]) for axis in nodes),
        table=np.log(np.maximum(values / opacity_unit, 1e-150)),
    )
