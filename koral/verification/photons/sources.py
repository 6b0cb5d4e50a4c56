"""The births that the problems share. Photon energies and temperatures are over m_e c^2."""

import math
from typing import Any

import numpy as np

from koral._core import packets
from koral._types import Array
from koral.observing.photons.births import Row, rows_of
from koral.observing.photons.lamps import Born

SOFT = 1e-8  # a photon that feels no recoil
COLD = 1e-12  # an electron that gives it nothing


def directions(random: np.random.Generator, cosine: Array) -> Array:
    """Unit vectors at these cosines to the first axis, which is the radius."""
    sine, turn = np.sqrt(1 - cosine**2), random.uniform(0, math.tau, len(cosine))
    return np.array([cosine, sine * np.cos(turn), sine * np.sin(turn)])


def isotropic(random: np.random.Generator, count: int) -> Array:
    """Unit vectors."""
    return directions(random, random.uniform(-1, 1, count))


def at_rest(r: Any, theta: Any, direction: Array, energy: Any, heaviest: float = np.inf) -> Array:
    """The kernel's rows for one unpolarised photon in unit time, shared evenly among them."""
    count = direction.shape[1]
    r, theta, energy = (np.broadcast_to(each, count) for each in (r, theta, energy))
    born = Born(np.array([r, theta, 0 * r]), 0 * direction, direction, energy, energy / count)
    return rows_of(born, heaviest)


def beam(count: int, energy: float) -> Array:
    """For `meet_electrons`: along the first axis, with an electric vector along the second."""
    rows = at_rest(1, 1, np.repeat([[1.0], [0], [0]], count, axis=1), energy)
    rows[Row.F + 1] = 1
    return rows


def meet_electrons(random: np.random.Generator, rows: Array, theta: float) -> None:
    """One event for each row. Its weight becomes 1 if that is accepted, and else 0."""
    packets.meet_electrons(rows, random.bit_generator.random_raw(packets.SEED_WORDS), theta)


def planck(x: Array) -> Array:
    """The share of a blackbody's energy in an e-fold of h nu / k T."""
    return 15 / math.pi**4 * x**4 * np.exp(-x) / -np.expm1(-x)
