"""Quadrature: the discrete directions, as rings about the first axis of the local frame.

A direction is n = (mu, s cos psi, s sin psi). The means of n and n n are exactly those of the
sphere, or isotropic radiation would feel a force where M1's flux and the intensities' are blended.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import numpy.typing as npt

from koral._types import Array

Order = npt.NDArray[np.int_]  # for each direction, another one
# Radial rings widen as 1 / (1 + NARROWING exp(-EASING x)), with x from 0 to 1 along the rings.
NARROWING, EASING = 16.0, 5.5


@dataclass(frozen=True)
class Quadrature:
    """The rings run from mu = 1 down. `radial` ones crowd around mu = 1, where far light is."""

    rings: int
    azimuths: int
    radial: bool

    def __len__(self) -> int:
        return self.rings * self.azimuths

    @cached_property
    def edges(self) -> Array:
        """The mu at which rings meet, from 1 to -1."""
        if self.radial:
            along = (np.arange(self.rings) + 0.5) / self.rings
            widths = np.cumsum(1 / (1 + NARROWING * np.exp(-EASING * along)))
            inner = np.cos(math.pi * widths[:-1] / widths[-1])
        else:
            inner = 1 - np.cumsum(np.polynomial.legendre.leggauss(self.rings)[1][:-1])
            inner = (inner - inner[::-1]) / 2  # a mirror's image to the last bit
        return np.concatenate([[1.0], inner, [-1.0]])

    @cached_property
    def heights(self) -> Array:
        """The rings' extents in mu."""
        return self.edges[:-1] - self.edges[1:]

    @cached_property
    def mu(self) -> Array:
        """Of each ring."""
        if not self.radial:
            return np.polynomial.legendre.leggauss(self.rings)[0][::-1]
        middles, share = (self.edges[:-1] + self.edges[1:]) / 2, self.heights / 2
        # They are moved by (c + d mu)(1 - mu^2). The mean of mu gives c, and that of mu^2 then d.
        bump = 1 - middles**2
        way = bump * (middles - share @ (bump * middles) / (share @ bump))
        a, b, c = share @ way**2, share @ (way * middles), share @ middles**2 - 1 / 3
        return middles - c / (b + math.sqrt(b * b - a * c)) * way

    @cached_property
    def psi(self) -> Array:
        """The azimuths."""
        return (np.arange(self.azimuths) + 0.5) * math.tau / self.azimuths

    @cached_property
    def vectors(self) -> Array:
        """(direction, component)"""
        mu, psi = np.repeat(self.mu, self.azimuths), np.tile(self.psi, self.rings)
        sine = np.sqrt(1 - mu**2)
        return np.stack([mu, sine * np.cos(psi), sine * np.sin(psi)], axis=1)

    @cached_property
    def solid_angles(self) -> Array:
        """They add up to 4 pi."""
        return np.repeat(self.heights, self.azimuths) * math.tau / self.azimuths

    def nearest(self, vectors: Array) -> Order:
        """The index of the direction that is closest to each of these."""
        return np.argmax(vectors @ self.vectors.T, axis=-1)

    def flipped(self, *components: int) -> Order:
        """The image of each direction, with these components reversed."""
        signs = np.where(np.isin(range(3), components), -1, 1)
        return self.nearest(signs * self.vectors)

    def kernel_tables(self, dtype: npt.DTypeLike) -> dict[str, npt.NDArray[np.floating]]:
        """The rows of `Ring` and `Azimuth` in `_core/directions/sphere.pxd`."""
        mu, edge, heights = self.mu, self.edges[1:], self.heights
        rings = [mu, np.sqrt(1 - mu**2), heights / (2 * self.azimuths), 1 / heights]
        rings += [edge, np.sqrt(1 - edge**2)]
        cosine, sine, edge = np.cos(self.psi), np.sin(self.psi), self.psi + self.psi[0]
        edge_sine = np.where(np.abs(np.sin(edge)) < 1e-9, 0, np.sin(edge))
        azimuths = [cosine, sine, cosine**2, cosine * sine, np.cos(edge), edge_sine]
        return {
            "rings": np.stack(rings, axis=1).astype(dtype),
            "azimuths": np.stack(azimuths, axis=1).astype(dtype),
        }
