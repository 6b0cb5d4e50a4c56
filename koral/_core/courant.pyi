from koral._core.model import Model
from koral._types import Array

def crossing_rates(
    model: Model, box: dict[str, list[int]], primitives: Array, rates: Array
) -> None: ...
def extremes(model: Model, box: dict[str, list[int]], primitives: Array) -> tuple[float, float]: ...
