"""A Team over MPI, in which no rank is left waiting for one that has failed.

Every collective call begins with a meeting, at which each rank says what it has come for. A rank
that fails, or whose program ends, goes to the next meeting and says that instead.
"""

import atexit
import os
import pickle
import socket
import sys
import time
import traceback
import weakref
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from enum import IntEnum, auto
from types import TracebackType
from typing import Any, NoReturn

import numpy as np
import numpy.typing as npt
from mpi4py import MPI

from koral._types import Array
from koral.parallel.host import usable_cores
from koral.parallel.team import Item, Team

ORIGIN = "koral_rank"  # the attribute of an error that all ranks know of
HEAD_START = 2.0  # seconds in which the root may report an error that the others have too
NAP = 2e-5  # seconds
EAGER_TRIES = 100  # before a rank yields its core, which takes longer than most messages
SAME_CALLS = "Every rank must make the same calls: reading a field, for one, gathers it from all."


class Purpose(IntEnum):
    """Why a rank has come to a meeting."""

    MAXIMUM = auto()
    ANY = auto()
    TOTAL = auto()
    EVERYONES = auto()
    TO_ROOT = auto()
    END_OF_BLOCK = auto()
    END_OF_PROGRAM = auto()
    FAILURE = auto()


def start() -> None:
    """Initialise MPI, and finalise it at exit; but not in a fork, which would end the rank's."""
    process = os.getpid()
    MPI.Init_thread()

    @atexit.register
    def finalise() -> None:
        if os.getpid() == process and not MPI.Is_finalized():
            MPI.Finalize()


