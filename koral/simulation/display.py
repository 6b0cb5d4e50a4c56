"""Shows how far a run is: a bar in a terminal, plain lines in a batch log."""

import datetime
import sys
from time import monotonic
from typing import Any

QUIET_SECONDS = 2.0  # shorter runs show nothing
BAR_SECONDS, LINE_SECONDS = 0.25, 30.0


def time_left(elapsed: float, done: float) -> datetime.timedelta:
    """At the pace so far."""
    return datetime.timedelta(seconds=round(min(elapsed * (1 - done) / max(done, 1e-12), 1e9)))


class Meter:
    """Writes to standard error."""

    def __init__(self) -> None:
        self.started = monotonic()
        self.due = self.started + QUIET_SECONDS
        self.shown = False
        self.bar: Any = None

    def show(self, done: float, subject: str, detail: str = "") -> None:
        """`done` is the fraction of the work that is behind."""
        now = monotonic()
        if now < self.due and not (self.shown and done >= 1):
            return
        left, self.shown = time_left(now - self.started, done), True
        text = "  ".join(filter(None, [subject, f"{done:4.0%}", detail, f"{left} left"]))
        if not sys.stderr.isatty():
            print(text, file=sys.stderr, flush=True)
            self.due = now + LINE_SECONDS
            return
        if self.bar is None:
            self._open_bar()
        self.bar.update(self.bar.task_ids[0], completed=done, description=text, refresh=True)
        self.due = now + BAR_SECONDS

    def _open_bar(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress

        self.bar = Progress(
            BarColumn(), "{task.description}", console=Console(stderr=True), auto_refresh=False
        )
        self.bar.add_task("", total=1)
        self.bar.start()

    def close(self) -> None:
        """Give the terminal back."""
        if self.bar is not None:
            self.bar.stop()


class ProgressDisplay(Meter):
    """That of a simulation."""

    def __init__(self, zone_cycles: int) -> None:
        super().__init__()
        self.first_zone_cycles = zone_cycles

    def update(self, time: float, done: float, zone_cycles: int) -> None:
        """After a step."""
        speed = (zone_cycles - self.first_zone_cycles) / max(monotonic() - self.started, 1e-9)
        self.show(done, f"t = {time:.6g}", f"{speed:.2e} zone-cycles/s")
