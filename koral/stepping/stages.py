"""The arrays of a run, and the named stages that act on them."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from koral._core import courant, overwrites, recovery, transport
from koral._core.model import Exchange, ShellTask
from koral._core.seams import Seam
from koral._types import Array
from koral.errors import ArgumentError
from koral.grid.layout import SHELL, aligned_zeros
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.stepping.bands import Band, Shells
from koral.stepping.flux_correction import FluxCorrection
from koral.stepping.ghost_cells import GhostFiller
from koral.stepping.halos import Halos
from koral.stepping.model import Tallies, build_model
from koral.stepping.profiles import Profiles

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

    def __init__(self, settings: Settings, piece: Piece, primitives: Array, threads: int) -> None:
        variables = primitives.shape[2]
        self.piece = piece
        self.layout = layout = piece.layout
        self.tallies = Tallies(piece)
        self.profiles = Profiles(settings, piece)
        self.model = build_model(settings, piece, self.tallies, self.profiles.table, threads)
        self.ghosts = GhostFiller(
            piece, settings.boundaries, settings.gamma, settings.units, self.model
        )
        self.halos = Halos(piece, settings.boundaries, variables) if piece.team.size > 1 else None
        self.seconds: dict[str, float] = defaultdict(float)

        self.primitives = primitives
        self.stage_primitives: list[Array] = []
        self.conserved = layout.allocate(variables)
        self.exchange = layout.allocate(
            Exchange.EXCHANGED + settings.photons if settings.radiation else 1
        )
        self.rates = np.zeros(layout.extent[SHELL])
        self.scratch = aligned_zeros(threads, transport.SCRATCH_PLANES, *primitives.shape[1:])
        self.courant_step = math.inf  # of the bands in hand
        self.correction = None
        if settings.scheme._corrects_fluxes:
            parts = self.model, self.ghosts, self.halos, self.scratch
            self.correction = FluxCorrection(*parts, variables)

    def start(self, time: float) -> None:
        """Derive the conserved variables and the ghosts from the primitives."""
        self.conserve(self.layout.shells, self.primitives, self.conserved)
        self.fill_all_ghosts(self.primitives, time)
        self.mirror_primitives()
        cells = self.layout.padded(self.primitives)
        if not (np.isfinite(cells).all() and (cells[:2] > 0).all()):
            raise ArgumentError(
                "boundaries is 'fixed' on a side where the state's functions are not finite, or "
                "not positive, in the two ghost cells beyond the edge. Extend them there."
            )

    def fill_all_ghosts(self, primitives: Array, time: float) -> None:
        """Outside a step."""
        with self.piece.team.together():
            self.ghosts.fill(primitives, self.layout.shells, time, with_poles=True)
        self.swap(primitives, self.layout.shells)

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
        return self.piece.team.maximum(rates[first:stop])

    def transport(
        self,
        band: Band,
        shells: Shells,
        primitives: Array,
        weight: float,
        then: Solve,
        draft: Draft | None = None,
        speeds: Array | None = None,
    ) -> int:
        """Add `weight` times the explicit rate L to the band's conserved variables, then recover.

        A draft is made on all of `shells`. Returns the number of failed cells.
        """
        began, troubles = perf_counter(), None
        start, result, draft_weight = draft or (None, None, 0.0)
        if self.correction:
            update = (draft.start, draft.weight) if draft else (self.conserved, weight)
            troubles = self.correction.troubles(shells, primitives, *update, self.courant_step)
            self.seconds["flux_correction"] += perf_counter() - began
            began = perf_counter()
        failures, recovering = transport.transport(
            self.model, shells, band.shells, primitives, self.conserved, weight, self.scratch,
            self._recovery(then), *band.registers, band.register_signs,
            start, result, draft_weight, speeds, draft is None, self.courant_step, True, troubles,
        )  # fmt: skip
        seconds = perf_counter() - began
        self.seconds["transport"] += (1 - recovering) * seconds
        self.seconds["recover"] += recovering * seconds
        return failures

    def _recovery(self, solve: Solve) -> ShellTask:
        return recovery.Recovery(self.model, *solve[:4], self.exchange, *solve[4:])

    @timed
    def recover(self, shells: Shells, solve: Solve) -> int:
        """Inversion, the four-force, floors and poles; returns the number of failed cells."""
        return self._recovery(solve).run(shells)

    def settle(self, shells: Shells, solve: Solve, failures: int, time: float) -> None:
        """After a recovery, mend the failed cells and fill the ghosts.

        A failed cell may need neighbours from another rank, so its rank sends twice.
        """
        primitives = solve.primitives
        if not failures:
            self.fill_ghosts(primitives, shells, time)
        late = self.swap(primitives, shells, provisional=bool(failures))
        if failures:
            self.repair(shells, solve)
            self.fill_ghosts(primitives, shells, time)
        if failures or late:
            self.swap(primitives, shells, send=bool(failures), senders=late)

    @timed
    def swap(self, field: Array, shells: Shells, **options: Any) -> list[int]:
        """Trade halos with the neighbouring ranks, which includes waiting for them."""
        return self.halos.swap(field, shells, **options) if self.halos else []

    @timed
    def repair(self, shells: Shells, solve: Solve) -> None:
        """Average the cells that could not be recovered."""
        overwrites.repair(self.model, shells, *solve[:4])

    @timed
    def fill_ghosts(self, primitives: Array, shells: Shells, time: float) -> None:
        """Apply the boundary conditions beside these shells."""
        with self.piece.team.deferring():  # a function of the user's may fail on one rank alone
            self.ghosts.fill(primitives, shells, time)

    @timed
    def seams(self, seams: list[Seam], action: Callable[..., None], *arguments: Any) -> None:
        """Call one of Seam's methods on each."""
        for seam in seams:
            action(seam, *arguments)
