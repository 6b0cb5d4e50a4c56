"""Animates a run's snapshots."""

import errno
import functools
import gc
import itertools
import math
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from typing import Any

from PIL import GifImagePlugin, Image

from koral import _checks
from koral.diagnostics.poloidal import (
    RunOrFolder,
    as_run,
    snapshots_between,
    stored_opacities,
)
from koral.errors import ArgumentError
from koral.output import disk, read_snapshot
from koral.output.folder import Folder
from koral.output.products import MOVIE_NAME, SIGNATURE
from koral.parallel import world
from koral.parallel.pools import checked_executor, shared_out
from koral.plotting.pictures import common_scale, draw_disc, draw_keys, with_keys

DPI, BATCH = 110, 8


@_checks.spell_checked
def movie(
    run: RunOrFolder,
    output: str | os.PathLike[str] | None = None,
    *,
    start: float | None = None,
    end: float | None = None,
    extent: float = 60.0,
    fps: int = 12,
    executor: Executor | None = None,
) -> Path:
    """Write a movie of a run's snapshots, all on one colour scale; return the file's path.

    Each frame is drawn by `draw_disc`.

    output: a .gif, or with ffmpeg installed an .mp4. By default movie.gif in the run's folder.
    start, end: the times of the first and last frame; by default all.
    extent: half the width of the picture, in GM/c^2.
    executor: any of `concurrent.futures`, or a Dask client, whose workers share the frames.
    """
    run, executor = as_run(run), checked_executor(executor)
    path = run.folder / MOVIE_NAME if output is None else _checks.path("output", output)
    suffix = _checks.choice("The suffix of output", path.suffix.lower(), WRITERS)
    if suffix == ".mp4" and not _ffmpeg():
        raise ArgumentError(f"output: {path.name} needs ffmpeg. Install that, or write a .gif.")
    if path.is_dir():
        raise IsADirectoryError(f"output: {path} is a folder. Name a file.")
    if not world().is_root:
        return path
    Folder(path.parent).check_writable()
    extent = _checks.number("extent", extent, above=0)
    fps = _checks.integer("fps", fps, at_least=1)
    first = -math.inf if start is None else _checks.number("start (--from)", start)
    last = math.inf if end is None else _checks.number("end (--to)", end)
    if not (frames := snapshots_between(run, first, last)):
        raise ArgumentError(
            f"{run.folder} has no snapshot between t = {first:g} and {last:g}. Widen the range."
        )

    initial = run.snapshots[0]
    reference = common_scale(initial, run.snapshots[-1], stored_opacities(initial))
    style = reference, extent, suffix == ".gif"
    images = _drawn(*style, frames)
    if executor:
        batches = [frames[place : place + BATCH] for place in range(0, len(frames), BATCH)]
        drawn = shared_out(executor, functools.partial(_batch, *style), batches)
        images = itertools.chain.from_iterable(drawn)
    with disk.replacing(path) as partial:
        WRITERS[suffix](partial, images, fps)
    return path


def _drawn(
    reference: Any, extent: float, in_palette: bool, frames: list[Path]
) -> Iterator[Image.Image]:
    """One at a time, on a figure that the reference lays out alike for all."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure, (axes,), keys = with_keys(1)
    draw_keys(draw_disc(axes, reference, extent=extent), keys)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # so that the frames do not jitter
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    for count, state in enumerate(map(read_snapshot, frames), start=1):
        axes.clear()
        draw_disc(axes, state, stored_opacities(state), extent, reference)
        content, size = canvas.print_to_buffer()
        image = Image.frombuffer("RGBA", size, content).convert("RGB")
        yield image.quantize(method=Image.Quantize.MEDIANCUT) if in_palette else image
        if count % 5 == 0:
            gc.collect()  # artists refer to each other, and hold whole fields


def _batch(*arguments: Any) -> list[Image.Image]:
    return list(_drawn(*arguments))


def _write_gif(path: Path, images: Iterator[Image.Image], fps: int) -> None:
    """Frame by frame, each with its own colours. Pillow's `save` would hold them all."""
    with path.open("wb") as file:
        for number, frame in enumerate(images):
            if number == 0:
                header, _ = GifImagePlugin.getheader(frame, info={"loop": 0, "comment": SIGNATURE})
                file.writelines(header)
            parts = GifImagePlugin.getdata(frame, duration=1000 // fps, include_color_table=True)
            file.writelines(parts)
        file.write(b";")


def _ffmpeg() -> str | None:
    from matplotlib import rcParams

    return shutil.which(rcParams["animation.ffmpeg_path"])


def _write_mp4(path: Path, images: Iterator[Image.Image], fps: int) -> None:
    first = next(images)
    command = [
        str(_ffmpeg()), "-y", "-loglevel", "error", "-xerror", "-f", "rawvideo",
        "-pix_fmt", "rgb24", "-s", f"{first.width}x{first.height}", "-r", str(fps), "-i", "-",
        "-vf", "crop=trunc(iw/2)*2:trunc(ih/2)*2", "-vcodec", "h264", "-pix_fmt", "yuv420p",
        "-metadata", f"comment={SIGNATURE}", "-f", "mp4", f"file:{path}",
    ]  # fmt: skip
    with tempfile.TemporaryFile() as log:
        encoder = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log)
        with suppress(BrokenPipeError), encoder:
            assert encoder.stdin
            for image in itertools.chain([first], images):
                encoder.stdin.write(image.tobytes())
        log.seek(0)
        if (said := log.read().decode(errors="replace").strip()) or encoder.wait():
            raise OSError(errno.EIO, f"ffmpeg failed ({said or encoder.returncode})")


WRITERS = {".gif": _write_gif, ".mp4": _write_mp4}
