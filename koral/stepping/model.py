"""Gathers a run's settings into the `Model` that the kernels take."""

from typing import Any

import numpy as np

from koral._core.model import Counter, Gauge, Ledger, Mark, Model
from koral._types import Array
from koral.grid import Grid, geometry
from koral.grid.layout import LANE, SHELL, aligned_zeros
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.settings.boundaries import WALLS
from koral.settings.opacity import CompiledLaw
from koral.settings.radiation import Radiation

NO_CEILING = 1e100  # infinity times zero would be NaN


class Tallies:
    """What the kernels count and sum, shell by shell."""

    def __init__(self, piece: Piece) -> None:
        self.team, shells = piece.team, piece.layout.extent[SHELL]
        self.counters = np.zeros((shells, Counter.COUNTERS), dtype=np.longlong)
        self.ledger = np.zeros((shells, Ledger.LEDGER_ENTRIES))
        self.gauges = np.zeros((shells, Gauge.GAUGES, Gauge.GAUGED_QUANTITIES))
        self.marks = aligned_zeros(shells, Mark.MARKS, piece.layout.extent[LANE])

    def counts(self) -> dict[str, int]:
        """The counters by name, over all ranks."""
        totals = self.team.total(self.counters.sum(axis=0))
        return {Counter(index).name.lower(): int(total) for index, total in enumerate(totals)}


def horizon_face(grid: Grid) -> int | None:
    """The radial face nearest to the horizon (the first, if the grid starts outside it)."""
    if grid.horizon is None:
        return None
    return int(np.argmin(np.abs(grid.faces("r") - grid.horizon)))


def build_model(
    settings: Settings,
    piece: Piece,
    tallies: Tallies,
    profiles: Array,
    threads: int,
    first_attempt: int = 0,
) -> Model:
    """`first_attempt` skips the first rungs of the implicit solver, to test the later ones."""
    radiation = settings.radiation or Radiation()
    laws = list(settings.opacities.values())
    return Model(
        _layout(settings, piece),
        _physics(settings, radiation, laws) | {"first_attempt": first_attempt},
        _options(settings, radiation),
        geometry.geometry_table(piece),
        profiles,
        laws[0].table,
        laws[1].table,
        tallies.counters,
        tallies.ledger,
        tallies.gauges,
        tallies.marks,
        threads,
    )


def _layout(settings: Settings, piece: Piece) -> dict[str, Any]:
    grid, layout = piece.grid, piece.layout
    variables = settings.variables
    _, rows, width = layout.extent
    direction, spacing = [-1] * 3, [1.0] * 3
    closed, cut = [[False, False]] * 3, [(False, False)] * 3
    for index, (axis, storage) in enumerate(zip(grid.axes, layout.storage_axes, strict=True)):
        direction[storage], spacing[storage] = axis.direction, axis.spacing
        cut[storage] = piece.cuts[index]
        sides = zip(settings.boundaries[grid.names[index]], cut[storage], strict=True)
        closed[storage] = [condition in WALLS and not inside for condition, inside in sides]
    radial, face = layout.storage_axes[0], horizon_face(grid)
    return {
        "first": layout.first,
        "stop": layout.stop,
        "direction": direction,
        "stride": [rows * variables * width, variables * width, 1],
        "spacing": spacing,
        "closed": closed,
        "cut": cut,
        "poles": piece.own_poles(settings.poles),
        "horizon_axis": radial,
        "horizon_face": -1 if face is None else layout.first[radial] + face - piece.block[0].start,
        "width": width,
        "variables": variables,
        "rows": rows,
        "ghosts": layout.ghosts,
        "curved": geometry.is_curved(grid),
    }


def _physics(settings: Settings, radiation: Radiation, laws: list[CompiledLaw]) -> dict[str, Any]:
    scheme, floors = settings.scheme, settings.floors
    return {
        "gamma": settings.gamma,
        "limiter_theta": scheme.limiter_theta,
        "radiative": settings.radiation is not None,
        "coupled": not all(law.vanishes for law in laws),
        "entropy_only": scheme.inversion == "entropy",
        "emission": radiation.emission_constant(settings.units),
        "tolerance": scheme.implicit_tolerance,
        "opacity": [vars(law) | {"points": law.table.shape} for law in laws],
        "limits": {
            "coldest": floors.coldest,
            "hottest": min(floors.hottest, NO_CEILING),
            "magnetisation": min(floors.magnetisation, NO_CEILING),
            "lorentz": floors.lorentz,
            "radiation_lorentz": floors.radiation_lorentz,
            "keep_radiative_flux": floors.radiation_limit == "keep_flux",
        },
    }


def _options(settings: Settings, radiation: Radiation) -> dict[str, Any]:
    scheme, dynamo, units = settings.scheme, settings.dynamo, settings.units
    return {
        "compton": radiation.comptonisation is not None,
        "photons": settings.photons,
        "electron_temperature": units._electron_temperature if units else 0.0,
        "viscous": radiation.viscosity > 0,
        "dynamo": dynamo is not None,
        "dynamo_pressure": dynamo.pressure_ratio if dynamo else 0.0,
        "weno": scheme.reconstruction == "weno_z",
        "hll": scheme.flux == "hll",
        "bracketed": scheme.bracketed_inversion,
    }
