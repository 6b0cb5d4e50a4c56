from koral._core.model import Model, ShellTask
from koral._types import Array

class TroubleFinder(ShellTask):
    def __init__(self, model: Model, trial: Array, guess: Array) -> None: ...
