"""How a grid's cells lie in memory: as (shell, row, variable, lane), with ghost cells."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import numpy.typing as npt

from koral._core.model import StorageAxis
from koral._core.on_cells import VECTOR
from koral._types import Array

GHOSTS, MOST_GHOSTS = 2, 3  # for linear and for fifth-order reconstruction
SHELL, ROW, LANE = StorageAxis.SHELL.value, StorageAxis.ROW.value, StorageAxis.LANE.value


def aligned_zeros(*shape: int, dtype: npt.DTypeLike = np.float64) -> Array:
    """Zeros that start on a cache line, with slack for vectors that read past either end."""
    size, line = math.prod(shape), 8 * VECTOR // np.dtype(dtype).itemsize
    buffer = np.zeros(size + 5 * line, dtype)
    start = line + (-buffer.ctypes.data // buffer.itemsize) % line
    return buffer[start : start + size].reshape(shape)


@dataclass(frozen=True)
class Layout:
    """The storage of a grid of this shape. Vectors run along its second axis, or its only one."""

    shape: tuple[int, ...]
    ghosts: int = GHOSTS

    @cached_property
    def storage_axes(self) -> tuple[int, ...]:
        """Where each of the grid's axes is stored."""
        return (LANE,) if len(self.shape) == 1 else (SHELL, LANE, ROW)[: len(self.shape)]

    @cached_property
    def first(self) -> tuple[int, ...]:
        """The index of the first cell that is no ghost, by storage axis."""
        shell, row = (self.ghosts * (axis in self.storage_axes) for axis in (SHELL, ROW))
        return shell, row, VECTOR

    @cached_property
    def stop(self) -> tuple[int, ...]:
        """The index after the last cell that is no ghost."""
        cells = dict(zip(self.storage_axes, self.shape, strict=True))
        return tuple(first + cells.get(axis, 1) for axis, first in enumerate(self.first))

    @cached_property
    def extent(self) -> tuple[int, int, int]:
        """Shells, rows and lanes in all."""
        lines = math.ceil((self.stop[LANE] + self.ghosts) / VECTOR)
        lines += lines % 16 == 0  # or a cell's variables would crowd into a few cache sets
        return self.stop[0] + self.first[0], self.stop[1] + self.first[1], lines * VECTOR

    @property
    def shells(self) -> tuple[int, int]:
        """The first shell and the one after the last, without ghosts."""
        return self.first[SHELL], self.stop[SHELL]

    def with_ghosts(self, shells: tuple[int, int]) -> tuple[int, int]:
        """A range of shells, widened by the ghosts at each end of the grid that it reaches."""
        first, stop = shells
        return 0 if first == self.shells[0] else first, (
            self.extent[SHELL] if stop == self.shells[1] else stop
        )

    def allocate(self, variables: int) -> Array:
        """A field of zeros."""
        shells, rows, width = self.extent
        return aligned_zeros(shells, rows, variables, width)

    def copy(self, field: Array) -> Array:
        """An aligned copy."""
        copy = self.allocate(field.shape[2])
        copy[...] = field
        return copy

    def view(self, field: Array, ghosts: int = 0) -> Array:
        """The field as (variable, *grid axes), with this many layers of ghosts."""
        shell, row, lane = (
            slice(first - ghosts, stop + ghosts) if axis in self.storage_axes else 0
            for axis, (first, stop) in enumerate(zip(self.first, self.stop, strict=True))
        )
        return field.transpose(2, 0, 3, 1)[:, shell, lane, row]

    def across_rows(self, table: Array) -> Array:
        """A table (shell, slot, lane) as (slot, *the grid's first two axes), without ghosts."""
        shells = slice(*self.shells) if SHELL in self.storage_axes else 0
        return table.transpose(1, 0, 2)[:, shells, self.first[LANE] : self.stop[LANE]]

    def padded(self, field: Array) -> Array:
        """The view with all ghosts."""
        return self.view(field, self.ghosts)

    def fill_padding(self, field: Array) -> None:
        """Give the lanes beyond the ghosts harmless values, since vectors run over them."""
        first, stop = self.first[LANE], self.stop[LANE]
        # Unless given a copy, NumPy makes one of the target's size.
        field[..., : first - self.ghosts] = field[..., first : first + 1].copy()
        field[..., stop + self.ghosts :] = field[..., stop - 1 : stop].copy()
