"""Fills the ghost cells that are copies of other ranks' cells."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from koral._core.ghosts import Packer
from koral._core.model import Model
from koral._types import Array
from koral.grid.layout import LANE, ROW, SHELL
from koral.grid.pieces import Piece
from koral.settings.boundaries import Sides
from koral.stepping.bands import Shells
from koral.stepping.ghost_cells import halo_sides

Region = tuple[slice, slice]  # rows and lanes


class Post:
    """The buffers for one direction, by rank: (shell, number). A shell's first number is a flag."""

    def __init__(
        self,
        model: Model,
        shells: int,
        regions: dict[int, list[Region]],
        variables: int,
        back: bool,
    ) -> None:
        table, self.buffers = [], {}
        for index, (rank, each) in enumerate(regions.items()):
            size = 1
            for row, lane in each:
                table.append([index, size, row.start, row.stop, lane.start, lane.stop])
                size += (row.stop - row.start) * (lane.stop - lane.start) * variables
            self.buffers[rank] = np.zeros((shells, size))
        buffers = list(self.buffers.values())
        self.packer = Packer(model, buffers, np.array(table), variables, back)
        self.messages = functools.lru_cache(maxsize=256)(self._messages)

    def _messages(self, shells: Shells) -> dict[int, Array]:
        return {rank: buffer[slice(*shells)].ravel() for rank, buffer in self.buffers.items()}


class Halos:
    """A message takes the sender's own boundary ghosts along, which fills the corners."""

    def __init__(self, piece: Piece, sides: Sides, variables: int, model: Model) -> None:
        self.team, self.layout = piece.team, piece.layout
        self.remote = dict(zip(piece.layout.storage_axes, halo_sides(piece, sides), strict=True))
        sent: dict[int, list[Region]] = defaultdict(list)
        received: dict[int, list[Region]] = defaultdict(list)
        for rows, lanes in itertools.product((-1, 0, 1), repeat=2):
            for regions, sign in ((sent, 1), (received, -1)):
                way = {ROW: sign * rows, LANE: sign * lanes}
                if (rows or lanes) and all(self._leads_on(*step) for step in way.items()):
                    rank = piece.rank_at([way.get(axis, 0) for axis in self.layout.storage_axes])
                    row, lane = (self._span(axis, step, sign < 0) for axis, step in way.items())
                    regions[rank].append((row, lane))
        self.outgoing = Post(model, self.layout.extent[SHELL], sent, variables, back=False)
        self.incoming = Post(model, self.layout.extent[SHELL], received, variables, back=True)

    def _leads_on(self, axis: int, step: int) -> bool:
        return step == 0 or (axis in self.remote and self.remote[axis][step > 0])

    def _span(self, axis: int, step: int, outside: bool) -> slice:
        first, stop, ghosts = self.layout.first[axis], self.layout.stop[axis], self.layout.ghosts
        if step == 0:
            low, high = self.remote.get(axis, (True, True))
            return slice(first - ghosts * (not low), stop + ghosts * (not high))
        start = first - ghosts * outside if step < 0 else stop - ghosts * (not outside)
        return slice(start, start + ghosts)

    def swap(
        self,
        field: Array,
        shells: Shells,
        provisional: bool = False,
        send: bool = True,
        senders: Collection[int] | None = None,
    ) -> list[int]:
        """Send these shells, and receive them from `senders`, by default all neighbours.

        Returns those whose message was `provisional`, who will send another.
        """
        shells = self.layout.with_ghosts(shells)
        outgoing = self.outgoing.messages(shells) if send else {}
        incoming = self.incoming.messages(shells)
        incoming = incoming if senders is None else {rank: incoming[rank] for rank in senders}
        if send:
            self.outgoing.packer.on(field).run(shells)
        for message in outgoing.values():
            message[0] = provisional
        self.team.swap(outgoing, incoming)
        if incoming:  # the other buffers still hold what their ranks last sent
            self.incoming.packer.on(field).run(shells)
        return [rank for rank, message in incoming.items() if message[0]]
