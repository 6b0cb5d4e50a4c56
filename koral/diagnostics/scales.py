"""The units in which diagnostics are given."""

from koral import _checks
from koral.errors import ArgumentError
from koral.units import Units


class Scales:
    """`scales["mass_rate"]` turns a quantity of that kind from code units into the chosen ones.

    "eddington" is code units, but for rates and luminosities, and their fluxes per (GM/c^2)^2.
    """

    def __init__(self, system: str, units: Units | None) -> None:
        self.system = _checks.choice("units", system, ["code", "cgs", "eddington"])
        if units is None and system != "code":
            raise ArgumentError(
                f"units={system!r} needs a flow with a physical scale, and this has none. Use "
                'units="code", or give its State units=koral.Units(mass=...).'
            )
        self._units = units or Units()

    def __getitem__(self, kind: str) -> float:
        units = self._units
        if self.system == "cgs":
            return units.size(kind)
        if self.system == "eddington" and kind in ("mass_rate", "mass_flux"):
            return 1 / units.eddington_rate
        if self.system == "eddington" and kind in ("luminosity", "energy_flux"):
            return 1 / units.eddington_luminosity
        return 1.0
