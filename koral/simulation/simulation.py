"""Simulation: the run loop and its outputs."""

import dataclasses
import json
import math
import os
import shlex
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from time import monotonic
from typing import TYPE_CHECKING, Any, Literal, NoReturn

import numpy as np
import numpy.typing as npt

from koral import _checks, options
from koral._types import Array
from koral.errors import ArgumentTypeError, SimulationError, warn
from koral.grid.grid import Grid, check_memory
from koral.grid.pieces import Piece
from koral.output import Output, Verdict
from koral.output.cadence import Cadence, same_time
from koral.output.checkpoints import Checkpoint, newest_sound_checkpoint
from koral.output.folder import Folder
from koral.output.options import Column
from koral.output.progress import Progress
from koral.output.recorder import Recorder
from koral.output.records import Record, to_record
from koral.parallel import world
from koral.parallel.threads import Forks, checked_threads
from koral.settings import Settings
from koral.settings.boundaries import Boundaries, check_stencil
from koral.settings.dynamo import Dynamo
from koral.settings.electrons import Electrons
from koral.settings.floors import Floors
from koral.settings.radiation import Radiation
from koral.settings.scheme import Scheme
from koral.simulation import resuming, saving
from koral.simulation.choosing import chosen_settings
from koral.simulation.display import ProgressDisplay
from koral.simulation.goal import Goal
from koral.simulation.interrupts import Interrupts
from koral.simulation.watch import Watch
from koral.state.state import Origin, State
from koral.stepping.breakdown import SHORTEST_STEP, LastGood, describe_breakdown
from koral.stepping.budget import budget
from koral.stepping.stages import Stages
from koral.stepping.stepper import Stepper
from koral.stepping.walls import wall_fields

if TYPE_CHECKING:
    from koral.analysis.description import Description


