"""Snapshots, in the layout of iharm, which ipole and pyharm read."""

import math
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from koral._checks import Array
from koral._core import pointwise
from koral._core.model import Variable
from koral.fields import beaming, on_cells
from koral.grid import Grid
from koral.layout import GHOSTS
from koral.output import files
from koral.output.records import Record, from_record
from koral.state import State

NAMES = ["RHO", "UU", "U1", "U2", "U3", "B1", "B2", "B3", "ERAD", "F1", "F2", "F3"]
LAYOUT_VERSION = "koral-py-1.0"  # pyharm wants two hyphens and a number


def _slots(count: int) -> list[int]:
    """Our variables in the file's order; the entropy follows from the others."""
    return [variable for variable in range(count + 1) if variable != Variable.ENTROPY]


def _component_units(grid: Grid, count: int) -> Array:
    """Our components over the file's, whose x2 is theta / pi."""
    theta_unit = math.pi if grid.spacetime.spherical else 1.0
    return np.array([theta_unit if name[-1] == "2" else 1.0 for name in NAMES[:count]])


def _full_shape(grid: Grid) -> list[int]:
    cells = {axis.direction: axis.cells for axis in grid.axes}
    return [cells.get(direction, 1) for direction in range(3)]


def write_snapshot(path: Path, state: State, settings: Record, steps: int, cadence: float) -> None:
    """`settings` is the run's record, with at least its grid, gamma and units."""
    grid, count = state.grid, len(state._cells) - 1
    primitives = np.empty((*_full_shape(grid), count))
    for index, (slot, unit) in enumerate(
        zip(_slots(count), _component_units(grid, count), strict=True)
    ):
        primitives[..., index] = state._cells[slot].reshape(primitives.shape[:3]) / unit
    if state.radiative:
        primitives[..., NAMES.index("ERAD")] = state.radiation_rest_energy.reshape(
            primitives.shape[:3]
        )
    datasets = {"t": state.time, "n_step": steps, "dump_cadence": cadence} | _header(state, count)
    with files.writing(path, "snapshot", settings) as file:
        file.attrs["poles"] = np.array(state._poles, dtype=np.int8)
        file.create_dataset("prims", data=primitives, fletcher32=True)
        for name, value in datasets.items():
            is_text = isinstance(value, str | list)  # ipole needs strings of fixed length
            file[name] = np.array(value, dtype="S20") if is_text else value


def _header(state: State, count: int) -> dict[str, Any]:
    grid = state.grid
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
        "n_prim": np.int32(count),
        "prim_names": NAMES[:count],
        "gam": state.gamma,
    }
    for n, cells in enumerate(_full_shape(grid), start=1):
        header[f"n{n}"] = np.int32(cells)
        header[f"geom/startx{n}"] = header[f"geom/x{n}min"] = starts[n - 1]
        header[f"geom/dx{n}"] = sizes[n - 1]
    group = "geom/mks" if spherical else "geom"
    header |= {f"{group}/r_in": grid.axes[0].low, f"{group}/r_out": grid.axes[0].high}
    if spherical:
        header |= {"geom/mks/a": grid.spin, "geom/mks/hslope": 1.0}
    if state.units:
        header["units/M_unit"] = state.units.size("mass")
        header["units/Mbh"] = state.units.mass
    return {f"header/{name}": value for name, value in header.items()}


def read_snapshot(path: str | os.PathLike[str]) -> State:
    """The State in one snapshot file."""
    with files.reading(Path(path), "snapshot") as file:
        return _state_in(file)


def _state_in(file: h5py.File) -> State:
    record = files.settings_of(file)
    grid, gamma, units = (from_record(record[name]) for name in ("grid", "gamma", "units"))
    primitives = file["prims"][...]
    count = primitives.shape[-1]
    storage = grid.layout.allocate(count + 1)
    cells = grid.layout.view(storage, GHOSTS)
    for index, (slot, unit) in enumerate(
        zip(_slots(count), _component_units(grid, count), strict=True)
    ):
        cells[slot] = np.pad(primitives[..., index].reshape(grid.shape) * unit, GHOSTS, "edge")
    cells[Variable.ENTROPY] = on_cells(pointwise.entropies, cells[:2], 1, gamma)[0]
    if count == len(NAMES):
        frame = grid.points(GHOSTS).code_frame
        cells[Variable.RADIATION] *= beaming(frame.to_frame(cells[Variable.RADIATION_VELOCITY :]))
    north, south = (bool(pole) for pole in file.attrs["poles"])
    return State._from_storage(grid, storage, gamma, units, float(file["t"][()]), (north, south))


def snapshot_time(path: Path) -> float:
    """The time of a snapshot, without reading its fields."""
    with files.reading(path, "snapshot") as file:
        return float(file["t"][()])
