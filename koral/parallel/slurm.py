"""Tells the tasks of `srun` from other processes that have Slurm's variables.

An interactive shell has those of a task, and hands them on to all that it starts: to its commands,
to `mpiexec`, and through `srun` and `sbatch` to other steps and jobs, which overwrite only some.
"""

import os
import re
import signal
import sys
from pathlib import Path

PROCESSES = Path("/proc")
PARENT, GROUP, TERMINAL = 1, 2, 4  # among the fields of a process's `stat` that follow its name
STEP_SIZE = "SLURM_STEP_NUM_TASKS"
SET_BY_MPIEXEC = {"MPI_LOCALNRANKS", "PMI_DEBUG"}  # by MPICH's two, beside PMI's own variables


def is_task() -> bool:
    """Whether `srun` has started this process, directly or through others, as one of its tasks."""
    return STEP_SIZE in os.environ and not _is_typed() and not _in_batch_script()


def stale_variables() -> list[str]:
    """Those with which Slurm has offered PMI or PMIx to another process than this one."""
    if STEP_SIZE not in os.environ:
        return []
    steps = {}
    if "PMI_JOBID" in os.environ and SET_BY_MPIEXEC.isdisjoint(os.environ):
        steps["PMI_"] = os.environ["PMI_JOBID"]
    if (namespace := os.environ.get("PMIX_NAMESPACE", "")).startswith("slurm.pmix."):
        steps["PMIX_"] = namespace.removeprefix("slurm.pmix.")
    stale = tuple(kind for kind, step in steps.items() if not is_task() or _is_another(step))
    return [name for name in os.environ if name.startswith(stale)]


def _is_another(step: str) -> bool:
    """The parts of a heterogeneous job go by the first one's name, and so cannot be told."""
    if "SLURM_HET_SIZE" in os.environ or not re.fullmatch(r"\d+\.\d+", step):
        return False
    return step.split(".") != [os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_STEP_ID")]


def _is_typed() -> bool:
    """At a prompt of `srun --pty`, which the first task alone has: no other runs what is typed."""
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    if (number := os.environ.get("SLURM_PROCID")) != "0":
        return number is None  # no task at all
    own, task = str(os.getpid()), os.environ.get("SLURM_TASK_PID", "")
    if not (_status(own, TERMINAL) or _status(task, TERMINAL)):
        return False
    # A script's commands stay in its process group. An interactive shell gives each a new one,
    # except within $(...), where it makes them ignore Ctrl-Z instead.
    by_shell = os.getpgrp() != _status(task, GROUP)
    return by_shell or signal.getsignal(signal.SIGTSTP) is signal.SIG_IGN or hasattr(sys, "ps1")


def _in_batch_script() -> bool:
    """Its daemon's title says so. If that is hidden, it is a lone task where the step had none."""
    daemon = _status(os.environ.get("SLURM_TASK_PID", ""), PARENT)
    if re.match(r"slurmstepd: \[\S+\.batch", _text(str(daemon), "cmdline")):
        return True
    per_node = re.findall(r"(?:^|,)(\d+)", os.environ.get("SLURM_STEP_TASKS_PER_NODE", "1"))
    return os.environ.get("SLURM_GTIDS") == "0" and "1" not in per_node


def _status(process: str, field: int) -> int:
    """0 if the process cannot be seen."""
    fields = _text(process, "stat").rpartition(")")[2].split()
    return int(fields[field]) if fields else 0


def _text(process: str, name: str) -> str:
    try:
        return (PROCESSES / process / name).read_text(errors="replace") if process else ""
    except OSError:
        return ""
