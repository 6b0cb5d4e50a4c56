from koral._core.model import Model
from koral._types import Array

def conserve(
    model: Model, shells: tuple[int, int], primitives: Array, conserved: Array
) -> None: ...
def repair(
    model: Model,
    shells: tuple[int, int],
    *,
    final_shells: tuple[int, int],
    conserved: Array,
    previous: Array,
    primitives: Array,
) -> None: ...
