from collections.abc import Callable, Iterable, Sequence

from koral._core.model import Model, Move, ShellTask

class Over(Move):
    def __init__(self, task: ShellTask, shells: tuple[int, int]) -> None: ...

class Calling(Move):
    def __init__(self, function: Callable[..., object], counts: bool = False) -> None: ...

class Halt(Move): ...

class Plan:
    def __init__(
        self,
        model: Model,
        moves: Iterable[Move],
        names: Sequence[tuple[str, str | None]] = (),
        timers: dict[str, float] | None = None,
    ) -> None: ...
    def run(self, time: float = 0, first: int = 0, troubled: int = 0) -> tuple[int, int]: ...

def make(model: Model, moves: Sequence[Move]) -> None: ...
