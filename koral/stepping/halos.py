"""Fills the ghost cells that are copies of other ranks' cells."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Collection

import numpy as np

from koral._core.ghosts import Packer
from koral._core.model import Model, Move
from koral._core.plan import Calling, Over
from koral._types import Array
from koral.grid.layout import LANE, ROW, SHELL
from koral.grid.pieces import Piece
from koral.settings.boundaries import Sides
from koral.stepping.bands import Shells
from koral.stepping.ghost_cells import MOST_PLANS, halo_sides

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
        self.new_packer = functools.partial(Packer, model, buffers, np.array(table))
        self._back = back
        self._packers: dict[int, Packer] = {}
        self.messages = functools.lru_cache(maxsize=MOST_PLANS)(self._messages)

    def packer(self, field: Array) -> Packer:
        """Between the buffers and this array, which it keeps alive."""
        if id(field) not in self._packers:
            self._packers[id(field)] = self.new_packer(field, self._back)
        return self._packers[id(field)]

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
        self._swap = functools.lru_cache(maxsize=MOST_PLANS)(self._standing_swap)

    def _leads_on(self, axis: int, step: int) -> bool:
        return step == 0 or (axis in self.remote and self.remote[axis][step > 0])

    def _span(self, axis: int, step: int, outside: bool) -> slice:
        first, stop, ghosts = self.layout.first[axis], self.layout.stop[axis], self.layout.ghosts
        if step == 0:
            low, high = self.remote.get(axis, (True, True))
            return slice(first - ghosts * (not low), stop + ghosts * (not high))
        start = first - ghosts * outside if step < 0 else stop - ghosts * (not outside)
        return slice(start, start + ghosts)

    def _standing_swap(self, shells: Shells) -> Callable[[], None]:
        outgoing, incoming = self.outgoing.messages(shells), self.incoming.messages(shells)
        return self.team.standing_swap(outgoing, incoming)

    def _trade(self, shells: Shells, provisional: bool) -> list[int]:
        self._flag(shells, provisional)
        self._swap(shells)()
        return [rank for rank, message in self.incoming.messages(shells).items() if message[0]]

    def _flag(self, shells: Shells, provisional: bool) -> None:
        for message in self.outgoing.messages(shells).values():
            message[0] = provisional

    def _trade_again(self, shells: Shells, send: bool, senders: Collection[int]) -> None:
        self._flag(shells, False)
        incoming = {rank: self.incoming.messages(shells)[rank] for rank in senders}
        self.team.swap(self.outgoing.messages(shells) if send else {}, incoming)

    def swap(self, field: Array, shells: Shells, provisional: bool = False) -> list[int]:
        """Trade these shells with all neighbours.

        Returns those whose message was `provisional`, who will send another.
        """
        shells = self.layout.with_ghosts(shells)
        self.outgoing.packer(field).run(shells)
        late = self._trade(shells, provisional)
        self.incoming.packer(field).run(shells)
        return late

    def swap_again(self, field: Array, shells: Shells, send: bool, late: Collection[int]) -> None:
        """After provisional messages: this rank's if it is to `send`, and those of `late` ones."""
        shells = self.layout.with_ghosts(shells)
        if send:
            self.outgoing.packer(field).run(shells)
        self._trade_again(shells, send, late)
        if late:  # the other buffers still hold what their ranks last sent
            self.incoming.packer(field).run(shells)

    def moves(self, field: Array, shells: Shells) -> list[Move]:
        """Both swaps, for a rank whose own message is final."""
        shells = self.layout.with_ghosts(shells)

        def trade() -> None:
            if late := self._trade(shells, False):
                self._trade_again(shells, False, late)

        packing, unpacking = (post.packer(field) for post in (self.outgoing, self.incoming))
        return [Over(packing, shells), Calling(trade), Over(unpacking, shells)]
