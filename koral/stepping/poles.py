"""The poles of a 3D grid, for which the ranks that share a cap of rings work together."""

import functools
import math
from typing import NamedTuple

import numpy as np

from koral._core import caps
from koral._core.model import Model
from koral._core.on_cells import VECTOR
from koral._types import Array
from koral.grid import geometry, rings
from koral.grid.layout import LANE, aligned_zeros
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.settings.variables import mirror_signs
from koral.stepping.bands import Shells
from koral.stepping.plans import Update

CHUNKS_PER_WAVE = 4  # of the shortest that the field keeps


class Axis(NamedTuple):
    """Asks for the edge field on the axis, from these primitives, with this weight."""

    primitives: Array
    weight: float
    update: Update  # whose field gets it too


class Part(NamedTuple):
    """What one rank holds of a cap."""

    rings: slice
    cells: slice


class Cap:
    """The rings around one pole, as seen by a rank that holds some of their cells."""

    def __init__(
        self, settings: Settings, piece: Piece, model: Model, side: int, parts: dict[int, Part]
    ) -> None:
        grid, layout, outward = piece.grid, piece.layout, 1 - 2 * side
        self.team, self.own = piece.team, parts.pop(piece.team.rank)
        self.others, cells = parts, grid.shape[2]
        chunks = settings.chunk_sizes[::outward][: settings.caps[side]]
        in_grid = np.arange(grid.shape[1])[::outward][: len(chunks)]
        orders = np.where(chunks > 1, cells // chunks // CHUNKS_PER_WAVE, 0)
        # Nothing flows into the first ring from the axis, so a fast flow across it would pile up
        # short waves behind the pole. It is one chunk, however long the step.
        chunks, orders[0] = (
            np.array([cells, *chunks[1:]]),
            min(int(grid.wedge / 3), (cells - 1) // 2),
        )
        width = math.ceil(cells / VECTOR) * VECTOR
        harmonics = aligned_zeros(max(orders.max(), 1) + 1, 2, width)
        harmonics[..., :cells] = rings.harmonics(cells, len(harmonics) - 1)
        variables = len(settings.variables.fluid) + caps.EXTRA_VARIABLES
        self.buffer = aligned_zeros(
            layout.extent[0], max(len(chunks), piece.ghosts), variables, width
        )
        self.layout, self.signs = layout, mirror_signs(settings.variables.fluid, 1, wall=True)
        self.half_turn = round(math.pi / grid.axes[2].spacing) % cells
        self.kernel = caps.PolarCap(
            model,
            buffer=self.buffer,
            frames=geometry.ring_frames(piece, in_grid),
            scratch=aligned_zeros(model.threads, caps.SCRATCH_ROWS, width),
            lanes=in_grid[self.own.rings] - piece.block[1].start + layout.first[LANE],
            chunks=chunks,
            orders=orders,
            slants=np.abs(np.tan(grid.points().position[1].ravel()[in_grid])).clip(max=1),
            harmonics=harmonics,
            cells=cells,
            first_ring=self.own.rings.start,
            first_cell=self.own.cells.start,
            outward=outward,
            full_circle=math.isclose(grid.wedge, 2 * math.pi, rel_tol=1e-6),
        )

    def treat(
        self, shells: Shells, conserved: Array, axis: Axis | None, mass_flows: Array | None
    ) -> None:
        """Every rank works on whole rings, so that all get what one alone would."""
        run = functools.partial(
            self.kernel.run, shells, conserved, mass_flows=mass_flows,
            **(axis._asdict() if axis else {"primitives": None, "weight": 0, "update": None}),
        )  # fmt: skip
        run(gather=True, treat=not self.others)
        if self.others:
            self._share(shells, self.own, self.others)
            run(gather=False, treat=True)

    def cross(self, shells: Shells, primitives: Array) -> None:
        """Fill the ghosts beyond the pole from the far side of it, once all others are filled."""
        if self.own.rings.start:
            return
        (first, stop), nearest = shells, slice(0, self.layout.ghosts)
        first -= self.layout.ghosts * (first == self.layout.shells[0])
        stop += self.layout.ghosts * (stop == self.layout.shells[1])
        others = {
            rank: part._replace(rings=nearest)
            for rank, part in self.others.items()
            if not part.rings.start
        }
        run = functools.partial(
            self.kernel.cross, (first, stop), primitives, self.signs, self.half_turn
        )
        run(gather=True, fill=not others)
        if others:
            self._share((first, stop), self.own._replace(rings=nearest), others)
            run(gather=False, fill=True)

    def _share(self, shells: Shells, own: Part, others: dict[int, Part]) -> None:
        held = self.buffer[slice(*shells)]
        places = {rank: held[:, part.rings, :, part.cells] for rank, part in others.items()}
        incoming = {rank: np.empty(place.shape) for rank, place in places.items()}
        outgoing = np.ascontiguousarray(held[:, own.rings, :, own.cells])
        self.team.swap(dict.fromkeys(places, outgoing), incoming)
        for rank, place in places.items():
            place[...] = incoming[rank]


def caps_of(settings: Settings, piece: Piece, model: Model) -> list[Cap]:
    """Those in which this rank has cells."""
    found, count = [], piece.grid.shape[1]
    for side in map(int, np.flatnonzero(settings.caps)):
        parts = {}
        for rank in range(piece.team.size):
            _, polar, cells = piece.block_of(rank)
            first, stop = (
                (count - polar.stop, count - polar.start) if side else polar.indices(count)[:2]
            )
            if first < settings.caps[side]:
                parts[rank] = Part(slice(first, min(stop, settings.caps[side])), cells)
        if piece.team.rank in parts:
            found.append(Cap(settings, piece, model, side, parts))
    return found
