"""StoredState: the primitives of a rank's cells, and the run that they are from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError, warn
from koral.grid import Grid
from koral.grid.pieces import Piece
from koral.opacity.laws import Ranges, ranges_around
from koral.settings.electrons import Species
from koral.settings.variables import FIELD, THERMAL, Variables
from koral.state import inputs, magnetic
from koral.state.fields import Fields
from koral.state.intensities import Intensities
from koral.units import Units

CELLS_AT_ONCE = 4096


@dataclass(frozen=True)
class Origin:
    """The run that a state is from."""

    record: dict[str, Any]  # of its settings, as in a file
    has_ghosts: bool
    settings: Any = None  # with the user's functions, which neither a file nor a pickle holds
    scale: float | None = None  # of its densities over the run's, if the state has been changed

    def __reduce__(self) -> tuple[Any, ...]:
        return Origin, (self.record, self.has_ghosts, None, self.scale)


class StoredState(Fields):
    """All of `State` but the ways to make one, and to hand it to other programs."""

    _origin: Origin | None = None
    _intensities: Intensities | None = None
    _needs_opacities = False  # since its radiation was added later

    def _adopt(
        self,
        piece: Piece,
        storage: Array,
        variables: Variables,
        gamma: float,
        units: Units | None,
        time: float,
        poles: tuple[bool, bool],
    ) -> None:
        super().__init__(piece.points(), piece.layout.view(storage), variables, gamma, units)
        self._piece = piece
        self._storage = storage
        self._time = time
        self._poles = poles

    @classmethod
    def _from_storage(
        cls,
        piece: Piece,
        storage: Array,
        variables: Variables,
        gamma: float,
        units: Units | None,
        time: float,
        poles: tuple[bool, bool],
    ) -> Self:
        """A state over primitives that nobody will change while it is in use."""
        state = cls.__new__(cls)
        state._adopt(piece, storage, variables, gamma, units, time, poles)
        return state

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        if "_variables" not in attributes and "_cells" in attributes:
            self._variables = Variables.unlabelled(len(self._cells))

    def _stored_as(self, piece: Piece, variables: Variables) -> Array:
        """A copy of the primitives with another piece's ghosts, and this table's variables."""
        storage, ghosts = (
            piece.layout.allocate(len(variables)),
            min(piece.ghosts, self._piece.ghosts),
        )
        cells, own = piece.layout.padded(storage), self._piece.layout.view(self._storage, ghosts)
        slots = {row.name: row.slot for row in variables}
        for extra in variables.extras:
            cells[slots[extra.name]] = extra.start
        for row in self._variables:
            if row.name in slots:
                cells[slots[row.name]] = np.pad(own[row.slot], piece.ghosts - ghosts, "edge")
        if variables.photons and not self._variables.photons and self.units:
            inputs.write_blackbody_photons(
                cells, piece.points(piece.ghosts), self.gamma, self.units
            )
        if variables.electrons and not self._variables.electrons:
            density, energy = cells[THERMAL]
            cells[variables.electron_slot] = Species(self.units).even_fraction(
                energy / density, variables.electron_gamma, self.gamma
            )
        return storage

    def _result(self, values: Array) -> Array:
        return _checks.read_only(self._piece.spread(values).whole())

    def _blocks(self, start: int = 0) -> Iterator[tuple[slice, Fields]]:
        """This rank's cells in blocks, from this index of the first axis on."""
        for part in slabs(self._piece.shape, start):
            points, cells = self._points[(part,)], self._cells[:, part]
            yield part, Fields(points, cells, self._variables, self.gamma, self.units)

    @property
    def grid(self) -> Grid:
        """The grid that the fields are on."""
        return self._piece.grid

    @property
    def time(self) -> float:
        """The time, in GM/c^3."""
        return self._time

    def _held_intensities(self, name: str) -> Intensities:
        if not self._intensities:
            raise ArgumentError(
                f"This state has no {name}. A simulation with Radiation(transport='directions') "
                "has them, and so do its checkpoints: use Simulation.resume(folder).state. A "
                "snapshot holds only their eddington_tensor."
            )
        return self._intensities

    @property
    def intensity(self) -> Array:
        """The intensity that the normal observer sees, indexed [direction, *cell].

        Its sum with `solid_angles` is that observer's radiation energy density.
        """
        held = self._held_intensities("intensities")
        values = [held.along(index) for index in range(len(held.quadrature))]
        return self._result(np.array(values) / (4 * math.pi))

    @property
    def directions(self) -> Array:
        """The unit vectors of `intensity`, one in each row, in the normal observer's frame."""
        return _checks.read_only(self._held_intensities("directions").quadrature.vectors)

    @property
    def solid_angles(self) -> Array:
        """The solid angle of each of the `directions`. They add up to 4 pi."""
        return _checks.read_only(self._held_intensities("directions").quadrature.solid_angles)

    def divergence(self) -> float:
        """The largest |div B| over inner and polar corners, over max |sqrt(-g) B^i / dx^i|."""
        largest, _, scale = self._divergence(self._poles)
        return float(largest / scale) if scale != 0 else 0.0

    def _table_ranges(self) -> Ranges:
        """The default extent of opacity tables: its run's, or else around its own gas."""
        if self._origin and self._origin.scale is None:
            densities, temperatures = map(tuple, self._origin.record["table_ranges"])
            return densities, temperatures
        density, energy = self._cells[THERMAL]
        pair = density, (self.gamma - 1) * energy / density
        ends = self._piece.team.maximum([(-values.min(), values.max()) for values in pair]).tolist()
        return ranges_around([(-low, high) for low, high in ends])

    def _divergence(self, poles: tuple[bool, bool]) -> Array:
        field = self._piece.layout.padded(self._storage)[FIELD]
        return magnetic.divergence(self._piece, field, poles)

    def _check_divergence(self) -> None:
        largest, terms, scale = self._divergence((False, False))
        if largest <= 1e-10 * scale:
            return
        # Single precision, or sampling a smooth field, leaves a little. A wrong field leaves terms
        # that do not cancel at all.
        problem = f"magnetic_field has a divergence of {largest / scale:.1e} (see State.divergence)"
        remedy = (
            "Pass clean_divergence=True, or give vector_potential instead, whose curl has none."
        )
        if largest > max(0.1 * terms, 1e-6 * scale):
            raise ArgumentError(f"{problem}. {remedy}")
        if self._piece.team.is_root:
            warn(f"{problem}, which the run will keep. {remedy}")


def slabs(shape: tuple[int, ...], start: int = 0) -> Iterator[slice]:
    """Slices of the first axis, small enough to bound the memory of derived fields."""
    step = max(1, CELLS_AT_ONCE * shape[0] // int(np.prod(shape)))
    return (slice(first, first + step) for first in range(start, shape[0], step))
