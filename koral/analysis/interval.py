"""The stretch of a run that a report averages over, whole and in parts."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from koral import _checks
from koral.analysis.disc import Disc
from koral.analysis.poloidal import as_average, snapshots_between, stored_opacities
from koral.analysis.series import Accretion
from koral.output import Average, Run, read_snapshot
from koral.output.reader import FileSeries
from koral.output.records import from_record
from koral.state import State

PARTS = 5


@dataclass(frozen=True)
class Interval:
    """`parts` split `mean` as evenly as the stored windows allow."""

    run: Run
    mean: Average
    parts: Sequence[Average]
    source: str  # what was averaged

    @classmethod
    def of(cls, run: Run, start: float | None, end: float | None) -> "Interval":
        """By default the second half of the run so far, or all of it if that has no averages."""
        grid = from_record(run.settings["grid"])
        if grid.horizon is None or "theta" not in grid.names:
            raise ValueError(
                f"{run.folder} is no disc around a black hole. A report needs a run on a Grid.kerr "
                "with r and theta."
            )
        first, reached = run.history["time"][[0, -1]]
        end = reached if end is None else min(_checks.number("end (--to)", end), reached)
        if start is None:
            start = halfway if run.windows(halfway := (first + end) / 2, end) else first
        start = _checks.number("start (--from)", start)
        if start >= end:
            raise ValueError(
                f"start (--from) must be before end (--to), and before t = {reached:g}, which "
                f"{run.folder} has reached. It is {start:g}."
            )
        windows: Sequence[Average] = run.windows(start, end)
        source = f"{len(windows)} windows of time averages"
        if not windows:
            windows = _between_snapshots(run, start, end)
            source = f"{len(windows) + 1} snapshots"
        parts = [
            Average.joined(windows[indices[0] : indices[-1] + 1])
            for indices in np.array_split(np.arange(len(windows)), min(len(windows), PARTS))
        ]
        return cls(run, Average.joined(parts), parts, source)

    @property
    def units(self) -> str:
        """Eddington's, if the run has a physical scale."""
        return "eddington" if self.mean.units else "code"

    @property
    def radiative(self) -> bool:
        """Whether the run has radiation."""
        return "extinction" in self.mean.quantities

    @property
    def label(self) -> str:
        """Names the run."""
        return f"a = {self.mean.grid.spin:g}, {self.run.folder.name}"

    def disc(self, part: Average | None = None) -> Disc:
        """The diagnostics of the mean, or of a part."""
        return Disc(part or self.mean, units=self.units)

    def accretion(self, part: Average | None = None) -> Accretion:
        """Likewise, from the history."""
        span = part or self.mean
        return Accretion(self.run, span.start, span.end, units=self.units)

    def snapshot_near(self, time: float = math.inf) -> State:
        """The one nearest to a time, or to the interval's end if that comes first."""
        return self.run.snapshots[int(np.abs(self.run.times - min(time, self.mean.end)).argmin())]


Runs = Sequence[Interval]


def _between_snapshots(run: Run, start: float, end: float) -> Sequence[Average]:
    """Windows by the trapezoid rule, for a run that has none of its own between these times."""
    paths = snapshots_between(run, start, end)
    if len(paths) < 2:
        raise ValueError(
            f"{run.folder} has no whole window of averages, and fewer than two snapshots, "
            f"between t = {start:g} and {end:g}. Choose an earlier start (--from), or wait."
        )
    following, opacities = dict(itertools.pairwise(paths)), stored_opacities(run)

    def window(path: Path) -> Average:
        first, last = (as_average(read_snapshot(p), opacities) for p in (path, following[path]))
        middle = (first.end + last.start) / 2
        return Average.joined([replace(first, end=middle), replace(last, start=middle)])

    return FileSeries(following, window)
