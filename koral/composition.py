"""What the gas is made of."""

from dataclasses import dataclass

from koral import _checks
from koral.errors import ArgumentError


@_checks.settings_class
@dataclass(frozen=True)
class Composition:
    """Mass fractions of fully ionised gas, by default the Sun's. The rest is helium."""

    hydrogen: float = 0.7
    metals: float = 0.02

    def __post_init__(self) -> None:
        _checks.set_fields(
            self,
            hydrogen=_checks.number("hydrogen", self.hydrogen, at_least=0, at_most=1),
            metals=_checks.number("metals", self.metals, at_least=0, at_most=1),
        )
        if self.hydrogen + self.metals > 1 + 1e-6:
            raise ArgumentError(
                f"hydrogen and metals are fractions of the mass, but add up to "
                f"{self.hydrogen + self.metals:g}. Lower one: pure hydrogen needs metals=0."
            )

    @property
    def helium(self) -> float:
        """The mass fraction of helium, Y = 1 - X - Z."""
        return max(1 - self.hydrogen - self.metals, 0.0)

    @property
    def electron_weight(self) -> float:
        """The molecular weight per electron, mu_e, in proton masses."""
        return 2 / (1 + self.hydrogen)

    @property
    def ion_weight(self) -> float:
        """The molecular weight per ion, mu_i, in proton masses."""
        return 1 / (self.hydrogen + self.helium / 4 + self.metals / 17.5)

    @property
    def mean_molecular_weight(self) -> float:
        """The mean molecular weight mu of ions and electrons together, in proton masses."""
        return 1 / (1 / self.electron_weight + 1 / self.ion_weight)

    @property
    def scattering(self) -> float:
        """The electron-scattering (Thomson) opacity, in cm^2/g."""
        return 0.2 * (1 + self.hydrogen)


SOLAR, HYDROGEN = Composition(), Composition(1, 0)
