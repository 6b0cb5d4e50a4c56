"""The two-stage time integrators. L is the explicit rate of change and S the four-force."""

import math
from collections.abc import Sequence

from koral._core.seams import Seam
from koral.stepping.bands import Band, Shells
from koral.stepping.stages import NO_SHELLS, Solve, Stages


class Imex:
    """ARS(2,2,2) of Ascher, Ruuth & Spiteri (1997), which ends on an implicit solve.

    U1 = U + g dt [L(U) + S(U1)]
    U' = U + dt [d L(U) + (1 - d) L(U1) + (1 - g) S(U1) + g S(U')]

    d is negative. Were the Lax-Friedrichs speed at a face to fall between the stages, as it does
    when a cell turns opaque or its light turns into a beam, the net diffusion there would be
    negative too. So the second stage uses no lower speeds than the first.
    """

    first_stage = 1 - 1 / math.sqrt(2)  # g
    first_weight = 1 - 1 / (2 * first_stage)  # d
    source_weights = first_stage, 1 - first_stage  # of S(U') and of the solve before

    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        layout = stages.layout
        self.speeds = layout.allocate(2 * len(layout.shape)) if self.first_weight < 0 else None

    def step(self, bands: Sequence[Band], time: float, dt: float) -> None:
        """Advance bands that share a time step."""
        stages = self.stages
        primitives, midway = stages.primitives, stages.midway
        first_dt = self.first_stage * dt
        solve = Solve(NO_SHELLS, midway, primitives, midway, first_dt)
        draft = (stages.conserved, midway, first_dt)

        for band in bands:
            stages.seams(band.seams_to_slower, Seam.interpolate, primitives, time)
            weight = self.first_weight * dt
            stages.transport(band, band.reach, primitives, weight, solve, draft, self.speeds)
        for band in bands:
            stages.fill_ghosts(midway, band.reach, time + first_dt)

        for band in bands:
            stages.seams(band.seams_to_slower, Seam.interpolate, midway, time + first_dt)
            self.second_stage(band, dt)
        for band in bands:
            stages.fill_ghosts(primitives, band.shells, time + dt)

    def second_stage(self, band: Band, dt: float) -> None:
        """From U1 to the new primitives."""
        weight, solve = (1 - self.first_weight) * dt, self.last_solve(band.settled, dt)
        self.stages.transport(
            band, band.shells, self.stages.midway, weight, solve, None, self.speeds
        )

    def last_solve(self, final_shells: Shells, dt: float) -> Solve:
        """The recovery that ends a step."""
        stages, (implicit, carried) = self.stages, self.source_weights
        return Solve(
            final_shells, stages.conserved, stages.midway, stages.primitives,
            implicit * dt, carried * dt, dt,
        )  # fmt: skip

    def finish(self, shells: Shells, final_shells: Shells, dt: float) -> None:
        """The last solve on its own."""
        solve = self.last_solve(final_shells, dt)
        if self.stages.recover(shells, solve):
            self.stages.repair(shells, solve)


class Midpoint(Imex):
    """The paper's scheme. With P_h one explicit and then one implicit update over h:

    U1 = P_{dt/2}(U),  U' = U + P_dt(U1) - U1
    """

    first_stage = 0.5
    first_weight = 0.0
    source_weights = 0.0, 1.0

    def __init__(self, stages: Stages) -> None:
        super().__init__(stages)
        self.trial = stages.layout.copy(stages.conserved)

    def second_stage(self, band: Band, dt: float) -> None:
        """Add dt L(U1), and what the four-force exchanges in P_dt(U1)."""
        stages, trial = self.stages, self.trial
        stages.conserve(band.shells, stages.midway, trial)
        solve = Solve(NO_SHELLS, trial, stages.midway, trial, dt)
        stages.transport(band, band.shells, stages.midway, dt, solve, (trial, trial, dt))
        self.finish(band.shells, band.settled, dt)


INTEGRATORS = {"imex": Imex, "midpoint": Midpoint}
