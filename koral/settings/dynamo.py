"""The settings of the mean-field dynamo."""

import math
from dataclasses import dataclass

from koral import _checks

THICKEST = 0.9 * math.pi / 2


@_checks.settings_class
@dataclass(frozen=True, kw_only=True)
class Dynamo:
    """A mean-field dynamo, which regenerates the poloidal field of an axisymmetric disc.

    It follows Sadowski et al. (2015), and keeps up the turbulence of the magnetorotational
    instability (MRI), which would decay in 2D.

    growth: how fast toroidal field turns into poloidal field, per orbit.
    damping: how fast excess toroidal field decays, per orbit.
    tilt: the -b^r b^phi / b^2, in orthonormal components, at which the growth stops.
    pressure_ratio: the magnetic over the other pressure, above which the damping acts.
    thickness: the disc's half-angle, in radians; by default the density-weighted rms at each
        radius.
    """

    growth: float = 0.314
    damping: float = 6.28
    tilt: float = 0.25
    pressure_ratio: float = 0.1
    thickness: float | None = None

    def __post_init__(self) -> None:
        number = _checks.number
        _checks.set_fields(
            self,
            growth=number("growth", self.growth, at_least=0),
            damping=number("damping", self.damping, at_least=0),
            tilt=number("tilt", self.tilt, above=0),
            pressure_ratio=number("pressure_ratio", self.pressure_ratio, above=0),
        )
        if self.thickness is not None:
            thickness = number("thickness (in radians)", self.thickness, above=0, at_most=THICKEST)
            _checks.set_fields(self, thickness=thickness)
