from koral._core.model import Model, ShellTask
from koral._types import Array

class Recovery(ShellTask):
    def __init__(
        self,
        model: Model,
        *,
        final_shells: tuple[int, int],
        conserved: Array,
        guess: Array,
        primitives: Array,
        exchange: Array,
        dt: float,
        carry: float = 0,
        fallback_dt: float = 0,
        keep: float = 0,
    ) -> None: ...
