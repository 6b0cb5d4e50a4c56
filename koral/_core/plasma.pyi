from koral._core.model import Model
from koral._core.recovery import Recovery as Recovery

def connect(model: Model) -> None: ...
