"""The time integrators. L is the explicit rate of change and S the four-force."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from koral._core.seams import Seam
from koral._types import Array
from koral.stepping.bands import Band, Shells
from koral.stepping.stages import NO_SHELLS, Draft, Solve, Stages


class Integrator(ABC):
    """A step ends on an implicit solve, which a shell at a seam takes again later."""

    stride = 1  # its step, over the Courant number times the time to cross a cell
    farthest_wave = math.inf  # cells that one wave may cross in a step

    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        self.speeds: Array | None = None

    @abstractmethod
    def step(self, bands: Sequence[Band], time: float, dt: float) -> None:
        """Advance bands that share a time step."""

    @abstractmethod
    def last_solve(self, final_shells: Shells, dt: float) -> Solve:
        """The recovery that ends a step."""

    def early_stage(
        self,
        bands: Sequence[Band],
        later_stages: int,
        times: tuple[float, float],
        weight: float,
        draft: Draft,
        solve: Solve,
    ) -> None:
        """From the primitives `solve.guess` at the first time to its result at the second."""
        stages, unsettled = self.stages, []
        for band in bands:
            stages.seams(band.seams_to_slower, Seam.interpolate, solve.guess, times[0])
            shells = band.reach(later_stages * stages.layout.ghosts)
            failed = stages.transport(band, shells, solve.guess, weight, solve, draft, self.speeds)
            unsettled.append((shells, solve, failed))
        self.settle(unsettled, times[1])

    def last_stage(
        self, bands: Sequence[Band], times: tuple[float, float], weight: float, dt: float
    ) -> None:
        """Likewise, to the new primitives."""
        stages, unsettled = self.stages, []
        for band in bands:
            solve, shells = self.last_solve(band.settled, dt), band.shells
            stages.seams(band.seams_to_slower, Seam.interpolate, solve.guess, times[0])
            failed = stages.transport(band, shells, solve.guess, weight, solve, None, self.speeds)
            unsettled.append((shells, solve, failed))
        self.settle(unsettled, times[1])

    def settle(self, unsettled: Sequence[tuple[Shells, Solve, int]], time: float) -> None:
        """Once all bands have had the stage, since periodic ghosts copy another band's cells."""
        for recovered in unsettled:
            self.stages.settle(*recovered, time)


class Imex(Integrator):
    """ARS(2,2,2) of Ascher, Ruuth & Spiteri (1997).

    U1 = U + g dt [L(U) + S(U1)]
    U' = U + dt [d L(U) + (1 - d) L(U1) + (1 - g) S(U1) + g S(U')]

    d is negative. Were the Lax-Friedrichs speed at a face to fall between the stages, as it does
    when a cell turns opaque or its light turns into a beam, the net diffusion there would be
    negative too. So the second stage uses no lower speeds than the first.
    """

    g = 1 - 1 / math.sqrt(2)
    d = 1 - 1 / (2 * g)

    def __init__(self, stages: Stages) -> None:
        super().__init__(stages)
        self.midway = stages.new_primitives()
        self.speeds = stages.layout.allocate(2 * len(stages.layout.shape))

    def step(self, bands: Sequence[Band], time: float, dt: float) -> None:
        stages, midway, h = self.stages, self.midway, self.g * dt
        solve = Solve(NO_SHELLS, midway, stages.primitives, midway, h)
        self.early_stage(
            bands, 1, (time, time + h), self.d * dt, Draft(stages.conserved, midway, h), solve
        )
        self.last_stage(bands, (time + h, time + dt), (1 - self.d) * dt, dt)

    def last_solve(self, final_shells: Shells, dt: float) -> Solve:
        stages = self.stages
        return Solve(
            final_shells, stages.conserved, self.midway, stages.primitives,
            self.g * dt, (1 - self.g) * dt, dt,
        )  # fmt: skip


class ThreeStage(Integrator):
    """Two Courant steps for the price of three stages, not four. With h = dt / 2:

    U1 = U + h [L(U) + S(U1)]
    U2 = U1 + h [L(U1) + S(U2)]
    U' = U + dt [L(U) + L(U1) + L(U2)] / 3 + dt [S(U1) - S(U2) / 3 + S(U') / 3]

    The explicit part is SSPRK(3,2) of Spiteri & Ruuth (2002). With any g in place of the two last
    thirds the implicit part is L-stable and second order; 1/3 stays so in the diffusion limit.
    """

    stride = 2
    farthest_wave = 1.4  # with centred slopes, long waves grow beyond 1.41

    def __init__(self, stages: Stages) -> None:
        super().__init__(stages)
        self.first, self.second = stages.new_primitives(), stages.new_primitives()

    def step(self, bands: Sequence[Band], time: float, dt: float) -> None:
        stages, first, second, h = self.stages, self.first, self.second, dt / 2
        self.early_stage(  # until its own stage, `second` holds U + h L(U)
            bands, 2, (time, time + h), dt / 3, Draft(stages.conserved, second, h),
            Solve(NO_SHELLS, second, stages.primitives, first, h),
        )  # fmt: skip
        # This leaves the exchange 3/2 S(U1) - 1/2 S(U2), which the last solve carries for 2/3 dt.
        self.early_stage(
            bands, 1, (time + h, time + dt), dt / 3, Draft(second, second, h),
            Solve(NO_SHELLS, second, first, second, h, carry=h, fallback_dt=dt, keep=1.5),
        )  # fmt: skip
        self.last_stage(bands, (time + dt, time + dt), dt / 3, dt)

    def last_solve(self, final_shells: Shells, dt: float) -> Solve:
        stages = self.stages
        return Solve(
            final_shells, stages.conserved, self.second, stages.primitives, dt / 3, 2 * dt / 3, dt
        )


class Midpoint(Integrator):
    """The paper's scheme. With P_h one explicit and then one implicit update over h:

    U1 = P_{dt/2}(U),  U' = U + P_dt(U1) - U1
    """

    def __init__(self, stages: Stages) -> None:
        super().__init__(stages)
        self.midway = stages.new_primitives()
        self.trial = stages.layout.copy(stages.conserved)

    def step(self, bands: Sequence[Band], time: float, dt: float) -> None:
        stages, midway, trial, h = self.stages, self.midway, self.trial, dt / 2
        solve = Solve(NO_SHELLS, midway, stages.primitives, midway, h)
        self.early_stage(bands, 1, (time, time + h), 0, Draft(stages.conserved, midway, h), solve)
        solve, unsettled = Solve(NO_SHELLS, trial, midway, trial, dt), []
        for band in bands:  # add dt L(U1), and what the four-force exchanges in P_dt(U1)
            stages.seams(band.seams_to_slower, Seam.interpolate, midway, time + h)
            stages.conserve(band.shells, midway, trial)
            stages.transport(band, band.shells, midway, dt, solve, Draft(trial, trial, dt))
            last = self.last_solve(band.settled, dt)
            unsettled.append((band.shells, last, stages.recover(band.shells, last)))
        self.settle(unsettled, time + dt)

    def last_solve(self, final_shells: Shells, dt: float) -> Solve:
        stages = self.stages
        return Solve(final_shells, stages.conserved, self.midway, stages.primitives, 0, dt, dt)


INTEGRATORS: dict[str, type[Integrator]] = {
    "imex": Imex,
    "three_stage": ThreeStage,
    "midpoint": Midpoint,
}
