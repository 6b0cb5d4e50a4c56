"""Fills the ghost cells that are copies of other ranks' cells."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from koral._types import Array
from koral.grid.layout import LANE, ROW
from koral.grid.pieces import Piece
from koral.settings.boundaries import Sides
from koral.stepping.bands import Shells
from koral.stepping.ghost_cells import halo_sides

Region = tuple[slice, slice]  # rows and lanes


class Message(NamedTuple):
    """All that goes one way between two ranks. The buffer's first number is a flag."""

    buffer: Array
    parts: Sequence[
        tuple[tuple[slice, ...], Array]
    ]  # a place in a field, and its view of the buffer


class Halos:
    """A message takes the sender's own boundary ghosts along, which fills the corners."""

    def __init__(self, piece: Piece, sides: Sides, variables: int) -> None:
        self.team, self.layout, self.variables = piece.team, piece.layout, variables
        self.remote = dict(zip(piece.layout.storage_axes, halo_sides(piece, sides), strict=True))
        self.sent: dict[int, list[Region]] = defaultdict(list)
        self.received: dict[int, list[Region]] = defaultdict(list)
        for rows, lanes in itertools.product((-1, 0, 1), repeat=2):
            for regions, sign in ((self.sent, 1), (self.received, -1)):
                way = {ROW: sign * rows, LANE: sign * lanes}
                if (rows or lanes) and all(self._leads_on(*step) for step in way.items()):
                    rank = piece.rank_at([way.get(axis, 0) for axis in self.layout.storage_axes])
                    row, lane = (self._span(axis, step, sign < 0) for axis, step in way.items())
                    regions[rank].append((row, lane))
        every = self.layout.extent[0]
        self._buffers = [
            {rank: np.zeros(self._size(every, each)) for rank, each in regions.items()}
            for regions in (self.sent, self.received)
        ]
        self._messages = functools.lru_cache(maxsize=256)(self._make_messages)

    def _leads_on(self, axis: int, step: int) -> bool:
        return step == 0 or (axis in self.remote and self.remote[axis][step > 0])

    def _span(self, axis: int, step: int, outside: bool) -> slice:
        first, stop, ghosts = self.layout.first[axis], self.layout.stop[axis], self.layout.ghosts
        if step == 0:
            low, high = self.remote.get(axis, (True, True))
            return slice(first - ghosts * (not low), stop + ghosts * (not high))
        start = first - ghosts * outside if step < 0 else stop - ghosts * (not outside)
        return slice(start, start + ghosts)

    def _size(self, shells: int, regions: list[Region]) -> int:
        cells = sum((row.stop - row.start) * (lane.stop - lane.start) for row, lane in regions)
        return 1 + shells * cells * self.variables

    def _make_messages(self, shells: Shells) -> list[dict[int, Message]]:
        first = 0 if shells[0] == self.layout.shells[0] else shells[0]
        stop = self.layout.extent[0] if shells[1] == self.layout.shells[1] else shells[1]

        def message(buffer: Array, regions: list[Region]) -> Message:
            parts = []
            for index, (row, lane) in enumerate(regions):
                start, end = (self._size(stop - first, regions[:n]) for n in (index, index + 1))
                view = buffer[start:end].reshape(
                    stop - first, row.stop - row.start, self.variables, -1
                )
                parts.append(((slice(first, stop), row, slice(None), lane), view))
            return Message(buffer[: self._size(stop - first, regions)], parts)

        return [
            {rank: message(buffers[rank], each) for rank, each in regions.items()}
            for regions, buffers in zip((self.sent, self.received), self._buffers, strict=True)
        ]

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
        outgoing, incoming = self._messages(shells)
        outgoing = outgoing if send else {}
        incoming = incoming if senders is None else {rank: incoming[rank] for rank in senders}
        for message in outgoing.values():
            message.buffer[0] = provisional
            for place, view in message.parts:
                view[...] = field[place]
        self.team.swap(
            {rank: message.buffer for rank, message in outgoing.items()},
            {rank: message.buffer for rank, message in incoming.items()},
        )
        for message in incoming.values():
            for place, view in message.parts:
                field[place] = view
        return [rank for rank, message in incoming.items() if message.buffer[0]]
