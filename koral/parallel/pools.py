"""Independent tasks on any `concurrent.futures` executor: a pool of processes, Dask or another."""

import itertools
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from koral import _checks
from koral.errors import ArgumentError, ArgumentTypeError
from koral.parallel import host
from koral.parallel.launch import alone, world

Item = TypeVar("Item")
Result = TypeVar("Result")
AHEAD = 64  # tasks whose results may wait in memory for an earlier one
CONNECTION_SECONDS = 30


def checked_executor(executor: Any) -> Executor | None:
    """A Dask client stands for its executor."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not (executor is None or isinstance(executor, Executor)):
        raise ArgumentTypeError(
            "executor must be one of concurrent.futures, such as ProcessPoolExecutor(), or a Dask "
            f"client, not {executor!r}."
        )
    if executor is not None and world().size > 1:
        raise ArgumentError("executor takes the place of MPI here. Start a single process.")
    return executor


def cores() -> int:
    """Those that this process may use."""
    return max(1, int(min(len(host.usable_cores()), host.processor_quota())))


def _by_itself(function: Callable[[Item], Result], item: Item) -> Result:
    with alone():
        return function(item)


def shared_out(
    executor: Executor | None, function: Callable[[Item], Result], items: Iterable[Item]
) -> Generator[Result, None, None]:
    """As `map`, in order."""
    if executor is None:
        yield from map(function, items)
        return
    futures = (executor.submit(_by_itself, function, item) for item in items)
    waiting = deque(itertools.islice(futures, AHEAD))
    try:
        while waiting:
            yield waiting.popleft().result()
            waiting.extend(itertools.islice(futures, 1))
    finally:
        for future in waiting:
            future.cancel()


def _follow(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent. If that is killed, a run saves itself and ends."""

    def watch() -> None:
        while True:
            time.sleep(0.5)
            if os.getppid() != parent:
                os.kill(os.getpid(), signal.SIGTERM)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class LocalPool(Executor):
    """Worker processes, of which one may die without breaking the others.

    They are loky's, which take lambdas and need no `if __name__ == "__main__"` in a script.
    """

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers)
        self._processes: dict[int, Executor] = {}  # one for each thread

    def submit(
        self, function: Callable[..., Result], /, *args: Any, **kwargs: Any
    ) -> Future[Result]:
        return self._threads.submit(self._hand_over, function, *args, **kwargs)

    def _hand_over(self, function: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Result:
        import loky

        thread = threading.get_ident()
        if thread not in self._processes:
            self._processes[thread] = loky.ProcessPoolExecutor(
                1, initializer=_follow, initargs=(os.getpid(),), env={"OMP_NUM_THREADS": "1"}
            )
        try:
            return self._processes[thread].submit(function, *args, **kwargs).result()
        except BrokenExecutor:
            self._processes.pop(thread).shutdown()
            raise

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._threads.shutdown(wait, cancel_futures=cancel_futures)
        for process in self._processes.values():
            process.shutdown(wait)


@contextmanager
def chosen_pool(workers: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    """That of the command's --workers or --scheduler; None without either."""
    if workers is not None and scheduler is not None:
        raise ArgumentError("--scheduler brings its own workers; leave out --workers.")
    if scheduler is not None:
        with _dask_client(scheduler) as client:
            yield checked_executor(client)
    elif workers is not None:
        with LocalPool(_checks.integer("--workers", workers, at_least=1)) as pool:
            yield pool
    else:
        yield None


def _dask_client(scheduler: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise ArgumentError(
            '--scheduler needs Dask: run `pip install ".[dask]"` in the clone.'
        ) from None
    try:
        return distributed.Client(scheduler, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ArgumentError(
            f"--scheduler: no Dask scheduler answers at {scheduler!r} ({error}). Give the address "
            "that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from None
