from koral._core.model import Model
from koral._types import Array

def stop_inflow(
    model: Model, box: dict[str, list[int]], axis: int, side: int, primitives: Array
) -> None: ...
