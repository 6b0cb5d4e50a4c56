"""Scene: the gas that `_core/packets/packets.pyx` flies packets through, and where they arrive."""

from typing import Any, NamedTuple

import numpy as np

from koral._core import packets
from koral._types import Array
from koral.observing.lattice import SCALAR, VECTOR, Lattice
from koral.observing.medium import NOTHING
from koral.observing.photons import shapes

STRIDE = (0.5, 0.05)  # the cells and the radians that a step may cross; twice that in clear gas


class Tactics(NamedTuple):
    """As in `_core/packets/flight.pxd`. They change the noise, and no mean."""

    bias: float = 1.0
    knee: float = np.inf


class Arrivals(NamedTuple):
    """Packets at infinity. Angles on the sky go anticlockwise from the projected spin axis."""

    cosine: Array  # of the inclination
    alpha: Array
    beta: Array
    energy: Array
    photons: Array  # in unit time
    stokes: Any  # (Q + i U) / I
    scatterings: Array
    ancestor: Array  # the index of its birth

    @classmethod
    def of(cls, escaped: Array, spin: float) -> "Arrivals":
        """From the kernel's rows."""
        own = dict(zip(packets.ESCAPED, escaped.T, strict=True))
        length = np.sqrt(own["n_x"] ** 2 + own["n_y"] ** 2 + own["n_z"] ** 2)
        sine = np.hypot(own["n_x"], own["n_y"]) / length + 1e-300
        alpha, beta = (-own[name] / (own["energy"] * sine) for name in ("ell", "dn_z"))
        penrose = own["penrose_cosine"] + 1j * own["penrose_sine"]
        angle = np.angle(penrose) - np.arctan2(alpha + spin * sine, beta)
        return cls(
            own["n_z"] / length, alpha, beta, own["scale"] * own["energy"], own["weight"],
            own["degree"] * np.exp(2j * angle), own["scatterings"], own["ancestor"],
        )  # fmt: skip

    @property
    def power(self) -> Array:
        """The luminosity that each stands for."""
        return self.photons * self.energy

    def folded(self) -> "Arrivals":
        """With those of the south mirrored into the north."""
        south = self.cosine < 0
        return self._replace(
            cosine=np.abs(self.cosine),
            beta=np.where(south, -self.beta, self.beta),
            stokes=np.where(south, self.stokes.conj(), self.stokes),
        )


class Flown(NamedTuple):
    """`sums` are those of `_core/packets/flight.pxd`, for each of the grid's cells."""

    arrivals: Arrivals
    sums: Array
    scatterings: int
    lost: int


class Scene:
    """Values broadcast to the lattice's shape; opacities are rho kappa, as Planck means."""

    def __init__(
        self,
        lattice: Lattice,
        scattering: Any,
        theta: Any,
        velocity: Any = (0, 0, 0),
        core: Any = False,
        thermal: Any = 0.0,
        synchrotron: Any = 0.0,
        gauss: Any = 0.0,
        field_direction: Any = (1, 0, 0),
        window: Any = 1.0,
    ) -> None:
        def filled(*values: Any) -> Array:
            cells = np.stack([np.broadcast_to(each, lattice.shape) for each in values], axis=-1)
            return lattice.filled(cells, [*SCALAR] * (len(values) - 3) + [*VECTOR])

        smooth = filled(np.log(np.maximum(scattering, NOTHING)), *velocity)
        cells = filled(
            np.where(core, -1, theta), window, thermal, synchrotron,
            np.log(shapes.synchrotron_energy(theta, gauss) + NOTHING), *field_direction,
        )  # fmt: skip
        free, gyrating = shapes.free_free(), shapes.synchrotron()
        self.lattice, self._described = lattice, lattice.described(smooth)
        self._gas: dict[str, Any] = {
            "smooth": smooth.ravel(),
            "cells": cells.ravel(),
            "free_free": free.curve(free.log_opacity) if np.any(thermal) else None,
            "synchrotron": gyrating.curve(gyrating.log_share) if np.any(synchrotron) else None,
        }

    def fly(self, births: Array, random: np.random.Generator, tactics: Tactics) -> Flown:
        """The number of births must be a multiple of 8."""
        lattice, words = self.lattice, random.bit_generator.random_raw(packets.SEED_WORDS)
        escaped, sums, scatterings, lost = packets.fly(
            births, words, self._described, tactics._asdict(), mass=lattice.mass,
            spin=lattice.grid.spin, stride=STRIDE, polar=lattice.polar, **self._gas,
        )  # fmt: skip
        own = np.array([np.bincount(lattice.owners, each) for each in sums.T], float)
        arrivals = Arrivals.of(escaped, lattice.grid.spin)
        return Flown(arrivals, own.reshape(-1, *lattice.shape), scatterings, lost)
