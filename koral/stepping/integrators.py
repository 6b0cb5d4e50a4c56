"""The time integrators. L is the explicit rate of change and S the four-force."""

import math
from abc import ABC, abstractmethod

from koral.stepping.fields import StagedField
from koral.stepping.plans import Draft, Solve, Speeds, Stage, Swap


class Integrator(ABC):
    """Plans the stages of one field, with arrays of its own. A run has one for each staged field.

    A step ends on an implicit solve, which a shell at a seam takes again later.
    """

    stride = 1  # its step, over the Courant number times the time to cross a cell
    farthest_wave = math.inf  # cells that one wave may cross in a step

    def __init__(self, field: StagedField) -> None:
        self.field = field

    @abstractmethod
    def plan(self, dt: float) -> list[Stage]:
        """The stages of one step."""

    @abstractmethod
    def last_solve(self, dt: float) -> Solve:
        """The recovery that ends it."""


class Imex(Integrator):
    """ARS(2,2,2) of Ascher, Ruuth & Spiteri (1997).

    U1 = U + g dt [L(U) + S(U1)]
    U' = U + dt [d L(U) + (1 - d) L(U1) + (1 - g) S(U1) + g S(U')]

    d is negative. Were the Lax-Friedrichs speed at a face to fall between the stages, as it does
    when a cell turns opaque or its light turns into a beam, the net diffusion there would be
    negative too. So the second stage uses no lower speeds than the first. And no flux of U1 can
    keep a cell physical, so a troubled one swaps both stages' for a forward Euler step from U.
    """

    g = 1 - 1 / math.sqrt(2)
    d = 1 - 1 / (2 * g)

    def __init__(self, field: StagedField) -> None:
        super().__init__(field)
        self.midway = field.new_primitives()
        self.speeds = field.layout.allocate(2 * len(field.layout.shape))

    def plan(self, dt: float) -> list[Stage]:
        field, midway, h = self.field, self.midway, self.g * dt
        return [
            Stage(
                (0, h), 1, self.d * dt, Solve(midway, field.primitives, midway, h),
                Draft(field.conserved, midway, h), Speeds(self.speeds, recall=False),
            ),
            Stage(
                (h, dt), 0, (1 - self.d) * dt, self.last_solve(dt),
                speeds=Speeds(self.speeds, recall=True),
                swaps=(
                    Swap(midway, first_order=0, recalled=self.speeds),
                    Swap(field.primitives, self.d / (1 - self.d), 1 / (1 - self.d)),
                ),
            ),
        ]  # fmt: skip

    def last_solve(self, dt: float) -> Solve:
        conserved, primitives, g = self.field.conserved, self.field.primitives, self.g
        return Solve(conserved, self.midway, primitives, g * dt, carry=(1 - g) * dt, fallback_dt=dt)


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

    def __init__(self, field: StagedField) -> None:
        super().__init__(field)
        self.first, self.second = field.new_primitives(), field.new_primitives()

    def plan(self, dt: float) -> list[Stage]:
        field, first, second, h = self.field, self.first, self.second, dt / 2
        return [
            Stage(  # until its own stage, `second` holds U + h L(U)
                (0, h), 2, dt / 3, Solve(second, field.primitives, first, h),
                Draft(field.conserved, second, h),
            ),
            Stage(  # leaves the exchange 3/2 S(U1) - 1/2 S(U2), which is then carried for 2/3 dt
                (h, dt), 1, dt / 3,
                Solve(second, first, second, h, carry=h, fallback_dt=dt, keep=1.5),
                Draft(second, second, h),
            ),
            Stage((dt, dt), 0, dt / 3, self.last_solve(dt)),
        ]  # fmt: skip

    def last_solve(self, dt: float) -> Solve:
        conserved, primitives = self.field.conserved, self.field.primitives
        return Solve(conserved, self.second, primitives, dt / 3, carry=2 * dt / 3, fallback_dt=dt)


class Midpoint(Integrator):
    """The paper's scheme. With P_h one explicit and then one implicit update over h:

    U1 = P_{dt/2}(U),  U' = U + P_dt(U1) - U1
    """

    def __init__(self, field: StagedField) -> None:
        super().__init__(field)
        self.midway = field.new_primitives()
        self.trial = field.layout.copy(field.conserved)

    def plan(self, dt: float) -> list[Stage]:
        field, midway, trial, h = self.field, self.midway, self.trial, dt / 2
        return [
            Stage(
                (0, h), 1, 0, Solve(midway, field.primitives, midway, h),
                Draft(field.conserved, midway, h),
            ),
            Stage(  # adds dt L(U1), and what the four-force exchanges in P_dt(U1)
                (h, dt), 0, dt, self.last_solve(dt), Draft(trial, trial, dt),
                swaps=(Swap(midway, first_order=0), Swap(field.primitives, usual=0)),
                trial=Solve(trial, midway, trial, dt),
            ),
        ]  # fmt: skip

    def last_solve(self, dt: float) -> Solve:
        conserved, primitives = self.field.conserved, self.field.primitives
        return Solve(conserved, self.midway, primitives, 0, carry=dt, fallback_dt=dt)


INTEGRATORS: dict[str, type[Integrator]] = {
    "imex": Imex,
    "three_stage": ThreeStage,
    "midpoint": Midpoint,
}
