"""Gathers a run's settings into the `Model` that the kernels take."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from koral._core import conversion, recovery
from koral._core.model import Floor, Inversion, LadderSize, MassFrame, Rung, Table
from koral._types import Array
from koral.grid import Grid, geometry
from koral.grid.layout import LANE, SHELL, aligned_zeros
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.settings.radiation import Radiation
from koral.settings.scheme import WENO_COURANT
from koral.settings.variables import FLUID
from koral.stepping.boundaries import Ends, side_of
from koral.stepping.tallies import Tallies
from koral.stepping.walls import WallFields

NO_CEILING = 1e100  # infinity times zero would be NaN


def horizon_face(grid: Grid) -> int | None:
    """The radial face nearest to the horizon (the first, if the grid starts outside it)."""
    if grid.horizon is None:
        return None
    return int(np.argmin(np.abs(grid.faces("r") - grid.horizon)))


def accreting_face(settings: Settings) -> int | None:
    """That through which gas counts as accreted: a star's surface, or the horizon."""
    return 0 if settings.surface else horizon_face(settings.grid)


def describe_model(
    settings: Settings, piece: Piece, tallies: Tallies, walls: WallFields
) -> dict[str, Any]:
    """The keywords of `Model`, but for its threads."""
    tables = geometry.geometry_table(piece), geometry.lane_table(piece, settings.chunk_sizes)
    return (_in_single_precision(*tables) if settings.scheme.precision == "mixed" else {}) | {
        "mesh": _mesh(settings, piece, walls),
        "physics": _physics(settings),
        "method": _method(settings),
        "interaction": recovery.GreyLaws(),
        "geometry": tables[0],
        "by_lane": tables[1],
        "floors": _floors(settings, piece),
        "opacity_tables": [law.table for law in settings.opacities.values()],
        "counters": tallies.counters,
        "ledger": tallies.ledger,
        "crossings": tallies.crossings,
        "troubles": tallies.troubles,
        "face_sums": tallies.face_sums,
        "surface": settings.surface and settings.surface._numbers,
    }


def _in_single_precision(table: Array, by_lane: Array) -> dict[str, Any]:
    """Far from the mass, the digits of the lapse are in lapse - 1."""
    narrow = [aligned_zeros(*wide.shape, dtype=np.float32) for wide in (table, by_lane)]
    lapses = [Table.CENTRE_FRAME, Table.SHELL_FACE_FRAME, Table.LANE_FACE_FRAME]
    with np.errstate(over="ignore"):  # `Scaling` keeps such a grid in double precision
        narrow[0][...], narrow[1][...] = table, by_lane
    narrow[0][:, lapses] = table[:, lapses] - 1
    return {"single_geometry": narrow[0], "single_by_lane": narrow[1]}


def inversions(settings: Settings) -> list[Inversion]:
    """The ways from conserved variables to primitives, in the order in which a cell tries them."""
    if settings.scheme.inversion == "entropy":
        return [Inversion.BY_ENTROPY]
    if settings.scheme.bracketed_inversion:
        return [
            Inversion.BY_ENERGY, Inversion.BY_BRACKETING, Inversion.BY_ENTROPY,
            Inversion.AT_TEMPERATURE_FLOOR,
        ]  # fmt: skip
    return [Inversion.BY_ENERGY, Inversion.BY_ENTROPY]


def rungs(settings: Settings) -> list[Rung]:
    """The ways to solve the implicit step, in the order in which a cell tries them."""
    if settings.scheme.bracketed_implicit:
        cold = [Rung.COLD_GAS] * settings.scheme._corrects_heat
        return [Rung.NEWTON, Rung.NEWTON_ON_OTHER_SET, *cold, Rung.RELAXATION]
    return [rung for rung in Rung if rung < Rung.COLD_GAS]


def is_coupled(settings: Settings) -> bool:
    """Whether there is a four-force between gas and radiation."""
    has_processes = bool(settings.radiation and settings.radiation.processes)
    return has_processes or not all(law.vanishes for law in settings.opacities.values())


