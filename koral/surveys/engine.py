"""Hands jobs to an executor, and follows them until they end or are stopped."""

import math
import sys
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from typing import Any

from koral import _checks
from koral.errors import ArgumentError
from koral.output.points import has_reached, time_reached
from koral.parallel import SOLO, world
from koral.parallel.pools import LocalPool, checked_executor, cores
from koral.simulation.interrupts import Interrupts
from koral.surveys import jobs as working
from koral.surveys.display import Board
from koral.surveys.jobs import Job

LOOK_SECONDS = 0.25


@dataclass(frozen=True)
class Engine:
    """Where and for how long jobs run. Without an executor it has a pool of its own."""

    executor: Executor | None
    workers: int
    threads: int
    seconds: float
    progress: bool

    @classmethod
    def checked(
        cls, executor: Any, workers: Any, threads: Any, wall_minutes: Any, progress: Any
    ) -> "Engine":
        """From the user's arguments."""
        if world().size > 1:
            raise ArgumentError("This shares whole runs among workers. Start it without mpiexec.")
        if executor is not None and workers is not None:
            raise ArgumentError("executor brings its own workers; leave out workers.")
        threads = _checks.integer("threads", threads, at_least=1)
        workers = max(1, cores() // threads) if workers is None else workers
        minutes = math.inf if wall_minutes is None else wall_minutes
        return cls(
            checked_executor(executor),
            _checks.integer("workers", workers, at_least=1),
            threads,
            60 * _checks.number("wall_minutes", minutes, above=0, infinite=True),
            _checks.flag("progress", progress),
        )

    def run(self, jobs: Sequence[Job], on_failure: Callable[[Job, str], None]) -> None:
        """They all have work left. When it returns or raises, each has saved what it has done."""
        token, deadline = uuid.uuid4().hex, time.monotonic() + self.seconds
        if not jobs:
            return
        jobs = [replace(job, token=token) for job in jobs]
        with Interrupts(SOLO) as interrupts:
            self._follow(
                jobs, on_failure, lambda: any(interrupts.poll(time.monotonic() > deadline))
            )
        if interrupts.poll()[0]:
            with suppress(OSError):  # after a SIGHUP the terminal is gone
                print("Stopped, and all runs are saved. The same call goes on.", file=sys.stderr)
            interrupts.deliver()

    def _follow(
        self,
        jobs: Sequence[Job],
        on_failure: Callable[[Job, str], None],
        must_stop: Callable[[], bool],
    ) -> None:
        futures: dict[Future[str | None], Job] = {}
        with ExitStack() as stack:
            starts = {job.folder.name: (time_reached(job.folder), job.until) for job in jobs}
            board = stack.enter_context(closing(Board(starts, self.progress)))
            executor = self.executor or stack.enter_context(LocalPool(self.workers))
            stack.callback(_stop, jobs, futures)
            for job in jobs:
                job.claim()
                futures[_submitted(executor, job)] = job
            pending = set(futures)
            while pending:
                ended, pending = wait(pending, LOOK_SECONDS)
                if must_stop():  # the signal may have ended workers too, which is no failure
                    return
                for future in ended:
                    job = futures[future]
                    if cause := self._cause(future, job):
                        on_failure(job, cause)
                    word = "done" if has_reached(job.folder, job.until) else "stopped"
                    board.end(job.folder.name, "failed" if cause else word)
                for job in map(futures.__getitem__, pending):
                    if pulse := job.own_pulse():
                        board.note(job.folder.name, pulse.time)
                board.show()

    def _cause(self, future: Future[str | None], job: Job) -> str | None:
        if future.cancelled():
            return "The executor cancelled it."
        if (error := future.exception()) is None:
            return future.result()
        if isinstance(error, BrokenExecutor) and self.executor and not job.own_pulse():
            return None  # another run has broken the user's pool
        if isinstance(error, BrokenExecutor | SystemExit) or type(error).__name__ == "KilledWorker":
            return f"Its worker was lost, perhaps killed or out of memory ({type(error).__name__})."
        return f"{type(error).__name__}: {' '.join(str(error).split())}"


def _submitted(executor: Executor, job: Job) -> Future[str | None]:
    try:
        return executor.submit(job.__call__)
    except BrokenExecutor as error:
        future: Future[str | None] = Future()
        future.set_exception(error)
        return future


def _stop(jobs: Sequence[Job], futures: dict[Future[str | None], Job]) -> None:
    for job in jobs:
        job.withdraw()
    # Dask cancels even a task that runs, and its thread goes on. So the pulse must tell.
    cancelled = [job for future, job in futures.items() if not future.done() and future.cancel()]
    wait([future for future in futures if not future.cancelled()])
    limit = time.monotonic() + working.SILENT_SECONDS
    for job in cancelled:
        while job.own_pulse() and time.monotonic() < limit:
            time.sleep(LOOK_SECONDS)
