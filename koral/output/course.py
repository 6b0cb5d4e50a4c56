"""Course: how a run was set up and steered, which is all that it takes to repeat it."""

import bisect
import math
from dataclasses import dataclass, field

from koral.output.cadence import same_time
from koral.output.records import Record, functions_in, to_record
from koral.settings import Settings


@dataclass
class Course:
    """Plain data, for a checkpoint. A run that repeats another has its stops and turns ahead of it.

    setup: the entries of a set-up file; None for a run from before those were written.
    unstored: what the run depends on and no file can hold.
    stops: the times, other than those of outputs, at which a step is cut short.
    turns: changes of settings, each with its `time`, of which the first `turns_taken` are made.
    last_step: at which the latest `run` was to end, if it was given a count.
    """

    setup: Record | None = None
    unstored: list[str] = field(default_factory=list)
    stops: list[float] = field(default_factory=list)
    turns: list[Record] = field(default_factory=list)
    turns_taken: int = 0
    last_step: int | None = None

    @classmethod
    def of(cls, settings: Settings) -> "Course":
        """That of a run from a state of the user's own."""
        functions = [
            f"{name}, with the function {function}"
            for name in ("boundaries", "radiation", "sources")
            for function in dict.fromkeys(functions_in(to_record(getattr(settings, name))))
        ]
        return cls({}, ["the initial state, which is not that of a ready problem", *functions])

    def next_stop(self, time: float, otherwise: float) -> float:
        """The first stop after `time`, unless the other comes first by more than rounding."""
        place = bisect.bisect_right(self.stops, time)
        own = self.stops[place] if place < len(self.stops) else math.inf
        return own if own < otherwise or same_time(own, otherwise) else otherwise

    def stopped_at(self, time: float) -> None:
        """Note that a step was cut short."""
        place = bisect.bisect_left(self.stops, time)
        if time not in self.stops[place : place + 1]:
            self.stops.insert(place, time)

    @property
    def ahead(self) -> list[Record]:
        """The turns that are yet to be made."""
        return self.turns[self.turns_taken :]

    def due_turn(self, time: float) -> Record | None:
        """Take the next turn off the way ahead, if its time has come."""
        if self.turns_taken < len(self.turns) and self.turns[self.turns_taken]["time"] <= time:
            return self.turns.pop(self.turns_taken)
        return None

    def turned(self, time: float, changes: Record) -> None:
        """Note a change of settings."""
        self.turns.insert(self.turns_taken, {"time": time, **changes})
        self.turns_taken += 1
