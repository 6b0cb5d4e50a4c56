"""The arrays of a run, and the named stages that act on them."""

import functools
from collections import defaultdict
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from koral._checks import Array
from koral._core import courant, overwrites, recovery, transport
from koral._core.model import Exchange, ShellTask
from koral._core.seams import Seam
from koral.boundaries import GhostFiller
from koral.layout import GHOSTS, SHELL, aligned_zeros
from koral.settings import Settings
from koral.stepping.bands import Band, Shells
from koral.stepping.model import Tallies, build_model

Method = TypeVar("Method", bound=Callable[..., Any])
NO_SHELLS = (0, 0)


class Solve(NamedTuple):
    """The arguments of `_core.recovery.Recovery`, which describes them."""

    final_shells: Shells
    conserved: Array
    guess: Array
    primitives: Array
    dt: float
    carry: float = 0.0
    fallback_dt: float = 0.0
    keep: float = 0.0


class Draft(NamedTuple):
    """Asks for result = start + weight L."""

    start: Array
    result: Array
    weight: float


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
    """`primitives`, `conserved`, `exchange` and `tallies` outlive a step; the rest is scratch."""

    def __init__(self, settings: Settings, primitives: Array, threads: int) -> None:
        grid = settings.grid
        self.layout = layout = grid.layout
        self.tallies = Tallies(grid)
        self.model = build_model(settings, self.tallies, threads)
        self.ghosts = GhostFiller(grid, settings.boundaries, settings.gamma, self.model)
        self.seconds: dict[str, float] = defaultdict(float)

        variables = primitives.shape[2]
        self.primitives = layout.copy(primitives)
        self.stage_primitives: list[Array] = []
        self.conserved = layout.allocate(variables)
        self.exchange = layout.allocate(Exchange.EXCHANGED if settings.radiation else 1)
        self.rates = np.zeros(layout.extent[SHELL])
        self.scratch = aligned_zeros(threads, transport.SCRATCH_PLANES, *primitives.shape[1:])

    def start(self, time: float) -> None:
        """Derive the conserved variables and the ghosts from the primitives."""
        self.conserve(self.layout.shells, self.primitives, self.conserved)
        self.ghosts.fill(self.primitives, self.layout.shells, time, with_poles=True)
        self.mirror_primitives()
        cells = self.layout.view(self.primitives, GHOSTS)
        if not (np.isfinite(cells).all() and (cells[:2] > 0).all()):
            raise ValueError(
                "boundaries is 'fixed' on a side where the state's functions are not finite, or "
                "not positive, in the two ghost cells beyond the edge. Extend them there."
            )

    def new_primitives(self) -> Array:
        """Room for the primitives of a stage, which `mirror_primitives` prepares."""
        self.stage_primitives.append(self.layout.allocate(self.primitives.shape[2]))
        return self.stage_primitives[-1]

    def mirror_primitives(self) -> None:
        """Give all arrays of primitives the parts that no stage writes: padding, fixed ghosts."""
        self.layout.fill_padding(self.primitives)
        for array in self.stage_primitives:
            array[...] = self.primitives

    @timed
    def conserve(self, shells: Shells, primitives: Array, conserved: Array) -> None:
        """Primitives to conserved variables."""
        overwrites.conserve(self.model, shells, primitives, conserved)

    @timed
    def crossing_rates(self, shells: Shells) -> Array:
        """For each shell, the largest sum over directions of signal speed / cell size."""
        box = self.ghosts.driven_box(shells)
        courant.crossing_rates(self.model, box, self.primitives, self.rates)
        rates, (first, stop) = self.rates, shells
        rates[first] = max(rates[first], rates[box["first"][SHELL]])
        rates[stop - 1] = max(rates[stop - 1], rates[box["stop"][SHELL] - 1])
        return rates[first:stop]

    def transport(
        self,
        band: Band,
        shells: Shells,
        primitives: Array,
        weight: float,
        then: Solve,
        draft: Draft | None = None,
        speeds: Array | None = None,
    ) -> None:
        """Add `weight` times the explicit rate L to the band's conserved variables, then recover.

        A draft is made on all of `shells`.
        """
        began = perf_counter()
        start, result, draft_weight = draft or (None, None, 0.0)
        failures, recovering = transport.transport(
            self.model, shells, band.shells, primitives, self.conserved, weight, self.scratch,
            self._recovery(then), *band.registers, band.register_signs,
            start, result, draft_weight, speeds,
        )  # fmt: skip
        seconds = perf_counter() - began
        self.seconds["transport"] += (1 - recovering) * seconds
        self.seconds["recover"] += recovering * seconds
        if failures:
            self.repair(shells, then)

    def _recovery(self, solve: Solve) -> ShellTask:
        return recovery.Recovery(self.model, *solve[:4], self.exchange, *solve[4:])

    @timed
    def recover(self, shells: Shells, solve: Solve) -> int:
        """Inversion, the four-force, floors and poles; returns the number of failed cells."""
        return self._recovery(solve).run(shells)

    @timed
    def repair(self, shells: Shells, solve: Solve) -> None:
        """Average the cells that could not be recovered."""
        overwrites.repair(self.model, shells, *solve[:4])

    @timed
    def fill_ghosts(self, primitives: Array, shells: Shells, time: float) -> None:
        """Apply the boundary conditions beside these shells."""
        self.ghosts.fill(primitives, shells, time)

    @timed
    def seams(self, seams: list[Seam], action: Callable[..., None], *arguments: Any) -> None:
        """Call one of Seam's methods on each."""
        for seam in seams:
            action(seam, *arguments)
