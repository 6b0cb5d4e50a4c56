from koral._checks import Array
from koral._core.model import Model

def crossing_rates(
    model: Model, box: dict[str, list[int]], primitives: Array, rates: Array
) -> None: ...
