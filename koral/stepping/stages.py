"""The arrays of a run, and the named stages that act on them."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any, TypeVar, cast

import numpy as np

from koral._core import borrowing, conversion, courant, plasma, recovery, transport
from koral._core.model import Chain, Exchange, Model, ShellTask
from koral._core.seams import Seam
from koral._types import Array
from koral.errors import ArgumentError
from koral.grid.layout import SHELL, aligned_zeros
from koral.grid.pieces import Piece
from koral.options.option import Option
from koral.settings import Settings
from koral.settings.variables import THERMAL
from koral.stepping.bands import Band, Shells
from koral.stepping.flux_correction import FluxCorrection
from koral.stepping.flux_limiting import FluxLimiter
from koral.stepping.ghost_cells import GhostFiller
from koral.stepping.halos import Halos
from koral.stepping.model import describe_model
from koral.stepping.plans import Draft, Solve, Stage, Update
from koral.stepping.poles import Axis, Poles
from koral.stepping.tallies import Tallies
from koral.stepping.tracers import Tracers
from koral.stepping.walls import WallFields

Method = TypeVar("Method", bound=Callable[..., Any])


def timed(method: Method) -> Method:
    """Add a stage's wall time to `Stages.seconds`, under its name."""

    @functools.wraps(method)
    def run(self: "Stages", *args: Any, **kwargs: Any) -> Any:
        start = perf_counter()
        result = method(self, *args, **kwargs)
        self.seconds[method.__name__] += perf_counter() - start
        return result

    return cast(Method, run)