def _mesh(settings: Settings, piece: Piece, walls: WallFields) -> dict[str, Any]:
    grid, layout = piece.grid, piece.layout
    variables = len(settings.variables.fluid)
    _, rows, width = layout.extent
    direction, spacing = [-1] * 3, [1.0] * 3
    ends = {kind: np.zeros((3, 2), dtype=bool) for kind in ("cut", *Ends._fields)}
    for index, (axis, storage) in enumerate(zip(grid.axes, layout.storage_axes, strict=True)):
        direction[storage], spacing[storage] = axis.direction, axis.spacing
        name, ends["cut"][storage] = grid.names[index], piece.cuts[index]
        for high in (end for end in (0, 1) if not piece.cuts[index][end]):
            side = side_of(settings, piece, FLUID, name, bool(high), walls)
            for kind, flag in side.ends._asdict().items():
                ends[kind][storage, high] = flag
    radial, face = layout.storage_axes[0], accreting_face(settings)
    return {
        "first": layout.first,
        "stop": layout.stop,
        "direction": direction,
        "stride": [rows * variables * width, variables * width, 1],
        "spacing": spacing,
        **{kind: flags.tolist() for kind, flags in ends.items()},
        "poles": piece.own_poles(settings.theta_ends("axis")),
        "open_poles": piece.own_poles(settings.theta_ends("transmitting")),
        "transmitting": any(settings.theta_ends("transmitting")),
        "uncapped": piece.own_lanes(*settings.caps),
        "horizon_axis": radial,
        "horizon_face": -1 if face is None else layout.first[radial] + face - piece.block[0].start,
        "width": width,
        "variables": variables,
        "fluids": 1 + settings.variables.radiative,
        "fluid": [
            {name: {"first": group.start, "stop": group.stop} for name, group in groups.items()}
            for groups in settings.variables.groups
        ],
        "own_stress": settings.variables.own_stress_slot * settings.variables.own_stress,
        "exchanged": settings.variables.exchanged,
        "rows": rows,
        "ghosts": layout.ghosts,
        "curved": geometry.is_curved(grid),
    }


def _physics(settings: Settings) -> dict[str, Any]:
    floors, laws = settings.floors, settings.opacities.values()
    radiation = settings.radiation or Radiation()
    return {
        "gamma": settings.gamma,
        "radiative": settings.radiation is not None,
        "coupled": is_coupled(settings),
        "emission": radiation.emission_constant(settings.units),
        "opacity": [law.numbers for law in laws],
        "limits": asdict(floors)
        | {name: min(getattr(floors, name), NO_CEILING) for name in ("hottest", "magnetisation")}
        | {"keep_radiative_flux": floors.radiation_limit == "keep_flux"}
        | {"mass_frame": MassFrame[floors.mass_frame.upper()]},
    }


def _method(settings: Settings) -> dict[str, Any]:
    scheme = settings.scheme
    # Along one direction, WENO-Z's whole Courant number would amplify waves in very opaque gas.
    slow_courant = WENO_COURANT / max(len(settings.grid.axes), 2)
    return asdict(scheme) | {
        "weno": scheme.reconstruction == "weno_z",
        "slow_courant": slow_courant * (scheme.reconstruction == "hybrid"),
        "hll": scheme.flux == "hll",
        "limited": scheme._limits_fluxes,
        "inversions": _ladder(inversions(settings)),
        "rungs": _ladder(rungs(settings)),
        "tolerance": scheme.implicit_tolerance,
        "gas_frame_heat": scheme._corrects_heat and is_coupled(settings),
    }


def _ladder(steps: Sequence[int]) -> dict[str, Any]:
    return {"count": len(steps), "steps": [*steps, *[0] * (LadderSize.MOST_STEPS - len(steps))]}


def _floors(settings: Settings, piece: Piece) -> Array:
    floors, points, extent = settings.floors, geometry.stored_points(piece), piece.layout.extent
    r = points.position[0] if piece.grid.spacetime.spherical else 1.0
    table = aligned_zeros(extent[SHELL], Floor.FLOORS, extent[LANE])
    for slot, values in (
        (Floor.DENSITY_FLOOR, floors.density * r**floors.density_slope),
        (Floor.RADIATION_FLOOR, floors.radiation_energy * r**floors.radiation_slope),
    ):
        floored = np.maximum(values, conversion.LOWEST_FLOOR)
        table[:, slot] = geometry.as_shells_and_lanes(floored, points)
    return table
