"""How many threads a run uses."""

import os
import warnings

from koral import _checks
from koral._core import machine
from koral.parallel import world

LEAST_CELLS_PER_THREAD = 2000  # with fewer, threads spend their time waiting for each other


def default_threads() -> int:
    """OMP_NUM_THREADS if it is set, and else this process's share of the cores that it may use."""
    if not machine.has_openmp():
        return 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, (cores or 1) // world().on_cores)


def checked_threads(threads: int | None, cells: int) -> int:
    """The count to use for a `threads` argument."""
    if threads is None:
        return max(1, min(default_threads(), cells // LEAST_CELLS_PER_THREAD))
    threads = _checks.integer("threads", threads, at_least=1)
    _checks.number("threads", threads, at_most=1024)
    if threads > 1 and not machine.has_openmp():
        warnings.warn(
            f"threads={threads}, but koral was built without OpenMP and is serial. "
            "Install it again with a compiler that has OpenMP.",
            stacklevel=4,
        )
        return 1
    return threads
