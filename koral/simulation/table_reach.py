"""Whether a run's gas lies beyond the hot or the dense end of its opacity table's data.

Hotter gas takes the last row's absorption, scaled as free-free's. That is right if the table ends
in fully ionised gas, and can be wrong by orders of magnitude if lines and edges still absorb there.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from koral._core.model import Variable
from koral._types import Array
from koral.opacity.processes import first_of
from koral.opacity.tables import OpacityTable
from koral.opacity.tables.sheet import Sheet
from koral.output.soundness import Trouble
from koral.parallel.team import Team
from koral.settings import Settings
from koral.settings.electrons import Species
from koral.settings.variables import THERMAL
from koral.stepping.workspace import Workspace
from koral.units import Units

Mask = npt.NDArray[np.bool_]

IONISED = 3e7  # kelvin, from which on Los Alamos's Planck mean of solar gas is free-free's
SHARE_OF_MASS = 0.1  # that may lie where the continuation is a guess
MOST = 0.5  # of the mass and of rho^2: then the table is not what the run uses
MARGIN = 0.025  # in the logarithms: a step of the grid on which a run lays its table
HOTTER = "Join the table to a hotter one with table.joined(other)"
FROM_TOPS = "Take the Planck mean from a wider table, such as TOPS's, with table.with_planck(other)"


@dataclass(frozen=True)
class TableReach:
    """Its findings are the same on any ranks."""

    table: OpacityTable
    settings: Settings
    units: Units

    @classmethod
    def of(cls, settings: Settings) -> "TableReach | None":
        """None for a run without a table."""
        table = settings.radiation and first_of(OpacityTable, settings.radiation.processes)
        return cls(table, settings, settings.units) if table and settings.units else None

    def trouble(self, space: Workspace) -> Trouble | None:
        """On all ranks together."""
        team, (density, kelvin) = space.piece.team, self._gas(space)
        mass = space.layout.view(space.conserved)[Variable.DENSITY]
        means = {"Rosseland": self.table.rosseland_sheets, "Planck": self.table.planck_sheets}
        for mean, sheets in means.items():
            if not sheets:
                continue
            end = 10 ** max(sheet.dense_edge[0].max(initial=0) for sheet in sheets)
            hotter, denser = kelvin > end * 10**MARGIN, _is_denser(sheets, density, kelvin)
            remedy = HOTTER if mean == "Rosseland" else FROM_TOPS
            beyond = denser if end >= IONISED else hotter | denser
            if (share := _share(team, mass, beyond)) > SHARE_OF_MASS:
                side = "hotter or denser" if team.any(bool(denser.any())) else "hotter"
                remedy = f"The opacity there is a guess. {remedy}, or give opacity='solar'."
            elif (share := _share(team, mass, hotter)) > MOST and (
                _share(team, mass * density, hotter) > MOST  # a thin atmosphere absorbs nothing
            ):
                beyond, side = hotter, "hotter"
                remedy = f"Such gas has only free-free and scattering. {remedy}, or give 'hot'."
            else:
                continue
            what = (
                f"{share:.0%} of the mass is {side} than the {mean} mean of the opacity table "
                f"{self.table._label}, which ends at {end:.2g} K; the densest of it has "
                f"{_densest(team, density[beyond], kelvin[beyond])}"
            )
            return Trouble("opacity_table", what, remedy)
        return None

    def _gas(self, space: Workspace) -> tuple[Array, Array]:
        """g/cm^3, and the kelvin of the electrons."""
        density, energy = space.layout.view(space.primitives)[THERMAL]
        if electrons := self.settings.electrons:
            species = Species(self.units)
            fraction = space.layout.view(space.storage())[space.variables.electron_slot]
            heat = species.theta(fraction * energy / density, electrons.gamma) / species.theta_unit
        else:
            heat = (self.settings.gamma - 1) * energy / density
        return self.units.to_cgs(density, "density"), heat * self.units.kelvin


def _is_denser(sheets: Sequence[Sheet], density: Array, kelvin: Array) -> Mask:
    """Than all data at its temperature, if there are any."""
    edges = [sheet.dense_edge for sheet in sheets if sheet.dense_edge[0].size]
    denser = density > 10 ** min((densest.min() for _, densest in edges), default=np.inf)
    if denser.any():  # logarithms are dear
        log_kelvin = np.log10(kelvin[denser])
        limit = np.fmax.reduce([np.interp(log_kelvin, *edge, np.nan, np.nan) for edge in edges])
        denser[denser] = np.log10(density[denser]) > limit + MARGIN
    return denser


def _share(team: Team, weights: Array, chosen: Mask) -> float:
    """Summed as integers, since their order does not matter."""
    if not team.any(bool(chosen.any())):
        return 0.0
    counts = np.rint(weights * (2**32 / float(team.maximum(weights.max())))).astype(np.int64)
    part, whole = team.total(np.array([counts.sum(where=chosen), counts.sum()]))
    return float(part / whole)


def _densest(team: Team, density: Array, kelvin: Array) -> str:
    peak = float(team.maximum(density.max(initial=0)))
    heat = float(team.maximum(kelvin[density == peak].max(initial=0)))
    return f"{peak:.2g} g/cm^3 and {heat:.2g} K"
