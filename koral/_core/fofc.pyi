from collections.abc import Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from koral._core.model import Model, Move, ShellTask
from koral._types import Array

ROUNDS: int
PASSES: int

class Limiter(ShellTask):
    def __init__(
        self,
        model: Model,
        shells: tuple[int, int],
        solve: Any,
        update: Any,
        draft: Any,
        swaps: Sequence[Any],
        *,
        with_caps: bool,
        dt: float,
        exchange: Array,
        marks: Array,
        rounds: npt.NDArray[np.uintc],
        ghosts: ShellTask,
        scratch: Array,
    ) -> None: ...
    def fill_ghosts(self) -> None: ...
    def mend(self, marked: int) -> int: ...
    def clear(self) -> None: ...
    def beside_caps(self, shells: tuple[int, int], north: int, south: int) -> bytearray: ...

class InCaps(ShellTask):
    def __init__(self, limiter: Limiter) -> None: ...

class Mending(Move):
    def __init__(self, limiter: Limiter) -> None: ...
