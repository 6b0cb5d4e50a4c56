from enum import IntEnum

import numpy as np
import numpy.typing as npt

from koral._core.model import Model, Term
from koral._types import Array

class Given(IntEnum):
    HEATING = ...
    FORCE = ...
    MASS = ...
    EMISSION = ...
    GIVEN_SLOTS = ...

class Cooling(Term):
    def __init__(
        self,
        model: Model,
        sourced: tuple[int, ...],
        shells: tuple[int, int],
        *,
        target: Array,
        rate: Array,
        most_excess: float,
    ) -> None: ...

class Feed(Term):
    mass_rate: float
    field_rate: float
    def __init__(
        self,
        model: Model,
        sourced: tuple[int, ...],
        shells: tuple[int, int],
        *,
        pattern: Array,
        momentum: Array,
        enthalpy: float,
    ) -> None: ...

class Functions(Term):
    returned: int
    def __init__(
        self,
        model: Model,
        sourced: tuple[int, ...],
        shells: tuple[int, int],
        *,
        given: Array,
        source_limits: npt.NDArray[np.longlong],
    ) -> None: ...
