"""What the modules below `Simulation` may ask of one."""

from abc import abstractmethod
from typing import Any

from koral.simulation.assembly import Assembly
from koral.state import State


class Runnable(Assembly):
    """A simulation that can start another of its kind and run it, as an estimate of costs does."""

    @abstractmethod
    def __init__(self, state: State, **settings: Any) -> None:
        """Start from a state."""

    @abstractmethod
    def run(self, *, steps: int, progress: bool) -> bool:
        """Advance by so many steps."""
