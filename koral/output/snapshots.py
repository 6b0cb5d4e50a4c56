"""Snapshots, in the layout of iharm, which ipole and pyharm read."""

import math
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from koral import _checks
from koral._core.model import Variable
from koral._types import Array
from koral.grid import Grid
from koral.grid.layout import GHOSTS
from koral.grid.pieces import Piece
from koral.output import files
from koral.output.records import Record, from_record
from koral.parallel import Spread, Team, world
from koral.settings.electrons import Species
from koral.settings.variables import (
    ANISOTROPY,
    ELECTRON_THETA,
    PHOTONS,
    THERMAL,
    Primitive,
    Variables,
)
from koral.state.fields import beaming, lorentz_factor
from koral.state.inputs import write_entropy
from koral.state.state import Origin, State
from koral.units import Units

LAYOUT_VERSION = "koral-py-1.0"  # pyharm wants two hyphens and a number
IPOLE_ELECTRONS = 8
Item = TypeVar("Item")


def _in_prims(variables: Variables) -> list[Primitive]:
    """The variables of the dataset `prims`, in order."""
    extras = _in_extras(variables)
    rows = [row for row in variables if row.stored_as and row not in extras]
    if variables.electrons:  # where ipole looks for them
        rows.insert(IPOLE_ELECTRONS, rows.pop())
    return rows


def _in_extras(variables: Variables) -> list[Primitive]:
    """The variables of the group `extras`, which other programs pass over."""
    names = {*variables.extra_slots, *(each.name for each in ANISOTROPY)}
    return [*(each for each in variables if each.name in names), *variables.passive]


def _unit(grid: Grid, row: Primitive) -> float:
    """Our component over the file's, whose x2 is theta / pi."""
    return math.pi if grid.spacetime.spherical and row.direction == 1 else 1.0


def _by_direction(grid: Grid, items: Sequence[Item], absent: Item) -> tuple[Item, ...]:
    """One item for each of the grid's axes becomes one for each of the file's three."""
    given = {axis.direction: item for axis, item in zip(grid.axes, items, strict=True)}
    return tuple(given.get(direction, absent) for direction in range(3))


def _primitives(state: State) -> Spread:
    rows = _in_prims(state._variables)
    values = np.empty((*state._piece.shape, len(rows)))
    for index, row in enumerate(rows):
        if row.stored_as == ELECTRON_THETA:
            values[..., index] = state._electron_heat() * Species(state.units).theta_unit
        elif row.slot == Variable.RADIATION:
            values[..., index] = state._rest_energy()
        elif row == PHOTONS and state.units:
            values[..., index] = state._rest_photons() * state.units._photons_per_cm3
        else:
            values[..., index] = state._cells[row.slot] / _unit(state.grid, row)
    return _spread(state._piece, values)


def _spread(piece: Piece, values: Array) -> Spread:
    """On the file's three axes, with any further ones behind."""
    grid, rest = piece.grid, values.shape[len(piece.shape) :]
    return Spread(
        piece.team,
        (*_by_direction(grid, grid.shape, 1), *rest),
        (*_by_direction(grid, piece.block, slice(0, 1)), *(slice(0, count) for count in rest)),
        values.reshape(*_by_direction(grid, piece.shape, 1), *rest),
        grid.axes[0].direction,
    )


def write_snapshot(
    path: Path, state: State, settings: Record, steps: int, cadence: float, attributes: Record
) -> None:
    """`settings` is the run's record, with at least its grid, gamma and units."""
    primitives = _primitives(state)
    scalars = {"t": state.time, "n_step": steps, "dump_cadence": cadence}
    contents = {"prims": primitives} | {
        # ipole needs strings of fixed length.
        name: np.array(value, dtype="S20") if isinstance(value, str | list) else value
        for name, value in (scalars | _header(state)).items()
    }
    for row in _in_extras(state._variables):
        contents[f"extras/{row.stored_as}"] = _spread(state._piece, state._cells[row.slot])
    attributes = attributes | {"poles": np.array(state._poles, dtype=np.int8)}
    files.write(path, "snapshot", settings, contents, attributes, primitives.team)


def _header(state: State) -> dict[str, Any]:
    grid, names = state.grid, [row.stored_as for row in _in_prims(state._variables)]
    spherical = grid.spacetime.spherical
    # An absent angle is one cell over its whole range.
    starts, sizes = [0.0, 0.0, 0.0], [1.0, 1.0, 2 * math.pi if spherical else 1.0]
    for axis in grid.axes:
        unit = math.pi if spherical and axis.direction == 1 else 1.0
        starts[axis.direction], sizes[axis.direction] = axis.start / unit, axis.spacing / unit
    space = "spherical" if spherical else "cartesian"
    header: dict[str, Any] = {
        "version": LAYOUT_VERSION,
        "metric": "MKS" if grid.horizon else "MINKOWSKI",
        "base": "spherical_ks" if grid.horizon else f"{space}_minkowski",
        "transform": "mks" if spherical else "null",
        "n_prim": np.int32(len(names)),
        "prim_names": names,
        "gam": state.gamma,
    }
    for n, cells in enumerate(_by_direction(grid, grid.shape, 1), start=1):
        header[f"n{n}"] = np.int32(cells)
        header[f"geom/startx{n}"] = header[f"geom/x{n}min"] = starts[n - 1]
        header[f"geom/dx{n}"] = sizes[n - 1]
    group = "geom/mks" if spherical else "geom"
    header |= {f"{group}/r_in": grid.axes[0].low, f"{group}/r_out": grid.axes[0].high}
    if spherical:
        header |= {"geom/mks/a": grid.spin, "geom/mks/hslope": grid.hslope}
    if state.units:
        header["units/M_unit"] = state.units.size("mass")
        header["units/Mbh"] = state.units.mass
    if state.two_temperatures:
        # Given weights, ipole divides that slot by mu_tot / mu_e + R mu_tot / mu_i, which is so 1.
        weight = Species(state.units).electron_weight
        header |= {"weights/mu_e": weight, "weights/mu_tot": weight, "weights/mu_i": 1e30}
    return {f"header/{name}": value for name, value in header.items()}


