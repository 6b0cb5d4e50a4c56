"""Scales a flow so that its fluxes fit into single precision: `Scheme(precision="mixed")`.

Fluxes are proportional to rho, u, the radiation's energy and B^2 together. So those are taken in a
unit that is near the largest of them. It is a power of four, which rounds nothing, and follows from
the state alone, so a run is the same on any ranks and after a resume.
"""

import math

import numpy as np

from koral._core import courant
from koral._core.model import Variable
from koral.stepping.workspace import Workspace

# Single precision reaches from 1e-38 to 3e38.
WIDEST_RANGE = 1e26  # of rho, u and E, which leaves room for slow velocities
LARGEST_GRID = 1e6  # its size, of which a flux has up to the fourth power
THINNEST_CELL = 1e-9


class Scaling:
    """`tables` has the primitives' factors and the fluxes' units, for `_core/faces.pyx`."""

    def __init__(self, space: Workspace) -> None:
        self.space, settings = space, space.settings
        primitives = np.zeros(len(space.fluid.variables))
        primitives[[Variable.DENSITY, Variable.ENERGY]] = 1
        if space.variables.radiative:
            primitives[Variable.RADIATION] = 1
        fluxes = np.ones_like(primitives)
        for powers in (primitives, fluxes):
            powers[Variable.FIELD : Variable.ENTROPY] = 0.5
        if electrons := settings.electrons:  # their adiabats go as these powers of the heat
            slot = space.variables.electron_slot
            fluxes[slot : slot + 2] = 1 / (electrons.gamma or 4 / 3), 1 / settings.gamma
        self.powers = -primitives, fluxes
        self.tables = np.ones_like(primitives), np.ones_like(fluxes)
        self.suits_grid = all(
            axis.spacing > THINNEST_CELL and max(-axis.low, axis.high) <= LARGEST_GRID
            for axis in settings.grid.axes
        )

    def fits_flow(self) -> bool:
        """Whether this step can be taken in single precision; if so, `tables` are set for it."""
        space, team = self.space, self.space.piece.team
        box = space.fluid.ghosts.driven_box(space.layout.shells)
        least, largest = courant.extremes(space.model, box, space.primitives)
        least, largest = team.maximum([-least, largest]) * (-1, 1)
        if not (self.suits_grid and 0 < largest < WIDEST_RANGE * least):
            space.tallies.counter("double_precision_steps")[space.layout.shells[0]] += team.is_root
            return False
        exponent = 2 * (math.frexp(largest)[1] // 2)
        for table, powers in zip(self.tables, self.powers, strict=True):
            table[:] = np.exp2(exponent * powers)
        return True
