"""Writes a run's snapshots as VTK's structured grids, with the lists that make them a series."""

import math
import struct
from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from koral import _checks
from koral._types import Array
from koral._version import __version__
from koral.diagnostics.scales import Scales
from koral.errors import ArgumentTypeError
from koral.grid import Grid
from koral.output import products, read_snapshot
from koral.state import State
from koral.state.catalogue import UNITS, catalogue, faces_in_3d, in_3d

FORMAT_VERSION = 1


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
        if isinstance(fields, str):
            raise ArgumentTypeError(f"fields must be a list, such as [{fields!r}].")
        self._names = [_checks.choice("fields", n, names) for n in dict.fromkeys(fields or names)]

    def lists(self, times: Mapping[str, float]) -> dict[str, str]:
        """The text of the files that list the others."""
        entries = "".join(f'<DataSet timestep="{t!r}" file="{n}"/>\n' for n, t in times.items())
        series = f'<VTKFile type="Collection">\n<Collection>\n{entries}</Collection>\n</VTKFile>\n'
        return {
            self.index: _heading(self._scales) + series,
            "series.visit": "".join(f"{name}\n" for name in times),
        }

    def converted(self, snapshot: Path) -> Iterator[bytes]:
        """One file, in pieces."""
        return _structured_grid(read_snapshot(snapshot), self._names, self._scales)


def _heading(scales: Scales) -> str:
    return (
        '<?xml version="1.0"?>\n'
        f"<!-- Made by koral {__version__}, format version {FORMAT_VERSION} -->\n"
        f"<!-- Fields are in {scales.system} units, positions in GM/c^2 and times in GM/c^3 -->\n"
    )


def _unit(kind: str | None, scales: Scales) -> str:
    if kind is None:
        return "dimensionless"
    return UNITS[kind][1] if scales.system == "cgs" or kind == "temperature" else "code units"


def _corners(grid: Grid) -> Array:
    """Their x, y and z. A coordinate that is no axis stands at its usual value."""
    usual = [0.0, math.pi / 2 * grid.spacetime.spherical, 0.0]
    faces = [[x] if own is None else own for own, x in zip(faces_in_3d(grid), usual, strict=True)]
    corners = np.array(np.meshgrid(*faces, indexing="ij"))
    if not grid.spacetime.spherical:
        return corners
    r, theta, phi = corners
    return _cartesian(np.array([r, 0 * r, 0 * r]), theta, phi)


def _cartesian(vector: Array, theta: Array, phi: Array) -> Array:
    radial, polar, around = vector
    outward = radial * np.sin(theta) + polar * np.cos(theta)
    return np.array(
        [
            outward * np.cos(phi) - around * np.sin(phi),
            outward * np.sin(phi) + around * np.cos(phi),
            radial * np.cos(theta) - polar * np.sin(theta),
        ]
    )


def _structured_grid(state: State, names: Sequence[str], scales: Scales) -> Iterator[bytes]:
    grid, entries, corners = state.grid, catalogue(state), _corners(state.grid)
    extent = " ".join(f"0 {count - 1}" for count in corners.shape[1:])
    times = "".join(  # by the names that ParaView and VisIt look for
        f'<DataArray type="Float64" Name="{name}" NumberOfTuples="1" format="ascii">'
        f"{state.time!r}</DataArray>\n"
        for name in ("TimeValue", "TIME")
    )
    yield (
        _heading(scales) + '<VTKFile type="StructuredGrid" version="1.0" byte_order="LittleEndian" '
        f'header_type="UInt64">\n<StructuredGrid WholeExtent="{extent}">\n'
        f'<FieldData>\n{times}</FieldData>\n<Piece Extent="{extent}">\n<Points>\n'
    ).encode()
    yield _array("Points", corners, "GM/c**2")
    yield b"</Points>\n<CellData>\n"
    for name in names:
        kind, read, is_vector = entries[name]
        values = read() * (scales[kind] if kind else 1)
        if is_vector and grid.spacetime.spherical:
            values = _cartesian(values, *grid.points().position[1:])
        yield _array(name, in_3d(grid, values if is_vector else values[None]), _unit(kind, scales))
    yield b"</CellData>\n</Piece>\n</StructuredGrid>\n</VTKFile>\n"


def _array(name: str, values: Array, unit: str) -> bytes:
    """In base64, since ParaView 5.11 with a recent Expat cannot read raw appended data."""
    numbers = struct.pack("<Q", 8 * values.size) + values.astype("<f8").tobytes(order="F")
    tag = f'type="Float64" Name={quoteattr(name)} NumberOfComponents="{len(values)}"'
    label = f'<InformationKey name="UNITS_LABEL" location="vtkDataArray">{unit}</InformationKey>'
    start, end = f'<DataArray {tag} format="binary">', f"\n{label}</DataArray>\n"
    return start.encode() + b64encode(numbers) + end.encode()
