"""Writes a run's snapshots for other programs, as a series that appears whole or not at all."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from koral import _checks
from koral.diagnostics.poloidal import RunOrFolder, as_run, snapshots_between
from koral.errors import ArgumentError, ArgumentTypeError, warn
from koral.foreign.iharm_series import IharmSeries
from koral.foreign.vtk_paths import PathSeries
from koral.foreign.vtk_series import VtkSeries
from koral.output import disk
from koral.output.folder import Folder
from koral.output.snapshots import snapshot_time
from koral.parallel import world
from koral.simulation.display import Meter

Series = VtkSeries | IharmSeries
FORMATS: dict[str, type[Series]] = {"vtk": VtkSeries, "iharm": IharmSeries}


@_checks.spell_checked
def export(
    run: RunOrFolder,
    output: str | os.PathLike[str] | None = None,
    *,
    format: str = "vtk",
    fields: Sequence[str] | None = None,
    start: float | None = None,
    end: float | None = None,
    units: str | None = None,
    progress: bool = True,
) -> Path:
    """Write a run's snapshots for ParaView and VisIt, or for ipole and pyharm.

    Each snapshot gets a file, and one more file lists them. An export that is stopped changes no
    earlier one.

    output: a folder, by default one in the run's that is named after the format.
    format: "vtk" gives .vts files, with series.pvd for ParaView and series.visit for VisIt.
        "iharm" gives dumps of the whole sphere for ipole and pyharm, with series.json: a wedge is
        repeated and a hemisphere is mirrored. "paths" gives the tracer particles for ParaView:
        their paths as lines in paths.vtp, and their places at up to 200 times in particles.pvd.
    fields: for VTK, their names; by default all. They are defined as for `analysis.plot`.
    start, end: the times to take; by default all.
    units: the units of VTK's fields, "cgs" or "code"; by default cgs if the run has a physical
        scale. Positions and times are always in GM/c^2 and GM/c^3.

    Returns the path of the .pvd or .json file. Under MPI rank 0 writes it, and the others return at
    once.
    """
    format, run = _checks.choice("format", format, [*FORMATS, "paths"]), as_run(run)
    if isinstance(fields, str):
        raise ArgumentTypeError(f"fields must be a list, such as [{fields!r}].")
    first = -math.inf if start is None else _checks.number("start (--from)", start)
    last = math.inf if end is None else _checks.number("end (--to)", end)
    if format == "paths":
        return _export_paths(PathSeries(run, fields, units, first, last), run.folder, output)
    if not (paths := snapshots_between(run, first, last)):
        raise ArgumentError(f"{run.folder} has no snapshot from t = {first:g} to {last:g}.")
    series = FORMATS[format](paths[0], fields, units)
    place = run.folder / series.product.place if output is None else _checks.path("output", output)
    if world().is_root:
        Folder(place).check_writable()
        _write(series, {path.stem + series.suffix: path for path in paths}, place, progress)
    return place / series.index


def _export_paths(series: PathSeries, folder: Path, output: str | os.PathLike[str] | None) -> Path:
    place = folder / series.product.place if output is None else _checks.path("output", output)
    if world().is_root:
        Folder(place).check_writable()
        files, earlier = series.files(), series.product.files(place)
        with ExitStack() as drafts:
            for name, pieces in files.items():
                _fill(drafts.enter_context(disk.replacing(place / name)), pieces())
        for path in earlier:
            if path.name not in files:
                path.unlink(missing_ok=True)
    return place / series.index


def _write(series: Series, sources: Mapping[str, Path], place: Path, progress: bool) -> None:
    """All files are drafts until the last is on the disk. The lists go first and come last."""
    lists = series.lists({name: snapshot_time(path) for name, path in sources.items()})
    earlier = series.product.namesakes(place)
    if isinstance(series, IharmSeries):
        series.check_replaceable(earlier)
    for path in earlier:
        if path.suffix == disk.UNFINISHED:
            path.unlink()
    with closing(Meter()) as meter, ExitStack() as drafts:  # which are renamed in reverse order
        for name, text in lists.items():
            _fill(drafts.enter_context(disk.replacing(place / name)), [text.encode()])
        for done, (name, path) in enumerate(sources.items(), start=1):
            _fill(drafts.enter_context(disk.replacing(place / name)), series.converted(path))
            if progress:
                meter.show(done / len(sources), "export")
        for name in (*lists, *sources):
            (place / name).unlink(missing_ok=True)
    if others := [p.name for p in earlier if p.suffix == series.suffix and p.name not in sources]:
        warn(
            f"{place} also holds files of an earlier export, which {series.index} does not list: "
            f"{len(others)}, from {others[0]} on. Delete them if a program takes the folder whole."
        )


def _fill(draft: Path, pieces: Iterable[bytes | memoryview]) -> None:
    with draft.open("wb") as file:
        file.writelines(pieces)
        file.flush()
        os.fsync(file.fileno())  # some file systems only now say that they are full
