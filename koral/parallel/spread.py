"""Spread: an array of which each rank holds a block."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from koral._types import Array
from koral.parallel.team import Team

Block = tuple[slice, ...]
Part = tuple[Block, Array]


@dataclass(frozen=True)
class Spread:
    """`values` belong at `block` of an array of `shape`. Where blocks coincide, they add up."""

    team: Team
    shape: tuple[int, ...]
    block: Block
    values: Array
    axis: int  # across which `slabs` are cut

    def whole(self) -> Array:
        """All of it, on every rank."""
        if self.team.size == 1:
            return self.values
        result = np.empty(self.shape)  # slab by slab, since a gather makes several copies
        thickness = self.team.most_bytes * self.shape[self.axis] // max(1, result.nbytes)
        for block, values in self._gathered(self.team.everyones, thickness):
            result[block] = values
        return result

    def slabs(self) -> Iterator[Part]:
        """All of it on the root, in parts no larger than a rank's share; nothing on the others."""
        if self.team.size == 1:
            yield self.block, self.values
        else:
            yield from self._gathered(self.team.to_root, self.shape[self.axis] // self.team.size)

    def _gathered(self, gather: Callable[[Part], list[Part]], thickness: int) -> Iterator[Part]:
        axis, own = self.axis, self.block[self.axis]
        before, step = (slice(None),) * axis, max(1, thickness)
        for first in range(0, self.shape[axis], step):
            stop = min(first + step, self.shape[axis])
            low = max(first, own.start)
            high = max(low, min(stop, own.stop))
            place = (*self.block[:axis], slice(low - first, high - first), *self.block[axis + 1 :])
            part = self.values[(*before, slice(low - own.start, high - own.start))]
            if parts := gather((place, part)):
                shape = (*self.shape[:axis], stop - first, *self.shape[axis + 1 :])
                yield (*before, slice(first, stop)), _assembled(shape, parts)


def _assembled(shape: tuple[int, ...], parts: Iterable[Part]) -> Array:
    result = np.full(shape, -0.0)  # the one zero that changes no bit of what is added to it
    for block, values in parts:
        result[block] += values
    return result
