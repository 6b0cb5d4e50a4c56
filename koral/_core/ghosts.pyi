from koral._checks import Array
from koral._core.model import Model

def copy_cells(
    model: Model, box: dict[str, list[int]], axis: int, origin: int, slope: int, primitives: Array
) -> None: ...
