"""Takes one step of the whole grid, band by band."""

import math
from collections import defaultdict
from collections.abc import Iterable
from time import perf_counter

import numpy as np

from koral._types import Array
from koral.parallel.governor import Governor
from koral.settings.scheme import USUAL_SUBSTEPS
from koral.stepping import levels as planning
from koral.stepping.bands import Band, Seam, Shells
from koral.stepping.integrators import INTEGRATORS
from koral.stepping.intensities import IntensitiesAtSeam
from koral.stepping.level_plan import LevelPlan
from koral.stepping.levels import Levels
from koral.stepping.model import horizon_face
from koral.stepping.plans import Stage, Update
from koral.stepping.schedule import Schedule
from koral.stepping.tasks import LevelStep, Place, Placed, SeamWork, StageWork, WholeStep
from koral.stepping.workspace import Workspace

# A band whose flow speeds up during a step keeps its pace up to this much over the Courant number.
SLACK = 1.1
STEPS_PER_LOOK = 4
MOST_SUBSTEPS = 64


class Stepper:
    """After each step all bands are at the same time."""

    def __init__(self, space: Workspace, added: Iterable[Placed]) -> None:
        """`added` has the options' tasks."""
        self.space, settings = space, space.settings
        grid, scheme = settings.grid, settings.scheme
        self.integrators = [INTEGRATORS[scheme.integrator](field) for field in space.staged]
        self.integrator = self.integrators[0]
        stride = self.integrator.stride
        self.courant = stride * scheme.courant
        self.highest_courant = stride * max(scheme.courant, min(SLACK * scheme.courant, 0.95))
        self.zone_cycles = 0
        # Ranks wait for each other, so one's trials would mislead the rest.
        is_governed = space.model.threads > 1 and space.piece.team.size == 1
        self.governor = Governor(space.model) if is_governed else None
        self.cells_per_shell = math.prod(grid.shape[1:] or grid.shape)

        self.light_rates = planning.light_crossing_rates(space.piece, settings.chunk_sizes)
        self.ray_rates = planning.light_crossing_rates(space.piece, settings.chunk_sizes, norm=2)
        layered = scheme.local_steps and len(grid.shape) > 1
        self.narrowest = 2 * space.layout.ghosts
        substeps = scheme.most_substeps if layered else 1
        self.depth = planning.depth(self.light_rates, self.narrowest, substeps)
        self.schedule = Schedule(space, self.integrator.plan(1), added, self.depth > 0)
        face = horizon_face(grid)
        self.joined = 0 if face is None else face + 1  # no seam where the horizon flux is read
        if face and len(grid.shape) > 1 and not scheme.short_steps_inside_horizon:
            self.ray_rates[:face] = 0
        self.bands: dict[int, list[Band]] = {0: [Band(space.layout.shells)]}
        self.levels: Levels = np.zeros(len(self.light_rates), dtype=int)
        self.seams: list[Seam] = []
        # By level, within this step:
        self.steps_taken: dict[int, int] = defaultdict(int)
        self.fastest: dict[int, float] = defaultdict(float)
        self.plans: dict[tuple[int, float], LevelPlan] = {}  # and by the length of the level's step
        self.seam_works: dict[tuple[Seam, float], SeamWork] = {}

    def crossing_rates(self, shells: Shells | None = None, time: float = 0.0) -> Array:
        """Each shell's signal speed over cell size; infinite where a value is not finite.

        Where the integrator's limit on a single wave is the tighter one, it counts instead.
        Sources may ask for more, and may depend on the `time`.
        """
        began, (first, stop) = perf_counter(), shells or self.space.layout.shells
        rates, offset = self.space.crossing_rates((first, stop)), self.space.layout.shells[0]
        self.schedule.seconds["CFL condition"] += perf_counter() - began
        tightness = self.courant / self.integrator.farthest_wave
        rays = self.ray_rates[first - offset : stop - offset]
        if self.space.intensities:  # some of which always travel at the speed of light
            rates = np.maximum(rates, tightness * rays)
        elif tightness > 1:
            rates = np.maximum(rates, tightness * np.minimum(rates, rays))
        for pace in self.schedule.added[Place.IN_TIME_STEP]:
            rates = pace.raised((first, stop), time, rates)
        return rates

    def longest_step(self, rates: Array, span: float = math.inf) -> float:
        """The step in which the fastest band meets its Courant limit.

        A step that is cut short to a `span` wastes up to half of its work. So one of very many
        substeps is halved until it fits, and leaves the rest to the next.
        """
        fastest, substeps = float(rates.max()), 2**self.depth
        while substeps > USUAL_SUBSTEPS and substeps * self.courant / fastest > span:
            substeps //= 2
        return float(substeps * self.courant / fastest)

    def levels_for(self, rates: Array, dt: float) -> Levels:
        """How often each shell must halve `dt`."""
        if not self.depth:
            return np.zeros(len(rates), dtype=int)
        numbers, stride = rates * dt / self.courant, self.integrator.stride
        return planning.choose_levels(
            numbers, self.light_rates, self.joined, stride, self.narrowest
        )

    def step(self, time: float, dt: float, rates: Array) -> int:
        """Advance all cells by `dt`, given their `crossing_rates`; return the zone-cycles."""
        self.zone_cycles = 0
        for by_level in (self.steps_taken, self.fastest, self.plans, self.seam_works):
            by_level.clear()
        whole = WholeStep(time, dt, 2**self.depth)
        self.schedule.before_step.run(whole)
        if self.depth:
            self.arrange(self.levels_for(rates, dt))
        with self.space.piece.team.swapping():
            self.cover(min(self.bands), time, dt, 2 ** min(self.bands))
            self.schedule.after_step.run(whole)
        return self.zone_cycles

    def arrange(self, levels: Levels) -> None:
        """Cut the grid into bands of these levels."""
        self.levels, offset = levels, self.space.layout.shells[0]
        bands = [
            Band((first + offset, stop + offset), int(levels[first]))
            for first, stop in planning.runs(levels)
        ]
        while len(self.seams) < len(bands) - 1:
            arrays = [(field.primitives, field.conserved) for field in self.space.staged]
            intensities = self.space.intensities
            follower = IntensitiesAtSeam(intensities) if intensities else None
            self.seams.append(Seam(self.space.model, arrays, follower))
        for below, above, seam in zip(bands, bands[1:], self.seams, strict=False):
            seam.place(above.shells[0], slow_above=above.level < below.level)
            below.seams[1] = above.seams[0] = seam
        by_level = defaultdict(list)
        for band in bands:
            by_level[band.level].append(band)
        self.bands = dict(by_level)

    def cover(self, level: int, time: float, span: float, steps: int) -> None:
        """Take a level through `span` in `steps` steps, or in more if its flow has sped up."""
        while steps:
            self.steps_taken[level] += 1
            if self.steps_taken[level] % STEPS_PER_LOOK == 0:
                self.fastest[level] = max(
                    float(self.crossing_rates(band.shells, time).max())
                    for band in self.bands[level]
                )
            crossings = span * self.fastest[level]
            # Beyond this the state is broken, which the simulation reports after the step.
            if crossings < MOST_SUBSTEPS:
                steps = max(steps, math.ceil(crossings / self.highest_courant))
            dt = span / steps
            self.advance(level, time, dt)
            if self.schedule.after_level.tasks:
                self.schedule.after_level.run(LevelStep(level, time + dt, self.levels))
            time, span, steps = time + dt, span - dt, steps - 1

    def advance(self, level: int, time: float, dt: float) -> None:
        """One step of a level's bands, and all that the faster levels do meanwhile."""
        bands = self.bands[level]
        seams = [seam for band in bands for seam in band.seams_to_faster]
        for seam in seams:
            seam.open(time, dt)
        self.take_stages(level, time, dt)
        if not seams:
            return

        for seam in seams:
            seam.predict()
        self.cover(level + 1, time, dt, 2)
        works = [self._seam_work(seam, time, dt) for seam in seams]
        for tasks in (self.schedule.refluxing, self.schedule.at_seam):
            for work in works:
                tasks.run(work)

    def take_stages(self, level: int, time: float, dt: float) -> None:
        """One step of a level's bands."""
        if self.governor:
            self.governor.start()
        plan = self.plans.get((level, dt)) or self._plan(level, dt)
        plan.run(time)
        cycles = plan.shells * self.cells_per_shell
        self.zone_cycles += cycles
        if self.governor:
            self.governor.stop(cycles)

    def _plan(self, level: int, dt: float) -> LevelPlan:
        plans = zip(*[integrator.plan(dt) for integrator in self.integrators], strict=True)
        works = [[self._stage_work(band, each, dt) for band in self.bands[level]] for each in plans]
        return self.plans.setdefault((level, dt), LevelPlan(self.schedule, works, level > 0))

    def _stage_work(self, band: Band, stages: tuple[Stage, ...], dt: float) -> StageWork:
        space, later = self.space, stages[0].later_stages
        shells, solves, updates = band.reach(later * space.layout.ghosts), [], []
        for index, stage in enumerate(stages):
            solves.append(stage.solve if later else stage.solve._replace(final_shells=band.settled))
            updates.append(Update(
                space.staged[index].conserved, stage.weight, band.shells, band.registers(index),
                band.register_signs, None if index else space.mass_flows,
            ))  # fmt: skip
        courant_step = dt / self.integrator.stride
        return StageWork(shells, 0.0, solves, shells, band, stages, updates, courant_step)

    def _seam_work(self, seam: Seam, time: float, dt: float) -> SeamWork:
        own = (seam.slow_shell, seam.slow_shell + 1)
        if not (work := self.seam_works.get((seam, dt))):
            solves = [each.last_solve(dt)._replace(final_shells=own) for each in self.integrators]
            work = self.seam_works[seam, dt] = SeamWork(own, time, solves, own, seam)
        work.time, work.changed, work.troubled = time + dt, own, 0
        return work
