"""Moves the passive tracers after each step of the gas, along the mass that crossed each face.

The gas's stages never see them, so it is the same to the last bit with and without them.
"""

import math

import numpy as np

from koral._core import tracers
from koral._core.model import Model, Variable
from koral._types import Array
from koral.grid.layout import SHELL
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.stepping.ghost_cells import GhostFiller
from koral.stepping.halos import Halos
from koral.stepping.tallies import Tallies

# A cell that is all but drained asks for ever shorter substeps. Beyond this many, a tracer still
# keeps its range but no longer its total, which is counted.
MOST_PER_GAS_STEP, SPARE_SUBSTEPS = 32, 200


class Tracers:
    """`fractions` is a field of the table's passive rows."""

    def __init__(
        self, settings: Settings, piece: Piece, model: Model, tallies: Tallies, fractions: Array
    ) -> None:
        rows, layout = settings.variables.passive, piece.layout
        self.team, self.layout, self.limits = piece.team, layout, tallies.counter("tracer_limits")
        self.fractions, self.predicted = fractions, layout.copy(fractions)
        self.ghosts = GhostFiller(piece, settings, rows, model, {})
        self.halos = None
        if piece.team.size > 1:
            self.halos = Halos(piece, settings.boundaries, len(rows), model)
        self.mass_flows = layout.allocate(len(layout.extent))
        self.masses = layout.allocate(2)
        self.first_mass, self.last_mass = np.moveaxis(self.masses, 2, 0)
        self.rates = np.zeros(layout.extent[SHELL])
        self.mixer = tracers.Mixer(model, self.mass_flows, self.masses)

    def mirror(self) -> None:
        """As `Stages.mirror_primitives`."""
        self.layout.fill_padding(self.fractions)
        self.predicted[...] = self.fractions

    def begin(self, conserved: Array) -> None:
        """Before the gas's step."""
        self.mass_flows[...] = 0
        self.first_mass[...] = conserved[:, :, Variable.DENSITY]

    def advance(self, conserved: Array, time: float, dt: float, gas_steps: int) -> None:
        """After it. Its fastest band has taken about `gas_steps`."""
        self.last_mass[...] = conserved[:, :, Variable.DENSITY]
        done, usual = 0.0, MOST_PER_GAS_STEP * gas_steps
        left = 2 * usual + SPARE_SUBSTEPS
        while done < 1:
            self.mixer.rates(done, self.rates)
            needed = float(self.team.maximum(self.rates.max())) * (1 - done)
            if not math.isfinite(needed):
                return  # the gas has broken down, which the simulation reports
            parts = max(math.ceil(needed), 1)
            if left <= usual and parts > left:
                parts = left
                self.limits[self.layout.first[SHELL]] += self.team.is_root
            span = (1 - done) / parts
            end = 1.0 if parts == 1 else done + span
            for source, result in (
                (self.fractions, self.predicted),
                (self.predicted, self.fractions),
            ):
                self.mixer.stage(done, span, self.fractions, source, result)
                self._fill_ghosts(result, time + end * dt)
            done, left = end, left - 1

    def _fill_ghosts(self, field: Array, time: float) -> None:
        with self.team.deferring():  # a function of the user's may fail on one rank alone
            self.ghosts.fill(field, self.layout.shells, time, with_poles=True)
        if self.halos:
            self.halos.swap(field, self.layout.shells)
