"""Holds Ctrl-C and SIGTERM back until a step is over."""

import signal
import threading
from types import FrameType
from typing import Any, NoReturn

from koral.parallel import Team


class Interrupts:
    """Within `with`, the first signal is only noted. A second Ctrl-C acts at once."""

    def __init__(self, team: Team) -> None:
        self.team = team
        self.received: signal.Signals | None = None  # as all ranks know
        self._noted = 0
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if self._noted and number == signal.SIGINT:
            raise KeyboardInterrupt
        self._noted = number

    def should_stop(self, out_of_time: bool = False) -> bool:
        """Whether any rank has had a signal, or is out of time."""
        number, late = self.team.maximum([self._noted, out_of_time])
        self.received = signal.Signals(int(number)) if number else None
        return bool(number or late)

    def deliver(self) -> NoReturn:
        """End the program as the signal would have."""
        if self.received == signal.SIGINT:
            raise self.team.shared(KeyboardInterrupt())
        raise SystemExit(128 + signal.SIGTERM)
