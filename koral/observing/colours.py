"""Light is summed as blackbodies, on nodes in the logarithm of their temperature in kelvin."""

import math
from typing import Any

import numpy as np

from koral import _checks
from koral import units as cgs
from koral._core import tracing
from koral._types import Array

COLDEST, SPACING = 0.0, 0.02  # of ln T; the hottest is 2e13 K
TEMPERATURES = np.exp(COLDEST + SPACING * np.arange(tracing.COLOUR_NODES))
KEV_PER_KELVIN = cgs.BOLTZMANN_CONSTANT / cgs.KILOELECTRONVOLT
FAINTEST = 1e-4  # of its peak, where a spectrum ends


def planck(y: Array) -> Array:
    """The share of a blackbody's energy in an e-fold around y = h nu / (k T)."""
    y = np.minimum(y, 700)
    return 15 / math.pi**4 * y**4 / np.expm1(y)


def spread(light: Array, energies: Array) -> Array:
    """nu L_nu at these keV, of so much light on each node."""
    return np.array([planck(each / (KEV_PER_KELVIN * TEMPERATURES)) @ light for each in energies])


def energies_around(light: Array) -> Array:
    """In keV, 40 to a decade, wherever the spectrum is not faint."""
    energies = 10 ** np.arange(-9, 8, 1 / 40)
    values = spread(light, energies)
    bright = np.flatnonzero(values >= FAINTEST * values.max())
    return energies[bright[0] : bright[-1] + 1]


def checked_band(band: Any) -> tuple[float, float] | None:
    """Its ends in keV."""
    return None if band is None else _checks.interval("band (in keV)", band, above=0)


def response(band: tuple[float, float]) -> Array:
    """The share of each node's blackbody that falls in a band."""
    low, high = (np.clip(end / (KEV_PER_KELVIN * TEMPERATURES), 1e-30, 700) for end in band)
    # All but 1e-9 of it lies within these bounds, over which the integrand is smooth.
    low, high = np.maximum(low, 1e-3 * np.minimum(high, 1)), np.minimum(high, low + 35)
    places, weights = np.polynomial.legendre.leggauss(64)
    half = np.log(high / low) / 2
    return half * (planck(low[:, None] * np.exp(half[:, None] * (places + 1))) @ weights)
