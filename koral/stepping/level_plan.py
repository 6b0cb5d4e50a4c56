"""LevelPlan: a step of one time level, which its bands take many times in a step of the grid."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from koral._core.model import Move
from koral._core.plan import Halt, Plan
from koral.stepping.schedule import Schedule
from koral.stepping.tasks import StageWork, TaskList


class Detour(NamedTuple):
    """Where a compiled plan halts, Python finishes the list of tasks."""

    tasks: TaskList[Any]
    work: StageWork
    first_pass: int
    next_move: int


class LevelPlan:
    """`works` has for each stage that of each band. With `compiled`, it runs in one parallel
    region if all its tasks have moves.
    """

    def __init__(
        self, schedule: Schedule, works: Sequence[Sequence[StageWork]], compiled: bool
    ) -> None:
        self.schedule, self.works = schedule, works
        self.shells = sum(work.band.shells[1] - work.band.shells[0] for work in works[0])
        self.detours: dict[int, Detour] = {}  # by the index of their halts
        self.plan = self._compiled() if compiled and len(works[0]) == 1 else None

    def _compiled(self) -> Plan | None:
        schedule, names = self.schedule, []
        moves: list[Move] = []
        for stage, (work,) in zip(schedule.stages, self.works, strict=True):
            for tasks in (stage, schedule.settling):
                if (entries := tasks.moves(work)) is None:
                    return None
                next_move = len(moves) + len(entries)
                for entry in entries:
                    if isinstance(entry.move, Halt):
                        self.detours[len(moves)] = Detour(tasks, work, entry.place, next_move)
                    moves.append(entry.move)
                    names.append(entry.names)
        return Plan(schedule.space.model, moves, names, schedule.seconds)

    def run(self, time: float) -> None:
        """Take the step from this time."""
        if self.plan:
            self._run_compiled(self.plan, time)
            return
        for tasks, works in zip(self.schedule.stages, self.works, strict=True):
            for work in works:
                tasks.run(_begun(work, time, 0))
            for work in works:  # only now, since periodic ghosts copy another band's cells
                self.schedule.settling.run(work)

    def _run_compiled(self, plan: Plan, time: float) -> None:
        stopped, troubled = plan.run(time)
        while troubled:
            tasks, work, first_pass, next_move = self.detours[stopped]
            tasks.run(_begun(work, time, troubled), first_pass)
            troubled = 0 if tasks is self.schedule.settling else work.troubled
            stopped, troubled = plan.run(time, next_move, troubled)


def _begun(work: StageWork, time: float, troubled: int) -> StageWork:
    start, end = work.stages[0].times
    work.start, work.time, work.troubled = time + start, time + end, troubled
    return work
