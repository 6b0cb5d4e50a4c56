from typing import Any

from koral._core.model import FluxFinder, Model, Move, ShellTask, Term
from koral._types import Array

def scratch_planes(terms: int) -> int: ...

class Pass(Move):
    def __call__(self) -> tuple[int, float]: ...

class Transport:
    def __init__(
        self, model: Model, finder: FluxFinder, terms: tuple[Term, ...], scratch: Array
    ) -> None: ...
    def sweep(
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
    ) -> Pass: ...
