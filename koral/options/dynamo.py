"""The mean-field dynamo (Sadowski et al. 2015), with the public KORAL's profiles and constants."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from koral import _core
from koral._core.model import Model, Term, Variable
from koral._types import Array
from koral.errors import ArgumentError
from koral.grid import orbits
from koral.grid.layout import LANE
from koral.grid.pieces import Piece
from koral.options.option import Option
from koral.settings import Settings
from koral.settings.dynamo import THICKEST
from koral.stepping.tasks import Call, FluxTerm, Place, Placed
from koral.stepping.workspace import Workspace

ODDS = 19  # it rises from 1 part in 20 to 19 parts in 20 between 0.9 and 1.1 of the last orbit
USUAL_THICKNESS = 0.2 * math.pi  # at which `Dynamo.growth` holds as it is given
QUANTUM = 2.0**-40  # sums of its multiples are exact, and so the same however the grid is cut


class MeanField(Option):
    """`Simulation(dynamo=)`"""

    def __init__(self, settings: Settings, piece: Piece) -> None:
        grid = settings.grid
        if grid.horizon is None or grid.names != ("r", "theta"):
            raise ArgumentError(
                "dynamo stands in for the third dimension of a disc, so it needs a Grid.kerr in r "
                "and theta alone. Leave it out."
            )
        super().__init__(settings, piece)
        assert settings.dynamo
        self.dynamo, r = settings.dynamo, self.points.position[0]
        outside, isco = r > grid.horizon, orbits.innermost_stable_orbit(grid.spin)
        self.delta = np.where(outside, r**2 - 2 * r + grid.spin**2, np.inf)
        self.onset = outside / (1 + ODDS ** (10 * (1 - r / isco)))
        self.period = 2 * math.pi * (r**1.5 + grid.spin)
        self.growth, self.damping = self.profile(0.0), self.profile(0.0)

    @staticmethod
    def is_on(settings: Settings) -> bool:
        return settings.dynamo is not None

    def tasks(self, space: Workspace) -> Iterator[Placed]:
        about = "fit the mean-field dynamo to the disc's present thickness"
        yield Place.BEFORE_STEP, Call("dynamo", about, lambda _: self._follow(space.primitives))
        about = "poloidal field grows from the toroidal one, which is damped"
        yield Place.IN_TRANSPORT, FluxTerm("dynamo", about, partial(self._term, space.model))

    def _term(self, model: Model, precision: str) -> Term:
        r, g = self.points.position[0], self.points.metric
        # In Boyer-Lindquist coordinates g_rr is g_theta_theta / delta; and b^r is r b^1.
        return _core.term(
            f"dynamo_{precision}",
            model,
            growth=self.growth,
            damping=self.damping,
            tilt_factor=self.profile(np.sqrt(g.yy * g.zz / self.delta) * r / self.dynamo.tilt),
            twist=self.profile(self.settings.grid.spin * r / self.delta),
            pressure_ratio=self.dynamo.pressure_ratio,
        )

    def _follow(self, primitives: Array) -> None:
        r, theta, _ = self.points.position
        thickness = self.dynamo.thickness or self._thickness(primitives)
        height = (math.pi / 2 - theta) / thickness
        rate = self.onset * np.maximum(1 - height**2, 0) / self.period
        growth = -2 * height * self.dynamo.growth * thickness / USUAL_THICKNESS
        self.growth[...] = self.profile(growth * rate * r * self.points.metric.zz)
        self.damping[...] = self.profile(self.dynamo.damping * rate)

    def _thickness(self, primitives: Array) -> Array:
        """The rms of pi / 2 - theta in each shell, weighted by mass."""
        piece, team = self.piece, self.piece.team
        lanes = slice(piece.layout.first[LANE], piece.layout.stop[LANE])
        shells = slice(*piece.layout.shells)
        density = primitives[shells, 0, Variable.DENSITY, lanes]
        weight = density * self.points.code_frame.sqrtg[shells, lanes]
        weight /= team.maximum(weight.max(axis=1, keepdims=True))
        latitude = math.pi / 2 - self.points.position[1][:, lanes]
        terms = np.rint(np.array([weight, weight * latitude**2]) / QUANTUM).astype(np.int64)
        mass, moment = team.total(terms.sum(axis=2))
        rms = np.sqrt(np.maximum(moment, 1) / mass).clip(max=THICKEST)
        return np.pad(rms, piece.ghosts, "edge")[:, None]
