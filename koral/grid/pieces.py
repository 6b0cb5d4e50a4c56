"""Piece: the cells of a grid that one rank holds.

Grids are cut across their second and third axes, so that each rank holds every radius.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import numpy.typing as npt

from koral._types import Array
from koral.errors import ArgumentError
from koral.grid.grid import Grid
from koral.grid.layout import GHOSTS, LANE, MOST_GHOSTS, ROW, SHELL, VECTOR, Layout
from koral.grid.points import Points
from koral.parallel import SOLO, Spread, Team
from koral.parallel.spread import Block

# Along the lanes, the two cells that the polar fix overwrites must lie outside the halo.
FEWEST_CELLS = {ROW: GHOSTS, LANE: 2 * GHOSTS}
# What a division has if it can: room for the ghosts of WENO-Z, with the polar fix or without.
ROOM_FOR_WENO = [{ROW: MOST_GHOSTS, LANE: lanes} for lanes in (MOST_GHOSTS + 2, 2 * GHOSTS)]
POLE_WORK = 6  # of trading and averaging the rings in 3D, in cells along theta


@dataclass(frozen=True)
class Piece:
    """By default the whole grid. Sequences here run over the grid's axes."""

    grid: Grid
    team: Team = SOLO
    ghosts: int = GHOSTS

    def __post_init__(self) -> None:
        if not self.counts:
            raise ArgumentError(_refusal(self.grid.layout, self.team.size))

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """Pieces along each axis."""
        return split(self.grid.layout, self.team.size)

    @cached_property
    def place(self) -> tuple[int, ...]:
        """Which of them this is."""
        return tuple(int(index) for index in np.unravel_index(self.team.rank, self.counts))

    def rank_at(self, offset: Sequence[int]) -> int:
        """Who holds the piece so many away, going round at the ends."""
        return int(np.ravel_multi_index(tuple(np.add(self.place, offset)), self.counts, "wrap"))

    @cached_property
    def block(self) -> Block:
        """Its cells' indices in the grid."""
        return self.block_of(self.team.rank)

    def block_of(self, rank: int) -> Block:
        """The indices in the grid of any rank's cells."""
        places = map(int, np.unravel_index(rank, self.counts))
        return tuple(
            slice(ends[place], ends[place + 1])
            for ends, place in zip(self._ends, places, strict=True)
        )

    @cached_property
    def _ends(self) -> list[list[int]]:
        """Where the pieces meet. Those at a pole get fewer cells, if there are enough to spare."""
        ends = []
        for axis, (cells, count) in enumerate(zip(self.grid.shape, self.counts, strict=True)):
            north = south = 0
            if (
                axis == 1
                and len(self.counts) == 3
                and cells // count >= 2 * MOST_GHOSTS + POLE_WORK
            ):
                north, south = (POLE_WORK * pole for pole in self.grid.on_axis)
            inner = [(north + cells + south) * place // count - north for place in range(1, count)]
            ends.append([0, *inner, cells])
        return ends

    @property
    def shape(self) -> tuple[int, ...]:
        """Its cells along each axis."""
        return tuple(part.stop - part.start for part in self.block)

    @cached_property
    def cuts(self) -> tuple[tuple[bool, bool], ...]:
        """Whether its low and its high side lie inside the grid."""
        return tuple(
            (place > 0, place < count - 1)
            for place, count in zip(self.place, self.counts, strict=True)
        )

    def own_poles(self, poles: tuple[bool, bool]) -> tuple[bool, bool]:
        """Those of the grid's poles that it touches."""
        if not any(poles):
            return poles
        return poles[0] and not self.cuts[1][0], poles[1] and not self.cuts[1][1]

    def own_lanes(self, north: int, south: int) -> tuple[int, int]:
        """Its first lane and the one after its last, without so many at the grid's two ends."""
        axis = self.layout.storage_axes.index(LANE)
        ends = np.array([north, self.grid.shape[axis] - south]) - self.block[axis].start
        first, stop = (ends.clip(0, self.shape[axis]) + self.layout.first[LANE]).tolist()
        return first, stop

    @cached_property
    def layout(self) -> Layout:
        """How its cells are stored."""
        return Layout(self.shape, self.ghosts)

    def padded_block(self, ghosts: int) -> Block:
        """Its place, with ghosts, in an array of the whole grid with ghosts."""
        return tuple(slice(part.start, part.stop + 2 * ghosts) for part in self.block)

    def nearest_cells(self, ghosts: int) -> list[npt.NDArray[np.int_]]:
        """The indices in the grid of its cells and ghosts; beyond an end, the last one."""
        return [
            np.arange(part.start - ghosts, part.stop + ghosts).clip(0, cells - 1)
            for part, cells in zip(self.block, self.grid.shape, strict=True)
        ]

    def points(self, ghosts: int = 0) -> Points:
        """Its cell centres."""
        return self.grid.points(ghosts)[self.padded_block(ghosts)]

    def spread(self, values: Array, ghosts: int = 0, axes: int | None = None) -> Spread:
        """Values on its cells, components first, as part of those on the grid.

        With `axes` they lie along only that many, and add up over the pieces along the others.
        """
        axes = len(self.shape) if axes is None else axes
        components = values.shape[: values.ndim - axes]
        block, kept = [slice(0, count) for count in components], []
        for part, (low, high) in zip(self.padded_block(ghosts)[:axes], self.cuts, strict=False):
            block.append(slice(part.start + ghosts * low, part.stop - ghosts * high))
            kept.append(slice(ghosts * low, part.stop - part.start - ghosts * high))
        shape = (*components, *(cells + 2 * ghosts for cells in self.grid.shape[:axes]))
        return Spread(
            self.team,
            shape,
            tuple(block),
            values[(*block[: len(components)], *kept)],
            len(components),
        )

    def spread_on_faces(self, values: Array) -> Spread:
        """Values (component, radial face, theta), which add up over the pieces along phi."""
        block = (slice(0, len(values)), slice(0, values.shape[1]), self.block[1])
        return Spread(self.team, (*values.shape[:2], self.grid.shape[1]), block, values, 1)


def split(layout: Layout, ranks: int) -> tuple[int, ...]:
    """The pieces along each axis that leave the largest one least work; empty if there are none."""
    cells = {ROW: 1} | dict(zip(layout.storage_axes, layout.shape, strict=True))
    ways = [
        {SHELL: 1, ROW: rows, LANE: ranks // rows}
        for rows in range(ranks, 0, -1)
        if ranks % rows == 0
    ]
    for fewest in (*ROOM_FOR_WENO, FEWEST_CELLS):
        most = {axis: max(1, cells[axis] // count) for axis, count in fewest.items()}
        if allowed := [way for way in ways if all(way[axis] <= most[axis] for axis in most)]:
            break

    def work(way: dict[int, int]) -> int:
        """Ghosts cost about two rows, and one vector."""
        rows, lanes = (math.ceil(cells[axis] / way[axis]) for axis in (ROW, LANE))
        return (rows + GHOSTS) * (lanes + VECTOR)

    return tuple(min(allowed, key=work)[axis] for axis in layout.storage_axes) if allowed else ()


def _refusal(layout: Layout, ranks: int) -> str:
    fewer = next(count for count in range(ranks, 0, -1) if split(layout, count))
    return (
        f"A grid of shape {layout.shape} cannot be shared among {ranks} ranks. It is cut into "
        f"pieces of at least {FEWEST_CELLS[LANE]} cells along its second (or only) axis and "
        f"{FEWEST_CELLS[ROW]} along its third. Start {fewer}, or use more cells."
    )
