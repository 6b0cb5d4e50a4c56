"""Field: variables that are stored, bounded and traded between ranks together."""

from functools import cached_property

from koral._core import conversion
from koral._core.model import Model
from koral._types import Array
from koral.grid import geometry
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.settings.variables import FLUID
from koral.stepping.bands import Shells
from koral.stepping.ghost_cells import GhostFiller
from koral.stepping.halos import Halos
from koral.stepping.poles import Poles
from koral.stepping.walls import WallFields


class Field:
    """One of the table's `fields`. On its own it is passive, and no stage moves it."""

    def __init__(
        self, name: str, primitives: Array, settings: Settings, piece: Piece, model: Model,
        walls: WallFields,
    ) -> None:  # fmt: skip
        self.name, self.primitives, self.is_fluid = name, primitives, name == FLUID
        self.team, self.layout, self.model = piece.team, piece.layout, model
        self.variables = settings.variables.fields[name]
        self.ghosts = GhostFiller(piece, settings, name, model, walls if self.is_fluid else {})
        self.halos = None
        if piece.team.size > 1:
            self.halos = Halos(piece, settings.boundaries, len(self.variables), model)
        self.copies: list[Array] = []

    def new_primitives(self) -> Array:
        """Room for the primitives of a stage, which `mirror` prepares."""
        self.copies.append(self.layout.allocate(len(self.variables)))
        return self.copies[-1]

    def mirror(self) -> None:
        """Give all its arrays of primitives what no stage writes: padding and fixed ghosts."""
        self.layout.fill_padding(self.primitives)
        for array in self.copies:
            array[...] = self.primitives

    def fill_ghosts(self, primitives: Array, shells: Shells, time: float) -> None:
        """Apply the boundary conditions beside these shells, within a step."""
        with self.team.deferring():  # a function of the user's may fail on one rank alone
            self.ghosts.fill(primitives, shells, time, with_poles=not self.is_fluid)

    def fill_and_trade(self, primitives: Array, shells: Shells, time: float) -> None:
        """Apply them, and then trade halos with the neighbouring ranks."""
        self.fill_ghosts(primitives, shells, time)
        if self.halos:
            self.halos.swap(primitives, shells)

    def fill_all_ghosts(self, time: float) -> None:
        """Outside a step."""
        with self.team.together():
            self.ghosts.fill(self.primitives, self.layout.shells, time, with_poles=True)
        if self.halos:
            self.halos.swap(self.primitives, self.layout.shells)


class StagedField(Field):
    """A field that every stage moves, with conserved variables of its own."""

    def __init__(
        self, name: str, primitives: Array, settings: Settings, piece: Piece, model: Model,
        walls: WallFields,
    ) -> None:  # fmt: skip
        super().__init__(name, primitives, settings, piece, model, walls)
        self.conserved = self.layout.allocate(len(self.variables))
        self.poles = Poles(settings, piece, model, name)
        self._piece = piece

    @cached_property
    def sqrtg(self) -> Array:
        """sqrt(-g), in a shape that multiplies its arrays."""
        points = geometry.stored_points(self._piece)
        return geometry.as_shells_and_lanes(points.code_frame.sqrtg, points)[:, None, None]

    def conserve(self, shells: Shells, primitives: Array, conserved: Array) -> None:
        """Any field but the fluid holds densities, whose conserved variables are sqrt(-g) times."""
        if self.is_fluid:
            conversion.conserve(self.model, shells, primitives, conserved)
        else:
            own = slice(*shells)
            conserved[own] = self.sqrtg[own] * primitives[own]

    def fill_all_ghosts(self, time: float) -> None:
        super().fill_all_ghosts(time)
        self.poles.cross(self.layout.shells, self.primitives)
