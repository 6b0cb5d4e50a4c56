"""Radiative viscosity (Sadowski et al. 2015). Its caps are those of the public KORAL code."""

from collections.abc import Iterator

import numpy as np

from koral import _core
from koral._core.model import Term
from koral.options.option import Option
from koral.settings import Settings
from koral.stepping.tasks import FluxTerm, Place, Placed
from koral.stepping.workspace import Workspace

FADE = 0.2  # it sets in over this many horizon radii


class Viscosity(Option):
    """`Radiation(viscosity=)`"""

    counters = ("viscosity_caps",)

    @staticmethod
    def is_on(settings: Settings) -> bool:
        return bool(settings.radiation and settings.radiation.viscosity)

    def tasks(self, space: Workspace) -> Iterator[Placed]:
        grid, radiation = self.settings.grid, self.settings.radiation
        assert radiation
        r = self.points.position[0]
        size = r if grid.spacetime.spherical else min(a.high - a.low for a in grid.axes)
        x = np.clip((r / grid.horizon - 1) / FADE, 0, 1) if grid.horizon else 1.0
        per_path = self.profile(radiation.viscosity * x * x * (3 - 2 * x))
        arrays = {"per_path": per_path, "longest_path": self.profile(size)}

        def term(precision: str) -> Term:
            caps = space.tallies.counter("viscosity_caps")
            return _core.term(f"viscosity_{precision}", space.model, viscosity_caps=caps, **arrays)

        yield Place.IN_TRANSPORT, FluxTerm("radiative viscosity", "a shear stress for M1", term)
