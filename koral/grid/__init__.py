"""Cells: their coordinates, their metric, their rank and their place in memory."""

from koral.grid.grid import Grid

__all__ = ["Grid"]
