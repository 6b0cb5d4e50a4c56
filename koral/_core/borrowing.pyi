from koral._core.model import Model
from koral._types import Array

def borrow(
    model: Model,
    shell: int,
    slow_above: bool,
    *,
    conserved: Array,
    guess: Array,
    exchange: Array,
    primitives: Array,
    mass_flows: Array | None,
    dt: float,
    carry: float,
    fallback_dt: float,
) -> None: ...
