"""Team: what ranks ask of each other, here as a lone process answers it."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np
import numpy.typing as npt

from koral._types import Array

Item = TypeVar("Item")


class Team:
    """All ranks must make the same calls in the same order, except for `swap`."""

    rank = 0
    size = 1
    on_machine = 1  # ranks that share this one's memory
    on_cores = 1  # ranks that share its cores
    most_bytes = 2**28  # in one message. MPI counts in 32 bits, so more is sent in pieces

    @property
    def is_root(self) -> bool:
        """Whether this is the rank that writes files and messages."""
        return self.rank == 0

    def maximum(self, values: npt.ArrayLike) -> Array:
        """The largest over the ranks, element by element."""
        return np.asarray(values, dtype=np.float64)

    def any(self, flag: bool) -> bool:
        """Whether it is true on some rank."""
        return flag

    def total(self, values: npt.NDArray[Any]) -> npt.NDArray[Any]:
        """The sum over all ranks."""
        return values

    def everyones(self, item: Item) -> list[Item]:
        """Each rank's item."""
        return [item]

    def to_root(self, item: Item) -> list[Item]:
        """Each rank's item on the root, and none elsewhere."""
        return [item]

    def swap(self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
        """Send and fill these buffers, by rank, all at once."""
        if outgoing or incoming:
            raise ValueError("A lone process has no rank to swap with.")

    def standing_swap(
        self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]
    ) -> Callable[[], None]:
        """What does that `swap` at each call, and faster."""
        return lambda: self.swap(outgoing, incoming)

    def together(self) -> AbstractContextManager[None]:
        """An error on one rank within this block is raised on all."""
        return nullcontext()

    def swapping(self) -> AbstractContextManager[None]:
        """Around calls of `swap`, where a rank that fails cannot tell others: it ends them."""
        return nullcontext()

    def deferring(self) -> AbstractContextManager[None]:
        """Within `swapping`: hold an error back until the ranks next meet."""
        return nullcontext()

    def shared(self, error: BaseException) -> BaseException:
        """Mark an error that all ranks are about to raise."""
        return error


SOLO = Team()
