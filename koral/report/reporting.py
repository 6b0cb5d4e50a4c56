"""Writes the report: the paper's Section 5, for one run or two."""

import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from koral import _checks
from koral._version import __version__
from koral.diagnostics.interval import Interval
from koral.diagnostics.poloidal import RunOrFolder, as_run
from koral.errors import ArgumentError
from koral.output import disk
from koral.output.folder import Folder
from koral.output.products import REPORT, is_signed
from koral.parallel import world
from koral.report.page import Picture, page
from koral.report.summary import summary, thinned_history

FORMAT_VERSION = 1
DPI = 150


@_checks.spell_checked
def report(
    run: RunOrFolder,
    other: RunOrFolder | None = None,
    *,
    start: float | None = None,
    end: float | None = None,
    output: str | os.PathLike[str] | None = None,
) -> Path:
    """Write report.html, with its figures as PNG and its numbers as JSON; return the page's path.

    run, other: runs or their folders, finished or in progress. Two are set side by side.
    start, end: the times to average between. By default the end is as far as each run has come, and
        the start is halfway there.
    output: a folder, by default "report" in the first run's. An earlier report there is replaced.

    Under MPI rank 0 writes it, and the others return at once.
    """
    runs = [as_run(run), *([] if other is None else [as_run(other)])]
    folder = Folder(
        runs[0].folder / REPORT.place if output is None else _checks.path("output", output)
    )
    if not world().is_root:
        return folder.path / "report.html"
    folder.check_writable()
    intervals = [Interval.of(each, start, end) for each in runs]
    if len({interval.units for interval in intervals}) > 1:
        raise ArgumentError(
            "Only one of the two runs has physical units, so they cannot share axes. "
            "Report them one at a time."
        )
    summaries = [summary(interval) for interval in intervals]
    pictures = list(_pictures(intervals))
    contents = {f"{picture.name}.png": picture.png for picture in pictures} | {
        "numbers.json": _json("report", summaries),
        "history.json": _json("thinned history", [thinned_history(each) for each in intervals]),
        "report.html": page(summaries, pictures).encode(errors="replace"),
    }
    earlier = _pictures_of(folder.path / "report.html")
    disk.write_together({folder.path / name: content for name, content in contents.items()})
    for path in earlier:
        if path.name not in contents:
            path.unlink(missing_ok=True)
    return folder.path / "report.html"


def _pictures_of(report: Path) -> list[Path]:
    """Those that an earlier report's page names, if there is one."""
    text = report.read_text(errors="replace") if is_signed(report) else ""
    return [report.with_name(f"{name}.png") for name in re.findall(r'<figure id="(\w+)">', text)]


def _json(kind: str, runs: list[dict[str, Any]]) -> bytes:
    header = {
        "format": f"koral {kind}",
        "format_version": FORMAT_VERSION,
        "koral_version": __version__,
    }
    return (_indented(header | {"runs": runs}) + "\n").encode()


def _indented(value: Any, depth: int = 0) -> str:
    """JSON with a line for each key, and each list of numbers on one line."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return f"[{', '.join(_indented(item, depth) for item in value)}]"
    if not (isinstance(value, dict) and value):
        return json.dumps(value, allow_nan=False)
    margin = "\n" + " " * depth
    items = (f"{margin} {json.dumps(k)}: {_indented(v, depth + 1)}" for k, v in value.items())
    return f"{{{','.join(items)}{margin}}}"


def _pictures(intervals: Sequence[Interval]) -> Iterator[Picture]:
    from koral.report import maps, plots, telescope  # Matplotlib is slow to import

    def drawn(draw: Callable[[Any], Any], subject: Any, number: int = 1) -> Picture:
        name = draw.__name__ + (f"_{number}" if number > 1 else "")
        return Picture(name, draw.__doc__ or "", draw(subject).encoded("png", DPI))

    for number, interval in enumerate(intervals, start=1):
        yield drawn(maps.structure, interval, number)
    for draw in (
        plots.history,
        maps.fluxes,
        plots.mass_flux,
        plots.luminosity,
        plots.efficiency,
        plots.angular_momentum,
        plots.surface_density,
        maps.conditions,
    ):
        if draw is not plots.luminosity or any(each.radiative for each in intervals):
            yield drawn(draw, intervals)
    if any(each.two_temperatures for each in intervals):
        yield drawn(plots.temperatures, intervals)
    if any(each.orientations for each in intervals):
        yield drawn(plots.tilt, intervals)
    for number, interval in enumerate(intervals, start=1):
        if interval.radiative and interval.run.snapshots:
            yield drawn(maps.axis_shock, interval, number)
    for number, interval in enumerate(intervals, start=1):
        if seen := telescope.telescope_view(interval):
            name = "telescope" + (f"_{number}" if number > 1 else "")
            yield Picture(name, seen.caption, seen.figure.encoded("png", DPI))
