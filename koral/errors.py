"""The errors of a run and of its files. Bad arguments raise ValueError or TypeError."""

from typing import Any


class FileFormatError(ValueError):
    """A file is foreign, damaged, or from a newer release."""


class FolderInUseError(RuntimeError):
    """Another simulation is writing to the folder, or has written to it since this one did."""


class SimulationError(RuntimeError):
    """A run broke down. `last_good_state` is the State before the step in which it did."""

    def __init__(self, message: str, last_good_state: Any = None) -> None:
        super().__init__(message)
        self.last_good_state = last_good_state
