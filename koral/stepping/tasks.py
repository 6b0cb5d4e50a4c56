"""Named tasks, what they are given, and the lists in which they run."""

import enum
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, Generic, NamedTuple, TypeVar

from koral._core.model import Chain, Model, Move, ShellTask, Term
from koral._core.plan import Over
from koral._types import Array
from koral.stepping.bands import Band, Seam, Shells
from koral.stepping.levels import Levels
from koral.stepping.plans import Solve, Stage, Update

MARGIN = 26  # for the names, in print


class WholeStep(NamedTuple):
    """For the tasks before and after a step of the whole grid."""

    time: float  # at its start
    dt: float
    substeps: int  # about as many as the fastest band takes


class LevelStep(NamedTuple):
    """For the tasks after a step of one time level, when it and all faster ones are at `time`."""

    level: int
    time: float
    levels: Levels  # of all shells


@dataclass(slots=True)
class Work:
    """For the tasks that recover primitives. Lists have an entry for each staged field."""

    shells: Shells
    time: float  # of the result
    solves: Sequence[Solve]
    changed: Shells  # the shells whose ghost cells are out of date
    # Tasks hand these on:
    troubled: int = field(default=0, kw_only=True)  # cells that have no physical state as yet
    unfilled: Sequence[Shells] = field(default=(), kw_only=True)  # of `changed`
    late: Sequence[int] = field(default=(), kw_only=True)  # ranks that will send again
    # A band takes many steps that are alike, and what its tasks prepare lasts through them.
    prepared: dict[object, Any] = field(default_factory=dict, kw_only=True)


@dataclass(slots=True)
class StageWork(Work):
    """For the tasks of one band in one stage."""

    band: Band
    stages: Sequence[Stage]
    updates: Sequence[Update]
    courant_step: float
    start: float = 0.0  # the time of the primitives from which it starts
    first_order: Array | None = None  # marks the cells whose faces are to be so


@dataclass(slots=True)
class SeamWork(Work):
    """For the tasks that finish the slow shell at the boundary between two time levels."""

    seam: Seam


Given = TypeVar("Given", contravariant=True)


@dataclass(frozen=True)
class Task(Generic[Given]):
    """This plain one is done within the task before it, and is listed for the reader's sake."""

    name: str  # also that of its timer
    about: str


@dataclass(frozen=True)
class Call(Task[Given]):
    """Acts on all its shells at once, and may talk to other ranks.

    `moves` gives what does the same in a compiled plan, or None where that cannot be had.
    """

    run: Callable[[Given], object]
    moves: Callable[[Given], list[Move] | None] = lambda _: None


@dataclass(frozen=True)
class Local(Task[Given]):
    """Needs one shell at a time, so it shares a pass through memory with the tasks beside it.

    The kernels' results count the cells that they leave troubled.
    """

    kernels: Callable[[Given], Iterable[ShellTask]]
    waits: bool = False  # for the task before it to finish all shells
    lasts: bool = False  # its kernels are good for as long as the work that they were made for


@dataclass(frozen=True)
class Sweep(Task[Given]):
    """Runs the local tasks that follow as it goes.

    It gives what does so, and returns their result and their share of the time.
    """

    prepare: Callable[[Given, ShellTask], Callable[[], tuple[int, float]]]


@dataclass(frozen=True)
class Source(Task[Given]):
    """A flux or a source, which the sweep adds to the explicit rate of change."""

    term: Term


@dataclass(frozen=True)
class FluxTerm(Task[Given]):
    """A `Source` that is compiled in each precision, and is found in that of the fluxes."""

    term: Callable[[str], Term]  # given "single" or "double"


@dataclass(frozen=True)
class Pace(Task[Given]):
    """Shortens the time step. From shells, their time and their crossing rates to higher rates."""

    raised: Callable[[Shells, float, Array], Array]


