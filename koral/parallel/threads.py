"""How many threads a run uses, and what becomes of them in a fork."""

import multiprocessing
import os

from koral import _checks
from koral._core import machine
from koral.errors import warn
from koral.parallel import host, world

LEAST_CELLS_PER_THREAD = 2000  # with fewer, threads spend their time waiting for each other


def default_threads() -> int:
    """OMP_NUM_THREADS if it is set, and else this process's share of the cores that it may use."""
    if not machine.has_openmp():
        return 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    if multiprocessing.parent_process():  # a pool has a worker for each core already
        return 1
    team = world()
    share = min(len(host.usable_cores()) / team.on_cores, host.processor_quota() / team.on_machine)
    return max(1, int(share))


def checked_threads(threads: int | None, cells: int) -> int:
    """The count to use for a `threads` argument."""
    if threads is None:
        return max(1, min(default_threads(), cells // LEAST_CELLS_PER_THREAD))
    threads = _checks.integer("threads", threads, at_least=1)
    _checks.number("threads", threads, at_most=1024)
    if threads > 1 and not machine.has_openmp():
        warn(
            f"threads={threads}, but koral was built without OpenMP and is serial. "
            "Install it again with a compiler that has OpenMP."
        )
        return 1
    return threads


class Forks:
    """A child inherits OpenMP's list of idle threads but not the threads, so they end first."""

    threads_ended = True
    threads_lost = False

    @classmethod
    def before(cls) -> None:
        """In the parent, which starts its threads anew when it next needs them."""
        cls.threads_ended = machine.prepare_fork()

    @classmethod
    def in_child(cls) -> None:
        """Without this, all children of a bound thread would share its one core."""
        cls.threads_lost |= not cls.threads_ended
        if hasattr(os, "sched_setaffinity") and (cores := machine.bound_cores()):
            os.sched_setaffinity(0, cores)

    @classmethod
    def check(cls, threads: int) -> None:
        """Refuse what would hang."""
        if cls.threads_lost and threads > 1:
            raise RuntimeError(
                "This process is a fork, in which this build's OpenMP cannot start threads. Use "
                "threads=1, or multiprocessing's start method 'spawn'."
            )


os.register_at_fork(before=Forks.before, after_in_child=Forks.in_child)
