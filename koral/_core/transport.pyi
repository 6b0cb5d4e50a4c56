from typing import Any

from koral._core.model import Model, ShellTask, Term
from koral._types import Array

def scratch_planes(terms: int) -> int: ...

class Transport:
    def __init__(self, model: Model, terms: tuple[Term, ...], scratch: Array) -> None: ...
    def run(
        self,
        shells: tuple[int, int],
        primitives: Array,
        update: Any,
        follow_up: ShellTask,
        dt: float,
        draft: Any = None,
        speeds: Any = None,
        troubles: Array | None = None,
        counted: bool = True,
    ) -> tuple[int, float]: ...
