"""What all sources have in common."""

import numpy as np

from koral._core.model import Variable
from koral._types import Array
from koral.errors import ArgumentError
from koral.settings import Settings
from koral.stepping.tasks import Pace, WholeStep

PER_CHANGE = 8.0  # a source changes a cell by an eighth while a signal crosses it, at most


def gas_slots(settings: Settings) -> tuple[int, ...]:
    """The variables that change when gas gains mass or heat."""
    own = (*range(Variable.DENSITY, Variable.FIELD), Variable.ENTROPY)
    return (*own, *settings.variables.groups[0]["carried"])


def check_gas_moves(settings: Settings, name: str) -> None:
    """Refuse a source of gas in gas that is held still."""
    if settings.scheme.frozen_gas:
        raise ArgumentError(
            f"{name} acts on the gas, which frozen_gas holds as it is. Pass sources=[]."
        )


def pace_of(name: str, about: str, least: Array) -> Pace[WholeStep]:
    """For crossing rates that never change, given for all stored shells."""
    return Pace(name, about, lambda shells, _, rates: np.maximum(rates, least[slice(*shells)]))
