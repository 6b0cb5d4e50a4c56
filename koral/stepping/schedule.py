"""The lists of tasks that make up a step, built once for a run. `print(sim.tasks)` shows them.

A stage follows the list of the paper's Section 3.1. That is a cycle, and here it is entered at
(iii), so that a step ends on complete primitives.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from koral._core.model import Move
from koral._core.seams import Interpolation
from koral.stepping.explicit import Explicit
from koral.stepping.flux_correction import EarlierCorrection
from koral.stepping.fofc import FluxCorrection
from koral.stepping.plans import Stage
from koral.stepping.recovery import Recovery
from koral.stepping.tasks import (
    Call,
    Given,
    Local,
    Place,
    Placed,
    SeamWork,
    StageWork,
    Task,
    TaskList,
    WholeStep,
    Work,
)  # fmt: skip
from koral.stepping.workspace import Workspace

KEY = "The numerals are those of the list in Section 3.1 of Sadowski et al. (2014)."


class Schedule:
    """`plan` has the stages of any step, and `added` the options' tasks."""

    def __init__(
        self, space: Workspace, plan: Sequence[Stage], added: Iterable[Placed],
        has_bands: bool,
    ) -> None:  # fmt: skip
        self.space, self.has_bands, self.has_caps = space, has_bands, any(space.settings.caps)
        self.added: dict[Place, list[Any]] = defaultdict(list)
        for place, task in added:
            self.added[place].append(task)
        self.explicit, self.recovery = (
            Explicit(space, self.added[Place.IN_TRANSPORT]), Recovery(space),
        )  # fmt: skip
        scheme = space.settings.scheme
        self.fofc = FluxCorrection(space, self.explicit) if scheme._limits_fluxes else None
        self.earlier = EarlierCorrection(space, self.explicit) if scheme._corrects_fluxes else None

        self.seconds: dict[str, float] = defaultdict(float)
        self.before_step = self._list(self._before_step())
        self.stages = [self._list(self._stage(has_trial=bool(stage.trial))) for stage in plan]
        self.settling = self._list(self._settling(filled_early=True))
        about = "the shell takes the sum of the faster side's fluxes in place of its own"
        self.refluxing = self._list([Call("refluxing", about, _reflux)] if has_bands else [])
        self.at_seam = self._list(self._at_seam() if has_bands else [])
        self.after_level = self._list(self.added[Place.AFTER_LEVEL])
        self.after_step = self._list(self._after_step())

    def _before_step(self) -> Iterator[Task[WholeStep]]:
        if paces := self.added[Place.IN_TIME_STEP]:
            yield Call("time step", "is chosen so as to follow:", lambda _: None)
            yield from paces
        yield from self.explicit.choosing_precision()
        yield from self.added[Place.BEFORE_STEP]
        if tracers := self.space.tracers:
            yield Call("tracers", "note the mass of each cell", tracers.begin)

    def _stage(self, has_trial: bool) -> Iterator[Task[StageWork]]:
        if self.has_bands:
            about = "interpolate a slower neighbour in time"
            yield Call("level boundaries", about, _interpolate, _interpolations)
        if has_trial:
            yield Call("midpoint", "the conserved variables half way", self._conserve_trials)
        if self.earlier:
            yield self.earlier.task()
        yield from self.added[Place.BEFORE_TRANSPORT]
        yield from self.explicit.tasks()
        yield from self._mending(has_trial)
        yield from self.added[Place.AFTER_TRANSPORT]
        if self.has_caps and len(self.space.staged) > 1:
            yield Call("ring average", "of the other fields", self.explicit.average_other_fields)
        if has_trial:
            yield self.recovery.trial()
        yield from self._recovering(after_trial=has_trial)

    def _mending(self, has_trial: bool) -> Iterator[Task[StageWork]]:
        """Rings are averaged within the sweep, unless that needs messages or two results."""
        is_late = self.has_caps and (has_trial or not self.space.fluid.poles.is_alone)
        about = "add the EMF on the axis, and average the nearest cells in phi"
        if self.has_caps and not is_late:
            yield Local("ring average", about, self.explicit.averaging, lasts=True)
        if self.fofc:
            yield self.fofc.triage(with_caps=not is_late)
        if is_late:
            yield Call(
                "ring average", about, self.explicit.average_stage, self.explicit.averaging_moves
            )
        if self.fofc and is_late:
            yield self.fofc.triage_of_caps()
        if self.fofc:
            yield from self.fofc.tasks()

    def _recovering(self, after_trial: bool = False) -> Iterator[Task[Work]]:
        yield from self.recovery.tasks(after_trial)
        yield from self.added[Place.AFTER_RECOVERY]
        yield from self.recovery.early_ghosts()

    def _at_seam(self) -> Iterator[Task[SeamWork]]:
        if self.has_caps:
            yield Call("ring average", "of the rings around the axis", self.explicit.average_again)
        if self.fofc:
            yield self.fofc.borrowing()
        yield from self._recovering()
        yield from self._settling(filled_early=False)

    def _settling(self, filled_early: bool) -> Iterator[Task[Work]]:
        yield from self.recovery.settling(filled_early)
        yield from self.added[Place.AFTER_GHOSTS]

    def _after_step(self) -> Iterator[Task[WholeStep]]:
        if tracers := self.space.tracers:
            about = "move the passive scalars along the mass that has crossed each face"
            yield Call("tracers", about, tracers.advance)
        yield from self.added[Place.AFTER_STEP]

    def _conserve_trials(self, work: StageWork) -> None:
        for field, stage in zip(self.space.staged, work.stages, strict=True):
            assert stage.trial
            field.conserve(work.shells, stage.solve.guess, stage.trial.conserved)

    def _list(self, tasks: Iterable[Task[Given]]) -> TaskList[Given]:
        return TaskList(tasks, self.space.model, self.seconds)

    def __str__(self) -> str:
        sections = {"Before each step": list(self.before_step.lines())}
        texts = [[*stage.lines(), *self.settling.lines()] for stage in self.stages]
        for text, alike in itertools.groupby(enumerate(texts, 1), key=lambda each: each[1]):
            first, *later = (number for number, _ in alike)
            sections[f"Stages {first} to {later[-1]}" if later else f"Stage {first}"] = text
        at_seam = [*self.refluxing.lines(), *self.at_seam.lines()]
        sections["In the last shell of a slower time level"] = at_seam
        sections["After each step of a time level"] = list(self.after_level.lines())
        sections["After each step"] = list(self.after_step.lines())
        lists = ["\n".join([title, *text]) for title, text in sections.items() if text]
        return "\n\n".join([*lists, KEY])


def _interpolate(work: StageWork) -> None:
    for seam in work.band.seams_to_slower:
        seam.interpolate(work.solves, work.start)


def _interpolations(work: StageWork) -> list[Move] | None:
    seams, delay = work.band.seams_to_slower, work.stages[0].times[0]
    if any(seam.follower for seam in seams):
        return None
    return [
        Interpolation(part, solve.guess, delay)
        for seam in seams
        for part, solve in zip(seam.parts, work.solves, strict=True)
    ]


def _reflux(work: SeamWork) -> None:
    work.seam.close()
