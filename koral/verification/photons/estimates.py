"""Means with their errors, and the checks that set them beside a reference."""

import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from koral._types import Array
from koral.verification.checks import Check

BATCHES = 64
ERRORS = 4  # by which a number may be off


class Estimate(NamedTuple):
    """Numbers, each with one standard deviation of its noise."""

    value: Any
    error: Any

    def at(self, index: Any) -> "Estimate":
        """Some of them."""
        return Estimate(self.value[index], self.error[index])

    def over(self, unit: Any) -> "Estimate":
        """In another unit."""
        return Estimate(self.value / unit, self.error / np.abs(unit))

    def draw(self, axes: Any, x: Any, label: str = "packets", **style: Any) -> None:
        """As points with error bars."""
        axes.errorbar(x, self.value, self.error, fmt="o", markersize=4, label=label, **style)


class Batches:
    """The sums that `sample` makes of independent random numbers, which `name` seeds."""

    def __init__(self, name: str, sample: Callable[[np.random.Generator], Any]) -> None:
        streams = np.random.default_rng(zlib.crc32(name.encode())).spawn(BATCHES)
        self.sums = np.array([sample(random) for random in streams])

    def estimate(self, measure: Callable[[Array], Any] = np.asarray) -> Estimate:
        """A function of their mean, with the jackknife's error."""
        whole = self.sums.sum(axis=0)
        others = np.array([measure((whole - own) / (BATCHES - 1)) for own in self.sums])
        return Estimate(measure(whole / BATCHES), np.sqrt((BATCHES - 1) * others.var(axis=0)))


def agreement(
    what: str, found: Estimate, reference: Any, noisiest: float, noise: Any = 0, slack: Any = 0
) -> Iterator[Check]:
    """Of several numbers, the one that comes nearest to its bound is reported.

    noisiest: the largest error at which the comparison still means something.
    noise: the reference's own standard deviation.
    slack: its rounding or its stated accuracy, which adds to the bound.
    """
    bounds = ERRORS * np.hypot(found.error, noise) + slack
    values, errors, known, bounds = map(np.ravel, np.broadcast_arrays(*found, reference, bounds))
    off = np.abs(values - known)
    worst = np.argmax(off / np.maximum(bounds, 1e-300))
    basis = f"{values[worst]:.4g} +- {errors[worst]:.2g} against {known[worst]:.4g}"
    basis += f", the worst of {len(off)}" * (len(off) > 1)
    yield Check(f"{what}: off", float(off[worst]), float(bounds[worst]), basis)
    yield Check(f"{what}: noise", float(errors.max()), noisiest, "a telling test")


def binned(values: Array, edges: Any, *weights: Array) -> Array:
    """The sum of each kind of weight in each bin."""
    place = np.searchsorted(edges, values)
    return np.array([np.bincount(place, each, len(edges) + 1)[1:-1] for each in weights])


def centres(edges: Array) -> Array:
    """Halfway between them."""
    return (edges[1:] + edges[:-1]) / 2


def nodes_in(edges: Any, count: int) -> tuple[Array, Array]:
    """Gauss's points and weights for the integral over each bin, as (bin, point)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(edges)[:, None] / 2
    return centres(np.asarray(edges))[:, None] + half * nodes, half * weights
