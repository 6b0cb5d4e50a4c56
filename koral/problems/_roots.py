"""Roots for many cells at once. Importing SciPy's would add a quarter to a torus run's memory."""

from collections.abc import Callable
from typing import Any

import numpy as np

from koral._types import Array


def bisect(function: Callable[[Array], Array], low: Any, high: Any) -> Array:
    """Where `function` changes sign between two bounds, to round-off; `high` if it does not."""
    low_sign = np.sign(function(low))
    for _ in range(56):
        middle = (low + high) / 2
        is_below = np.sign(function(middle)) == low_sign
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return high
