"""How gas and radiation interact."""

from dataclasses import dataclass

import numpy as np

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError
from koral.settings.opacity import (
    Law,
    Opacities,
    Opacity,
    PowerLaw,
    Ranges,
    as_law,
    compile_law,
    extinction,
    ranges_around,
)
from koral.settings.units import Units

COMPTONISATION = ("blackbody", "photon_conserving")


@_checks.settings_class
@dataclass(frozen=True, kw_only=True)
class Radiation:
    """Grey absorption, emission and scattering.

    absorption, scattering: opacities per unit mass. A bare number or a bare function of (rho, T)
        is in code units; PowerLaw, Thomson, Kramers and Tabulated are in cgs.
    constant: emission is constant (p / rho)^4. A state with units supplies it.
    comptonisation: lets scattering exchange energy, with radiation that is a "blackbody" or is
        "photon_conserving". It needs a state with units.
    viscosity: the radiation's shear viscosity over its mean free path; 0.1 is usual.
    """

    absorption: Opacity = 0.0
    scattering: Opacity = 0.0
    constant: float | None = None
    comptonisation: str | None = None
    viscosity: float = 0.0

    def __post_init__(self) -> None:
        _checks.set_fields(self, viscosity=_checks.number("viscosity", self.viscosity, at_least=0))
        if self.comptonisation is not None:
            _checks.choice("comptonisation", self.comptonisation, COMPTONISATION)
            if self.scattering == 0 or self.constant is not None:
                raise ArgumentError(
                    "comptonisation needs scattering, such as koral.Thomson(), and takes the "
                    "emission constant from the state's units. Give it, and no constant."
                )
        for name, law in self.laws.items():
            if isinstance(law, PowerLaw) and not callable(getattr(self, name)):
                _checks.set_fields(self, **{name: law.coefficient})
        if self.constant is not None:
            _checks.set_fields(self, constant=_checks.number("constant", self.constant, at_least=0))

    @property
    def laws(self) -> dict[str, Law]:
        """Absorption and scattering, each as a PowerLaw or Tabulated."""
        return {name: as_law(name, getattr(self, name)) for name in ("absorption", "scattering")}

    def emission_constant(self, units: Units | None) -> float:
        """The constant in use."""
        if self.constant is not None:
            return self.constant
        if units is not None:
            return units.radiation_constant
        if self.absorption == 0:
            return 0.0
        raise ArgumentError(
            "Gas that absorbs also emits, so Radiation needs constant=, the a in E = a (p/rho)^4. "
            "Give it, or give State units=koral.Units(mass=...)."
        )

    def _compiled(self, units: Units | None, ranges: Ranges) -> Opacities:
        return {name: compile_law(name, law, units, ranges) for name, law in self.laws.items()}

    def total_opacity(self, density: Array, pressure: Array, units: Units | None) -> Array:
        """Absorption plus scattering in code units, as a run that starts from this gas has them."""
        density, pressure = np.broadcast_arrays(density, pressure)
        heat = pressure / density
        ranges = ranges_around([(values.min(), values.max()) for values in (density, heat)])
        return extinction(self._compiled(units, ranges), density, heat) / density
