"""Moves the tracers (passive scalars) after each step of the gas, with the mass that it moved.

The gas's stages never see them, so it is the same to the last bit with and without them.
"""

import math

import numpy as np

from koral._core import tracers
from koral._core.model import Variable
from koral._types import Array
from koral.grid.layout import SHELL
from koral.stepping.fields import Field
from koral.stepping.tallies import Tallies
from koral.stepping.tasks import WholeStep

# A cell that is all but drained asks for ever shorter substeps. Beyond this many, a tracer still
# keeps its range but no longer its total, which is counted.
MOST_PER_GAS_STEP, SPARE_SUBSTEPS = 32, 200


class Tracers:
    """`field` holds their mass fractions, and `conserved` is the fluid's."""

    def __init__(self, field: Field, conserved: Array, tallies: Tallies, is_fed: bool) -> None:
        self.field, self.team, self.layout = field, field.team, field.layout
        self.fractions, self.predicted = field.primitives, field.new_primitives()
        self.limits, self.mass = tallies.counter("tracer_limits"), conserved[:, :, Variable.DENSITY]
        self.mass_flows = self.layout.allocate(len(self.layout.extent))
        self.masses = self.layout.allocate(2)
        self.first_mass, self.last_mass = np.moveaxis(self.masses, 2, 0)
        self.rates = np.zeros(self.layout.extent[SHELL])
        self.fed = self.layout.allocate(1 + len(field.variables)) if is_fed else None
        self.mixer = tracers.Mixer(field.model, self.mass_flows, self.masses, self.fed)

    def begin(self, step: WholeStep) -> None:
        """Before the gas's step."""
        self.mass_flows[...] = 0
        self.first_mass[...] = self.mass

    def advance(self, step: WholeStep) -> None:
        """After the gas's step."""
        self.last_mass[...] = self.mass
        done, usual = 0.0, MOST_PER_GAS_STEP * step.substeps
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
                self.field.fill_and_trade(result, self.layout.shells, step.time + end * step.dt)
            done, left = end, left - 1
