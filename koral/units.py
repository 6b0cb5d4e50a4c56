"""Code units, G = c = M = 1 with temperatures in kelvin, and their sizes in cgs."""

import math
from dataclasses import dataclass
from typing import TypeVar

from koral import _checks
from koral._types import Array
from koral.composition import Composition
from koral.errors import ArgumentError

# The values behind the paper's runs.
GRAVITATIONAL_CONSTANT = 6.674e-8
SPEED_OF_LIGHT = 2.998e10
SOLAR_GRAVITATIONAL_RADIUS = 1.477e5
BOLTZMANN_CONSTANT = 1.3806488e-16
PROTON_MASS = 1.67262158e-24
ELECTRON_MASS = 9.10938291e-28
STEFAN_BOLTZMANN_CONSTANT = 5.67e-5
THOMSON_CROSS_SECTION = 6.6524587e-25

# And those for observers.
PLANCK_CONSTANT = 6.62607015e-27
KILOELECTRONVOLT = 1.602176634e-9
PARSEC = 3.0856775814913673e18

PLANCK_MEAN_ENERGY = 2.70118  # of a photon, over k T: pi^4 / (30 zeta(3))

# The paper's Eddington luminosity and accretion rate are defined with these.
EDDINGTON_OPACITY = 0.4
EDDINGTON_EFFICIENCY = 0.057

Quantity = TypeVar("Quantity", float, Array)


@_checks.settings_class
@dataclass(frozen=True)
class Units:
    """The physical scale of a run.

    mass: the black hole's mass, in solar masses.
    mean_molecular_weight: the gas's mass per particle, in proton masses.
    composition: a `Composition`, which sets that weight, and those of electrons and ions.
    """

    mass: float = 10.0
    mean_molecular_weight: float = 1.0
    composition: Composition | None = None

    def __post_init__(self) -> None:
        _checks.set_fields(
            self,
            mass=_checks.number("mass (in solar masses)", self.mass, above=0, below=1e20),
            mean_molecular_weight=_checks.number(
                "mean_molecular_weight", self.mean_molecular_weight, above=0
            ),
        )
        if mix := _checks.optional("composition", self.composition, Composition):
            given, weight = self.mean_molecular_weight, mix.mean_molecular_weight
            if given != 1 and not math.isclose(given, weight, rel_tol=1e-3):
                raise ArgumentError(
                    f"composition sets mean_molecular_weight to {weight:.4g}, not {given:g}. "
                    "Leave one of them out."
                )
            _checks.set_fields(self, mean_molecular_weight=weight)

    def size(self, quantity: str) -> float:
        """One code unit of a quantity, such as "density", in cgs."""
        c = SPEED_OF_LIGHT
        length = SOLAR_GRAVITATIONAL_RADIUS * self.mass
        density = c**2 / (GRAVITATIONAL_CONSTANT * length**2)
        sizes = {
            "length": length,
            "time": length / c,
            "velocity": c,
            "temperature": 1.0,
            "mass": density * length**3,
            "density": density,
            "surface_density": density * length,
            "energy_density": density * c**2,
            "pressure": density * c**2,
            "specific_angular_momentum": length * c,
            "mass_flux": density * c,
            "energy_flux": density * c**3,
            "opacity": 1 / (density * length),
            "magnetic_field": c * math.sqrt(4 * math.pi * density),
            "magnetic_flux": c * math.sqrt(4 * math.pi * density) * length**2,
            "energy": density * length**3 * c**2,
            "momentum": density * length**3 * c,
            "angular_momentum": density * length**4 * c,
            "torque": density * length**3 * c**2,
            "area": length**2,
            "volume": length**3,
            "mass_rate": density * length**2 * c,
            "luminosity": density * length**2 * c**3,
        }
        return sizes[_checks.choice("quantity", quantity, sizes)]

    def to_cgs(self, value: Quantity, quantity: str) -> Quantity:
        """Convert from code units: `units.to_cgs(state.density, "density")`."""
        return value * self.size(quantity)

    def from_cgs(self, value: Quantity, quantity: str) -> Quantity:
        """Convert to code units: `units.from_cgs(0.34, "opacity")`."""
        return value / self.size(quantity)

    @property
    def kelvin(self) -> float:
        """The temperature in kelvin at which p / rho = 1 in code units."""
        return self.mean_molecular_weight * PROTON_MASS * SPEED_OF_LIGHT**2 / BOLTZMANN_CONSTANT

    @property
    def _electron_temperature(self) -> float:
        """k T / (m_e c^2) at p / rho = 1."""
        return self.mean_molecular_weight * PROTON_MASS / ELECTRON_MASS

    @property
    def _photons_per_cm3(self) -> float:
        """The size of the core's unit of photon density."""
        return self.size("energy_density") / (PLANCK_MEAN_ENERGY * BOLTZMANN_CONSTANT * self.kelvin)

    @property
    def radiation_constant(self) -> float:
        """The radiation constant a in E = a (p / rho)^4, in code units."""
        per_kelvin = 4 * STEFAN_BOLTZMANN_CONSTANT / SPEED_OF_LIGHT
        return self.from_cgs(per_kelvin, "energy_density") * self.kelvin**4

    @property
    def eddington_luminosity(self) -> float:
        """The Eddington luminosity L_Edd = 4 pi G M c / kappa, in code units.

        It takes kappa = 0.4 cm^2/g, and is 1.25e38 erg/s per solar mass, as in Eq. 58 of
        Sadowski et al. (2014).
        """
        return 4 * math.pi / self.from_cgs(EDDINGTON_OPACITY, "opacity")

    @property
    def eddington_rate(self) -> float:
        """The Eddington accretion rate Mdot_Edd = L_Edd / (0.057 c^2), in code units.

        It assumes an efficiency of 5.7%, and is 2.44e18 g/s per solar mass, as in Eq. 1 of
        Sadowski et al. (2014). Other papers use L_Edd / c^2, which is 17.5 times smaller.
        """
        return self.eddington_luminosity / EDDINGTON_EFFICIENCY
