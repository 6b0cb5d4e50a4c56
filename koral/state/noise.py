"""Random numbers that belong to cells, and so do not depend on how a grid is shared out."""

import numpy as np

from koral import _checks
from koral._types import Array
from koral.grid import Grid

PERTURBATION_IN_3D = 0.02


def checked_perturbation(amplitude: float, seed: int) -> tuple[float, int]:
    """The two arguments by which users ask for noise."""
    return (
        _checks.number("perturbation", amplitude, at_least=0, below=1),
        _checks.integer("seed", seed, at_least=0),
    )


def cell_noise(grid: Grid, seed: int, *coordinates: Array) -> Array:
    """Uniform between -1 and 1, for the cells of the grid that hold these points."""
    index = [
        np.searchsorted(grid.faces(name), values) - 1
        for name, values in zip(grid.names, coordinates, strict=True)
    ]
    cell = np.ravel_multi_index(tuple(index), grid.shape, "clip").astype(np.uint64)
    # The number at this place in the sequence of SplitMix64 (Steele, Lea & Flood 2014).
    bits = np.random.SeedSequence(seed).generate_state(1, np.uint64) + cell * 0x9E3779B97F4A7C15
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> shift)) * factor
    return np.asarray(bits / 2.0**63 - 1)
