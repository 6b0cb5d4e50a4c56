"""Writes snapshots of the whole sphere, as ipole repeats no wedge and mirrors no hemisphere."""

import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from koral._types import Array
from koral._version import __version__
from koral.diagnostics.poloidal import hemispheres_per_grid
from koral.errors import ArgumentError
from koral.grid import Grid
from koral.output import disk, files, products
from koral.output.records import from_record
from koral.settings.variables import GAS, RADIATION, mirror_signs

FORMAT, FORMAT_VERSION = "koral iharm export", 1
UNITS = "G = c = M = 1; with a physical scale, header/units/M_unit is the unit of mass in grams"
ROWS = (*GAS, *RADIATION)
# The field is an axial vector. So mirrored, it has no divergence on the equator.
SIGNS = dict(zip((row.stored_as for row in ROWS), mirror_signs(ROWS, 1, wall=False), strict=True))


class IharmSeries:
    """As `export` describes the arguments. `first` is a snapshot of the run."""

    product = products.IHARM
    suffix = ".h5"
    index = "series.json"

    def __init__(self, first: Path, fields: Sequence[str] | None, units: str | None) -> None:
        if fields is not None or units not in (None, "code"):
            raise ArgumentError(
                "fields and units are for format 'vtk'. Leave them out: 'iharm' always has all "
                "primitive variables, in code units."
            )
        with files.reading(first, "snapshot") as file:
            record = files.settings_of(file)
        self._grid: Grid = from_record(record["grid"])
        self._mirrored = hemispheres_per_grid(self._grid) == 2
        self._copies = round(math.tau / self._grid.wedge)
        self._check_grid(from_record(record["boundaries"]))

    def _check_grid(self, boundaries: Mapping[str, Any]) -> None:
        grid = self._grid
        if grid.horizon is None or not (all(grid.polar) or self._mirrored):
            need = "a Kerr grid whose theta goes from a pole to the other or to the equator"
        elif not math.isclose(self._copies * grid.wedge, math.tau, rel_tol=1e-3):
            need = "an extent in phi of 2 pi over a whole number"
        elif self._copies > 1 and "periodic" not in boundaries["phi"]:
            need = "periodic boundaries to repeat a wedge"
        else:
            return
        raise ArgumentError(
            f"format 'iharm' needs {need}, and this run on {grid} lacks that. Use format 'vtk'."
        )

    def check_replaceable(self, namesakes: Iterable[Path]) -> None:
        """Snapshots and other codes' dumps have the same names as these files."""
        for path in namesakes:
            if path.suffix != disk.UNFINISHED and not self.product.is_ours(path):
                raise ArgumentError(
                    f"output holds {path}, which is from no export. Choose another folder."
                )

    def lists(self, times: Mapping[str, float]) -> dict[str, str]:
        """The text of the file that lists the others."""
        entries = [{"name": name, "time": time} for name, time in times.items()]
        return {self.index: json.dumps(_marks() | {"files": entries}, indent=1) + "\n"}

    def converted(self, snapshot: Path) -> Iterator[memoryview]:
        """One file. It is made in memory, since HDF5 does not recover from a full disk."""
        content = io.BytesIO()
        with files.reading(snapshot, "snapshot") as source, h5py.File(content, "w") as file:
            file.attrs.update(_marks() | {"settings": source.attrs["settings"]})
            for name in ("t", "n_step", "dump_cadence", "header"):
                source.copy(name, file)
            turn = self._widen(file["header"])
            signs = np.array([SIGNS.get(name.decode(), 1) for name in source["header/prim_names"]])
            extras = {f"extras/{name}": np.ones(()) for name in source.get("extras", ())}
            for name, sign in ({"prims": signs} | extras).items():
                whole = self._whole_sphere(source[name][()], sign, turn)
                file.create_dataset(name, data=whole, chunks=(1, *whole.shape[1:]), fletcher32=True)
        yield content.getbuffer()

    def _widen(self, header: h5py.Group) -> int:
        """Returns the cells by which to turn the sphere, since ipole takes phi to start at zero."""
        geometry = header["geom"]
        starts = {axis: geometry[f"startx{axis}"][()] for axis in "23"}
        if self._mirrored and not self._grid.polar[0]:
            starts["2"] -= header["n2"][()] * geometry["dx2"][()]
        turn = round(starts["3"] / geometry["dx3"][()])
        starts["3"] -= turn * geometry["dx3"][()]
        for axis, factor in (("2", 1 + self._mirrored), ("3", self._copies)):
            header[f"n{axis}"][()] *= factor
            geometry[f"startx{axis}"][()] = geometry[f"x{axis}min"][()] = starts[axis]
        return int(turn)

    def _whole_sphere(self, values: Array, signs: Array, turn: int) -> Array:
        if self._mirrored:
            halves = [values, signs * values[:, ::-1]]
            values = np.concatenate(halves if self._grid.polar[0] else halves[::-1], axis=1)
        around = np.arange(self._copies * values.shape[2]) - turn
        return values.take(around, axis=2, mode="wrap")


def _marks() -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "koral_version": __version__,
        "units": UNITS,
    }
