"""Who is a rank, under each launcher, and who is not."""

import signal
import socket
import textwrap
import time

import pytest
from helpers import finished, needs_mpi, on_ranks, script, start_ranks

import koral
from koral.parallel import launch

SRUN = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
WITHOUT_MPI = """
    import sys
    sys.modules["mpi4py"] = None
    import koral
    try:
        print(koral.problems.linear_wave().ranks)
    except koral.LaunchError as error:
        print(error)
"""


@pytest.mark.parametrize(
    ("variables", "outcome"),
    [
        ("PALS_RANKID=1 PALS_LOCAL_SIZE=1", "started as at least 2 processes"),
        ("PALS_RANKID=0 PALS_LOCAL_SIZE=3", "started as at least 3 processes"),
        ("PALS_RANKID=0 PALS_LOCAL_SIZE=1", None),
        ("PMIX_RANK=4", "started as at least 5 processes"),
        ("SLURM_STEP_NUM_TASKS=4", "started as 4 processes"),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=4040 PMIX_RANK=0", None),
        ("SLURM_NTASKS=4 SLURM_PROCID=0", None),  # a batch script, before its srun
        ("SLURM_STEP_NUM_TASKS=4 OMPI_COMM_WORLD_SIZE=1", None),
        ("PMI_SIZE=2 KORAL_MPI=0", None),
    ],
)
def test_what_the_launchers_variables_mean(variables, outcome):
    said = script(WITHOUT_MPI, **dict(pair.split("=") for pair in variables.split()))
    assert outcome in said if outcome else said == "1"


@needs_mpi
def test_ranks_find_each_other_when_only_mpi_knows_how_many_there_are():
    program = """
        import os
        from mpi4py import MPI
        for name in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE"):
            os.environ.pop(name, None)
        os.environ |= {"PALS_RANKID": str(MPI.COMM_WORLD.rank), "PALS_LOCAL_SIZE": "1"}
        import koral
        assert koral.problems.linear_wave().ranks == 2
    """
    done = on_ranks(2, "-c", textwrap.dedent(program))
    assert done.returncode == 0, done.stderr


CHILDREN = """
import multiprocessing, os, subprocess, sys
import koral

def alone():
    sim = koral.problems.linear_wave()
    sim.run(steps=2)
    return sim.ranks

if __name__ == "__main__" and sys.argv[1:]:
    assert alone() == 1
elif __name__ == "__main__":
    sim = koral.problems.linear_wave()
    if sim.rank == 0:
        subprocess.run([sys.executable, __file__, "child"], check=True)
        for method in ("fork", "spawn"):
            with multiprocessing.get_context(method).Pool(1) as pool:
                assert pool.apply(alone) == 1
        if not os.fork():
            sim.state.density
        assert os.wait()[1]
    sim.run(steps=2)
    assert sim.ranks == 2
"""


@needs_mpi
@pytest.mark.slow
def test_the_children_of_a_rank_are_serial_programs(tmp_path):
    (tmp_path / "program.py").write_text(CHILDREN)
    done = on_ranks(2, tmp_path / "program.py")
    assert done.returncode == 0, done.stderr
    assert "A forked process is no rank" in done.stderr


@needs_mpi
@pytest.mark.parametrize(
    ("variables", "vendor", "remedy"),
    [
        ({"OMPI_COMM_WORLD_SIZE": "2"}, "MPICH", "pip uninstall mpich"),
        ({"PMI_SIZE": "2", "PMI_FD": "97"}, None, "closed its line"),
        (SRUN | {"PMIX_RANK": "0"}, "MPICH", "srun --mpi=pmi2"),
        ({"PMIX_RANK": "1"}, "MPICH", "MPICH's own mpiexec"),
    ],
)
def test_what_would_abort_mpi_is_refused_before_it_starts(variables, vendor, remedy):
    said = script(f"""
        import mpi4py
        mpi4py.rc.initialize = False
        from mpi4py import MPI
        if {vendor!r}:
            MPI.get_vendor, MPI.Get_library_version = lambda: ({vendor!r}, ()), str
        import koral
        try:
            koral.problems.linear_wave()
        except koral.LaunchError as error:
            print(MPI.Is_initialized(), error)
    """, **variables)  # fmt: skip
    assert said.startswith("False")
    assert remedy in said


def test_a_line_to_the_launcher_serves_one_program():
    ours, launchers = socket.socketpair()
    with ours:
        with launchers:
            launch._check_line(ours.fileno())
        with pytest.raises(koral.LaunchError, match="of its own"):
            launch._check_line(ours.fileno())


def test_a_long_wait_for_the_other_ranks_is_explained_and_a_short_one_is_not(monkeypatch, capfd):
    with launch._reminding():
        pass
    assert not capfd.readouterr().err
    monkeypatch.setattr(launch, "PATIENCE", 0.01)
    deadline = time.monotonic() + 60
    with launch._reminding():
        while not (said := capfd.readouterr().err) and time.monotonic() < deadline:
            time.sleep(0.01)
    assert "still waiting for the other processes" in said


@needs_mpi
def test_sigusr1_to_the_launcher_saves_the_run(tmp_path):
    arguments = ["run", "torus", "--shape", "32x24", "--until", 1e6, "--snapshot-every", 5]
    job = start_ranks(2, "-m", "koral", *arguments, "--output", tmp_path)
    deadline = time.monotonic() + 120
    while not (tmp_path / "dumps" / "dump_00000001.h5").exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    job.send_signal(signal.SIGUSR1)
    done = finished(job)
    assert "Stopped by SIGUSR1" in done.stderr
    assert done.returncode == 128 + signal.SIGUSR1
    assert koral.Simulation.resume(tmp_path).time >= 5
    assert not (tmp_path / "lock.json").exists()
