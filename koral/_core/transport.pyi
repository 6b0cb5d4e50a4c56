from koral._core.model import Model, ShellTask
from koral._types import Array

SCRATCH_PLANES: int

def transport(
    model: Model,
    shells: tuple[int, int],
    own_shells: tuple[int, int],
    primitives: Array,
    conserved: Array,
    weight: float,
    scratch: Array,
    follow_up: ShellTask,
    lower_seam: Array | None = None,
    upper_seam: Array | None = None,
    seam_signs: tuple[float, float] = (0, 0),
    draft_start: Array | None = None,
    draft: Array | None = None,
    draft_weight: float = 0,
    speeds: Array | None = None,
    recall_speeds: bool = False,
    dt: float = 1,
    counted: bool = True,
    troubles: Array | None = None,
) -> tuple[int, float]: ...