class Stages:
    """`primitives`, `conserved`, `exchange`, `tracers` and `tallies` outlive a step."""

    def __init__(
        self,
        settings: Settings,
        piece: Piece,
        options: Sequence[Option],
        storage: Array,
        walls: WallFields,
        threads: int,
    ) -> None:
        variables = settings.variables
        count = len(variables.fluid)
        self.piece, self.options, self.variables, self.walls = piece, options, variables, walls
        self.layout = layout = piece.layout
        self.tallies = tallies = Tallies(piece)
        self.model = Model(
            **describe_model(settings, piece, options, tallies, walls), threads=threads
        )
        terms = [
            option.term(self.model, {name: tallies.counter(name) for name in option.counters})
            for option in options
        ]
        self.terms = tuple(filter(None, terms))
        self.ghosts = GhostFiller(piece, settings, variables.fluid, self.model, walls)
        self.halos = None
        if piece.team.size > 1:
            self.halos = Halos(piece, settings.boundaries, count, self.model)
        self.seconds: dict[str, float] = defaultdict(float)

        self.primitives, self.tracers = storage, None
        if variables.passive:
            self.primitives = layout.copy(storage[:, :, :count])
            fractions = layout.copy(storage[:, :, count:])
            self.tracers = Tracers(settings, piece, self.model, tallies, fractions)
        self.stage_primitives: list[Array] = []
        self.conserved = layout.allocate(count)
        rates = Exchange.EXCHANGED + variables.photons + variables.electrons
        self.exchange = layout.allocate(rates if variables.radiative or variables.electrons else 1)
        self.recovery = (plasma if settings.is_plasma else recovery).Recovery
        self.rates = np.zeros(layout.extent[SHELL])
        planes = transport.scratch_planes(len(self.terms))
        self.scratch = aligned_zeros(threads, planes, *self.primitives.shape[1:])
        self.courant_step = math.inf  # of the bands in hand
        self.has_caps = any(settings.caps)
        self.poles = Poles(settings, piece, self.model)
        self.crosses_early = self.ghosts.copies_suffice and not self.halos
        self._ghost_tasks: dict[int, ShellTask] = {}
        self.correction = self.limiter = None
        if settings.scheme._limits_fluxes:
            self.limiter = FluxLimiter(settings, piece, self.ghosts, self.exchange, self.scratch)
        if settings.scheme._corrects_fluxes:
            self.correction = FluxCorrection(self.model, self.ghosts, self.halos, count)

    @property
    def parts(self) -> list[tuple[Array, GhostFiller, Halos | None]]:
        """The arrays that hold the table's variables, in order, with what fills their ghosts."""
        parts = [(self.primitives, self.ghosts, self.halos)]
        if tracers := self.tracers:
            parts.append((tracers.fractions, tracers.ghosts, tracers.halos))
        return parts

    def storage(self) -> Array:
        """All variables in one field. Without tracers that is `primitives` itself."""
        if not self.tracers:
            return self.primitives
        joined = self.layout.allocate(len(self.variables))
        return np.concatenate([field for field, *_ in self.parts], axis=2, out=joined)

    def start(self, time: float) -> None:
        """Derive the conserved variables and the ghosts from the primitives."""
        self.conserve(self.layout.shells, self.primitives, self.conserved)
        self.fill_all_ghosts(time)
        self.mirror_primitives()
        cells = self.layout.padded(self.primitives)
        if not (all(np.isfinite(values).all() for values in cells) and cells[THERMAL].min() > 0):
            raise ArgumentError(
                "boundaries is 'fixed' on a side where the state's functions are not finite, or "
                "not positive, in the two ghost cells beyond the edge. Extend them there."
            )

    def fill_all_ghosts(self, time: float) -> None:
        """Outside a step."""
        for field, ghosts, halos in self.parts:
            with self.piece.team.together():
                ghosts.fill(field, self.layout.shells, time, with_poles=True)
            if halos:
                halos.swap(field, self.layout.shells)
        self.cross_poles(self.primitives, self.layout.shells)

    def new_primitives(self) -> Array:
        """Room for the primitives of a stage, which `mirror_primitives` prepares."""
        self.stage_primitives.append(self.layout.allocate(self.primitives.shape[2]))
        return self.stage_primitives[-1]

    def mirror_primitives(self) -> None:
        """Give all arrays of primitives the parts that no stage writes: padding, fixed ghosts."""
        self.layout.fill_padding(self.primitives)
        for array in self.stage_primitives:
            array[...] = self.primitives
        if self.tracers:
            self.tracers.mirror()

    @timed
    def conserve(self, shells: Shells, primitives: Array, conserved: Array) -> None:
        """Primitives to conserved variables."""
        conversion.conserve(self.model, shells, primitives, conserved)

    @timed
    def crossing_rates(self, shells: Shells) -> Array:
        """For each shell, the largest sum over directions of signal speed / cell size."""
        box = self.ghosts.driven_box(shells)
        courant.crossing_rates(self.model, box, self.primitives, self.rates)
        rates, (first, stop) = self.rates, shells
        rates[first] = max(rates[first], rates[box["first"][SHELL]])
        rates[stop - 1] = max(rates[stop - 1], rates[box["stop"][SHELL] - 1])
        return self.piece.team.maximum(rates[first:stop])

    def transport(self, band: Band, shells: Shells, stage: Stage, then: Solve) -> int:
        """Apply the explicit rate of change, and recover. Returns the number of failed cells."""
        began, troubles, source = perf_counter(), None, stage.solve.guess
        sweep = functools.partial(
            transport.transport, self.model, shells, source, scratch=self.scratch,
            dt=self.courant_step, terms=self.terms,
        )  # fmt: skip
        if self.correction:
            trial = stage.draft or Draft(self.conserved, self.conserved, stage.weight)
            troubles = self.correction.troubles(sweep, shells, source, trial)
            self.seconds["flux_correction"] += perf_counter() - began
            began = perf_counter()
        update = Update(
            self.conserved, stage.weight, band.shells, band.registers, band.register_signs,
            self.tracers.mass_flows if self.tracers else None,
        )  # fmt: skip
        # The midpoint rule's last stage has a draft as well as its result.
        results = [then.conserved, stage.solve.conserved] if stage.trial else [then.conserved]
        axis = Axis(source, stage.draft.weight if stage.draft else stage.weight, update)
        averaged = not self.has_caps or (self.poles.is_alone and len(results) == 1)
        tasks = self._averaging(results[0], axis) if averaged else []
        if self.limiter:
            tasks.append(self.limiter.marking(shells, stage, with_caps=averaged))
        elif averaged:
            tasks += self._recovering(then)
        found, following = sweep(
            update=update, draft=stage.draft, speeds=stage.speeds, troubles=troubles,
            follow_up=Chain(self.model, *tasks),
        )  # fmt: skip
        swept = perf_counter() - began
        self.seconds["transport"] += (1 - following) * swept
        self.seconds["triage" if self.limiter else "recover"] += following * swept
        if averaged and not self.limiter:
            return found
        if not averaged:
            self.average(shells, results[:1], axis)
            self.average(shells, results[1:])
            found += self.limiter.kernel.mark_caps(shells) if self.limiter else 0
        if self.limiter:
            self.flux_limiting(self.limiter, found, shells, stage, update, results)
        return self.recover(shells, then)

    @timed
    def flux_limiting(
        self,
        limiter: FluxLimiter,
        marked: int,
        shells: Shells,
        stage: Stage,
        update: Update,
        results: Sequence[Array],
    ) -> None:
        """Give troubled cells first-order fluxes."""
        limiter.mend(marked, shells, stage, update, lambda changed: self._average(changed, results))

    def _flows(self, result: Array) -> Array | None:
        return self.tracers.mass_flows if self.tracers and result is self.conserved else None

    def _averaging(self, result: Array, axis: Axis) -> list[ShellTask]:
        flows = self._flows(result)
        return [task for cap in self.poles.caps for task in cap.tasks(result, axis, flows)]

    def _average(self, shells: Shells, results: Sequence[Array], axis: Axis | None = None) -> None:
        for result in results:
            for cap in self.poles.caps:
                cap.treat(shells, result, axis, self._flows(result))

    @timed
    def average(self, shells: Shells, results: Sequence[Array], axis: Axis | None = None) -> None:
        """In 3D: add the edge field on the axis, if asked, and average the rings around it."""
        self._average(shells, results, axis)

    def _recovering(self, solve: Solve) -> list[ShellTask]:
        """The recovery, and then those of the shell's ghosts that need neither Python nor ranks."""
        tasks: list[ShellTask] = [self.recovery(self.model, solve, self.exchange)]
        if self.ghosts.copies_suffice:
            key = id(solve.primitives)
            if key not in self._ghost_tasks:
                self._ghost_tasks[key] = self.ghosts.within_shells(solve.primitives)
            tasks.append(self._ghost_tasks[key])
        if self.crosses_early:
            tasks += [task for far in self.poles.far_sides for task in far.tasks(solve.primitives)]
        return tasks

    @timed
    def recover(self, shells: Shells, solve: Solve) -> int:
        """Inversion, the four-force, floors and poles; returns the number of failed cells."""
        return Chain(self.model, *self._recovering(solve)).run(shells)

    def finish_shell(self, seam: Seam, solve: Solve, time: float) -> None:
        """Recover the slow shell at a seam, which now has the faster side's fluxes."""
        shell = seam.slow_shell
        own = changed = (shell, shell + 1)
        solve = solve._replace(final_shells=own)
        if self.has_caps:
            self.average(own, [solve.conserved])
        if self.limiter:
            changed = (shell - 2, shell + 3)
            self.borrow(seam, solve)
        self.settle(changed, solve, self.recover(own, solve), time)

    @timed
    def borrow(self, seam: Seam, solve: Solve) -> None:
        """Mend that shell's troubled cells from the shells around it."""
        borrowing.borrow(
            self.model, seam.slow_shell, seam.slow_above, conserved=solve.conserved,
            guess=solve.guess, exchange=self.exchange, primitives=solve.primitives,
            mass_flows=self.tracers.mass_flows if self.tracers else None, dt=solve.dt,
            carry=solve.carry, fallback_dt=solve.fallback_dt,
        )  # fmt: skip

    def settle(
        self, shells: Shells, solve: Solve, failures: int, time: float, recovered: bool = False
    ) -> None:
        """Mend the failed cells and fill the ghosts, most of which shells just `recovered` have.

        A failed cell may need neighbours from another rank, so its rank sends twice.
        """
        primitives, first, stop = solve.primitives, *self.layout.shells
        unfilled = [shells]
        if recovered and self.ghosts.copies_suffice and not failures and stop - first > 1:
            ends = (first, first + 1), (stop - 1, stop)
            unfilled = [end for side, end in enumerate(ends) if end[side] == shells[side]]
        for span in () if failures else unfilled:
            self.fill_ghosts(primitives, span, time)
        late = self.swap(primitives, shells, provisional=bool(failures)) if self.halos else []
        if failures:
            self.repair(shells, solve)
            self.fill_ghosts(primitives, shells, time)
        if self.halos and (failures or late):
            self.swap(primitives, shells, send=bool(failures), senders=late)
        if self.poles.far_sides:
            for span in unfilled if self.crosses_early else [shells]:
                self.cross_poles(primitives, span)

    @timed
    def cross_poles(self, primitives: Array, shells: Shells) -> None:
        """In 3D the ghosts beyond a transmitting pole are the cells on its far side."""
        for far_side in self.poles.far_sides:
            far_side.fill(shells, primitives)

    @timed
    def swap(self, field: Array, shells: Shells, **options: Any) -> list[int]:
        """Trade halos with the neighbouring ranks, which includes waiting for them."""
        return self.halos.swap(field, shells, **options) if self.halos else []

    @timed
    def repair(self, shells: Shells, solve: Solve) -> None:
        """Average the cells that could not be recovered."""
        conversion.repair(
            self.model, shells, final_shells=solve.final_shells, conserved=solve.conserved,
            previous=solve.guess, primitives=solve.primitives,
        )  # fmt: skip

    @timed
    def fill_ghosts(self, primitives: Array, shells: Shells, time: float) -> None:
        """Apply the boundary conditions beside these shells."""
        with self.piece.team.deferring():  # a function of the user's may fail on one rank alone
            self.ghosts.fill(primitives, shells, time)

    @timed
    def mix(self, tracers: Tracers, time: float, dt: float, substeps: int) -> None:
        """Carry the tracers along the mass that has moved in a step of the whole grid."""
        tracers.advance(self.conserved, time, dt, substeps)

    @timed
    def seams(self, seams: list[Seam], action: Callable[..., None], *arguments: Any) -> None:
        """Call one of Seam's methods on each."""
        for seam in seams:
            action(seam, *arguments)
