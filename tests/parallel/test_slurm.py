"""Slurm's tasks, shells and batch scripts, with the variables that Slurm 22.05 gives them."""

import os
import shlex
import subprocess
import sys
import textwrap

import pytest
from helpers import needs_mpi, on_ranks

from koral.parallel import launch, slurm

SHELL = {
    "SLURM_JOB_ID": "4",
    "SLURM_STEP_ID": "0",
    "SLURM_STEP_NUM_TASKS": "2",
    "SLURM_STEP_TASKS_PER_NODE": "2",
    "SLURM_GTIDS": "0,1",
    "SLURM_PROCID": "0",
    "SLURM_PTY_PORT": "38535",
    "SLURM_TASK_PID": "1",
}
PMI = {"PMI_JOBID": "4.0", "PMI_SIZE": "2", "PMI_RANK": "0", "PMI_FD": "11"}
PMIX = {"PMIX_NAMESPACE": "slurm.pmix.4.0", "PMIX_RANK": "0"}
NEXT_STEP = {"SLURM_STEP_ID": "1", "SLURM_STEP_NUM_TASKS": "3"}
ONE_TO_A_NODE = {"SLURM_STEP_TASKS_PER_NODE": "1(x2)", "SLURM_GTIDS": "0"}
OWN_TASK = {"SLURM_TASK_PID": str(os.getpid())}
TERMINAL = 34817


@pytest.fixture
def started(tmp_path, monkeypatch):
    """Puts this process below the task 1, whose daemon has this title."""

    def start(variables, terminal=0, own_terminal=0, title="slurmstepd: [4.0]"):
        files = {
            "1/stat": f"1 (a) b) S 2 {os.getpgrp() + 1} 1 {terminal}",
            "2/cmdline": title,
            f"{os.getpid()}/stat": f"9 (python) R 2 {os.getpgrp()} 1 {own_terminal}",
        }
        for name, text in files.items():
            (tmp_path / name).parent.mkdir()
            (tmp_path / name).write_text(text)
        monkeypatch.setattr(slurm, "PROCESSES", tmp_path)
        for name, value in (SHELL | variables).items():
            monkeypatch.setenv(name, value)

    return start


@pytest.mark.parametrize("offered", [{}, PMI, PMIX], ids=["none", "pmi2", "pmix"])
class TestFromAnInteractiveShell:
    @pytest.mark.parametrize("own_terminal", [TERMINAL, 0], ids=["typed", "detached"])
    def test_a_command_is_serial(self, started, offered, own_terminal):
        started(offered, TERMINAL, own_terminal)
        assert launch._launched() == (1, False)

    def test_pythons_own_prompt_is_serial(self, started, offered, monkeypatch):
        started(offered | OWN_TASK, own_terminal=TERMINAL)
        monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
        assert launch._launched() == (1, False)

    @pytest.mark.parametrize("task", "02")
    def test_srun_starts_ranks_that_forget_the_shells_step(self, started, offered, task):
        started(offered | NEXT_STEP | {"SLURM_PROCID": task})
        assert launch._launched() == (3, False)
        assert set(slurm.stale_variables()) == set(offered)

    @pytest.mark.parametrize(
        "mpiexec", [{"OMPI_COMM_WORLD_SIZE": "5"}, {"PMI_SIZE": "5", "MPI_LOCALNRANKS": "5"}]
    )
    def test_mpiexec_starts_ranks(self, started, offered, mpiexec):
        started(offered | mpiexec, TERMINAL, TERMINAL)
        assert launch._launched() == (5, False)

    @pytest.mark.parametrize(
        ("variables", "title"),
        [(ONE_TO_A_NODE, "slurmstepd: [5.batch]"), ({"SLURM_GTIDS": "0"}, "")],
        ids=["by its daemon", "by its count"],
    )
    def test_a_batch_script_is_serial(self, started, offered, variables, title):
        started(offered | variables | {"SLURM_JOB_ID": "5"}, title=title)
        assert launch._launched() == (1, False)


@pytest.mark.parametrize(
    "variables",
    [PMI, PMIX, PMI | ONE_TO_A_NODE, PMIX | {"SLURM_JOB_ID": "5", "SLURM_HET_SIZE": "2"}],
)
def test_a_task_keeps_what_its_own_step_offers(started, variables):
    started(variables)
    assert launch._launched() == (2, False)
    assert not slurm.stale_variables()


ON_A_TERMINAL = """
import os, pty, signal, sys
signal.signal(signal.SIGTSTP, signal.SIG_DFL)
child, terminal = pty.fork()
if not child:
    os.execvpe("bash", sys.argv[1:], os.environ | {"SLURM_TASK_PID": str(os.getpid())})
os.waitpid(child, 0)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("flags", "is_task"), [("-ic", False), ("-c", True)])
def test_on_a_real_terminal_a_script_runs_in_every_task_and_a_prompt_in_one(
    tmp_path, flags, is_task
):
    program = f"import runpy; print(runpy.run_path({slurm.__file__!r})['is_task']())"
    ask = shlex.join([sys.executable, "-c", program])
    lines = f"{ask} > said; echo $({ask}) >> said; nohup {ask} >> said & wait"
    command = [sys.executable, "-c", ON_A_TERMINAL, "bash", "--norc", flags, lines]
    subprocess.run(command, cwd=tmp_path, env=os.environ | SHELL, check=True, timeout=60)
    assert (tmp_path / "said").read_text().split() == [str(is_task)] * 3


@needs_mpi
def test_mpi_does_not_see_the_variables_of_another_step():
    program = f"""
        import os
        os.environ |= {SHELL | NEXT_STEP} | ({PMIX} if "PMI_FD" in os.environ else {PMI})
        import koral
        assert koral.problems.linear_wave().ranks == 2
        assert "4.0" not in os.getenv("PMI_JOBID", "") + os.getenv("PMIX_NAMESPACE", "")
    """
    done = on_ranks(2, "-c", textwrap.dedent(program))
    assert done.returncode == 0, done.stderr
