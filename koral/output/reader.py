"""Reads a run's folder, finished or in progress."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar, overload

import numpy as np

from koral._checks import Array
from koral.output import files
from koral.output.averages import Average, read_average, window_times
from koral.output.cadence import same_time
from koral.output.folder import Folder
from koral.output.history import stored_columns
from koral.output.records import from_record
from koral.output.snapshots import read_snapshot, snapshot_time
from koral.radiation import Radiation
from koral.state import State

Item = TypeVar("Item")


class FileSeries(Sequence[Item], Generic[Item]):
    """A list whose items are read from their `paths` when asked for."""

    def __init__(self, paths: Iterable[Path], read: Callable[[Path], Item]) -> None:
        self.paths = list(paths)
        self._read = read

    def __len__(self) -> int:
        return len(self.paths)

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> "FileSeries[Item]": ...
    def __getitem__(self, index: int | slice) -> "Item | FileSeries[Item]":
        if isinstance(index, slice):
            return FileSeries(self.paths[index], self._read)
        return self._read(self.paths[index])


class Run:
    """What a folder held when it was opened.

    snapshots: States, in order of time.
    averages: the finished windows of time averages.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Folder(folder)
        self.folder = self._folder.path
        if not self._folder.results():
            problem = "holds no koral run" if self.folder.exists() else "does not exist"
            raise FileNotFoundError(
                f"{self.folder} {problem}. Give the folder that was passed to koral.Output; "
                "koral.read_snapshot reads a single file."
            )
        self.snapshots: FileSeries[State] = self._series("snapshot", read_snapshot)
        self.averages: FileSeries[Average] = self._series("average", read_average)

    def _series(self, kind: str, read: Callable[[Path], Item]) -> FileSeries[Item]:
        return FileSeries(self._folder.series(kind).values(), read)

    @cached_property
    def history(self) -> dict[str, Array]:
        """The history's columns by name."""
        with files.reading(self._folder.history, "history") as file:
            return stored_columns(file)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Every setting of the run, as plain data."""
        path, kind = self._folder.history, "history"
        if not path.exists() and self.snapshots:
            path, kind = self.snapshots.paths[-1], "snapshot"
        with files.reading(path, kind) as file:
            return files.settings_of(file)

    @property
    def radiation(self) -> Radiation | None:
        """The run's opacities. Functions of the user's own are not stored, and raise if called."""
        return from_record(self.settings["radiation"])

    @cached_property
    def times(self) -> Array:
        """The times of the snapshots."""
        return np.array([snapshot_time(path) for path in self.snapshots.paths])

    def windows(self, start: float = -math.inf, end: float = math.inf) -> FileSeries[Average]:
        """The windows of averages that lie between two times."""
        paths = []
        for path in self.averages.paths:
            first, last = window_times(path)
            if (first >= start or same_time(first, start)) and (
                last <= end or same_time(last, end)
            ):
                paths.append(path)
        return FileSeries(paths, read_average)

    def average(self, start: float = -math.inf, end: float = math.inf) -> Average:
        """The time average over the whole windows between two times."""
        windows = self.windows(start, end)
        if not windows:
            raise ValueError(
                f"No whole window of averages lies between t = {start:g} and {end:g} in "
                f"{self.folder}. Widen the range, or run with Output(average_every=...)."
            )
        return Average.joined(windows)

    def __repr__(self) -> str:
        return f"<koral.Run in {self.folder}: {len(self.snapshots)} snapshots>"


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run's folder for reading."""
    return Run(folder)
