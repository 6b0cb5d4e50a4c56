"""Orbits in the equatorial plane, towards rising phi (Bardeen, Press & Teukolsky 1972)."""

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


def keplerian_energy(spin: float, r: Array) -> Array:
    """-u_t, outside the photon orbit."""
    return (1 - 2 / r + spin / r**1.5) / np.sqrt(1 - 3 / r + 2 * spin / r**1.5)


def vertical_frequency_squared(spin: float, r: Array) -> Array:
    """In the gas's own time. Inside the last stable orbit it keeps that orbit's u_t and u_phi.

    That is the vertical gravity of Abramowicz, Lanza & Percival (1997).
    """
    orbit = np.maximum(r, innermost_stable_orbit(spin))
    energy, ell = keplerian_energy(spin, orbit), keplerian_angular_momentum(spin, orbit)
    return (ell**2 - spin**2 * (energy**2 - 1)) / r**4


def thin_disc_flux(spin: float, r: Array) -> Array:
    """Through one face of a thin disc, over Mdot (Page & Thorne 1974)."""
    isco = innermost_stable_orbit(spin)
    x = np.geomspace(isco, max(2 * isco, np.max(r)), 20001)
    omega, ell = 1 / (x**1.5 + spin), keplerian_angular_momentum(spin, x)
    binding = keplerian_energy(spin, x) - omega * ell
    torque = np.append(0, np.cumsum((binding[1:] + binding[:-1]) / 2 * np.diff(ell)))
    return np.interp(r, x, 1.5 * np.sqrt(x) * omega**2 * torque / (4 * math.pi * x * binding**2))


def eccentric_orbit(spin: float, pericentre: float, eccentricity: float) -> tuple[float, float]:
    """Its -u_t and u_phi; NaN if gas that came so near would plunge.

    With k = u_phi + a u_t, (u^r)^2 is a cubic in 1 / r that starts with 2 k^2 / r^3. Two of its
    roots are given, and its four coefficients fix the third, k and the energy.
    """
    near, far = 1 / pericentre, (1 - eccentricity) / (1 + eccentricity) / pericentre
    both, product, energy = near + far, near * far, np.float64(1)
    square, constant = 1 - 2 * (both - product / both), 2 / both - spin**2
    with np.errstate(all="ignore"):
        for _ in range(200):
            k = constant / (spin * energy + np.sqrt((spin * energy) ** 2 + square * constant))
            energy = np.sqrt(1 - 2 * product * (1 - k**2 * product) / both)
        turns = k > 0 and (1 / k**2 - product) / both > near
    return (float(energy), float(k + spin * energy)) if turns else (math.nan, math.nan)
