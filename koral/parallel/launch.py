"""Finds out whether this process is one of several that a launcher has started."""

import functools
import json
import os
import re
import select
import stat
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar

from koral.parallel import slurm
from koral.parallel.team import SOLO, Team

# The job's size, as set by Open MPI, MVAPICH, and MPICH and Intel MPI. Slurm's counts only without
# these, since another launcher may start its helpers through srun.
SIZES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE")
# Cray's PALS and aprun, and launchers that speak PMIx alone, give a rank but not the job's size.
RANKS = ("PALS_RANKID", "ALPS_APP_PE", "PMIX_RANK")
JOBS = ("PALS_APID", "PMIX_NAMESPACE", "SLURM_JOB_ID", "SLURM_STEP_ID", "PMI_FD", "PMI_RANK")
CLAIM = "KORAL_RANK_TAKEN"  # by which process, and in which launch
INDEPENDENT = "To run independent copies, each with a folder of its own, set KORAL_MPI=0."
UNDER_SRUN = (
    "The MPICH of koral's extra `mpi` needs `srun --mpi=pmi2`, and Open MPI `srun --mpi=pmix`."
)
PATIENCE = 60.0  # seconds for MPI to start in, before a rank says that it is waiting
# A program of its own, since no thread of Python runs while MPI starts.
REMINDER = """
import select, sys
if not select.select([sys.stdin], [], [], float(sys.argv[1]))[0]:
    sys.stderr.write(sys.argv[2])
"""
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
    """The value of the first of these variables that is set for this process."""
    stale = slurm.stale_variables()
    values = (os.environ.get(name, "") for name in names if name not in stale)
    return next((int(value) for value in values if value.isdecimal()), None)


def _launched() -> tuple[int, bool]:
    """The fewest processes that have been started, and whether there may be more."""
    if size := _number(*SIZES):
        return size, False
    if slurm.is_task():
        return _number(slurm.STEP_SIZE) or 1, False
    # On a Cray, Slurm itself gives its shells the variables of PALS.
    if (rank := _number(*RANKS[-1:] if slurm.STEP_SIZE in os.environ else RANKS)) is None:
        return 1, False
    return max(rank + 1, _number("PALS_LOCAL_SIZE") or 1), True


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
    for name in slurm.stale_variables():  # MPI would believe them
        del os.environ[name]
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
        with _reminding():
            mpi.start()
    if mpi.MPI.COMM_WORLD.size == 1:
        if _by_srun():
            raise LaunchError(f"MPI sees only one: srun has not introduced them. {UNDER_SRUN}")
        raise LaunchError(
            "MPI sees only one: the launcher belongs to another MPI than the one that mpi4py has "
            "loaded. Use that MPI's own mpiexec."
        )
    return mpi.MpiTeam()


def _by_srun() -> bool:
    """Itself, and not an mpiexec within one of its tasks."""
    return slurm.is_task() and {*SIZES[:-1], *slurm.SET_BY_MPIEXEC}.isdisjoint(os.environ)


@contextmanager
def _reminding() -> Iterator[None]:
    """MPI waits for ever for a process that runs something else, so a long wait is explained."""
    message = (
        f"koral: still waiting for the other processes of this launch after {PATIENCE:g} s. "
        f"Each of them must import koral. {INDEPENDENT}\n"
    )
    command = [sys.executable, "-I", "-S", "-c", REMINDER, str(PATIENCE), message]
    with ExitStack() as stack:
        with suppress(OSError):
            reminder = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE))
            stack.callback(reminder.kill)
        yield


def _check_launcher(vendor: str, build: str) -> None:
    # Cray's MPICH does not say how it was built.
    lacks_pmix = vendor == "MPICH" and not re.search("pmix|cray", build, re.IGNORECASE)
    if "OMPI_COMM_WORLD_SIZE" in os.environ and lacks_pmix:
        raise LaunchError(
            "the launcher belongs to another MPI, Open MPI, and mpi4py has loaded MPICH. Use "
            "MPICH's mpiexec, which koral's extra `mpi` puts beside Python. Or `pip uninstall "
            "mpich`, and let MPI4PY_LIBMPI name Open MPI's libmpi.so if mpi4py does not find it."
        )
    if "PMIX_RANK" in os.environ and lacks_pmix and {"PMI_FD", "PMI_PORT"}.isdisjoint(os.environ):
        remedy = UNDER_SRUN if _by_srun() else "Use MPICH's own mpiexec."
        raise LaunchError(
            f"the launcher speaks PMIx, and the MPICH that mpi4py has loaded does not. {remedy}"
        )
    if (line := _number("PMI_FD")) is not None:
        _check_line(line)


def _check_line(line: int) -> None:
    ends = select.poll()
    ends.register(line, select.POLLHUP)
    with suppress(OSError):
        if stat.S_ISSOCK(os.fstat(line).st_mode):
            if not ends.poll(0):
                return
            raise LaunchError(
                "an earlier program has used up their line to the launcher (PMI_FD). Give each "
                "program an srun or mpiexec of its own."
            )
    raise LaunchError(
        "a program in between has closed its line to the launcher (PMI_FD). Start it from "
        "mpiexec or srun itself."
    )
