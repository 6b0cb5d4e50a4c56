from typing import Any

from koral._core.model import Model, ShellTask
from koral._types import Array

class Recovery(ShellTask):
    def __init__(self, model: Model, solve: Any, exchange: Array) -> None: ...