def read_snapshot(path: str | os.PathLike[str]) -> State:
    """The State in one snapshot file."""
    path = _checks.path("path", path)
    if path.is_dir():
        raise IsADirectoryError(
            f"{path} is a folder. Name a file in its dumps, or use koral.open_run(...).snapshots."
        )
    return _UnreadState(path) if world().size > 1 else _read(path, world())


def _read(path: Path, team: Team) -> State:
    with files.reading(path, "snapshot") as file:
        grid, *details = _description(file)
        origin = Origin(files.settings_of(file), has_ghosts=False)
    piece = Piece(grid, team)
    with files.reading(path, "snapshot") as file:
        state = State._from_storage(piece, _storage(file, piece, *details[:3]), *details)
    state._origin = origin
    return state


def _description(file: h5py.File) -> tuple[Any, ...]:
    """The grid, variables, gamma, units, time and poles."""
    record = files.settings_of(file)
    poles = tuple(bool(pole) for pole in file.attrs["poles"])
    grid, gamma, units = (from_record(record[name]) for name in ("grid", "gamma", "units"))
    electron_gamma = (record.get("electrons") or {}).get("gamma")
    stored = [*_prim_names(file), *file.get("extras", ())]
    variables = Variables.named(stored, record.get("tracers", ()), electron_gamma)
    return grid, variables, gamma, units, float(file["t"][()]), poles


def _storage(
    file: h5py.File, piece: Piece, variables: Variables, gamma: float, units: Units | None
) -> Array:
    grid, nearest = piece.grid, piece.nearest_cells(GHOSTS)
    spans = [slice(indices[0], indices[-1] + 1) for indices in nearest]
    block, shape = _by_direction(grid, spans, slice(0, 1)), [s.stop - s.start for s in spans]
    primitives = np.moveaxis(file["prims"][block], -1, 0)
    stored = dict(zip(_prim_names(file), primitives, strict=True))
    for row in _in_extras(variables):
        stored[str(row.stored_as)] = file[f"extras/{row.stored_as}"][block]
    padded = np.ix_(*(indices - indices[0] for indices in nearest))
    storage = piece.layout.allocate(len(variables))
    cells = piece.layout.view(storage, GHOSTS)
    for row in variables:
        if row.stored_as:
            cells[row.slot] = stored[row.stored_as].reshape(shape)[padded] * _unit(grid, row)
    write_entropy(cells, gamma)
    if variables.electrons:
        (density, energy), slot = cells[THERMAL], variables.electron_slot
        cells[slot] = Species(units).heat(cells[slot], variables.electron_gamma) * density / energy
    if variables.radiative:
        velocity = cells[Variable.RADIATION_VELOCITY : Variable.PHOTONS]
        velocity = piece.points(GHOSTS).code_frame.to_frame(velocity)
        cells[Variable.RADIATION] *= beaming(velocity)
    if variables.photons and units:
        energy = cells[Variable.RADIATION] * units._photons_per_cm3
        cells[Variable.PHOTONS] *= lorentz_factor(velocity) / energy
    return storage


def _prim_names(file: h5py.File) -> list[str]:
    return [name.decode() for name in file["header/prim_names"]]


class _UnreadState(State):
    """Under MPI. A rank that asks for a field reads all cells, and a Simulation only its piece."""

    def __init__(self, path: Path) -> None:
        with files.reading(path, "snapshot") as file:
            grid, self._variables, *details = _description(file)
            self._gamma, self._units, self._time, self._poles = details
            self._origin = Origin(files.settings_of(file), has_ghosts=False)
        self._path, self._piece, self._points = path, Piece(grid), grid.points()

    @cached_property
    def _storage(self) -> Array:  # type: ignore[override]
        return _read(self._path, self._piece.team)._storage

    @cached_property
    def _cells(self) -> Array:  # type: ignore[override]
        return self._piece.layout.view(self._storage)

    def _shared_out(self) -> State:
        with world().together():
            return _read(self._path, world())


def snapshot_time(path: Path) -> float:
    """The time of a snapshot, without reading its fields."""
    with files.reading(path, "snapshot") as file:
        return float(file["t"][()])
