"""LevelPlan: a step of one time level, which its bands take many times in a step of the grid."""

from collections.abc import Sequence

from koral._core.plan import Plan
from koral.stepping.schedule import Schedule
from koral.stepping.tasks import StageWork, TimedMove


class LevelPlan:
    """`works` has for each stage that of each band. With `compiled`, it runs without Python if
    all its tasks can, until a cell fails.
    """

    def __init__(
        self, schedule: Schedule, works: Sequence[Sequence[StageWork]], compiled: bool
    ) -> None:
        self.schedule, self.works = schedule, works
        self.shells = sum(work.band.shells[1] - work.band.shells[0] for work in works[0])
        # By the move at which a stage starts to settle: its work, and the next stage's first move.
        self.checks: dict[int, tuple[StageWork, int]] = {}
        self.plan = self._compiled() if compiled and len(works[0]) == 1 else None

    def _compiled(self) -> Plan | None:
        schedule = self.schedule
        moves: list[TimedMove] = []
        for tasks, (work,) in zip(schedule.stages, self.works, strict=True):
            stage = tasks.moves(work)
            if stage is None or (settling := schedule.settling.moves(work)) is None:
                return None
            self.checks[len(moves) + len(stage)] = work, len(moves) + len(stage) + len(settling)
            moves += stage + settling
        return Plan(schedule.space.model, moves, self.checks, schedule.seconds)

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
            work, following = self.checks[stopped]
            self.schedule.settling.run(_begun(work, time, troubled))
            stopped, troubled = plan.run(time, following)


def _begun(work: StageWork, time: float, troubled: int) -> StageWork:
    start, end = work.stages[0].times
    work.start, work.time, work.troubled = time + start, time + end, troubled
    return work
