"""The opaque core of a flow: cells that packets do not enter, and whose faces shine instead."""

import math

import numpy as np
import scipy  # which loads its parts when they are used

from koral._types import Array
from koral.errors import ArgumentError
from koral.observing.lattice import Lattice
from koral.observing.photons.flow import Flow, Mask

MOST_OF_SKY = 0.05
SPLIT_DEPTH = 10.0


class Depths:
    """Of each cell, along the clearest path to the grid's outer edge."""

    def __init__(self, flow: Flow) -> None:
        effective = np.sqrt(3 * flow.absorption * (flow.absorption + flow.scattering))
        self.flow, self.thomson = flow, _least_depth(flow.lattice, flow.scattering)
        self.effective = _least_depth(flow.lattice, effective)

    def core(self, depth: float) -> Mask:
        """Without radiation there is none, since nothing says what its faces emit."""
        return ((self.thomson > depth) | (self.effective > 1)) & (self.flow.moments[0] > 0)

    def window(self, finest: float) -> Array:
        """The factor on packets' weights. Few come up from a core, so those are split on their way,
        and their copies give the directions and the polarisation for little more work.
        """
        return np.clip((self.thomson / SPLIT_DEPTH) ** 2, finest, 1)

    @property
    def opaque_edge(self) -> float:
        """The share of the sky over which rho kappa r > 1 at the outer edge."""
        return self._of_sky(self.flow.scattering * self.flow.lattice.centres[0] > 1)

    def check(self, depth: float, time: float) -> None:
        """Refuse a flow that packets cannot describe."""
        if (share := self._of_sky(self.core(depth))) > MOST_OF_SKY:
            raise ArgumentError(
                f"At t = {time:g} the opaque core meets the grid's outer edge on {share:.0%} of "
                "the sky, so the grid holds no photosphere there. Run with a larger outer radius "
                "and a torus that ends within it, as koral.problems.disc does."
            )
        deepest = self.thomson[self.flow.lattice.outside].max()
        if deepest > depth and not self.flow.moments[0].any():
            raise ArgumentError(
                f"At t = {time:g} this flow is {deepest:.3g} scatterings deep, but has no "
                "radiation for its core to shine with. Lower peak_density, or run with radiation."
            )

    def _of_sky(self, cells: Mask) -> float:
        edge = self.flow.lattice.volume[-1]
        return float(edge[cells[-1]].sum() / edge.sum())


def _least_depth(lattice: Lattice, opacity: Array) -> Array:
    """By Dijkstra's method, from a node that stands for all beyond the edge."""
    r, theta, _ = lattice.centres
    widths = np.ix_(*map(np.diff, lattice.faces))
    count = math.prod(lattice.shape)
    nodes, links = np.arange(count).reshape(lattice.shape), []
    for axis, length in enumerate([widths[0], r * widths[1], r * np.sin(theta) * widths[2]]):
        half = opacity * length / 2 + 1e-300  # a link of no length would be none
        pairs = nodes, np.roll(nodes, -1, axis), half + np.roll(half, -1, axis)
        kept = lattice.shape[axis] - (axis < 2 or lattice.shape[axis] < 3)  # phi is periodic
        links.append([each.take(range(kept), axis).ravel() for each in pairs])
        if axis == 0:
            links.append([nodes[-1].ravel(), np.full(nodes[-1].size, count), half[-1].ravel()])
    starts, ends, depths = map(np.concatenate, zip(*links, strict=True))
    graph = scipy.sparse.csr_matrix((depths, (starts, ends)), (count + 1, count + 1))
    return scipy.sparse.csgraph.dijkstra(graph, False, count)[:-1].reshape(lattice.shape)
