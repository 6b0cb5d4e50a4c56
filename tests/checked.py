"""A plugin for pytest on the checked build, and tests that its checks bite. See .ci/checked."""

import ctypes
import sys
from pathlib import Path

import pytest
from helpers import python

NUMPYS_CACHE = 1024  # bytes; it reuses smaller blocks without the sanitizer's knowledge


def guard_the_slack():
    """Forbid all but one vector of the slack at each end of `aligned_zeros`."""
    from koral.grid import layout

    usual, allowed = layout.aligned_zeros, 8 * layout.VECTOR
    poison = ctypes.CDLL(None)["__asan_poison_memory_region"]
    poison.argtypes = ctypes.c_void_p, ctypes.c_size_t

    def guarded(*shape, **options):
        array = usual(*shape, **options)
        if (buffer := array.base).nbytes > NUMPYS_CACHE:
            start, stop = array.ctypes.data - allowed, array.ctypes.data + array.nbytes + allowed
            poison(buffer.ctypes.data, start - buffer.ctypes.data)
            poison(stop, buffer.ctypes.data + buffer.nbytes - stop)
        return array

    for name, module in list(sys.modules.items()):
        if name.startswith("koral.") and vars(module).get("aligned_zeros") is usual:
            module.aligned_zeros = guarded


def pytest_sessionstart():
    guard_the_slack()


def test_the_package_is_the_checked_one():
    from koral import _core

    assert Path(_core.transport.__file__).parents[3].name == "checked"


PRELUDE = """
import checked, helpers, numpy as np
from koral._core import conversion, ghosts, pointwise
from koral.grid import layout
checked.guard_the_slack()
space = helpers.small_box()._space
"""
MISTAKES = {
    "an index where no error can be raised": (
        "ghosts.Packer(space.model, [np.ones((9, 9))], np.ones((1, 0), int), space.primitives, 0)"
        ".run((2, 3))",
        "Fatal Python error",
    ),
    "a field with too few shells": (
        "conversion.conserve(space.model, (2, 10), space.primitives, space.conserved[:9].copy())",
        "AddressSanitizer: heap-buffer-overflow",
    ),
    "a write into the slack": (
        "pointwise.describe_light(np.ones((4, 16)), layout.aligned_zeros(15, 16))",
        "AddressSanitizer: use-after-poison",
    ),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_ends_the_program(name):
    mistake, report = MISTAKES[name]
    done = python("-c", PRELUDE + mistake)
    assert done.returncode != 0
    assert report in done.stderr
