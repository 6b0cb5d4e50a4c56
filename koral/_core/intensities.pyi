from typing import Any

import numpy.typing as npt

from koral._core.model import Model, ShellTask
from koral._types import Array

class Kernels:
    def __init__(
        self,
        model: Model,
        *,
        rings: npt.NDArray[Any],
        azimuths: npt.NDArray[Any],
        table: Array,
        like: npt.NDArray[Any],
        faintest: float,
        brightest: float,
    ) -> None: ...
    def set_unit(self, unit: float) -> None: ...
    def streaming(
        self,
        source: npt.NDArray[Any],
        result: npt.NDArray[Any],
        dt: float,
        keep: float,
        last_shell: int,
    ) -> ShellTask: ...
    def fitting(self, intensities: npt.NDArray[Any], solve: Any, dt: float) -> ShellTask: ...
    def starting(
        self,
        intensities: npt.NDArray[Any],
        primitives: Array,
        box: dict[str, list[int]],
        from_m1: bool,
        are_ghosts: bool,
    ) -> ShellTask: ...