class Simulation:
    """Advances a State in time. The state that it is given is left as it is.

    boundaries: a word or function for every side, or {axis: one, or (low, high)}. The words are
        "periodic", "outflow", "no_inflow", "vacuum", "reflecting", "symmetric", "fixed",
        "transmitting" and "axis". A function gets the time and the ghost cells' coordinates, and
        returns fields by name. By default r is ("outflow", "no_inflow"); theta is "transmitting"
        at a pole, "axis" just short of one and else "reflecting"; and the rest is "periodic".
    radiation: the opacities; without them radiation streams freely.
    electrons: gives them a temperature of their own. A state without an `electron_fraction` starts
        with them as hot as the ions, and one that has it gets Electrons() by default.
    dynamo: keeps an axisymmetric disc turbulent.
    output: where to write; without it nothing is written.
    threads: by default OMP_NUM_THREADS, or all cores, but at most one for every 2000 cells.
        The result does not depend on it.
    parameters: numbers and text of your own, stored with the settings in every file.

    A snapshot, or the state of a simulation that has taken steps, brings that run's boundaries,
    radiation, electrons, scheme, floors and dynamo along, for those that are left out. False drops
    the dynamo or the electrons.
    """

    @_checks.spell_checked
    def __init__(
        self,
        state: State,
        *,
        boundaries: Boundaries | None = None,
        radiation: Radiation | None = None,
        electrons: Electrons | Literal[False] | None = None,
        scheme: Scheme | None = None,
        floors: Floors | None = None,
        dynamo: Dynamo | Literal[False] | None = None,
        output: Output | None = None,
        threads: int | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        state = _checks.instance("state", state, State)._shared_out()
        output = _checks.optional("output", output, Output)
        settings = chosen_settings(
            state, boundaries, radiation=radiation, scheme=scheme, floors=floors, dynamo=dynamo,
            electrons=electrons,
        )  # fmt: skip
        try:
            record = json.loads(json.dumps(to_record(dict(parameters or {}))))
        except (TypeError, ValueError) as error:
            raise ArgumentTypeError(
                f"parameters must be a dict of numbers and text: {error}."
            ) from None
        piece = dataclasses.replace(state._piece, ghosts=settings.scheme._ghosts)
        with piece.team.together():
            primitives = state._stored_as(piece, settings.variables)
            self._set_up(settings, piece, primitives, Progress(state.time), output, threads, record)
            self._stages.start(state.time)
            self._watch.start()

    def _set_up(
        self,
        settings: Settings,
        piece: Piece,
        primitives: Array,
        progress: Progress,
        output: Output | None,
        threads: int | None,
        parameters: Record,
        resumed: Checkpoint | None = None,
    ) -> None:
        check_stencil(piece, settings.boundaries)
        chosen = options.switched_on(settings, piece)
        self._settings, self._origin = settings, Origin(to_record(settings), True, settings)
        self._piece, self._team = piece, piece.team
        self._progress = progress
        self._threads = checked_threads(threads, math.prod(piece.shape))
        Forks.check(self._threads)
        self._recorder = output and Recorder(output, settings, piece, parameters, progress, resumed)
        walls = resumed.walls if resumed else wall_fields(settings, piece, primitives)
        self._stages = Stages(settings, piece, chosen, primitives, walls, self._threads)
        self._stepper = Stepper(settings, self._stages)
        self._watch = Watch(settings, self._stages, self._stepper.depth > 0, progress.time)
        self._ghosts_unchecked = resumed is not None
        self._last_good = LastGood(self._stages, piece.layout)
        self._state: State | None = None
        self._torn = False  # a step began and did not end well
        if self._recorder:
            self._recorder.check_columns(self)

    @classmethod
    @_checks.spell_checked
    def resume(
        cls,
        folder: str | os.PathLike[str],
        *,
        threads: int | None = None,
        boundaries: Boundaries | None = None,
        radiation: Radiation | None = None,
        columns: Mapping[str, Column] | None = None,
        snapshot_every: float | None = None,
        history_every: float | None = None,
        average_every: float | None = None,
        checkpoint_every: float | None = None,
        checkpoint_minutes: float | None = None,
    ) -> "Simulation":
        """Continue bit for bit from a folder's newest sound checkpoint, on any number of ranks.

        boundaries, radiation, columns: needed again only if they held functions of your own.
        The cadences, if given, replace the run's at once.
        """
        place, team = Folder(folder), world()
        path, record = newest_sound_checkpoint(place, team)
        settings = resuming.resumed_settings(record, boundaries, radiation)
        changes = {
            "columns": columns,
            "snapshot_every": snapshot_every,
            "history_every": history_every,
            "average_every": average_every,
            "checkpoint_every": checkpoint_every,
            "checkpoint_minutes": checkpoint_minutes,
        }
        output = resuming.resumed_output(record, place, changes)
        simulation, piece = cls.__new__(cls), Piece(settings.grid, team, settings.scheme._ghosts)
        with team.together():
            check_memory(settings.grid.layout)
            checkpoint = Checkpoint.read(path, piece, saving.labels(settings))
            if team.is_root:
                resuming.check_opacities(settings, checkpoint.notes)
            primitives = piece.layout.allocate(len(settings.variables))
            piece.layout.padded(primitives)[...] = checkpoint.arrays["primitives"]
            simulation._set_up(
                settings, piece, primitives, checkpoint.progress, output, threads,
                record["parameters"], checkpoint,
            )  # fmt: skip
        for name, values in simulation._arrays().items():
            values[...] = checkpoint.arrays.get(name, 0)
        simulation._stages.mirror_primitives()
        if "watch" in checkpoint.notes:
            simulation._watch.restore(checkpoint.notes["watch"])
        else:
            simulation._watch.catch_up(checkpoint.history.contents()["history"])
        return simulation

    @property
    def time(self) -> float:
        """The present time, in GM/c^3."""
        return self._progress.time

    @property
    def steps(self) -> int:
        """Steps taken so far. In one step the slowest band moves once and the others more often."""
        return self._progress.steps

    @property
    def zone_cycles(self) -> int:
        """How many times a cell has been taken through a full time step."""
        return self._progress.zone_cycles

    @property
    def until(self) -> float | None:
        """The time for which the latest `run` was headed, even before a resume."""
        return self._progress.until

    @property
    def grid(self) -> Grid:
        """The grid."""
        return self._settings.grid

    @property
    def threads(self) -> int:
        """The number of threads on each rank. Some may rest while other programs take cores."""
        return self._threads

    @property
    def ranks(self) -> int:
        """The number of MPI processes that share the grid."""
        return self._team.size

    @property
    def rank(self) -> int:
        """Which of them this is, from zero."""
        return self._team.rank

    @property
    def radiation(self) -> Radiation | None:
        """The opacities; None without a radiation field."""
        return self._settings.radiation

    @property
    def state(self) -> State:
        """The present state. It stays as it is when the simulation moves on."""
        if self._state is None:
            self._state = self._state_over(self._piece.layout.copy(self._stages.storage()))
        return self._state

    @property
    def counters(self) -> dict[str, int]:
        """How often each rung of the solvers and each floor has acted, counted in every stage."""
        return self._stages.tallies.counts()

    @property
    def verdict(self) -> Verdict:
        """Whether the run is sound, and if not, what it has warned of."""
        return self._watch.verdict

    def measure(self) -> dict[str, Any]:
        """Totals, accumulated fluxes, the ledger and the counters: a history row without rates."""
        return {
            "time": self.time,
            "step": self.steps,
            **budget(self._stages),
            "divergence": self._live_state().divergence(),
            **self.counters,
        }

    def describe(self, until: float | None = None) -> "Description":
        """The disc's radii, mass, thickness, optical depth and field, and what the run will take.

        until: the time to which wall time and disk are estimated; by default `self.until`.

        Print the result, or read its `disc` and `costs`. The simulation is left as it is.
        """
        from koral.analysis.description import described

        return described(self, self.until if until is None else _checks.number("until", until))

    def _state_over(self, primitives: Array, time: float | None = None) -> State:
        settings = self._settings
        north, south = (a and b for a, b in zip(self.grid.polar, settings.poles, strict=True))
        state = State._from_storage(
            self._piece, primitives, settings.variables, settings.gamma, settings.units,
            self.time if time is None else time, (north, south),
        )  # fmt: skip
        state._origin = self._origin if self.steps else None
        return state

    def _live_state(self) -> State:
        """The state without a copy, for use before the next step."""
        return self._state_over(self._stages.storage())

    def _arrays(self) -> dict[str, npt.NDArray[Any]]:
        return saving.arrays(self._stages, self._piece)

    def _notes(self) -> Record:
        return saving.notes(self._settings, self._watch)

    @_checks.spell_checked
    def run(
        self,
        until: float | None = None,
        *,
        steps: int | None = None,
        wall_minutes: float | None = None,
        callback: Callable[["Simulation"], object] | None = None,
        callback_every: float | None = None,
        progress: bool = True,
    ) -> bool:
        """Advance to exactly `until`, or by `steps`, whichever comes first.

        wall_minutes: stop and save after this long, and return False instead of True.
        callback: is given the simulation after each step, or at multiples of `callback_every`.
        progress: show time, speed and time left on standard error, once two seconds have passed.

        Ctrl-C, SIGTERM, SIGUSR1 and the like finish the step, save, and then act as they would
        have. A run that goes unsound gives an UnsoundRunWarning, once for each cause.
        """
        goal = Goal(self._progress, until, steps, wall_minutes)
        if callback_every is not None:
            callback_every = _checks.number("callback_every", callback_every, above=0)
        if not callable(callback) and (callback is not None or callback_every is not None):
            raise ArgumentTypeError(
                f"callback must be a function of the simulation, not {callback!r}."
            )
        Forks.check(self._threads)
        if self._torn:
            raise SimulationError(
                "This simulation broke off inside a step and cannot go on. Use Simulation.resume."
            )

        with ExitStack() as stack:
            interrupts = stack.enter_context(Interrupts(self._team))
            stack.enter_context(self._team.together())
            recorder, calls = self._recorder, Cadence(callback_every)
            if self._ghosts_unchecked:
                self._check_ghosts()
            self._progress.until = None if until is None else goal.end
            if recorder:
                stack.enter_context(recorder.writing())
                recorder.begin(self)
            display = ProgressDisplay(self.zone_cycles)
            stack.callback(display.close)
            rates = self._checked_rates(self.time)
            while not goal.is_reached:
                signalled, late = interrupts.poll(goal.is_late)
                if signalled or late:
                    self._pause(interrupts, late)
                    if late:
                        return False
                output_time = recorder.next_time() if recorder else math.inf
                rates = self._step(rates, goal.next_stop(calls.after(self.time), output_time))
                self._watch.after_step(self.time, self.steps)
                if recorder:
                    recorder.after_step(self)
                self._warn()
                if callback and (callback_every is None or calls.is_due(self.time)):
                    self._call(callback)
                if progress and self._team.is_root:
                    display.update(self.time, goal.fraction, self.zone_cycles)
            self._finish(recorder.end if recorder else None)
        if interrupts.poll()[0]:
            interrupts.deliver()
        return True

    def _warn(self) -> None:
        if messages := self._watch.untold():
            self._call(lambda _: self._watch.tell(messages))  # warnings may have been made errors

    def _finish(self, save: Callable[["Simulation"], None] | None) -> None:
        self._watch.at_end(self.time, self.steps)
        messages = self._watch.untold()
        if save:
            save(self)
        with self._team.together():
            self._watch.tell(messages)

    def _call(self, callback: Callable[["Simulation"], object]) -> None:
        try:
            with self._team.together():
                callback(self)
        except Exception:
            if self._recorder:  # a slip in the user's code should not cost the work so far
                self._recorder.checkpoint(self)
            raise

    def _step(self, rates: Array, stop: float) -> Array:
        """Take one step, no further than `stop`; return the new state's crossing rates."""
        progress, started, before = self._progress, monotonic(), self.time
        dt = self._stepper.longest_step(rates)
        time = before + dt
        if time >= stop or same_time(time, stop):
            dt, time = stop - before, stop
        self._last_good.keep()
        self._torn, self._state = True, None
        progress.zone_cycles += self._stepper.step(before, dt, rates)
        progress.time, progress.steps = time, progress.steps + 1
        rates = self._checked_rates(before)
        self._torn = False
        progress.wall_seconds += monotonic() - started
        return rates

    def _checked_rates(self, last_good_time: float) -> Array:
        rates = self._stepper.crossing_rates()
        fastest = rates.max()
        if not (np.isfinite(fastest) and fastest * abs(self.time) * SHORTEST_STEP < 1):
            self._break_down(rates, last_good_time)
        return rates

    def _break_down(self, rates: Array, last_good_time: float) -> NoReturn:
        message = describe_breakdown(self._live_state(), rates)
        if self._torn:
            last_good = self._state_over(self._last_good.storage(last_good_time), last_good_time)
        else:
            last_good = self.state
        if recorder := self._recorder:
            recorder.write_state(recorder.folder.last_good, last_good)
            recorder.flush_history(self)
            message += f" The state at t = {last_good_time:.9g} is in {recorder.folder.last_good}."
        remedy = "A lower Courant number or limiter_theta, or tighter Floors, may get past this."
        raise self._team.shared(SimulationError(f"{message} {remedy}", last_good))

    def _check_ghosts(self) -> None:
        """After a resume, the user's boundary functions must give what the checkpoint holds."""
        self._ghosts_unchecked = False
        with self._team.together():
            own = [
                axis
                for field, ghosts, _ in self._stages.parts
                for axis in ghosts.changed_functions(field, self.time)
            ]
        axes = sorted({axis for each in self._team.to_root(own) for axis in each})
        if axes:
            warn(
                f"boundaries differs from the run's: at t = {self.time:g} the function in "
                f"{' and '.join(axes)} gives other values than it did."
            )

    def _pause(self, interrupts: Interrupts, late: bool) -> None:
        """Save, say so if the run stops here, and let the signals act."""
        recorder = self._recorder
        self._finish(recorder.save if recorder else None)
        cause = interrupts.fatal.name if interrupts.fatal else "the wall-time limit"
        message = f"Stopped by {cause} at t = {self.time:.9g}."
        if recorder:
            folder = str(recorder.folder.path)
            message += (
                f" Saved. Continue with `koral resume {shlex.quote(folder)}` "
                f"or koral.Simulation.resume({folder!r})."
            )
        if self._team.is_root and (interrupts.fatal or late):
            with suppress(OSError):  # after a SIGHUP the terminal is gone
                print(message, file=sys.stderr, flush=True)
        interrupts.deliver()

    def __repr__(self) -> str:
        return f"<koral.Simulation at t = {self.time:g} on {self.grid.shape} cells>"
