"""The errors and warnings of arguments, of a run and of its files."""

import inspect
import warnings
from pathlib import Path
from typing import Any


class ArgumentError(ValueError):
    """An argument cannot be used. Unlike any other ValueError, it is known not to be a bug."""


class ArgumentTypeError(TypeError):
    """An argument is of the wrong type. Unlike any other TypeError, it is known not to be a bug."""


class FileFormatError(ValueError):
    """A file is foreign, damaged, or from a newer release."""


class FolderInUseError(RuntimeError):
    """Another simulation is writing to the folder, or has written to it since this one did."""


class SimulationError(RuntimeError):
    """A run broke down. `last_good_state` is the State before the step in which it did."""

    def __init__(self, message: str, last_good_state: Any = None) -> None:
        super().__init__(message)
        self.last_good_state = last_good_state


class UnsoundRunWarning(UserWarning):
    """A run goes on, but something has happened in it that puts its results in doubt."""


class UnresolvedRunWarning(UserWarning):
    """A run may be sound, but its grid or its physics does not hold what its results need."""


class ObservingWarning(UserWarning):
    """A ray-traced image, spectrum or light curve is incomplete or in doubt."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """A warning that points at the user's line, however deep in the package it arises."""
    package, frame, level = Path(__file__).parent, inspect.currentframe(), 1
    while frame and frame.f_back:
        path = Path(frame.f_code.co_filename)
        if not path.is_relative_to(package) and path.name != "contextlib.py":
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
