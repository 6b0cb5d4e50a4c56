"""The poles of a 3D grid, for which the ranks that share a cap of rings work together."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from koral._core import caps
from koral._core.model import Chain, Model, Move, ShellTask
from koral._core.on_cells import VECTOR
from koral._core.plan import Calling, Over, make
from koral._types import Array
from koral.grid import geometry, rings
from koral.grid.layout import LANE, SHELL, aligned_zeros
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.settings.variables import FLUID, mirror_signs
from koral.stepping.bands import Shells
from koral.stepping.ghost_cells import MOST_PLANS
from koral.stepping.plans import Update

CHUNKS_PER_WAVE = 4  # of the shortest that the field keeps


class AxisEmf(NamedTuple):
    """Asks for the EMF on the axis, from these primitives, with this weight."""

    primitives: Array
    weight: float
    update: Update  # whose field gets it too


class Part(NamedTuple):
    """What one rank holds of a cap."""

    first_ring: int
    rings: int
    first_cell: int
    cells: int


Messages = dict[int, Array]


class Cap:
    """The rings around one pole. Each rank that holds a part treats some of the shells."""

    def __init__(
        self, settings: Settings, piece: Piece, model: Model, field: str, side: int,
        parts: dict[int, Part],
    ) -> None:  # fmt: skip
        self.team, self.model, own = piece.team, model, parts[piece.team.rank]
        count = len(settings.variables.fields[field])
        variables = count + caps.EXTRA_VARIABLES * (field == FLUID)
        self.held = {
            rank: np.zeros((piece.layout.extent[SHELL], part.rings, variables, part.cells))
            for rank, part in parts.items()
        }
        held, on_axis = self.held[self.team.rank], not own.first_ring
        self.place = model, held, _edge(piece, side), 1 - 2 * side, on_axis
        self.average = functools.lru_cache(maxsize=32)(functools.partial(
            caps.Average, model, parts=list(self.held.values()),
            places=np.array(list(parts.values())), is_fluid=field == FLUID,
            **_ring_tables(settings, piece, side, variables, model.threads),
        ))  # fmt: skip
        self._trade = functools.lru_cache(maxsize=MOST_PLANS)(self._plan_trade)

    def tasks(
        self, conserved: Array, emf: AxisEmf | None, mass_flows: Array | None
    ) -> tuple[ShellTask, ShellTask, ShellTask]:
        """Gather, treat and put back."""
        primitives, weight, update = emf or (None, None, None)
        return (
            caps.Gather(*self.place, conserved, primitives=primitives),
            self.average(weight, mass_flows is not None),
            caps.Scatter(*self.place, conserved, update=update, mass_flows=mass_flows),
        )

    def moves(
        self, shells: Shells, conserved: Array, emf: AxisEmf | None, mass_flows: Array | None
    ) -> list[Move]:
        """Rings are treated whole, so ranks get what one alone would."""
        gather, average, scatter = tasks = self.tasks(conserved, emf, mass_flows)
        if len(self.held) == 1:
            return [Over(Chain(self.model, *tasks), shells)]
        share, lending, returning = self._trade(shells)
        treating = Over(average, share)
        return [Over(gather, shells), lending, treating, returning, Over(scatter, shells)]

    def _plan_trade(self, shells: Shells) -> tuple[Shells, Move, Move]:
        """This rank's share of the shells, and what brings it their parts and takes them back."""
        first, count, me = shells[0], shells[1] - shells[0], self.team.rank
        ends = [first + count * place // len(self.held) for place in range(len(self.held) + 1)]
        shares = dict(zip(self.held, itertools.pairwise(ends), strict=True))
        others = [rank for rank in self.held if rank != me]
        lent = _not_empty({rank: self.held[me][slice(*shares[rank])] for rank in others})
        borrowed = _not_empty({rank: self.held[rank][slice(*shares[me])] for rank in others})
        swap = self.team.standing_swap
        return shares[me], Calling(swap(lent, borrowed)), Calling(swap(borrowed, lent))


class FarSide:
    """The ghosts beyond one pole, which are the cells half a turn further round."""

    def __init__(
        self, settings: Settings, piece: Piece, model: Model, field: str, side: int,
        parts: dict[int, Part],
    ) -> None:  # fmt: skip
        self.team, self.model, self.layout = piece.team, model, piece.layout
        me, ghosts, cells = piece.team.rank, piece.ghosts, piece.grid.shape[2]
        parts = {rank: part for rank, part in parts.items() if not part.first_ring}
        owners = [(rank, cell) for rank, part in parts.items() for cell in range(part.cells)]
        half_turn = round(math.pi / piece.grid.axes[2].spacing)

        def sources(part: Part) -> list[tuple[int, int]]:
            rows = range(part.first_cell - ghosts, part.first_cell + part.cells + ghosts)
            return [owners[(row + half_turn) % cells] for row in rows]

        needs = {rank: {owner for owner, _ in sources(part)} for rank, part in parts.items()}
        self.readers = [rank for rank in parts if rank != me and me in needs[rank]]
        variables, ranks = settings.variables.fields[field], sorted(needs[me] | {me})
        self.held = {
            rank: np.zeros((self.layout.extent[SHELL], ghosts, len(variables), parts[rank].cells))
            for rank in ranks
        }
        lane, outward = _edge(piece, side), 1 - 2 * side
        self._gather = functools.partial(caps.Gather, model, self.held[me], lane, outward, True)
        self._filling = functools.partial(
            caps.FarSide, model, list(self.held.values()),
            [(ranks.index(rank), cell) for rank, cell in sources(parts[me])],
            mirror_signs(variables, 1, wall=True), lane - outward, outward,
        )  # fmt: skip
        self._tasks: dict[int, tuple[ShellTask, ShellTask]] = {}
        self._trade = functools.lru_cache(maxsize=MOST_PLANS)(self._plan_trade)

    def tasks(self, primitives: Array) -> tuple[ShellTask, ShellTask]:
        """Gather and fill. They keep the array alive."""
        if id(primitives) not in self._tasks:
            self._tasks[id(primitives)] = self._gather(primitives), self._filling(primitives)
        return self._tasks[id(primitives)]

    def moves(self, shells: Shells, primitives: Array) -> list[Move]:
        """Once all other ghosts are filled."""
        (gather, filling), shells = self.tasks(primitives), self.layout.with_ghosts(shells)
        return [Over(gather, shells), *self._trade(shells), Over(filling, shells)]

    def _plan_trade(self, shells: Shells) -> list[Move]:
        held = {rank: part[slice(*shells)] for rank, part in self.held.items()}
        sent = dict.fromkeys(self.readers, held.pop(self.team.rank))
        return [Calling(self.team.standing_swap(sent, held))] if sent or held else []


class Poles:
    """For one field, the poles of whose caps this rank holds cells."""

    def __init__(self, settings: Settings, piece: Piece, model: Model, field: str) -> None:
        self.model = model
        self.caps: list[Cap] = []
        self.far_sides: list[FarSide] = []
        self.is_alone = True  # in them, so that their tasks need no messages
        for side in map(int, np.flatnonzero(settings.caps)):
            parts = _parts(piece, side, settings.caps[side])
            if own := parts.get(piece.team.rank):
                self.is_alone &= len(parts) == 1
                self.caps.append(Cap(settings, piece, model, field, side, parts))
                if not own.first_ring:
                    self.far_sides.append(FarSide(settings, piece, model, field, side, parts))

    def averaging_moves(
        self, shells: Shells, conserved: Array, emf: AxisEmf | None = None,
        mass_flows: Array | None = None,
    ) -> list[Move]:  # fmt: skip
        """They add the EMF on the axis, if asked, and average the rings around it."""
        return [move for cap in self.caps for move in cap.moves(shells, conserved, emf, mass_flows)]

    def average(self, shells: Shells, conserved: Array, mass_flows: Array | None = None) -> None:
        """Make those moves now, without the EMF."""
        make(self.model, self.averaging_moves(shells, conserved, None, mass_flows))

    def averaging(self, conserved: Array, emf: AxisEmf, flows: Array | None) -> list[ShellTask]:
        """The same as kernels, if this rank `is_alone`."""
        return [task for cap in self.caps for task in cap.tasks(conserved, emf, flows)]

    def crossing_moves(self, shells: Shells, primitives: Array) -> list[Move]:
        """They fill the ghost cells beyond the poles, once all others are filled."""
        return [move for side in self.far_sides for move in side.moves(shells, primitives)]

    def cross(self, shells: Shells, primitives: Array) -> None:
        """Make those moves now."""
        make(self.model, self.crossing_moves(shells, primitives))

    def crossing(self, primitives: Array) -> list[ShellTask]:
        """The same as kernels, for a run on one rank."""
        return [task for far_side in self.far_sides for task in far_side.tasks(primitives)]


def _not_empty(messages: Messages) -> Messages:
    return {rank: buffer for rank, buffer in messages.items() if buffer.size}


def _edge(piece: Piece, side: int) -> int:
    """The piece's lane that is nearest to this pole."""
    return piece.layout.stop[LANE] - 1 if side else piece.layout.first[LANE]


def _parts(piece: Piece, side: int, rings: int) -> dict[int, Part]:
    parts, count = {}, piece.grid.shape[1]
    for rank in range(piece.team.size):
        _, polar, cells = piece.block_of(rank)
        first, stop = (
            (count - polar.stop, count - polar.start) if side else polar.indices(count)[:2]
        )
        if first < rings:
            parts[rank] = Part(
                first, min(stop, rings) - first, cells.start, cells.stop - cells.start
            )
    return parts


def _ring_tables(
    settings: Settings, piece: Piece, side: int, variables: int, threads: int
) -> dict[str, Any]:
    """The keywords of `_core.caps.Average` that describe whole rings."""
    grid, outward = piece.grid, 1 - 2 * side
    cells = grid.shape[2]
    chunks = settings.chunk_sizes[::outward][: settings.caps[side]].copy()
    in_grid = np.arange(grid.shape[1])[::outward][: len(chunks)]
    orders = np.where(chunks > 1, cells // chunks // CHUNKS_PER_WAVE, 0)
    # Nothing flows into the first ring from the axis, so a fast flow across it would pile up
    # short waves behind the pole. It is one chunk, however long the step.
    chunks[0], orders[0] = cells, min(int(grid.wedge / 3), (cells - 1) // 2)
    width = math.ceil(cells / VECTOR) * VECTOR
    harmonics = aligned_zeros(max(orders.max(), 1) + 1, 2, width)
    harmonics[..., :cells] = rings.harmonics(cells, len(harmonics) - 1)
    return {
        "frames": geometry.ring_frames(piece, in_grid),
        "whole": aligned_zeros(threads, len(chunks), variables, width),
        "scratch": aligned_zeros(threads, caps.rows_of_scratch(variables), width),
        "chunks": chunks,
        "orders": orders,
        "slants": np.abs(np.tan(grid.points().position[1].ravel()[in_grid])).clip(max=1),
        "harmonics": harmonics,
        "cells": cells,
        "outward": outward,
        "full_circle": math.isclose(grid.wedge, 2 * math.pi, rel_tol=1e-6),
    }
