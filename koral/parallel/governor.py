"""Rests threads for which other programs leave no core.

All threads meet many times in a millisecond, so one that waits for a core holds up the rest, and
fewer are faster. Results do not depend on the count, which can therefore change at any time.
"""

from time import perf_counter, process_time
from typing import NamedTuple, Protocol

WINDOW = 0.1  # seconds of work that are judged together: many of a scheduler's slices
SHORTFALL = 0.3  # of a core; a free machine gives the threads more than their number less this
MOST_PATIENCE = 64  # windows between trials that keep failing


class Threaded(Protocol):
    """What is governed."""

    threads: int


class Rival(NamedTuple):
    """The count that a trial has to beat."""

    threads: int
    rate: float


class Governor:
    """Tries another count now and then, if it lacks cores or has threads at rest."""

    def __init__(self, model: Threaded) -> None:
        self.model, self.most = model, model.threads
        self.rival: Rival | None = None
        self.patience = self.windows_to_wait = 1
        self.work = self.seconds = self.core_seconds = 0.0
        self.start()

    def start(self) -> None:
        """Before a piece of work."""
        self.began = perf_counter(), process_time()

    def stop(self, work: float) -> None:
        """After it."""
        self.work += work
        self.seconds += perf_counter() - self.began[0]
        self.core_seconds += process_time() - self.began[1]
        if self.seconds >= WINDOW:
            self.judge(self.work / self.seconds, self.core_seconds / self.seconds)
            self.work = self.seconds = self.core_seconds = 0.0

    def judge(self, rate: float, cores: float) -> None:
        """Choose the next window's count, from this one's rate and the cores that it got."""
        threads, rival, self.rival = self.model.threads, self.rival, None
        if rival and rate > rival.rate:
            self.patience = self.windows_to_wait = 1
        elif rival:
            self.model.threads = rival.threads
            self.patience = self.windows_to_wait = min(4 * self.patience, MOST_PATIENCE)
        elif self.windows_to_wait > 1:
            self.windows_to_wait -= 1
        elif threads > 1 and cores < threads - SHORTFALL:
            others = threads * (self.most / max(cores, 0.1) - 1)  # if all get equal shares
            fewer = min(max(round(self.most - others), 1), threads - 1)
            self.rival, self.model.threads = Rival(threads, rate), fewer
        elif threads < self.most:
            self.rival, self.model.threads = Rival(threads, rate), threads + 1
