"""Runs the kernels of `pointwise` on arrays of any shape."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from koral._types import Array

VECTOR = 8  # doubles in the widest vector, and in a cache line


def on_cells(
    kernel: Callable[..., None], inputs: Sequence[Array] | Array, outputs: int, *arguments: Any
) -> Array:
    """The kernel's `outputs` results, each of the inputs' shape."""
    shape = inputs[0].shape
    size = math.prod(shape)
    padded = np.ones((len(inputs), size + -size % VECTOR))
    for row, values in zip(padded, inputs, strict=True):
        row[:size].reshape(shape)[...] = values
    result = np.empty((outputs, padded.shape[1]))
    kernel(padded, result, *arguments)
    return result[:, :size].reshape(outputs, *shape)
