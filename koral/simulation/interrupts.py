"""Holds signals back until a step is over and the run is saved."""

import os
import signal
import sys
import threading
from types import FrameType
from typing import Any, ClassVar

from koral._core import machine
from koral.parallel import Team

# Ctrl-C, a kill, a closed terminal, and the warnings that batch systems give before their limits
HELD = (
    signal.SIGINT,
    signal.SIGTERM,
    signal.SIGHUP,
    signal.SIGUSR1,
    signal.SIGUSR2,
    signal.SIGXCPU,
)
TAKEN_BY_MPI = (signal.SIGUSR1, signal.SIGHUP)  # MPICH and UCX swallow them without being asked
FOR_HANDLER, FATAL = 1, 2


def _may_hold(number: signal.Signals) -> bool:
    """Not one that is ignored, nor one whose handler Python could neither call nor put back."""
    handler, action = signal.getsignal(number), machine.signal_action(number)
    if handler is signal.SIG_IGN or action == "ignored":
        return False
    by_mpi = number in TAKEN_BY_MPI and "mpi4py.MPI" in sys.modules
    return callable(handler) or action == "default" or by_mpi


class Interrupts:
    """Within `with`, signals are only noted, for `deliver`. A second Ctrl-C acts at once."""

    _open: ClassVar[list["Interrupts"]] = []
    _masks: ClassVar[dict[int, Any]] = {}  # of the threads that are forking

    def __init__(self, team: Team) -> None:
        self.team = team
        self.fatal: signal.Signals | None = None  # one that ends the program, as all ranks know
        self._noted: set[int] = set()
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Interrupts":
        self._open.append(self)
        if threading.current_thread() is threading.main_thread():
            for number in filter(_may_hold, HELD):
                self._previous[number] = signal.signal(number, self._note) or signal.SIG_DFL
        return self

    def __exit__(self, *exception: object) -> None:
        if self in self._open:
            self._open.remove(self)
            for number, handler in self._previous.items():
                if signal.getsignal(number) == self._note:  # unless a callback has set another
                    signal.signal(number, handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and number in self._noted:
            self._noted.discard(number)
            (self._own_handler(number) or signal.default_int_handler)(number, frame)
        else:
            self._noted.add(number)

    def _own_handler(self, number: int) -> Any:
        handler = self._previous[number]
        return None if handler in (signal.SIG_DFL, signal.default_int_handler) else handler

    def poll(self, out_of_time: bool = False) -> tuple[bool, bool]:
        """Whether any rank has had a signal, and whether any is out of time."""
        kinds = [
            n in self._noted and (FOR_HANDLER if self._own_handler(n) else FATAL) for n in HELD
        ]
        *kinds, late = self.team.maximum([*kinds, out_of_time]).tolist()
        self.fatal = HELD[kinds.index(FATAL)] if FATAL in kinds else None
        return any(kinds), bool(late)

    def deliver(self) -> None:
        """After `poll`: call the user's handlers, and end the program where there was none."""
        with self.team.together():
            for number in sorted(self._noted):
                if handler := self._own_handler(number):
                    self._noted.discard(number)
                    handler(number, sys._getframe())
        if self.fatal == signal.SIGINT:
            raise self.team.shared(KeyboardInterrupt())
        if self.fatal:
            raise SystemExit(128 + self.fatal)

    @classmethod
    def _before_fork(cls) -> None:
        """Or a signal sent to the new child at once would still meet our handler."""
        cls._masks[threading.get_ident()] = signal.pthread_sigmask(signal.SIG_BLOCK, HELD)

    @classmethod
    def _after_fork(cls) -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, cls._masks.pop(threading.get_ident()))

    @classmethod
    def _in_child(cls) -> None:
        for interrupts in cls._open[::-1]:
            interrupts.__exit__()
        cls._after_fork()


os.register_at_fork(
    before=Interrupts._before_fork,
    after_in_parent=Interrupts._after_fork,
    after_in_child=Interrupts._in_child,
)
