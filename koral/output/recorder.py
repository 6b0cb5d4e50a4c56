"""Decides what is due after each step, and writes it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Any, Protocol

import numpy.typing as npt

from koral.errors import FolderInUseError
from koral.output import averages, history, snapshots
from koral.output.averages import OpenWindow
from koral.output.cadence import Cadence
from koral.output.checkpoints import Checkpoint, Progress
from koral.output.folder import Folder
from koral.output.history import History
from koral.output.options import Output
from koral.output.records import Record, to_record
from koral.pieces import Piece
from koral.settings import Settings
from koral.state import State

HISTORY_SECONDS = 5.0  # the file is rewritten whole, so rows that come faster are gathered


class Source(Protocol):
    """What a recorder asks of the simulation."""

    def _live_state(self) -> State: ...
    def _arrays(self) -> dict[str, npt.NDArray[Any]]: ...
    def measure(self) -> dict[str, Any]: ...
    @property
    def state(self) -> State: ...


class Recorder:
    """Writes one simulation's files. It touches the folder only inside `writing`.

    All ranks keep the same books, and the root alone looks after the folder.
    """

    def __init__(
        self,
        output: Output,
        settings: Settings,
        piece: Piece,
        parameters: Record,
        progress: Progress,
        resumed: Checkpoint | None = None,
    ) -> None:
        self.output, self.radiation, self.progress = output, settings.radiation, progress
        self.piece, self.team = piece, piece.team
        self.folder = Folder(output.folder)
        options = {name: value for name, value in vars(output).items() if name != "folder"}
        options["overwrite"] = False
        self.record = to_record(settings) | {"output": to_record(options), "parameters": parameters}

        self.snapshots = Cadence(output.snapshot_every)
        self.rows = Cadence(output.history_every or output.snapshot_every)
        self.windows = Cadence(output.average_every or output.snapshot_every)
        self.checkpoints = Cadence(output.checkpoint_every)
        self.history = resumed.history if resumed else History()
        self.window = resumed.window if resumed and self.windows.every else None
        self.checkpoint_clock = self.history_clock = monotonic()
        self.rows_on_disk = 0

        self.is_new, self.is_tidy = resumed is None, False
        if self.team.is_root:
            self.folder.check_writable()
            self.known = self._fingerprint()
            if self.is_new:
                self._refuse_results()

    def check_columns(self, source: Source) -> None:
        """Refuse a column of the user's that would hide one of ours."""
        if self.output.columns:
            for name in self.output.columns.keys() & (source.measure() | history.RATES):
                raise ValueError(f"columns[{name!r}] is a built-in column; choose another name.")

    def _refuse_results(self) -> None:
        if self.folder.results() and not self.output.overwrite:
            raise FileExistsError(
                f"output: {self.folder.path} already holds results. Continue them with "
                "Simulation.resume (koral resume), choose another folder, or delete them with "
                "Output(overwrite=True) (--overwrite)."
            )

    def _fingerprint(self) -> list[tuple[int, int]]:
        series = self.folder.series("checkpoint")
        return [(step, path.stat().st_size) for step, path in series.items()]

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the folder for one `run`."""
        if not self.team.is_root:
            yield
            return
        with self.folder.locked():
            if self.is_new:
                self._refuse_results()
                for path in self.folder.results():
                    path.unlink()
            elif self._fingerprint() != self.known:
                raise FolderInUseError(
                    f"The checkpoints in {self.folder.path} have changed since this simulation "
                    "saw them, so another has run there. Continue with Simulation.resume."
                )
            if not self.is_tidy:
                self._drop_what_follows()
            self.is_new, self.is_tidy = False, True
            try:
                yield
            finally:
                self.known = self._fingerprint()

    def _drop_what_follows(self) -> None:
        """What a killed run wrote after its last sound checkpoint is about to be written again."""
        self.folder.remove_unfinished()
        progress = self.progress
        for kind, kept in (("snapshot", progress.snapshots), ("average", progress.averages)):
            for number, path in reversed(self.folder.series(kind).items()):
                if number >= kept:
                    path.unlink()
        for step, path in self.folder.series("checkpoint").items():
            if step > progress.steps:
                path.replace(path.with_name(f"{path.name}.damaged"))

    def next_time(self) -> float:
        """When the next output is due."""
        cadences = self.snapshots, self.rows, self.windows, self.checkpoints
        return min(cadence.after(self.progress.time) for cadence in cadences)

    def begin(self, source: Source) -> None:
        """At the start of a `run`. The checkpoint comes first, so that any kill can be resumed."""
        if not len(self.history):
            self._add_row(source)
        if self.windows.every and self.window is None:
            self.window = OpenWindow.starting_with(source._live_state(), self.radiation)
        self.checkpoint(source)
        if not self.progress.snapshots:
            self._snapshot(source)
        self._write_due(source)  # what an error kept the last `run` from writing

    def _write_due(self, source: Source) -> None:
        time = self.progress.time
        if self.rows.is_due(time):
            self._add_row(source)
        if self.window and self.windows.every:
            self._average(source, self.window, self.windows.every)
        if self.snapshots.is_due(time):
            self._snapshot(source)

    def after_step(self, source: Source) -> None:
        """Write what is due."""
        time = self.progress.time
        self._write_due(source)
        overdue = monotonic() - self.checkpoint_clock >= 60 * self.output.checkpoint_minutes
        if self.team.maximum([overdue])[0] or self.checkpoints.is_due(time):
            self.checkpoint(source)
        elif self.snapshots.is_due(time) or monotonic() - self.history_clock >= HISTORY_SECONDS:
            self.flush_history()

    def end(self, source: Source) -> None:
        """At the end of a `run` that got where it was going."""
        if self.rows.every is None:
            self._add_row(source)
        if self.snapshots.every is None:
            self._snapshot(source)
        self.checkpoint(source)

    def _add_row(self, source: Source) -> None:
        if self.history.last_time >= self.progress.time:
            return
        row = source.measure()
        with self.team.together():
            for name, function in self.output.columns.items():
                row[name] = float(function(source.state))
        self.history.append(row)

    def flush_history(self) -> None:
        """Bring the history file up to date."""
        if self.team.is_root and self.rows_on_disk != len(self.history):
            history.write_history(self.folder.history, self.history, self.record)
            self.rows_on_disk, self.history_clock = len(self.history), monotonic()

    def _average(self, source: Source, window: OpenWindow, length: float) -> None:
        progress = self.progress
        closing = self.windows.is_due(progress.time) and progress.time > window.start
        if closing or progress.time - window.time >= length / averages.SAMPLES_PER_WINDOW:
            window.add(source._live_state(), self.radiation)
        if closing:
            window.write(self.folder.file("average", progress.averages), self.record)
            progress.averages += 1
            window.restart()

    def _snapshot(self, source: Source) -> None:
        progress = self.progress
        if progress.snapshot_time != progress.time:
            self.write_state(self.folder.file("snapshot", progress.snapshots), source._live_state())
            progress.snapshots, progress.snapshot_time = progress.snapshots + 1, progress.time

    def write_state(self, path: Path, state: State) -> None:
        """A snapshot with this run's settings."""
        cadence = self.snapshots.every or 0.0
        snapshots.write_snapshot(path, state, self.record, self.progress.steps, cadence)

    def checkpoint(self, source: Source) -> None:
        """Write a checkpoint and the history, and only then delete old checkpoints."""
        progress = self.progress
        checkpoint = Checkpoint(self.record, progress, source._arrays(), self.history, self.window)
        checkpoint.write(self.folder.file("checkpoint", progress.steps), self.piece)
        self.checkpoint_clock = monotonic()
        if not self.team.is_root:
            return
        self.flush_history()
        written = list(self.folder.series("checkpoint").values())
        for path in written[: -self.output.keep_checkpoints]:
            path.unlink()
