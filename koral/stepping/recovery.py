"""The local half of a stage, as tasks: from conserved variables to primitives and ghost cells."""

import functools
from collections.abc import Iterator

from koral._core import averaging
from koral._core.model import Inversion, Move, Rung, ShellTask
from koral._core.plan import Halt, Over
from koral.stepping import model
from koral.stepping.bands import Shells
from koral.stepping.plans import Solve
from koral.stepping.tasks import Call, Local, StageWork, Task, Work
from koral.stepping.workspace import Workspace

INVERSIONS = {
    Inversion.BY_ENERGY: "the energy (Noble et al. 2006)",
    Inversion.BY_BRACKETING: "the energy within a bracket (Kastaun et al. 2021)",
    Inversion.BY_ENTROPY: "the entropy",
    Inversion.AT_TEMPERATURE_FLOOR: "the temperature floor",
}


class Recovery:
    """Ghost cells that are plain copies within a shell are filled while it is in the cache."""

    def __init__(self, space: Workspace) -> None:
        self.space, self.model, self.fluid = space, space.model, space.fluid
        self.fills_early = self.fluid.ghosts.copies_suffice
        self.crosses_early = self.fills_early and not self.fluid.halos
        self._copies: dict[int, ShellTask] = {}
        self._ends_in = functools.cache(self._find_ends)

    def kernel(self, solve: Solve) -> ShellTask:
        """Running it gives the number of cells that failed."""
        return self.model.interaction.recovery(self.model, solve, self.space.exchange)

    def tasks(self, after_trial: bool = False) -> Iterator[Task[Work]]:
        """Steps (x), (xi) and (i) of the paper's Section 3.1."""
        settings = self.space.settings
        kernels = self._recovering_anew if after_trial else self._recovering
        about = "the primitives, cell by cell:"
        inversions = ", or else ".join(map(INVERSIONS.__getitem__, model.inversions(settings)))
        yield Local("recovery", about, kernels, waits=after_trial, lasts=not after_trial)
        yield Task("(x) inversion", f"from {inversions}")
        if model.is_coupled(settings):
            is_bracketed = Rung.RELAXATION in model.rungs(settings)
            rest = "a bracketed solve" if is_bracketed else "approximate energy equations"
            yield Task("(xi) four-force", f"implicitly, by Newton's method or else by {rest}")
        poles = "; then the cells at the poles" * any(settings.poles)
        yield Task("(i) floors", f"floors and ceilings{poles}")

    def trial(self) -> Task[StageWork]:
        """The midpoint rule's first recovery in its last stage."""
        about = "a first recovery, which finds what the four-force exchanges"
        return Local("trial recovery", about, self._trying)

    def _trying(self, work: StageWork) -> list[ShellTask]:
        trial = work.stages[0].trial
        assert trial
        return [self.kernel(trial)]

    def _recovering(self, work: Work) -> list[ShellTask]:
        return [self.kernel(work.solves[0])]

    def _recovering_anew(self, work: Work) -> list[ShellTask]:
        work.troubled = 0
        return self._recovering(work)

    def early_ghosts(self) -> Iterator[Task[Work]]:
        """The part of step (ii) that needs neither Python nor another rank."""
        if self.fills_early:
            about = "(ii) those that copy cells of their shell"
            yield Local("ghost cells", about, self._copying, lasts=True)

    def _copying(self, work: Work) -> list[ShellTask]:
        primitives = work.solves[0].primitives
        if id(primitives) not in self._copies:
            self._copies[id(primitives)] = self.fluid.ghosts.within_shells(primitives)
        copies = [self._copies[id(primitives)]]
        return copies + self.fluid.poles.crossing(primitives) if self.crosses_early else copies

    def settling(self, filled_early: bool) -> Iterator[Task[Work]]:
        """Step (ii), with the repair of cells that failed.

        A failed cell may need neighbours from another rank, so its rank sends twice.
        """
        first, stop = self.space.layout.shells
        only_ends = filled_early and self.fills_early and stop - first > 1
        filling = functools.partial(self._fill_ghosts, only_ends)
        about = "(ii) the boundary conditions fill the ghost cells"
        yield Call("boundaries", about, filling, functools.partial(self._copying_ends, only_ends))
        if self.fluid.halos:
            yield Call("halos", "ranks trade the cells at their edges", self._swap, self._swapping)
        about = "a cell that failed takes the mean of its neighbours"
        yield Call("neighbour average", about, self.repair, _no_moves)
        if self.fluid.halos:
            yield Call("halos", "ranks with such cells send again", self._swap_again, _no_moves)
        if self.fluid.poles.far_sides:
            about = "the ghost cells beyond a pole are the cells on its far side"
            yield Call("poles", about, self._cross_poles, self._crossing_poles)
        for index, field in enumerate(self.space.staged[1:], start=1):
            filling = functools.partial(self._settle_other_field, index)
            yield Call(f"{field.name}: ghost cells", "boundaries, halos and poles", filling)

    def _fill_ghosts(self, only_ends: bool, work: Work) -> None:
        changed = work.changed
        work.unfilled = self._ends_in(changed) if only_ends and not work.troubled else [changed]
        for span in () if work.troubled else work.unfilled:
            self.fluid.fill_ghosts(work.solves[0].primitives, span, work.time)

    def _copying_ends(self, only_ends: bool, work: Work) -> list[Move] | None:
        ghosts, primitives = self.fluid.ghosts, work.solves[0].primitives
        ends = self._ends_in(work.changed)
        batches = [each for end in ends for each in ghosts.batches(primitives, end)]
        if not (only_ends and all(step.side.is_copy for _, step in batches)):
            return None
        return [Halt(), *(Over(copies, copies.shells) for copies, _ in batches)]

    def _find_ends(self, shells: Shells) -> list[Shells]:
        first, stop = self.space.layout.shells
        ends = (first, first + 1), (stop - 1, stop)
        return [end for side, end in enumerate(ends) if end[side] == shells[side]]

    def _swap(self, work: Work) -> None:
        assert self.fluid.halos
        primitives, provisional = work.solves[0].primitives, bool(work.troubled)
        work.late = self.fluid.halos.swap(primitives, work.changed, provisional=provisional)

    def _swapping(self, work: Work) -> list[Move]:
        assert self.fluid.halos
        return self.fluid.halos.moves(work.solves[0].primitives, work.changed)

    def repair(self, work: Work) -> None:
        """Average the cells that could not be recovered."""
        if work.troubled:
            solve = work.solves[0]
            averaging.average_neighbours(
                self.model, work.changed, final_shells=solve.final_shells,
                conserved=solve.conserved, previous=solve.guess, primitives=solve.primitives,
            )  # fmt: skip
            self.fluid.fill_ghosts(solve.primitives, work.changed, work.time)

    def _swap_again(self, work: Work) -> None:
        assert self.fluid.halos
        if work.troubled or work.late:
            primitives, send = work.solves[0].primitives, bool(work.troubled)
            self.fluid.halos.swap_again(primitives, work.changed, send, work.late)

    def _cross_poles(self, work: Work) -> None:
        for span in work.unfilled if self.crosses_early else [work.changed]:
            self.fluid.poles.cross(span, work.solves[0].primitives)

    def _crossing_poles(self, work: Work) -> list[Move]:
        spans = self._ends_in(work.changed) if self.crosses_early else [work.changed]
        poles, primitives = self.fluid.poles, work.solves[0].primitives
        return [move for span in spans for move in poles.crossing_moves(span, primitives)]

    def _settle_other_field(self, index: int, work: Work) -> None:
        field, primitives = self.space.staged[index], work.solves[index].primitives
        field.fill_and_trade(primitives, work.changed, work.time)
        field.poles.cross(work.changed, primitives)


def _no_moves(_: Work) -> list[Move]:
    """A compiled plan comes this far only if no cell has failed."""
    return []
