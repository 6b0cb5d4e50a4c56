"""Takes one step of the whole grid, band by band."""

import math
from collections import defaultdict

import numpy as np

from koral._core.seams import Seam
from koral._types import Array
from koral.grid.layout import aligned_zeros
from koral.parallel.governor import Governor
from koral.settings import Settings
from koral.stepping import levels as planning
from koral.stepping.bands import Band, Shells
from koral.stepping.integrators import INTEGRATORS
from koral.stepping.levels import Levels
from koral.stepping.model import horizon_face
from koral.stepping.stages import Stages
from koral.stepping.substep import substep

# A band whose flow speeds up during a step keeps its pace up to this much over the Courant number.
SLACK = 1.1
STEPS_PER_LOOK = 4
MOST_SUBSTEPS = 64


class Stepper:
    """After each step all bands are at the same time."""

    def __init__(self, settings: Settings, stages: Stages) -> None:
        grid, scheme = settings.grid, settings.scheme
        self.stages = stages
        self.integrator = INTEGRATORS[scheme.integrator](stages)
        stride = self.integrator.stride
        self.courant = stride * scheme.courant
        self.highest_courant = stride * max(scheme.courant, min(SLACK * scheme.courant, 0.95))
        self.zone_cycles = 0
        # Ranks wait for each other, so one's trials would mislead the rest.
        is_governed = stages.model.threads > 1 and stages.piece.team.size == 1
        self.governor = Governor(stages.model) if is_governed else None
        self.cells_per_shell = math.prod(grid.shape[1:] or grid.shape)

        self.light_rates = planning.light_crossing_rates(stages.piece, settings.chunk_sizes)
        self.ray_rates = planning.light_crossing_rates(stages.piece, settings.chunk_sizes, norm=2)
        layered = scheme.local_steps and len(grid.shape) > 1
        self.narrowest = 2 * stages.layout.ghosts
        self.depth = planning.depth(self.light_rates, self.narrowest) if layered else 0
        face = horizon_face(grid)
        self.joined = 0 if face is None else face + 1  # no seam where the horizon flux is read
        if face and len(grid.shape) > 1 and not scheme.short_steps_inside_horizon:
            self.ray_rates[:face] = 0
        self.bands: dict[int, list[Band]] = {0: [Band(stages.layout.shells)]}
        self.seams: list[Seam] = []
        # By level, within this step:
        self.steps_taken: dict[int, int] = defaultdict(int)
        self.fastest: dict[int, float] = defaultdict(float)

    def crossing_rates(self, shells: Shells | None = None) -> Array:
        """Each shell's signal speed over cell size; infinite where a value is not finite.

        Where the integrator's limit on a single wave is the tighter one, it counts instead.
        """
        first, stop = shells or self.stages.layout.shells
        rates, offset = self.stages.crossing_rates((first, stop)), self.stages.layout.shells[0]
        tightness = self.courant / self.integrator.farthest_wave
        if tightness <= 1:
            return rates
        single_wave = np.minimum(rates, self.ray_rates[first - offset : stop - offset])
        return np.maximum(rates, tightness * single_wave)

    def longest_step(self, rates: Array) -> float:
        """The step in which the fastest band meets its Courant limit."""
        return 2**self.depth * self.courant / float(rates.max())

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
        self.steps_taken.clear()
        self.fastest.clear()
        stages, tracers = self.stages, self.stages.tracers
        for option in stages.options:
            option.before_step(stages.primitives)
        if self.depth:
            self.arrange(self.levels_for(rates, dt))
        if tracers:
            tracers.begin(stages.conserved)
        with stages.piece.team.swapping():
            self.cover(min(self.bands), time, dt, 2 ** min(self.bands))
            if tracers:
                stages.mix(tracers, time, dt, 2**self.depth)
        return self.zone_cycles

    def arrange(self, levels: Levels) -> None:
        """Cut the grid into bands of these levels."""
        offset = self.stages.layout.shells[0]
        bands = [
            Band((first + offset, stop + offset), int(levels[first]))
            for first, stop in planning.runs(levels)
        ]
        while len(self.seams) < len(bands) - 1:
            register = aligned_zeros(*self.stages.primitives.shape[1:])
            self.seams.append(Seam(self.stages.model, register))
        for below, above, seam in zip(bands, bands[1:], self.seams, strict=False):
            seam.face, seam.slow_above = above.shells[0], above.level < below.level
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
                    float(self.crossing_rates(band.shells).max()) for band in self.bands[level]
                )
            crossings = span * self.fastest[level]
            # Beyond this the state is broken, which the simulation reports after the step.
            if crossings < MOST_SUBSTEPS:
                steps = max(steps, math.ceil(crossings / self.highest_courant))
            dt = span / steps
            self.advance(level, time, dt)
            time, span, steps = time + dt, span - dt, steps - 1

    def advance(self, level: int, time: float, dt: float) -> None:
        """One step of a level's bands, and all that the faster levels do meanwhile."""
        stages, bands = self.stages, self.bands[level]
        seams = [seam for band in bands for seam in band.seams_to_faster]
        if seams:
            stages.seams(seams, Seam.open, stages.primitives, time, dt)
        self.take_stages(bands, time, dt)
        if not seams:
            return

        stages.seams(seams, Seam.predict, stages.primitives)
        self.cover(level + 1, time, dt, 2)
        stages.seams(seams, Seam.close, stages.primitives, stages.conserved)
        for seam in seams:
            stages.finish_shell(seam, self.integrator.last_solve(dt), time + dt)

    def take_stages(self, bands: list[Band], time: float, dt: float) -> None:
        """One step of bands that share it."""
        if self.governor:
            self.governor.start()
        self.stages.courant_step = dt / self.integrator.stride
        for stage in self.integrator.plan(time, dt):
            substep(self.stages, bands, stage)
        cycles = self.cells_per_shell * sum(band.shells[1] - band.shells[0] for band in bands)
        self.zone_cycles += cycles
        if self.governor:
            self.governor.stop(cycles)
