"""How a ray-traced result was taken, and the units that it is in."""

from dataclasses import dataclass, field
from typing import Any

from koral import units as cgs
from koral.diagnostics.scales import Scales

LUMINOSITY_UNITS = {"eddington": "L_Edd", "cgs": "erg/s", "code": "code units"}


@dataclass(frozen=True)
class Setting:
    """How a result was taken. `record` has all that it depends on, as plain data."""

    units: str
    physical: cgs.Units | None
    span: tuple[float, float]  # of the snapshots' times, in GM/c^3
    band: tuple[float, float] | None  # in keV
    record: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def scale(self, kind: str = "luminosity") -> float:
        """From code units to the result's."""
        return Scales(self.units, self.physical)[kind]

    def to_cgs(self, kind: str = "luminosity") -> float:
        """From the result's units to cgs, or without a physical scale to code units."""
        return self.physical.size(kind) / self.scale(kind) if self.physical else 1.0
