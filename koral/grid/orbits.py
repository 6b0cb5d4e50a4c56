"""Circular orbits in the equatorial plane, towards rising phi (Bardeen, Press & Teukolsky 1972)."""

import math

import numpy as np

from koral._types import Array


def keplerian_angular_momentum(spin: float, r: Array) -> Array:
    """u_phi; NaN inside the photon orbit."""
    root = np.sqrt(r)
    binding = r * root - 3 * root + 2 * spin
    exists = (binding > 0) & (r > 1)
    return (r**2 - 2 * spin * root + spin**2) / np.sqrt(
        np.where(exists, r * root * binding, np.nan)
    )


def innermost_stable_orbit(spin: float) -> float:
    """Its radius."""
    z1 = 1 + math.cbrt(1 - spin**2) * (math.cbrt(1 + spin) + math.cbrt(1 - spin))
    z2 = math.sqrt(3 * spin**2 + z1**2)
    return 3 + z2 - math.copysign(math.sqrt(max(3 - z1, 0) * (3 + z1 + 2 * z2)), spin)
