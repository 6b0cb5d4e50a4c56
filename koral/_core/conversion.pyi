from koral._core.model import Model
from koral._types import Array

LOWEST_FLOOR: float

def conserve(
    model: Model, shells: tuple[int, int], primitives: Array, conserved: Array
) -> None: ...
def magnetisations(model: Model, primitives: Array, peaks: Array) -> None: ...
