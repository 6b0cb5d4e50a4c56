"""Electrons with a temperature of their own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from koral import _checks
from koral import units as cgs
from koral._core import pointwise
from koral._core.model import Heating
from koral._core.on_cells import on_cells
from koral._types import Array
from koral.composition import HYDROGEN
from koral.errors import ArgumentError
from koral.units import Units

PRESCRIPTIONS = ("howes", "kawazura", "werner", "rowan", "chael")


@_checks.settings_class
@dataclass(frozen=True)
class Electrons:
    """A two-temperature plasma, in which the electrons have a temperature of their own.

    The electrons take a share of the dissipation, and all of the exchange with the radiation.

    heating: that share, or a prescription for it: "howes" or "kawazura" for turbulence, and
        "werner", "rowan" or "chael" for reconnection.
    coulomb: lets electrons and ions exchange energy by Coulomb collisions. It needs a state with
        units.
    gamma: the electrons' adiabatic index. By default it falls from 5/3 to 4/3 as they turn
        relativistic.
    coulomb_logarithm: ln Lambda in the rate of Coulomb collisions.
    least_fraction: the share of the gas's internal energy that electrons and ions each keep.
    """

    heating: float | str = 0.5
    coulomb: bool = False
    gamma: float | None = None
    coulomb_logarithm: float = 20.0
    least_fraction: float = 1e-3

    def __post_init__(self) -> None:
        number = _checks.number
        if isinstance(self.heating, str):
            _checks.choice("heating", self.heating, PRESCRIPTIONS)
        else:
            _checks.set_fields(self, heating=number("heating", self.heating, at_least=0, at_most=1))
        if self.gamma is not None:
            _checks.set_fields(self, gamma=number("gamma", self.gamma, above=1, at_most=2))
        _checks.set_fields(
            self,
            coulomb=_checks.flag("coulomb", self.coulomb),
            coulomb_logarithm=number("coulomb_logarithm", self.coulomb_logarithm, above=0),
            least_fraction=number(
                "least_fraction", self.least_fraction, at_least=1e-8, at_most=0.1
            ),
        )

    def _numbers(self, units: Units | None, slot: int = 0, rate_slot: int = 0) -> dict[str, Any]:
        """The core's `Electrons`. Only a run needs the slots."""
        species, named = Species(units), isinstance(self.heating, str)
        return {
            "on": True,
            "slot": slot,
            "rate_slot": rate_slot,
            "heating": Heating[str(self.heating).upper()] if named else Heating.CONSTANT_SHARE,
            "share": 0 if named else self.heating,
            "gamma": self.gamma or 0,
            "mass_ratio": species.mass_ratio,
            "ion_mass_ratio": species.ion_mass_ratio,
            "coulomb": self.coulomb_logarithm * species.collisions() if self.coulomb else 0,
            "least": self.least_fraction,
        }


class Species:
    """Electrons and ions of a gas. Without a composition they are as many; without units, hydrogen.

    Temperatures are in the unit of p / rho, and theta is k T / (m_e c^2).
    """

    def __init__(self, units: Units | None) -> None:
        self.units = units
        mix = units.composition if units else HYDROGEN
        weight = units.mean_molecular_weight if units else HYDROGEN.mean_molecular_weight
        weights = (mix.electron_weight, mix.ion_weight) if mix else (2 * weight, 2 * weight)
        self.electron_weight = weights[0]
        self.mass_ratio, self.ion_mass_ratio, self.theta_unit = (
            each * cgs.PROTON_MASS / cgs.ELECTRON_MASS for each in (*weights, weight)
        )
        # The sum of n Z^2 / A, over rho / m_p
        self.charges = mix.hydrogen + (1 - mix.hydrogen) / 4 if mix else 1 / weights[1] ** 2

    def collisions(self) -> float:
        """Stepney & Guilbert's coefficient in code units, without the Coulomb logarithm."""
        if self.units is None:
            raise ArgumentError(
                "coulomb needs densities in g/cm^3, but the state has no physical scale. "
                "Give State units=koral.Units(mass=...)."
            )
        ions = self.charges * self.units.size("density") / cgs.PROTON_MASS
        depth = cgs.THOMSON_CROSS_SECTION * ions * self.units.size("length")
        return 1.5 * cgs.ELECTRON_MASS / cgs.PROTON_MASS * depth / self.mass_ratio

    def theta(self, heat: Array, gamma: float | None) -> Array:
        """The electrons' theta, from u_e / rho."""
        numbers = Electrons(gamma=gamma)._numbers(self.units)
        return on_cells(pointwise.electron_thetas, [heat], 1, numbers)[0]

    def heat(self, theta: Array, gamma: float | None) -> Array:
        """The electrons' u_e / rho, from their theta."""
        if gamma:
            return theta / (gamma - 1) / self.mass_ratio
        return (
            1.5 * theta + 2.25 * theta**2 / (1 + np.sqrt(1 + 2.25 * theta**2))
        ) / self.mass_ratio

    def even_fraction(self, heat: Array, gamma: float | None, gas_gamma: float) -> Array:
        """The u_e / u at which both kinds have one temperature, given u / rho."""
        fraction = np.full_like(heat, 0.5)
        for _ in range(30):  # the heat capacity changes so slowly that each round gains a digit
            theta = (gas_gamma - 1) * self.ion_mass_ratio * (1 - fraction) * heat
            own = self.heat(theta, gamma)
            fraction = own / (own + (1 - fraction) * heat)
        return fraction
