"""Job: what a worker does for one run. It talks to its caller through two files in the folder.

The caller's claim lets it go on, and its own pulse tells how far it is and that it lives. So the
caller can follow and stop it on any executor, and a later call can take the run over.
"""

import itertools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from koral.errors import FolderInUseError
from koral.output import disk
from koral.output.folder import Folder
from koral.output.lock import Lock
from koral.output.points import has_reached
from koral.parallel import alone
from koral.simulation import Simulation

CLAIM, PULSE = ".claim", ".pulse"
BEAT_SECONDS = 0.5
SILENT_SECONDS = 60.0  # without a pulse, after which a worker on another machine is taken for dead


class Pulse(NamedTuple):
    """Of the worker that has a run."""

    token: str
    time: float
    beats: int


class _WithdrawnError(Exception):
    pass


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""


@dataclass(frozen=True)
class Job:
    """`start` builds the simulation, and `again` gives the functions that a resume needs."""

    folder: Path
    until: float
    start: Callable[[], Simulation]
    again: Callable[[], dict[str, Any]]
    threads: int
    token: str = ""  # of the call

    def claim(self) -> None:
        """A worker of an earlier call then saves and stops."""
        disk.write_together({self.folder / CLAIM: self.token.encode()})

    @property
    def is_claimed(self) -> bool:
        """By this call."""
        return _text(self.folder / CLAIM) == self.token

    def withdraw(self) -> None:
        """The worker then saves and stops."""
        if self.is_claimed:
            (self.folder / CLAIM).unlink(missing_ok=True)

    def pulse(self) -> Pulse | None:
        """The latest one, if a worker has the run or has died with it."""
        with suppress(ValueError):
            token, reached, beats = _text(self.folder / PULSE).split()
            return Pulse(token, float(reached), int(beats))
        return None

    def own_pulse(self) -> Pulse | None:
        """The latest one, if it is that of this call's worker."""
        pulse = self.pulse()
        return pulse if pulse and pulse.token == self.token else None

    def __call__(self) -> str | None:
        """Take the run as far as the claim lasts. Returns the cause if it fails."""
        if not self.folder.is_dir():
            return (
                f"The worker does not see {self.folder}. Choose a folder on a file system that all "
                "workers share."
            )
        try:
            with alone():
                self._wait_for_folder()
                if not has_reached(self.folder, self.until):
                    self._run()
        except _WithdrawnError:
            pass
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        return None

    def _wait_for_folder(self) -> None:
        last, heard = None, time.monotonic()
        while self.is_claimed:
            if (pulse := self.pulse()) != last:
                last, heard = pulse, time.monotonic()
            is_silent = time.monotonic() - heard > SILENT_SECONDS
            try:
                with Lock(self.folder, force=is_silent):
                    return
            except FolderInUseError:
                if pulse is None or is_silent:  # the owner is no worker, or it lives and hangs
                    raise
            time.sleep(BEAT_SECONDS)
        raise _WithdrawnError

    def _run(self) -> None:
        if Folder(self.folder).series("checkpoint"):
            simulation = Simulation.resume(self.folder, threads=self.threads, **self.again())
        else:
            simulation = self.start()
        simulation._speaks = False  # the caller does, for all runs
        with self._pulsing(simulation) as withdrawn:

            def look(_: Simulation) -> None:
                if withdrawn.is_set():
                    raise _WithdrawnError  # at which the run writes a checkpoint

            simulation.run(self.until, callback=look, progress=False)

    @contextmanager
    def _pulsing(self, simulation: Simulation) -> Iterator[threading.Event]:
        ended, withdrawn, path = threading.Event(), threading.Event(), self.folder / PULSE
        draft = path.with_name(PULSE + disk.UNFINISHED)

        def beat(count: int) -> None:
            with suppress(OSError):  # a full disk is for the run to report
                draft.write_text(f"{self.token} {simulation.time!r} {count}")
                draft.replace(path)

        def keep_beating() -> None:
            for count in itertools.count(1):
                if ended.wait(BEAT_SECONDS):
                    return
                beat(count)
                if not self.is_claimed:
                    withdrawn.set()

        beat(0)
        thread = threading.Thread(target=keep_beating, daemon=True)
        thread.start()
        try:
            yield withdrawn
        finally:
            ended.set()
            thread.join()
            if self.own_pulse():
                path.unlink(missing_ok=True)
