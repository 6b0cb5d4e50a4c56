"""Writes a run's snapshots as VTK's structured grids, with the lists that make them a series."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from koral import _checks
from koral._types import Array
from koral.diagnostics.scales import Scales
from koral.foreign.vtk_parts import along_xyz, collection, data_array, heading, unit_name
from koral.grid import Grid
from koral.output import products, read_snapshot
from koral.state import State
from koral.state.catalogue import catalogue, faces_in_3d, in_3d


class VtkSeries:
    """As `export` describes the arguments. `first` is a snapshot of the run."""

    product = products.VTK
    suffix = ".vts"
    index = "series.pvd"

    def __init__(self, first: Path, fields: Sequence[str] | None, units: str | None) -> None:
        state = read_snapshot(first)
        units = _checks.choice(
            "units", units or ("cgs" if state.units else "code"), ["cgs", "code"]
        )
        self._scales, names = Scales(units, state.units), list(catalogue(state))
        self._names = [_checks.choice("fields", n, names) for n in dict.fromkeys(fields or names)]

    def lists(self, times: Mapping[str, float]) -> dict[str, str]:
        """The text of the files that list the others."""
        return {
            self.index: collection(times, self._scales),
            "series.visit": "".join(f"{name}\n" for name in times),
        }

    def converted(self, snapshot: Path) -> Iterator[bytes]:
        """One file, in pieces."""
        return _structured_grid(read_snapshot(snapshot), self._names, self._scales)


def _corners(grid: Grid) -> Array:
    """Their x, y and z. A coordinate that is no axis stands at its usual value."""
    usual = [0.0, math.pi / 2 * grid.spacetime.spherical, 0.0]
    faces = [[x] if own is None else own for own, x in zip(faces_in_3d(grid), usual, strict=True)]
    corners = np.array(np.meshgrid(*faces, indexing="ij"))
    if not grid.spacetime.spherical:
        return corners
    r, theta, phi = corners
    return along_xyz(np.array([r, 0 * r, 0 * r]), theta, phi)


def _structured_grid(state: State, names: Sequence[str], scales: Scales) -> Iterator[bytes]:
    grid, entries, corners = state.grid, catalogue(state), _corners(state.grid)
    extent = " ".join(f"0 {count - 1}" for count in corners.shape[1:])
    times = "".join(  # by the names that ParaView and VisIt look for
        f'<DataArray type="Float64" Name="{name}" NumberOfTuples="1" format="ascii">'
        f"{state.time!r}</DataArray>\n"
        for name in ("TimeValue", "TIME")
    )
    yield (
        heading(scales) + '<VTKFile type="StructuredGrid" version="1.0" byte_order="LittleEndian" '
        f'header_type="UInt64">\n<StructuredGrid WholeExtent="{extent}">\n'
        f'<FieldData>\n{times}</FieldData>\n<Piece Extent="{extent}">\n<Points>\n'
    ).encode()
    yield data_array("Points", corners, "GM/c**2")
    yield b"</Points>\n<CellData>\n"
    for name in names:
        kind, read, is_vector = entries[name]
        values = read() * (scales[kind] if kind else 1)
        if is_vector and grid.spacetime.spherical:
            values = along_xyz(values, *grid.points().position[1:])
        yield data_array(
            name, in_3d(grid, values if is_vector else values[None]), unit_name(kind, scales)
        )
    yield b"</CellData>\n</Piece>\n</StructuredGrid>\n</VTKFile>\n"
