from collections.abc import Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from koral._core.model import Model, ShellTask
from koral._types import Array

class Copies(ShellTask):
    shells: tuple[int, int]
    def __init__(self, model: Model, copies: Sequence[Any], field: Array) -> None: ...

class Packer(ShellTask):
    def __init__(
        self,
        model: Model,
        buffers: Sequence[Array],
        regions: npt.NDArray[np.int_],
        field: Array,
        back: bool,
    ) -> None: ...
