from collections.abc import Collection, Iterable

from koral._core.model import Model, Move, ShellTask

class Over(Move):
    def __init__(self, task: ShellTask, shells: tuple[int, int]) -> None: ...

class Plan:
    def __init__(
        self,
        model: Model,
        moves: Iterable[tuple[Move, str, str | None]],
        checks: Collection[int],
        timers: dict[str, float],
    ) -> None: ...
    def run(self, time: float, first: int = 0) -> tuple[int, int]: ...
