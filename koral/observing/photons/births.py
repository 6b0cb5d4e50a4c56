"""Births: shares packets among the lamps of a flow."""

import math
from collections.abc import Sequence

import numpy as np

from koral._core import packets
from koral._types import Array
from koral.errors import ArgumentError
from koral.observing.photons.lamps import Born, Lamps, Synchrotron
from koral.state.fields import lorentz_factor

Row = packets.Birth
FAINT = 0.15  # of the packets go by the root of the brightness, so that faint bands get some
HEAVIEST = 4.0  # a packet's energy before it is split, over the mean at birth
LIGHTEST = 1 / 4  # and before it plays roulette, over its own at birth


class Births:
    """Every draw is a sample of all the lamps, whose weights add up to their power.

    least_radius: within which packets are not followed.
    """

    def __init__(self, lamps: Sequence[Lamps], least_radius: float) -> None:
        if not lamps:
            raise ArgumentError(
                "Nothing in this flow shines: it has no opaque core, and its gas does not emit. "
                "Give radiation=koral.Radiation(opacity='hot'), or a higher emission_cut."
            )
        self.lamps, self.least_radius = lamps, least_radius
        brightness = np.concatenate([kind.brightness for kind in lamps])
        self.power, roots = float(brightness.sum()), np.sqrt(brightness)
        self.chances = (1 - FAINT) * brightness / self.power + FAINT * roots / roots.sum()
        self._ladder = self.chances.cumsum()
        self._firsts = np.cumsum([0, *(len(kind.brightness) for kind in lamps)])

    def synchrotron(self, count: int) -> range:
        """The places of its packets among so many, to within one."""
        ladder = count * np.append(0, self._ladder)[self._firsts]
        for kind, start, stop in zip(self.lamps, ladder, ladder[1:], strict=False):
            if isinstance(kind, Synchrotron):
                return range(math.floor(start), math.ceil(stop))
        return range(0)

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """The kernel's rows. Evenly spaced draws give each lamp its due to within one packet."""
        marks = (np.arange(count) + 1 - random.random()) / count * self._ladder[-1]
        chosen = np.searchsorted(self._ladder, marks)
        shares = np.split(chosen, np.searchsorted(chosen, self._firsts[1:-1]))
        parts = [
            kind.draw(random, own - first)
            for kind, own, first in zip(self.lamps, shares, self._firsts, strict=False)
            if len(own)
        ]
        born = Born(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
        power = born.power / (count * self.chances[chosen]) * (born.position[0] > self.least_radius)
        return rows_of(born._replace(power=power), HEAVIEST * self.power / count)


def rows_of(born: Born, heaviest: float = np.inf) -> Array:
    """Unpolarised packets, as the normal observer sees them."""
    (r, theta, phi), u, n = born.position, born.velocity, born.direction
    lorentz, along = lorentz_factor(u), (u * n).sum(axis=0)
    doppler, rows = lorentz + along, np.zeros((Row.ROWS, len(r)))
    rows[Row.R], rows[Row.COSINE], rows[Row.PHI] = r, np.cos(theta), phi
    rows[Row.ENERGY], rows[Row.WEIGHT] = doppler * born.energy, born.power / born.energy
    rows[Row.K : Row.K + 3] = (n + u * (1 + along / (lorentz + 1))) / doppler
    rows[Row.HEAVIEST] = min(heaviest, 1e100)  # the kernel's reciprocal of infinity is NaN
    rows[Row.LIGHTEST] = LIGHTEST * doppler * born.power
    return rows
