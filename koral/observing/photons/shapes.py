"""The spectra that photons are born with, and the frequencies that are drawn from them."""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy  # which loads its parts when they are used

from koral._types import Array

STEP = 0.05  # in ln x
DEPTHS = np.arange(-20.0, 70.0)  # ln of a source's optical depth, where a shape's opacity is 1
WINGS = 0.25  # of the draws go far into the faint ends, since soft photons seed the tail
CRITICAL_FIELD = 4.414e13  # gauss, at which the cyclotron energy is m_e c^2
Curve = tuple[Array, tuple[float, float]]


class Shape:
    """The share of the energy in each e-fold of x, and the opacity that goes with it."""

    def __init__(
        self,
        ends: tuple[float, float],
        share: Callable[[Array], Array],
        source_function: Callable[[Array], Array],
    ) -> None:
        self.ends, self.nodes = ends, np.linspace(*ends, round((ends[1] - ends[0]) / STEP) + 1)
        x = np.exp(self.nodes)
        shares = share(x) / (STEP * share(x).sum())
        self.log_share, self.log_opacity = np.log(shares), np.log(shares / source_function(x))

        middles = self.nodes[1:] - STEP / 2
        shares = np.exp(np.interp(middles, self.nodes, self.log_share))
        opacity = np.interp(middles, self.nodes, self.log_opacity)
        clear = scipy.special.expit(-DEPTHS[:, None] - opacity)  # 1 / (1 + depth)
        self._clear_shares = STEP * (shares * clear).sum(axis=1)
        core, wings = (
            x / x.sum(1, keepdims=True) for x in (shares * clear, shares**0.25 * clear**0.5)
        )
        self._chances = (1 - WINGS) * core + WINGS * wings
        self._ladder = self._chances.cumsum()  # on which each depth takes a unit

    def curve(self, values: Array) -> Curve:
        """For the kernel."""
        return values, self.ends

    def clear_share(self, log_depth: Array) -> Array:
        """Roughly the share of the energy that is not absorbed again."""
        return self._clear_shares[_rung(log_depth)]

    def draw(self, random: np.random.Generator, log_depth: Array) -> tuple[Array, Array]:
        """x, and a weight for its energy whose mean is 1. The depth changes only the noise."""
        rung, bins = _rung(log_depth), len(self.nodes) - 1
        place = np.searchsorted(self._ladder, rung + random.random(len(rung)))
        place = (place - rung * bins).clip(0, bins - 1)
        at = self.nodes[place] + STEP * random.random(len(rung))
        share = np.exp(np.interp(at, self.nodes, self.log_share))
        return np.exp(at), STEP * share / self._chances[rung, place]


def _rung(log_depth: Array) -> Array:
    return np.rint(np.clip(log_depth, DEPTHS[0], DEPTHS[-1]) - DEPTHS[0]).astype(int)


def _planck(x: Array) -> Array:
    return 15 / math.pi**4 * x**4 / np.expm1(x)


@functools.cache
def blackbody() -> Shape:
    """Against h nu / k T."""
    return Shape((-7, 3.7), _planck, _planck)


@functools.cache
def free_free() -> Shape:
    """Against h nu / k T, with the Gaunt factor of Born's approximation.

    Its opacity is over the Planck mean.
    """
    return Shape((-12, 3.7), lambda x: x * np.exp(-x) * scipy.special.k0e(x / 2), _planck)


@functools.cache
def synchrotron() -> Shape:
    """Against nu / nu_s, as fitted by Leung, Gammie and Noble (2011).

    Its opacity is over the Planck mean and (k T / h nu_s)^3, in the limit of Rayleigh and Jeans.
    """

    def share(x: Array) -> Array:
        return x * (x ** (1 / 2) + 2 ** (11 / 12) * x ** (1 / 6)) ** 2 * np.exp(-np.cbrt(x))

    return Shape((-8, 12), share, lambda x: 15 / math.pi**4 * x**3)


def synchrotron_energy(theta: Array, gauss: Array) -> Array:
    """h nu_s / (m_e c^2), across the field."""
    return 2 / 9 * theta**2 * gauss / CRITICAL_FIELD
