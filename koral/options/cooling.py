"""Cooling towards a target thickness (Noble, Krolik & Hawley 2009)."""

import math
from collections.abc import Iterator

import numpy as np

from koral._core import sources
from koral.errors import ArgumentError
from koral.grid import orbits
from koral.grid.pieces import Piece
from koral.options.option import Option
from koral.options.supplies import PER_CHANGE, check_gas_moves, gas_slots, pace_of
from koral.settings import Settings
from koral.settings.sources import Cooling
from koral.stepping.tasks import Place, Placed, Source
from koral.stepping.workspace import Workspace

MOST_EXCESS = 8.0  # gas over nine times too hot cools no faster: in a 25th of an orbit


class ThinDiscCooling(Option):
    """`Simulation(sources=[Cooling()])`"""

    def __init__(self, settings: Settings, piece: Piece) -> None:
        if settings.grid.horizon is None:
            raise ArgumentError(
                "Cooling aims at the thickness of a disc around a black hole, so it needs a "
                "Grid.kerr. Elsewhere, give sources a function."
            )
        if settings.radiation:
            raise ArgumentError(
                "Cooling stands in for radiation, which this run has. Leave one of them out."
            )
        check_gas_moves(settings, "Cooling")
        super().__init__(settings, piece)

    @staticmethod
    def is_on(settings: Settings) -> bool:
        return any(isinstance(source, Cooling) for source in settings.sources)

    def tasks(self, space: Workspace) -> Iterator[Placed]:
        grid, r = self.settings.grid, self.points.position[0]
        gravity = orbits.vertical_frequency_squared(grid.spin, r) * r**2
        omega = 1 / (np.maximum(r, orbits.innermost_stable_orbit(grid.spin)) ** 1.5 + grid.spin)
        for cooling in self.settings.sources:
            if not isinstance(cooling, Cooling):
                continue
            rate = self.profile(cooling.strength * omega)
            term = sources.Cooling(
                space.model, gas_slots(self.settings), space.layout.shells,
                target=self.profile(math.pi / 2 * cooling.thickness**2 * gravity), rate=rate,
                most_excess=MOST_EXCESS,
            )  # fmt: skip
            about = f"bound gas cools towards H/R = {cooling.thickness:g}"
            yield Place.IN_TRANSPORT, Source("cooling", about, term)
            fastest = self.piece.team.maximum(rate.max(axis=1)) * math.sqrt(2 * MOST_EXCESS)
            yield Place.IN_TIME_STEP, pace_of("cooling", "its fastest rate", PER_CHANGE * fastest)
