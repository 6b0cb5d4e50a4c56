"""Shows how far all runs are: a bar for each in a terminal, plain lines in a batch log."""

import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from time import monotonic
from typing import Any

from koral.simulation.display import LINE_SECONDS, QUIET_SECONDS, time_left

ORDER = ("running", "failed", "waiting", "stopped", "done")


@dataclass
class _Row:
    start: float
    until: float
    time: float
    state: str = "waiting"

    @property
    def share(self) -> float:
        """Of this call's work on it."""
        is_over = self.state not in ("waiting", "running")
        return 1.0 if is_over else (self.time - self.start) / (self.until - self.start)

    def __str__(self) -> str:
        return f"t = {self.time:.5g} of {self.until:g}" if self.state == "running" else self.state


class Board:
    """Writes to standard error. `runs` has the time that each has reached, if any, and its end."""

    def __init__(self, runs: Mapping[str, tuple[float | None, float]], is_shown: bool) -> None:
        self.rows = {
            name: _Row(time or 0, until, time or 0) for name, (time, until) in runs.items()
        }
        self.started, self.is_shown, self.has_shown = monotonic(), is_shown, False
        self.due = self.started + QUIET_SECONDS
        self.live: Any = None

    def note(self, name: str, time: float) -> None:
        """A run is under way."""
        self.rows[name].time, self.rows[name].state = time, "running"

    def end(self, name: str, state: str) -> None:
        """A run is "done", "failed" or "stopped"."""
        self.rows[name].state = state

    def _headline(self) -> str:
        counts = Counter(row.state for row in self.rows.values())
        done = sum(row.share for row in self.rows.values()) / len(self.rows)
        states = ", ".join(f"{counts[state]} {state}" for state in ORDER if counts[state])
        if not (counts["running"] and done > 0):
            return states
        return f"{states}  {done:4.0%}  {time_left(monotonic() - self.started, done)} left"

    def show(self) -> None:
        """If it is time to."""
        if not self.is_shown or monotonic() < self.due:
            return
        self.has_shown = True
        if sys.stderr.isatty():
            self._draw()
            return
        running = [f"{name}: {row}" for name, row in self.rows.items() if row.state == "running"]
        print(self._headline(), *running, sep="\n  ", file=sys.stderr, flush=True)
        self.due = monotonic() + LINE_SECONDS

    def _draw(self) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        if self.live is None:
            self.live = Live(console=Console(stderr=True), auto_refresh=False)
            self.live.start()
        rows, room = list(self.rows.items()), max(self.live.console.height - 3, 1)
        if len(rows) > room:
            rows = sorted(rows, key=lambda each: ORDER.index(each[1].state))[:room]
        table = Table.grid(padding=(0, 2))
        for name, row in rows:
            table.add_row(Text(name), ProgressBar(1, row.share, width=20), Text(str(row)))
        self.live.update(Group(table, Text(self._headline())), refresh=True)

    def close(self) -> None:
        """Show the end, and give the terminal back."""
        if self.has_shown:
            for row in self.rows.values():
                row.state = "stopped" if row.state == "running" else row.state
            self.due = 0
            self.show()
        if self.live is not None:
            self.live.stop()
