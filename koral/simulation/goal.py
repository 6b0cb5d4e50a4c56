"""Goal: where one call of `run` is headed, and how long it may take."""

import math
from time import monotonic

from koral import _checks
from koral.errors import ArgumentError
from koral.output.cadence import same_time
from koral.output.progress import Progress


class Goal:
    """Checks the arguments of `run`, and follows the run's `progress` towards them."""

    def __init__(
        self, progress: Progress, until: float | None, steps: int | None, wall_minutes: float | None
    ) -> None:
        if until is None and steps is None:
            raise ArgumentError("run needs until= (a time) or steps= (a count).")
        self.progress, self.first_time, self.first_step = progress, progress.time, progress.steps
        self.end = math.inf if until is None else _checks.number("until", until)
        if self.end < progress.time and not same_time(self.end, progress.time):
            raise ArgumentError(
                f"until is {self.end:g}, but the simulation is already at t = {progress.time:g}."
            )
        self.steps = math.inf if steps is None else _checks.integer("steps", steps, at_least=0)
        self.deadline = math.inf
        if wall_minutes is not None:
            self.deadline = monotonic() + 60 * _checks.number("wall_minutes", wall_minutes, above=0)

    @property
    def last_step(self) -> int | None:
        """The number of the step that ends it, if it has a count."""
        return None if self.steps == math.inf else self.first_step + int(self.steps)

    @property
    def is_reached(self) -> bool:
        """By time or by steps."""
        return self.progress.time >= self.end or self.progress.steps - self.first_step >= self.steps

    @property
    def is_late(self) -> bool:
        """Whether the wall time is used up."""
        return monotonic() > self.deadline

    @property
    def fraction(self) -> float:
        """Of the way, that is behind."""
        by_time = (self.progress.time - self.first_time) / (self.end - self.first_time)
        return max(by_time, (self.progress.steps - self.first_step) / self.steps)

    def next_stop(self, time: float) -> float:
        """The first of this time and the end; the end if they differ by rounding."""
        stop = min(time, self.end)
        return self.end if same_time(stop, self.end) else stop
