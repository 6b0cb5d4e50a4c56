from koral._core.model import Model
from koral._types import Array

def copy_cells(
    model: Model,
    box: dict[str, list[int]],
    axis: int,
    origin: int,
    slope: int,
    signs: Array | None,
    field: Array,
) -> None: ...
