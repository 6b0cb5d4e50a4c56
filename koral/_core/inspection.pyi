from koral._checks import Array
from koral._core.model import Model, ShellTask

class Inspection(ShellTask):
    def __init__(self, model: Model, trial: Array, guess: Array) -> None: ...

def magnetisations(model: Model, primitives: Array, peaks: Array) -> None: ...
