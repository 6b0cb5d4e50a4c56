"""Workspace: the arrays of a run, and the model that tells the kernels about them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from koral._core import courant
from koral._core.model import Model
from koral._types import Array
from koral.errors import ArgumentError
from koral.grid.layout import SHELL
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.settings.variables import THERMAL, TRACERS
from koral.state.intensities import Intensities
from koral.stepping.bands import Shells
from koral.stepping.fields import Field, StagedField
from koral.stepping.intensities import IntensityField
from koral.stepping.model import describe_model
from koral.stepping.tallies import Tallies
from koral.stepping.tracers import Tracers
from koral.stepping.walls import WallFields

KEPT_PREFIX = "kept_"


class Workspace:
    """`fields`, `exchange`, `tallies` and what options have `kept` outlive a step.

    The first field is the fluid.
    """

    def __init__(
        self, settings: Settings, piece: Piece, storage: Array, walls: WallFields, *,
        threads: int, numbers: Mapping[str, Any], counters: Sequence[str],
    ) -> None:  # fmt: skip
        """`numbers` are the options' keywords for the model, and `counters` the names of all."""
        self.settings, self.piece, self.walls = settings, piece, walls
        self.variables, self.layout = variables, layout = settings.variables, piece.layout
        self.tallies = Tallies(piece, counters)
        description = describe_model(settings, piece, self.tallies, walls) | dict(numbers)
        self.model = Model(**description, threads=threads)

        self.fields: list[Field] = []
        for name, own in variables.fields.items():
            part = storage
            if len(variables.fields) > 1:
                part = layout.copy(storage[:, :, own[0].slot : own[-1].slot + 1])
            kind = Field if name == TRACERS else StagedField
            self.fields.append(kind(name, part, settings, piece, self.model, walls))
        self.staged = [field for field in self.fields if isinstance(field, StagedField)]
        self.fluid = self.staged[0]
        self.primitives, self.conserved = self.fluid.primitives, self.fluid.conserved
        self.exchange = layout.allocate(variables.exchanged)
        self.tracers = None
        if variables.passive:
            self.tracers = Tracers(
                self.fields[-1], self.conserved, self.tallies, settings.feeds != []
            )
        self.mass_flows = self.tracers.mass_flows if self.tracers else None
        self.intensities = None
        if settings.directions:
            self.intensities = IntensityField(settings, piece, self.fluid)
        self._rates = np.zeros(layout.extent[SHELL])
        self.kept: dict[str, Array] = {}

    def keep(self, name: str, *shape: int) -> Array:
        """An array that all ranks hold alike, for checkpoints. It is zero until first written."""
        return self.kept.setdefault(KEPT_PREFIX + name, np.zeros(shape))

    def storage(self) -> Array:
        """The primitives of all fields in one array, which for a single field is its own."""
        return self._joined([field.primitives for field in self.fields])

    def all_conserved(self) -> Array:
        """The conserved variables of all staged fields, joined in the same way."""
        return self._joined([field.conserved for field in self.staged])

    def _joined(self, parts: list[Array]) -> Array:
        if len(parts) == 1:
            return parts[0]
        joined = self.layout.allocate(sum(part.shape[2] for part in parts))
        return np.concatenate(parts, axis=2, out=joined)

    def start(self, time: float, intensities: Intensities | None = None) -> None:
        """Derive the conserved variables, the intensities and the ghosts from the primitives."""
        for field in self.staged:
            field.conserve(self.layout.shells, field.primitives, field.conserved)
        if self.intensities:
            self.fluid.fill_all_ghosts(time)
            self.layout.fill_padding(self.primitives)
            self.intensities.start(intensities)
        self.fill_all_ghosts(time)
        self.mirror_primitives()
        cells = self.layout.padded(self.primitives)
        if not (all(np.isfinite(values).all() for values in cells) and cells[THERMAL].min() > 0):
            raise ArgumentError(
                "boundaries is 'fixed' on a side where the state's functions are not finite, or "
                "not positive, in the two ghost cells beyond the edge. Extend them there."
            )

    def fill_all_ghosts(self, time: float) -> None:
        """Those of every field, outside a step."""
        for field in self.fields:
            field.fill_all_ghosts(time)
        if self.intensities:
            self.intensities.fill_ghosts(self.primitives, self.layout.shells, time)

    def mirror_primitives(self) -> None:
        """As `Field.mirror`, for every field."""
        for field in self.fields:
            field.mirror()
        if self.intensities:
            self.intensities.mirror()

    def crossing_rates(self, shells: Shells) -> Array:
        """For each shell, the largest sum over directions of signal speed / cell size."""
        box = self.fluid.ghosts.driven_box(shells)
        courant.crossing_rates(self.model, box, self.primitives, self._rates)
        rates, (first, stop) = self._rates, shells
        rates[first] = max(rates[first], rates[box["first"][SHELL]])
        rates[stop - 1] = max(rates[stop - 1], rates[box["stop"][SHELL] - 1])
        return self.piece.team.maximum(rates[first:stop])
