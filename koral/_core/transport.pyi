from typing import Any

from koral._core.model import Model, ShellTask, Term
from koral._types import Array

def scratch_planes(terms: int) -> int: ...
def transport(
    model: Model,
    shells: tuple[int, int],
    primitives: Array,
    *,
    update: Any,
    follow_up: ShellTask,
    scratch: Array,
    dt: float,
    draft: Any = None,
    speeds: Any = None,
    terms: tuple[Term, ...] = (),
    troubles: Array | None = None,
    counted: bool = True,
) -> tuple[int, float]: ...
