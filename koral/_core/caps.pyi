from collections.abc import Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from koral._core.model import Model, ShellTask
from koral._types import Array

EXTRA_VARIABLES: int

def rows_of_scratch(variables: int) -> int: ...

class OwnRings(ShellTask):
    def __init__(
        self, model: Model, part: Array, lane: int, outward: int, on_axis: bool, field: Array
    ) -> None: ...

class Gather(OwnRings):
    def __init__(self, *rings: Any, primitives: Array | None = None) -> None: ...

class Scatter(OwnRings):
    def __init__(self, *rings: Any, update: Any, mass_flows: Array | None) -> None: ...

class Average(ShellTask):
    def __init__(
        self,
        model: Model,
        weight: float | None,
        with_flows: bool,
        *,
        parts: Sequence[Array],
        places: npt.NDArray[np.int_],
        frames: Array,
        whole: Array,
        scratch: Array,
        chunks: npt.NDArray[np.int_],
        orders: npt.NDArray[np.int_],
        slants: Array,
        harmonics: Array,
        cells: int,
        outward: float,
        full_circle: bool,
        is_fluid: bool,
    ) -> None: ...

class FarSide(ShellTask):
    def __init__(
        self,
        model: Model,
        parts: Sequence[Array],
        sources: Sequence[tuple[int, int]],
        signs: Array,
        lane: int,
        outward: int,
        field: Array,
    ) -> None: ...
