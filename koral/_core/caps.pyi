from typing import Any

import numpy as np
import numpy.typing as npt

from koral._core.model import Model
from koral._types import Array

EXTRA_VARIABLES: int
SCRATCH_ROWS: int

class PolarCap:
    def __init__(
        self,
        model: Model,
        *,
        buffer: Array,
        frames: Array,
        scratch: Array,
        lanes: npt.NDArray[np.int_],
        chunks: npt.NDArray[np.int_],
        orders: npt.NDArray[np.int_],
        slants: Array,
        harmonics: Array,
        cells: int,
        first_ring: int,
        first_cell: int,
        outward: float,
        full_circle: bool,
    ) -> None: ...
    def run(
        self,
        shells: tuple[int, int],
        conserved: Array,
        *,
        primitives: Array | None,
        weight: float,
        update: Any,
        mass_flows: Array | None,
        gather: bool,
        treat: bool,
    ) -> None: ...
    def cross(
        self,
        shells: tuple[int, int],
        primitives: Array,
        signs: Array,
        shift: int,
        *,
        gather: bool,
        fill: bool,
    ) -> None: ...
