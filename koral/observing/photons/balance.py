"""The temperatures at which the gas gives the packets what it gave the run's radiation.

In thick gas that is a small difference of large terms, so the run's own temperatures, which suit
its blackbody, would not conserve energy.
"""

import math

import numpy as np
import scipy  # which loads its parts when they are used

from koral._types import Array
from koral.observing.photons.flow import COLD, Flow, Mask

LARGEST_CHANGE, HALVINGS = 3.0, 14


class Balance:
    """The books of one pass, in the cells whose temperature is solved for."""

    def __init__(self, flow: Flow, core: Mask, theta: Array) -> None:
        self.flow, self.theta = flow, theta
        self.cells = flow.is_free & ~core & flow.lattice.outside
        self._at_limit = theta[self.cells] >= flow.hottest
        wanted = (flow.exchange * flow.lattice.volume)[self.cells]
        self.exchange = abs(float(wanted[~self._at_limit].sum()))
        self._terms = self._terms_at(theta[self.cells])
        self._sums = np.zeros((3, self.cells.sum()))
        self._surpluses: list[float] = []

    def _terms_at(self, theta: Array) -> tuple[Array, Array]:
        """The mean relative gain in a scattering, and the emission less the run's exchange."""
        flow, cells, coldness = self.flow, self.cells, np.minimum(1 / theta, 1e6)
        boost = 4 * theta * scipy.special.kve(3, coldness) / scipy.special.kve(2, coldness)
        made = flow.glow(theta, cells).power if len(theta) else theta
        return boost, (made - flow.exchange[cells]) * flow.lattice.volume[cells]

    def add(self, sums: Array) -> None:
        """Those of a chunk."""
        self._sums += (own := sums[:, self.cells])
        self._surpluses.append(float(_surplus(own, *self._terms)[~self._at_limit].sum()))

    @property
    def unshed(self) -> float:
        """What the gas that may get no hotter has failed to give them."""
        mean = self._sums / len(self._surpluses)
        return max(-float(_surplus(mean, *self._terms)[self._at_limit].sum()), 0.0)

    @property
    def surplus(self) -> tuple[float, float]:
        """What the packets have gained beyond the run's exchange, and its error."""
        count = len(self._surpluses)
        return float(np.mean(self._surpluses)), float(
            np.std(self._surpluses) / math.sqrt(count - 1)
        )

    def improved(self) -> Array:
        """The temperatures that would leave none, by bisection in each cell with packets."""
        sums, step = self._sums / len(self._surpluses), math.log(LARGEST_CHANGE)
        own, found = self.theta[self.cells], self.theta.copy()
        for _ in range(HALVINGS):
            step /= 2
            own *= np.exp(-step * (sums[0] > 0) * np.sign(_surplus(sums, *self._terms_at(own))))
        found[self.cells] = own.clip(COLD, self.flow.hottest)
        return found


def _surplus(sums: Array, boost: Array, made: Array) -> Array:
    boosting, recoiling, absorbed = sums
    return boost * boosting - recoiling - absorbed + made
