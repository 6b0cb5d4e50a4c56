"""The poles of a 3D grid, for which the ranks that share a cap of rings work together."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from koral._core import caps
from koral._core.model import Chain, Model, ShellTask
from koral._core.on_cells import VECTOR
from koral._types import Array
from koral.grid import geometry, rings
from koral.grid.layout import LANE, SHELL, aligned_zeros
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.settings.variables import FLUID, mirror_signs
from koral.stepping.bands import Shells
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
        place = held, count, _edge(piece, side), 1 - 2 * side, on_axis
        self.gather, self.scatter = caps.Gather(model, *place), caps.Scatter(model, *place)
        self.average = caps.Average(
            model,
            parts=list(self.held.values()),
            places=np.array(list(parts.values())),
            is_fluid=field == FLUID,
            **_ring_tables(settings, piece, side, variables, model.threads),
        )
        self._trade = functools.lru_cache(maxsize=256)(self._plan_trade)

    def tasks(
        self, conserved: Array, emf: AxisEmf | None, mass_flows: Array | None
    ) -> tuple[ShellTask, ShellTask, ShellTask]:
        """Gather, treat and put back. They are good until the next call."""
        primitives, weight, update = emf or (None, None, None)
        return (
            self.gather.of(conserved, primitives),
            self.average.adding(weight, mass_flows is not None),
            self.scatter.to(conserved, update, mass_flows),
        )

    def treat(
        self, shells: Shells, conserved: Array, emf: AxisEmf | None, mass_flows: Array | None
    ) -> None:
        """Rings are treated whole, so ranks get what one alone would."""
        gather, average, scatter = tasks = self.tasks(conserved, emf, mass_flows)
        if len(self.held) == 1:
            Chain(self.model, *tasks).run(shells)
            return
        share, lent, borrowed = self._trade(shells)
        gather.run(shells)
        self.team.swap(lent, borrowed)
        average.run(share)
        self.team.swap(borrowed, lent)
        scatter.run(shells)

    def _plan_trade(self, shells: Shells) -> tuple[Shells, Messages, Messages]:
        """This rank's share of the shells, its part of the others' and their parts of its share."""
        first, count, me = shells[0], shells[1] - shells[0], self.team.rank
        ends = [first + count * place // len(self.held) for place in range(len(self.held) + 1)]
        shares = dict(zip(self.held, itertools.pairwise(ends), strict=True))
        others = [rank for rank in self.held if rank != me]
        lent = {rank: self.held[me][slice(*shares[rank])] for rank in others}
        borrowed = {rank: self.held[rank][slice(*shares[me])] for rank in others}
        return shares[me], _not_empty(lent), _not_empty(borrowed)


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
        self.gather = caps.Gather(model, self.held[me], len(variables), lane, outward, True)
        self.filling = caps.FarSide(
            model, list(self.held.values()),
            [(ranks.index(rank), cell) for rank, cell in sources(parts[me])],
            mirror_signs(variables, 1, wall=True), lane - outward, outward,
        )  # fmt: skip

    def tasks(self, primitives: Array) -> tuple[ShellTask, ShellTask]:
        """Gather and fill. They are good until the next call."""
        return self.gather.of(primitives), self.filling.to(primitives)

    def fill(self, shells: Shells, primitives: Array) -> None:
        """Once all other ghosts are filled."""
        (gather, filling), me = self.tasks(primitives), self.team.rank
        shells = self.layout.with_ghosts(shells)
        gather.run(shells)
        held = {rank: part[slice(*shells)] for rank, part in self.held.items()}
        self.team.swap(dict.fromkeys(self.readers, held.pop(me)), held)
        filling.run(shells)


class Poles:
    """For one field, the poles of whose caps this rank holds cells."""

    def __init__(self, settings: Settings, piece: Piece, model: Model, field: str) -> None:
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

    def average(
        self, shells: Shells, conserved: Array, emf: AxisEmf | None = None,
        mass_flows: Array | None = None,
    ) -> None:  # fmt: skip
        """Add the EMF on the axis, if asked, and average the rings around it."""
        for cap in self.caps:
            cap.treat(shells, conserved, emf, mass_flows)

    def averaging(self, conserved: Array, emf: AxisEmf, flows: Array | None) -> list[ShellTask]:
        """`average` as kernels, if this rank `is_alone`."""
        return [task for cap in self.caps for task in cap.tasks(conserved, emf, flows)]

    def cross(self, shells: Shells, primitives: Array) -> None:
        """Fill the ghost cells beyond the poles, once all others are filled."""
        for far_side in self.far_sides:
            far_side.fill(shells, primitives)

    def crossing(self, primitives: Array) -> list[ShellTask]:
        """`cross` as kernels, for a run on one rank."""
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
