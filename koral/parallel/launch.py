"""Finds out whether this process is one of several that a launcher has started."""

import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from koral.parallel.team import SOLO, Team

# As set by MPICH and Intel MPI, Open MPI, MVAPICH, Cray's PALS, and srun.
SIZE_VARIABLES = (
    "PMI_SIZE",
    "OMPI_COMM_WORLD_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "PALS_LOCAL_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
INDEPENDENT = "To run independent copies, each with a folder of its own, set KORAL_MPI=0."
_alone = ContextVar("alone", default=False)


class LaunchError(RuntimeError):
    """Several processes were started, but they cannot reach each other."""


def world() -> Team:
    """The ranks that share the work."""
    return SOLO if _alone.get() else _joined()


@contextmanager
def alone() -> Iterator[None]:
    """Within this block each rank works as if there were no others."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


@functools.cache
def _joined() -> Team:
    sizes = (os.environ.get(name, "") for name in SIZE_VARIABLES)
    launched = next((int(size) for size in sizes if size.isdecimal()), 1)
    if launched == 1 or os.environ.get("KORAL_MPI") == "0":
        return SOLO
    try:
        from koral.parallel import mpi
    except (ImportError, RuntimeError) as error:
        raise LaunchError(
            f"This program was started as {launched} processes, but MPI cannot be loaded "
            f"({str(error).splitlines()[0]}). Install koral with its extra: "
            f'pip install ".[mpi]". {INDEPENDENT}'
        ) from None
    if mpi.MPI.COMM_WORLD.size == 1:
        raise LaunchError(
            f"This program was started as {launched} processes, but MPI sees only one: the "
            "launcher belongs to another MPI than the one that mpi4py has loaded. Use that MPI's "
            f"own mpiexec. {INDEPENDENT}"
        )
    return mpi.MpiTeam()
