"""Small records with which an integrator says what a stage is to do. L is the explicit rate."""

from typing import NamedTuple

from koral._types import Array

Shells = tuple[int, int]  # the first, and the one after the last
NO_SHELLS = (0, 0)


class Solve(NamedTuple):
    """Asks for a recovery, as `_core.recovery.Recovery` describes."""

    conserved: Array
    guess: Array
    primitives: Array
    dt: float
    carry: float = 0.0
    fallback_dt: float = 0.0
    keep: float = 0.0
    final_shells: Shells = NO_SHELLS


class Update(NamedTuple):
    """Asks for conserved += weight L on a band's own shells, and keeps the books of it."""

    conserved: Array
    weight: float
    shells: Shells
    registers: tuple[Array | None, Array | None] = (None, None)  # as in `Band`
    register_signs: tuple[float, float] = (1.0, 1.0)
    mass_flows: Array | None = None  # sums what crosses each face, for the tracers


class Draft(NamedTuple):
    """Asks for result = start + weight L on all shells of a stage, without books."""

    start: Array
    result: Array
    weight: float


class Speeds(NamedTuple):
    """Signal speeds are stored in `kept`, or on `recall` are raised to those."""

    kept: Array
    recall: bool


class Swap(NamedTuple):
    """In a troubled cell's faces, takes out a stage's usual fluxes and puts in first-order ones.

    Both are those of `primitives`, and their weights are relative to the stage's.
    """

    primitives: Array
    usual: float = 1.0
    first_order: float = 1.0
    recalled: Array | None = None  # the `Speeds` to which the usual fluxes' were raised


class Stage(NamedTuple):
    """From the primitives `solve.guess` at the first time to `solve.primitives` at the second.

    The times are from the start of the step.
    """

    times: tuple[float, float]
    later_stages: int  # within the step; after the last, the conserved variables are final
    weight: float  # of L in the whole step
    solve: Solve
    draft: Draft | None = None
    speeds: Speeds | None = None
    swaps: tuple[Swap, ...] = ()  # by default, of the stage's own fluxes
    trial: Solve | None = None  # the midpoint rule's, which finds the exchange for `solve`
