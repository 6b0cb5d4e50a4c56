"""Writes a run's snapshots as VTK's structured grids, with the lists that make them a series."""

import math
import os
import struct
from base64 import b64encode
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from koral import _checks
from koral._types import Array
from koral._version import __version__
from koral.analysis.poloidal import RunOrFolder, as_run, snapshots_between
from koral.analysis.scales import Scales
from koral.errors import ArgumentError, ArgumentTypeError
from koral.grid import Grid
from koral.output import disk, read_snapshot
from koral.output.folder import Folder
from koral.parallel import world
from koral.simulation.display import Meter
from koral.state import State
from koral.state.catalogue import catalogue, faces_in_3d, in_3d

FORMAT_VERSION = 1
HEADING = '<?xml version="1.0"?>\n<!-- Made by koral {}, format version {} -->\n'


@_checks.spell_checked
def export(
    run: RunOrFolder,
    output: str | os.PathLike[str] | None = None,
    *,
    fields: Sequence[str] | None = None,
    start: float | None = None,
    end: float | None = None,
    units: str | None = None,
    progress: bool = True,
) -> Path:
    """Write a .vts file for each snapshot, with series.pvd for ParaView and series.visit for VisIt.

    output: a folder, by default "vtk" in the run's.
    fields: their names; by default all.
    start, end: the times to take; by default all.
    units: of the fields, "cgs" or "code"; by default cgs if the run has a physical scale.
        Positions and times are always in GM/c^2 and GM/c^3.

    Returns the path of series.pvd. Under MPI rank 0 writes it, and the others return at once.
    """
    run = as_run(run)
    first = -math.inf if start is None else _checks.number("start (--from)", start)
    last = math.inf if end is None else _checks.number("end (--to)", end)
    if not (paths := snapshots_between(run, first, last)):
        raise ArgumentError(f"{run.folder} has no snapshot from t = {first:g} to {last:g}.")
    state = read_snapshot(paths[0])
    units = _checks.choice("units", units or ("cgs" if state.units else "code"), ["cgs", "code"])
    scales, names = Scales(units, state.units), list(catalogue(state))
    if isinstance(fields, str):
        raise ArgumentTypeError(f"fields must be a list, such as [{fields!r}].")
    names = [_checks.choice("fields", name, names) for name in dict.fromkeys(fields or names)]
    folder = Folder(run.folder / "vtk" if output is None else _checks.path("output", output))
    if not world().is_root:
        return folder.path / "series.pvd"
    folder.check_writable()

    written = {}
    with closing(Meter()) as meter:
        for done, path in enumerate(paths, start=1):
            state, name = read_snapshot(path), f"{path.stem}.vts"
            with disk.replacing(folder.path / name) as partial, partial.open("wb") as file:
                file.writelines(_structured_grid(state, names, scales))
            written[name] = state.time
            if progress:
                meter.show(done / len(paths), "export")
    entries = "".join(f'<DataSet timestep="{t!r}" file="{name}"/>\n' for name, t in written.items())
    series = HEADING.format(__version__, FORMAT_VERSION)
    series += f'<VTKFile type="Collection">\n<Collection>\n{entries}</Collection>\n</VTKFile>\n'
    lists = {"series.pvd": series, "series.visit": "".join(f"{name}\n" for name in written)}
    disk.write_together({folder.path / name: text.encode() for name, text in lists.items()})
    return folder.path / "series.pvd"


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
        HEADING.format(__version__, FORMAT_VERSION)
        + '<VTKFile type="StructuredGrid" version="1.0" byte_order="LittleEndian" '
        f'header_type="UInt64">\n<StructuredGrid WholeExtent="{extent}">\n'
        f'<FieldData>\n{times}</FieldData>\n<Piece Extent="{extent}">\n<Points>\n'
    ).encode()
    yield _array("Points", corners)
    yield b"</Points>\n<CellData>\n"
    for name in names:
        kind, read, is_vector = entries[name]
        values = read() * (scales[kind] if kind else 1)
        if is_vector and grid.spacetime.spherical:
            values = _cartesian(values, *grid.points().position[1:])
        yield _array(name, in_3d(grid, values if is_vector else values[None]))
    yield b"</CellData>\n</Piece>\n</StructuredGrid>\n</VTKFile>\n"


def _array(name: str, values: Array) -> bytes:
    """In base64, since ParaView 5.11 with a recent Expat cannot read raw appended data."""
    numbers = struct.pack("<Q", 8 * values.size) + values.astype("<f8").tobytes(order="F")
    tag = f'type="Float64" Name={quoteattr(name)} NumberOfComponents="{len(values)}"'
    return f'<DataArray {tag} format="binary">'.encode() + b64encode(numbers) + b"</DataArray>\n"