class MpiTeam(Team):
    """All the ranks of the job."""

    def __init__(self) -> None:
        self._ranks = MPI.COMM_WORLD.Dup()  # apart from the user's own messages
        self.rank, self.size = self._ranks.rank, self._ranks.size
        self._failure: Exception | None = None
        self._ended: int | None = None  # a rank whose program has
        self._process = os.getpid()
        self._crowded = False
        host, cores = socket.gethostname(), usable_cores()
        places = self._gathered((host, cores), everywhere=True)
        self.on_machine = sum(name == host for name, _ in places)
        self.on_cores = places.count((host, cores))
        self._crowded = self.on_cores > len(cores)
        self._show_error, sys.excepthook = sys.excepthook, self._uncaught
        atexit.register(self._leave)

    def _wait(self, requests: Sequence[MPI.Request]) -> None:
        # MPI's own wait spins, which starves the rank that it waits for if they share a core.
        # Yielding is not enough where each rank is a session, and so a scheduling group, by itself.
        tries = 0
        while not MPI.Request.Testall(requests):
            if self._crowded:
                time.sleep(NAP)
            elif (tries := tries + 1) > EAGER_TRIES:
                os.sched_yield()

    def _pieces(self, buffer: npt.NDArray[Any]) -> list[npt.NDArray[Any]]:
        """Views of a contiguous array, each small enough for one message."""
        if buffer.nbytes <= self.most_bytes:
            return [buffer]
        flat, step = np.frombuffer(buffer.data, buffer.dtype), self.most_bytes // buffer.itemsize
        return [flat[first : first + step] for first in range(0, flat.size, step)]

    def _reduced(self, values: npt.ArrayLike, operation: MPI.Op) -> npt.NDArray[Any]:
        result = np.array(values, order="C")
        for piece in self._pieces(result):
            self._wait([self._ranks.Iallreduce(MPI.IN_PLACE, piece, operation)])
        return result

    def _gathered(self, item: Item, everywhere: bool) -> list[Item]:
        own, sizes = memoryview(pickle.dumps(item)), np.empty(self.size, dtype=np.int64)
        sizes[self.rank] = len(own)
        self._wait([self._ranks.Iallgather(MPI.IN_PLACE, sizes)])
        wanted, ends = everywhere or self.is_root, np.append(0, sizes.cumsum())
        joined = np.empty(ends[-1] * wanted, dtype=np.uint8)
        gather = self._ranks.Iallgatherv if everywhere else self._ranks.Igatherv
        for first in range(0, ends[-1], self.most_bytes):  # each sends what it has of this piece
            edges = ends.clip(first, first + self.most_bytes)
            low, high = edges[self.rank : self.rank + 2] - ends[self.rank]
            piece = [joined[first : edges[-1]], np.diff(edges).tolist(), MPI.BYTE]
            self._wait([gather(own[low:high], piece if wanted else None)])
        parts = np.split(joined, ends[1:-1]) if wanted else []
        return [pickle.loads(part.data) for part in parts]

    def _meet(self, purpose: Purpose, flag: bool = False) -> bool:
        """Whether any has a `flag`, if all ranks have come for this; else raise on all."""
        if os.getpid() != self._process:
            raise RuntimeError(
                "A forked process is no rank, and cannot use a state or a simulation that the "
                "ranks share. Read the fields before the fork, or the run's files after it."
            )
        if self._ended is not None:
            raise self.shared(RuntimeError(f"Rank {self._ended} has ended. {SAME_CALLS}"))
        failure, self._failure = self._failure, None
        purpose = purpose if failure is None else Purpose.FAILURE
        word = array("q", (purpose, -purpose, flag))  # a stage has a meeting, so it must be quick
        self._wait([self._ranks.Iallreduce(MPI.IN_PLACE, word, MPI.MAX)])
        highest, minus_lowest, found = word
        if highest != -minus_lowest or highest == Purpose.FAILURE:
            self._fall_out(purpose, failure)
        return bool(found)

    def _fall_out(self, purpose: Purpose, failure: Exception | None) -> NoReturn:
        kinds = [kind.__qualname__ for kind in type(failure).__mro__]
        reports = self._gathered((purpose, kinds, str(failure)), everywhere=True)
        purposes = [report[0] for report in reports]
        if Purpose.END_OF_PROGRAM in purposes:
            self._ended = purposes.index(Purpose.END_OF_PROGRAM)
        if Purpose.FAILURE in purposes:
            origin = purposes.index(Purpose.FAILURE)
            if failure is None or reports[origin][1:] != (kinds, str(failure)):
                failure = _rebuilt(*reports[origin][1:])
            failure.add_note(f"This happened on rank {origin} of {self.size}.")
        else:
            origin = next(i for i, other in enumerate(purposes) if other != Purpose.END_OF_PROGRAM)
            cause = "The ranks differ" if self._ended is None else f"Rank {self._ended} has ended"
            failure = RuntimeError(f"{cause}. {SAME_CALLS}")
        setattr(failure, ORIGIN, origin)
        raise failure

    def maximum(self, values: npt.ArrayLike) -> Array:
        self._meet(Purpose.MAXIMUM)
        return self._reduced(super().maximum(values), MPI.MAX)

    def any(self, flag: bool) -> bool:
        return self._meet(Purpose.ANY, flag)

    def total(self, values: npt.NDArray[Any]) -> npt.NDArray[Any]:
        self._meet(Purpose.TOTAL)
        return self._reduced(values, MPI.SUM)

    def everyones(self, item: Item) -> list[Item]:
        self._meet(Purpose.EVERYONES)
        return self._gathered(item, everywhere=True)

    def to_root(self, item: Item) -> list[Item]:
        self._meet(Purpose.TO_ROOT)
        return self._gathered(item, everywhere=False)

    def swap(self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
        ranks = self._ranks
        self._wait(self._posted(ranks.Irecv, incoming) + self._posted(ranks.Isend, outgoing))

    def standing_swap(
        self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]
    ) -> Callable[[], None]:
        receives = self._posted(self._ranks.Recv_init, incoming)
        requests = receives + self._posted(self._ranks.Send_init, outgoing)

        def swap() -> None:
            MPI.Prequest.Startall(requests)
            self._wait(requests)

        weakref.finalize(swap, _free, requests, self._process).atexit = False
        return swap

    def _posted(self, post: Callable[..., Item], buffers: Mapping[int, Array]) -> list[Item]:
        # Messages between two ranks arrive in the order in which they were sent. But standing
        # ones may start in any order, so the pieces of a buffer are numbered.
        return [
            post(piece, rank, tag)
            for rank, buffer in buffers.items()
            for tag, piece in enumerate(self._pieces(buffer))
        ]

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if hasattr(error, ORIGIN) or self._ended is not None:
                raise
            self._failure = error
        self._meet(Purpose.END_OF_BLOCK)

    @contextmanager
    def swapping(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if not hasattr(error, ORIGIN):
                traceback.print_exception(error)
                self._abort()
            raise

    @contextmanager
    def deferring(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._failure = self._failure or error

    def shared(self, error: BaseException) -> BaseException:
        setattr(error, ORIGIN, 0)
        return error

    def _uncaught(
        self, kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        if hasattr(error, ORIGIN) or os.getpid() != self._process:
            if getattr(error, ORIGIN, self.rank) == self.rank:
                self._show_error(kind, error, trace)
            return
        time.sleep(0 if self.is_root else HEAD_START)
        self._show_error(kind, error, trace)
        self._abort()

    def _abort(self) -> None:
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # the launcher drops what it has not yet passed on
        self._ranks.Abort(1)

    def _leave(self) -> None:
        if not MPI.Is_finalized():
            with suppress(Exception):  # the ranks that are still at work report it
                self._meet(Purpose.END_OF_PROGRAM)


def _free(requests: list[MPI.Prequest], process: int) -> None:
    if os.getpid() == process and not MPI.Is_finalized():
        for request in requests:
            request.Free()


def _rebuilt(kinds: list[str], message: str) -> Exception:
    """Another rank's error, in the nearest class that this rank can make from a message."""
    known: dict[str, type[Exception]] = {}
    pending: list[type[Exception]] = [Exception]
    while pending:
        kind = pending.pop(0)
        known.setdefault(kind.__qualname__, kind)
        pending += kind.__subclasses__()
    for name in kinds:
        with suppress(Exception):
            return known[name](message)
    return RuntimeError(message)
