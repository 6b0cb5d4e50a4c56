"""The table of a run's variables, over which state, boundaries, ranks, regrid and files loop."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from koral._core.model import Variable
from koral._types import Array

MASS, LIGHT = Variable.DENSITY, Variable.RADIATION  # the carriers
TRACER = "tracer_"  # before a tracer's own name
THERMAL = slice(Variable.DENSITY, Variable.VELOCITY)  # rho and u
FIELD = slice(Variable.FIELD, Variable.ENTROPY)


class Row(NamedTuple):
    """One primitive variable. `_core/model.pxd` says what is conserved in the same slot."""

    name: str  # as checkpoints have it
    slot: int
    carrier: int | None = None  # the slot of the density per unit of which it is counted
    stored_as: str | None = None  # in a snapshot; None if it follows from the others
    floor: str | None = None  # the field of `Floors` that keeps it positive
    direction: int | None = None  # for a vector's component


def _vector(name: str, first: int, carrier: int | None, letter: str) -> list[Row]:
    return [
        Row(f"{name}_{i + 1}", first + i, carrier, f"{letter}{i + 1}", direction=i)
        for i in range(3)
    ]


GAS = (
    Row("density", Variable.DENSITY, stored_as="RHO", floor="density"),
    Row("internal_energy", Variable.ENERGY, stored_as="UU", floor="coldest"),
    *_vector("velocity", Variable.VELOCITY, MASS, "U"),
    *_vector("magnetic_field", Variable.FIELD, None, "B"),
    Row("entropy", Variable.ENTROPY, MASS),
)
RADIATION = (
    Row("radiation_energy", Variable.RADIATION, stored_as="ERAD", floor="radiation_energy"),
    *_vector("radiation_velocity", Variable.RADIATION_VELOCITY, LIGHT, "F"),
)
PHOTONS = Row("photons", Variable.PHOTONS, LIGHT, "NPHOT")
ELECTRON_THETA = "THETAE"  # what a snapshot holds of the electrons: k T / (m_e c^2)


@dataclass(frozen=True)
class Variables:
    """The rows that a state or a run has, in the order of their slots."""

    radiative: bool = False
    photons: bool = False
    tracers: tuple[str, ...] = ()
    electrons: bool = False
    electron_gamma: float | None = None

    @classmethod
    def named(
        cls, stored: Sequence[str], tracers: Sequence[str], electron_gamma: float | None
    ) -> "Variables":
        """The table of a snapshot that has these variables."""
        return cls(
            RADIATION[0].stored_as in stored, PHOTONS.stored_as in stored, tuple(tracers),
            ELECTRON_THETA in stored, electron_gamma,
        )  # fmt: skip

    @classmethod
    def unlabelled(cls, count: int) -> "Variables":
        """For checkpoints before format version 3 and pickles as old, which have no names."""
        return cls(count > Variable.RADIATION, count > Variable.PHOTONS)

    @property
    def electron_slot(self) -> int:
        """That of u_e / u, which comes after the light's."""
        return len(GAS) + len(RADIATION) * self.radiative + self.photons

    @cached_property
    def fluid(self) -> tuple[Row, ...]:
        """The rows that the stages evolve."""
        electrons = (
            Row("electron_fraction", self.electron_slot, Variable.ENERGY, ELECTRON_THETA),
            Row("adiabat", self.electron_slot + 1),  # only its conserved variable is not zero
        )
        light = RADIATION * self.radiative + (PHOTONS,) * self.photons
        return GAS + light + electrons * self.electrons

    @cached_property
    def passive(self) -> tuple[Row, ...]:
        """The rows that act on no other. They come last, and are moved once in a step."""
        return tuple(
            Row(TRACER + name, slot, MASS, TRACER + name)
            for slot, name in enumerate(self.tracers, start=len(self.fluid))
        )

    def __iter__(self) -> Iterator[Row]:
        return iter(self.fluid + self.passive)

    def __len__(self) -> int:
        return len(self.fluid) + len(self.passive)


def components(row: Row) -> slice:
    """The slots of the vector to which a row belongs, or a scalar's own."""
    if row.direction is None:
        return slice(row.slot, row.slot + 1)
    return slice(row.slot - row.direction, row.slot - row.direction + 3)


def mirror_signs(rows: Sequence[Row], direction: int, wall: bool) -> Array:
    """What a mirror across this direction multiplies each variable by.

    In a true mirror the field is an axial vector. At a wall its direction is reversed besides.
    """
    odd = [(row.direction == direction) != (components(row) == FIELD and not wall) for row in rows]
    return np.where(odd, -1.0, 1.0)
