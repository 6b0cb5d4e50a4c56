from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import numpy.typing as npt

from koral._core.model import Model, ShellTask
from koral._types import Array

EXTRA_VARIABLES: int

def rows_of_scratch(variables: int) -> int: ...

class OwnRings(ShellTask):
    def __init__(
        self, model: Model, part: Array, variables: int, lane: int, outward: int, on_axis: bool
    ) -> None: ...

class Gather(OwnRings):
    def of(self, field: Array, primitives: Array | None = None) -> Self: ...

class Scatter(OwnRings):
    def to(self, field: Array, update: Any, mass_flows: Array | None) -> Self: ...

class Average(ShellTask):
    def __init__(
        self,
        model: Model,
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
    def adding(self, weight: float | None, with_flows: bool) -> Self: ...

class FarSide(ShellTask):
    def __init__(
        self,
        model: Model,
        parts: Sequence[Array],
        sources: Sequence[tuple[int, int]],
        signs: Array,
        lane: int,
        outward: int,
    ) -> None: ...
    def to(self, field: Array) -> Self: ...
