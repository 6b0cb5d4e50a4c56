from koral._core.model import Model
from koral._types import Array

def average_neighbours(
    model: Model,
    shells: tuple[int, int],
    *,
    final_shells: tuple[int, int],
    conserved: Array,
    previous: Array,
    primitives: Array,
) -> None: ...
