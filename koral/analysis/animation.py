"""Animates a run's snapshots."""

import math
import os
from pathlib import Path

from koral import _checks
from koral.analysis.pictures import draw_disc, draw_keys, with_keys
from koral.analysis.poloidal import as_average, snapshots_between, stored_opacities
from koral.analysis.reporting import RunOrFolder, as_run
from koral.output import read_snapshot
from koral.output.folder import Folder
from koral.parallel import world

WRITERS = {".gif": "pillow", ".mp4": "ffmpeg"}
DPI = 110


@_checks.spell_checked
def movie(
    run: RunOrFolder,
    output: str | os.PathLike[str] | None = None,
    *,
    start: float | None = None,
    end: float | None = None,
    extent: float = 60.0,
    fps: int = 12,
) -> Path:
    """One frame of `draw_disc` for each snapshot, all on one colour scale; return the file's path.

    output: a .gif, or with ffmpeg installed an .mp4. By default movie.gif in the run's folder.
    start, end: the times of the first and last frame; by default all.
    extent: half the width of the picture, in GM/c^2.
    """
    from matplotlib.animation import writers

    run = as_run(run)
    path = Path(run.folder / "movie.gif" if output is None else output).expanduser()
    suffix = _checks.choice("The suffix of output", path.suffix.lower(), WRITERS)
    if not writers.is_available(WRITERS[suffix]):
        raise ValueError(f"output: {path.name} needs ffmpeg. Install that, or write a .gif.")
    if path.is_dir():
        raise IsADirectoryError(f"output: {path} is a folder. Name a file.")
    if not world().is_root:
        return path
    Folder(path.parent).check_writable()
    extent = _checks.number("extent", extent, above=0)
    writer = writers[WRITERS[suffix]](fps=_checks.integer("fps", fps, at_least=1))
    first = -math.inf if start is None else _checks.number("start (--from)", start)
    last = math.inf if end is None else _checks.number("end (--to)", end)
    if not (frames := snapshots_between(run, first, last)):
        raise ValueError(
            f"{run.folder} has no snapshot between t = {first:g} and {last:g}. Widen the range."
        )

    opacities = stored_opacities(run)
    reference = as_average(run.snapshots[0], opacities)
    figure, (axes,), keys = with_keys(1)
    draw_keys(draw_disc(axes, reference, extent=extent), keys)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # so that the frames do not jitter
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.stem}.partial{suffix}")
    try:
        with writer.saving(figure, partial, DPI):
            for frame in frames:
                axes.clear()
                draw_disc(axes, read_snapshot(frame), opacities, extent, reference)
                writer.grab_frame()
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return path