class Place(enum.Enum):
    """Where an option's task goes, with its kinds and what it is given."""

    IN_TIME_STEP = enum.auto()  # Pace
    BEFORE_STEP = enum.auto()  # Call; WholeStep
    BEFORE_TRANSPORT = enum.auto()  # Call or Local; StageWork
    IN_TRANSPORT = enum.auto()  # Source or FluxTerm
    AFTER_TRANSPORT = enum.auto()  # Call or Local; StageWork
    AFTER_RECOVERY = enum.auto()  # Task, Call or Local; Work
    AFTER_GHOSTS = enum.auto()  # Call; Work
    AFTER_LEVEL = enum.auto()  # Call; LevelStep
    AFTER_STEP = enum.auto()  # Call; WholeStep


Placed = tuple[Place, Task[Any]]


class Entry(NamedTuple):
    """A move of a list of tasks."""

    move: Move
    place: int  # of its pass in the list
    names: tuple[str, str | None]  # of its timer and of its follow-up's


class TaskList(Generic[Given]):
    """Tasks in order. Their wall time goes into `seconds`, by the name of each pass."""

    def __init__(
        self, tasks: Iterable[Task[Given]], model: Model, seconds: dict[str, float]
    ) -> None:
        self.tasks, self.seconds = list(tasks), seconds
        self._passes = [
            head if isinstance(head, Call) else _Pass(head, chain, model, seconds)
            for head, chain in _passes(self.tasks)
        ]

    def run(self, given: Given, first: int = 0) -> None:
        """All of them, or those from this pass on."""
        seconds = self.seconds
        for each in self._passes[first:]:
            began = perf_counter()
            each.run(given)
            seconds[each.name] += perf_counter() - began

    def moves(self, given: Given) -> list[Entry] | None:
        """The same for a compiled plan; None if one of them needs Python."""
        found: list[Entry] = []
        for place, each in enumerate(self._passes):
            if (moves := each.moves(given)) is None:
                return None
            following = each.following if isinstance(each, _Pass) else None
            found += [Entry(move, place, (each.name, following)) for move in moves]
        return found

    def lines(self) -> Iterator[str]:
        """A line or more for each task. Those that are done within another are indented."""
        for task in self.tasks:
            within = not isinstance(task, Call | Local | Sweep)
            name = f"{'    ' if within else '  '}{task.name}"
            first, *rest = textwrap.wrap(task.about, 100 - MARGIN)
            yield f"{name:<{MARGIN - 1}} {first}"
            yield from (" " * MARGIN + line for line in rest)


class _Pass:
    """Local tasks as one chain, alone or in the sweep that is their `head`."""

    def __init__(
        self, head: Task[Any] | None, chain: list[Local[Any]], model: Model,
        seconds: dict[str, float],
    ) -> None:  # fmt: skip
        self.sweep = head if isinstance(head, Sweep) else None
        self.chain, self.model, self.seconds = chain, model, seconds
        joined = " + ".join(task.name for task in chain)
        self.name, self.following = (head.name, joined or None) if head else (joined, None)
        self.lasts = all(task.lasts for task in chain)

    def prepared(self, work: Any) -> Any:
        if (ready := work.prepared.get(self)) is None:
            ready = Chain(self.model, *[each for task in self.chain for each in task.kernels(work)])
            ready = self.sweep.prepare(work, ready) if self.sweep else ready
            if self.lasts:
                work.prepared[self] = ready
        return ready

    def run(self, work: Any) -> None:
        began, ready = perf_counter(), self.prepared(work)
        found, share = ready() if self.sweep else (ready.run(work.shells), 0)
        work.troubled += found
        if self.following:
            following = share * (perf_counter() - began)
            self.seconds[self.following] += following
            self.seconds[self.name] -= following

    def moves(self, work: Any) -> list[Move] | None:
        if not self.lasts:
            return None
        return [self.prepared(work) if self.sweep else Over(self.prepared(work), work.shells)]


def _passes(tasks: Iterable[Task[Given]]) -> list[tuple[Task[Given] | None, list[Local[Given]]]]:
    """Each is a call, a sweep with the local tasks that follow it, or local tasks alone."""
    passes: list[tuple[Task[Given] | None, list[Local[Given]]]] = []
    for task in tasks:
        if isinstance(task, Call | Sweep):
            passes.append((task, []))
        elif isinstance(task, Local):
            if task.waits or not passes or isinstance(passes[-1][0], Call):
                passes.append((None, []))
            passes[-1][1].append(task)
    return passes
