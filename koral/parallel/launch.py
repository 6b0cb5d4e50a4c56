"""Finds out whether this process is one of several that a launcher has started."""

import functools
import json
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from koral.parallel.team import SOLO, Team

# The job's size, as set by MPICH and Intel MPI, Open MPI, MVAPICH, and srun. The last is also set
# where another launcher starts its helpers through srun, and then counts those.
SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
# Cray's PALS and aprun, and launchers that speak PMIx alone, give a rank but not the job's size.
RANKS = ("PALS_RANKID", "ALPS_APP_PE", "PMIX_RANK")
JOBS = ("PALS_APID", "PMIX_NAMESPACE", "SLURM_JOB_ID", "SLURM_STEP_ID", "PMI_FD", "PMI_RANK")
CLAIM = "KORAL_RANK_TAKEN"  # by which process, and in which launch
INDEPENDENT = "To run independent copies, each with a folder of its own, set KORAL_MPI=0."
_alone = ContextVar("alone", default=False)


class LaunchError(RuntimeError):
    """Several processes were started, but they cannot reach each other."""


def world() -> Team:
    """The ranks that share the work."""
    return SOLO if _alone.get() else _joined(os.getpid())


@contextmanager
def alone() -> Iterator[None]:
    """Within this block each rank works as if there were no others."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


def _number(*names: str) -> int | None:
    """The value of the first of these variables that is set."""
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def _launched() -> tuple[int, bool]:
    """The fewest processes that have been started, and whether there may be more."""
    if size := _number(*SIZES[:-1]):
        return size, False
    # `srun --pty` gives its terminal to the first task alone.
    if not os.environ.get("SLURM_PTY_PORT") and (size := _number(SIZES[-1])):
        return size, False
    if (rank := _number(*RANKS)) is None:
        return 1, False
    return max(rank + 1, _number("PALS_LOCAL_SIZE") or 1), "SLURM_PTY_PORT" not in os.environ


def _claim_rank(process: int) -> bool:
    """False in a rank's child, which has inherited the launcher's variables but is no rank."""
    launch = json.dumps([os.environ.get(name) for name in (*SIZES, *RANKS, *JOBS)])
    owner, _, claimed = os.environ.get(CLAIM, "").partition(" ")
    if claimed == launch and owner != str(process):
        return False
    os.environ[CLAIM] = f"{process} {launch}"
    return True


@functools.cache
def _joined(process: int) -> Team:
    """Once in each process, forks included."""
    least, perhaps_more = _launched()
    if os.environ.get("KORAL_MPI") == "0" or (least == 1 and not perhaps_more):
        return SOLO
    if not _claim_rank(process):
        return SOLO
    try:
        team = _connect()
    except LaunchError as obstacle:
        if least == 1:  # if there are others, they refuse
            return SOLO
        count = f"{'at least ' * perhaps_more}{least}"
        raise LaunchError(
            f"This program was started as {count} processes, but {obstacle} {INDEPENDENT}"
        ) from None
    return team


def _connect() -> Team:
    """MPI aborts the program if it cannot start, so what would make it fail is ruled out first."""
    ours_to_start = "mpi4py.MPI" not in sys.modules
    try:
        import mpi4py

        if ours_to_start:
            mpi4py.rc.initialize = mpi4py.rc.finalize = False
        from koral.parallel import mpi
    except (ImportError, RuntimeError) as error:
        raise LaunchError(
            f"MPI cannot be loaded ({str(error).splitlines()[0]}). Install koral with its extra: "
            'pip install ".[mpi]".'
        ) from None
    if not mpi.MPI.Is_initialized():
        _check_launcher(mpi.MPI.get_vendor()[0], mpi.MPI.Get_library_version())
        mpi.start()
    if mpi.MPI.COMM_WORLD.size == 1:
        raise LaunchError(
            "MPI sees only one: the launcher belongs to another MPI than the one that mpi4py has "
            "loaded. Use that MPI's own mpiexec."
        )
    return mpi.MpiTeam()


def _check_launcher(vendor: str, build: str) -> None:
    if "OMPI_COMM_WORLD_SIZE" in os.environ and vendor == "MPICH" and "pmix" not in build.lower():
        raise LaunchError(
            "the launcher belongs to another MPI, Open MPI, and mpi4py has loaded MPICH. Use "
            "MPICH's mpiexec, which koral's extra `mpi` puts beside Python. Or `pip uninstall "
            "mpich`, and let MPI4PY_LIBMPI name Open MPI's libmpi.so if mpi4py does not find it."
        )
    if (line := _number("PMI_FD")) is not None:
        with suppress(OSError):
            if stat.S_ISSOCK(os.fstat(line).st_mode):
                return
        raise LaunchError(
            "a program in between has closed its line to the launcher (PMI_FD). Start it from "
            "mpiexec itself."
        )
