"""The light that leaves a deep Thomson atmosphere, by Chandrasekhar's H-functions."""

import functools

import numpy as np

from koral._types import Array
from koral.verification.photons.estimates import nodes_in

COSINES = np.linspace(0, 1, 401) ** 2


def _h_function(strength: float) -> Array:
    """At `COSINES`, for the characteristic function strength (1 - mu^2)."""
    root, weights = (each[0] for each in nodes_in([0, 1], 48))
    nodes, rest = root**2, np.sqrt(max(1 - 4 / 3 * strength, 0))
    weights = 2 * root * weights * strength * (1 - nodes**2) * nodes
    own = np.ones_like(nodes)
    for _ in range(60):
        own = np.sqrt(own / (rest + (weights * own / (nodes[:, None] + nodes)).sum(axis=1)))
    return 1 / (rest + (weights * own / (COSINES[:, None] + nodes)).sum(axis=1))


@functools.cache
def _table() -> tuple[Array, Array]:
    along, across = _h_function(3 / 4), _h_function(3 / 8)
    offset = 1 - 2 / (1 + 2 * (along[-1] / across[-1]) ** 2)  # no polarisation along the normal
    along, across = np.sqrt(2 * (1 - offset**2)) * along, (COSINES + offset) * across
    return 3 / 8 / np.sqrt(2) * (across + along), (across - along) / (across + along)


def emerging(cosine: Array) -> tuple[Array, Array]:
    """pi I / F, and the degree of its polarisation, which lies across the normal."""
    intensity, degree = _table()
    return np.interp(cosine, COSINES, intensity), np.interp(cosine, COSINES, degree)


def in_bins(edges: Array) -> tuple[Array, Array]:
    """The share of the flux in each bin of the cosine, and its degree."""
    cosine, weights = nodes_in(edges, 16)
    intensity, degree = emerging(cosine)
    flux = 2 * cosine * intensity * weights
    return flux.sum(axis=1), (flux * degree).sum(axis=1) / flux.sum(axis=1)
