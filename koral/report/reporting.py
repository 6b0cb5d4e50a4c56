"""Writes the report: the paper's Section 5, for any number of runs."""

import functools
import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from koral import _checks
from koral._version import __version__
from koral.diagnostics.interval import Definitions, Interval
from koral.diagnostics.outflows import JET_SPEED, WIND_BERNOULLI, Definition
from koral.diagnostics.poloidal import RunOrFolder, as_run
from koral.errors import ArgumentError, warn
from koral.output import Run, disk
from koral.output.folder import Folder
from koral.output.points import Point, has_reached
from koral.output.products import REPORT, is_signed
from koral.parallel import world
from koral.parallel.pools import checked_executor, shared_out
from koral.report.origins import streams_of
from koral.report.page import Picture, page
from koral.report.summary import summary, thinned_history
from koral.report.tabulating import gathered

FORMAT_VERSION = 1
DPI = 150


@_checks.spell_checked
def report(
    run: RunOrFolder,
    other: RunOrFolder | None = None,
    *more: RunOrFolder,
    start: float | None = None,
    end: float | None = None,
    output: str | os.PathLike[str] | None = None,
    jet: Definition = JET_SPEED,
    wind: Definition = WIND_BERNOULLI,
    outflow_radius: float | None = None,
    luminosity_radius: float | None = None,
    photons: float | None = None,
    executor: Executor | None = None,
) -> Path:
    """Write report.html, with its figures as PNG and its numbers as JSON; return the page's path.

    run, other, more: any number of runs or their folders, finished or in progress, which are set
        side by side. The folder of a survey stands for its runs.
    start, end: the times to average between. By default the end is as far as each run has come, and
        the start is halfway there.
    output: a folder, by default "report" in the first one. An earlier report there is replaced.
    jet, wind: their definitions, as for `Disc`.
    outflow_radius: where the power, the jet and the wind are measured; by default at R = 100.
    luminosity_radius: where the escaping radiation is measured. By default that is a fifth of the
        grid's radius or of the end time, but between 100 and 1000.
    photons: adds the polarised spectrum of `observing.monte_carlo` for each run, from so many.
    executor: any of `concurrent.futures`, or a Dask client, whose workers share the runs, the
        figures and the snapshots.

    Under MPI rank 0 writes it, and the others return at once.
    """
    executor = checked_executor(executor)
    definitions = Definitions.checked(jet, wind, outflow_radius, luminosity_radius)
    runs = measurable([run, *([] if other is None else [other]), *more])
    home = Folder(run).path if isinstance(run, str | os.PathLike) else runs[0].folder
    folder = Folder(home / REPORT.place if output is None else _checks.path("output", output))
    if not world().is_root:
        return folder.path / "report.html"
    folder.check_writable()
    measure = functools.partial(Interval.of, start=start, end=end, definitions=definitions)
    intervals = list(shared_out(executor, measure, runs))
    if len({interval.units for interval in intervals}) > 1:
        raise ArgumentError(
            "Only some of the runs have physical units, so they cannot share axes. "
            "Report the two kinds one at a time."
        )
    tasks: list[Callable[[], Any]] = [
        *(functools.partial(summary, each) for each in intervals),
        *_pictures(intervals),
        *([] if photons is None else _countings(intervals, photons)),
    ]
    results = list(shared_out(executor, _done, tasks))
    summaries, pictures = results[: len(runs)], list(filter(None, results[len(runs) :]))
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


def measurable(given: Sequence[RunOrFolder]) -> list[Run]:
    """Of a survey, the runs that have finished."""
    runs = []
    for each in given:
        found = gathered([each])
        for place in found:
            point = None if found == [each] or isinstance(place, Run) else Point.read(Path(place))
            if point and not has_reached(Path(str(place)), point.until):
                warn(f"{place} has not finished, so the report leaves it out.")
            else:
                runs.append(as_run(place))
    if not runs:
        raise ArgumentError("No run has finished. To report one in progress, give its own folder.")
    return runs


def _done(task: Callable[[], Any]) -> Any:
    return task()


def _numbered(name: str, number: int) -> str:
    return name + (f"_{number}" if number > 1 else "")


def _drawn(draw: Callable[[Any], Any], subject: Any, number: int) -> Picture:
    png = draw(subject).encoded("png", DPI)
    return Picture(_numbered(draw.__name__, number), draw.__doc__ or "", png)


def _traced(interval: Interval, number: int) -> Picture | None:
    from koral.report import telescope

    if not (seen := telescope.telescope_view(interval)):
        return None
    return Picture(_numbered("telescope", number), seen.caption, seen.figure.encoded("png", DPI))


def _countings(intervals: Sequence[Interval], photons: float) -> list[Callable[[], Picture]]:
    """A task for each run, once all are known to suit."""
    from koral.report import telescope

    counters = [telescope.photon_counter(interval, photons) for interval in intervals]
    return [functools.partial(_counted, each, number) for number, each in enumerate(counters, 1)]


def _counted(counter: Any, number: int) -> Picture:
    from koral.report import telescope

    seen = telescope.photon_view(counter)
    return Picture(_numbered("monte_carlo", number), seen.caption, seen.figure.encoded("png", DPI))


def _pictures(intervals: Sequence[Interval]) -> Iterator[Callable[[], Picture | None]]:
    """A task for each. A map has room for two runs."""
    from koral.report import maps, plots  # Matplotlib is slow to import

    def tasks(draw: Callable[[Any], Any], *subjects: Any) -> Iterator[Callable[[], Picture]]:
        for number, subject in enumerate(subjects, start=1):
            if subject:
                yield functools.partial(_drawn, draw, subject, number)

    pairs = [intervals[first : first + 2] for first in range(0, len(intervals), 2)]
    fed = [each if streams_of(each) and each.run.snapshots else None for each in intervals]
    yield from tasks(maps.midplane, *fed)
    yield from tasks(maps.structure, *intervals)
    yield from tasks(plots.history, intervals)
    yield from tasks(maps.fluxes, *pairs)
    for draw in (
        plots.mass_flux, plots.luminosity, plots.efficiency, plots.power, plots.alpha,
        plots.angular_momentum, plots.surface_density,
    ):  # fmt: skip
        if draw is not plots.luminosity or any(each.radiative for each in intervals):
            yield from tasks(draw, intervals)
    yield from tasks(maps.conditions, *pairs)
    if any(each.two_temperatures for each in intervals):
        yield from tasks(plots.temperatures, intervals)
    if any(each.orientations for each in intervals):
        yield from tasks(plots.tilt, intervals)
    lit = [each if each.radiative and each.run.snapshots else None for each in intervals]
    yield from tasks(maps.axis_shock, *lit)
    for number, interval in enumerate(intervals, start=1):
        yield functools.partial(_traced, interval, number)
