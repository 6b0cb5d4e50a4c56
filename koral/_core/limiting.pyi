from collections.abc import Sequence
from typing import Any

from koral._core.model import Model, ShellTask
from koral._types import Array

class Limiter(ShellTask):
    def __init__(
        self,
        model: Model,
        *,
        conserved: Array,
        guess: Array,
        exchange: Array,
        marks: Array,
        mark: float,
        dt: float,
        carry: float,
        fallback_dt: float,
    ) -> None: ...
    def mark_caps(self, shells: tuple[int, int]) -> int: ...
    def mend(
        self,
        shells: tuple[int, int],
        *,
        update: Any,
        draft: Any,
        swaps: Sequence[Any],
        scratch: Array,
    ) -> int: ...
