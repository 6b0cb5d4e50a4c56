"""A run lives in the user's process: with its signals, forks, threads and limits."""

import multiprocessing
import shutil
import signal
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import python, same_bits, script, small_box

import koral
from koral import _core
from koral.parallel import host, threads

needs_threads = pytest.mark.skipif(
    not _core.machine.has_openmp() or host.processor_quota() < 2 or len(host.usable_cores()) < 2,
    reason="needs OpenMP and two cores",
)


@contextmanager
def handled(number, handler):
    previous = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)


def at_step(step, number):
    return lambda sim: sim.steps == step and signal.raise_signal(number)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU"])
def test_a_signal_that_would_kill_saves_first_and_frees_the_folder(tmp_path, capsys, name):
    number = getattr(signal, name)
    with handled(number, signal.SIG_DFL), pytest.raises(SystemExit) as ended:
        small_box(tmp_path).run(steps=6, callback=at_step(3, number))
    assert ended.value.code == 128 + number
    assert f"Stopped by {name}" in capsys.readouterr().err
    assert koral.Simulation.resume(tmp_path).steps == 3
    assert not (tmp_path / "lock.json").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_the_users_handler_is_called_after_the_save_and_the_run_goes_on(tmp_path, number):
    saved, sim, plain = [], small_box(tmp_path), small_box()
    with handled(number, lambda *_: saved.append(koral.Simulation.resume(tmp_path).steps)):
        assert sim.run(steps=6, callback=at_step(3, number))
        assert sim.run(steps=1, callback=at_step(7, number))
    plain.run(steps=7)
    assert saved == [3, 7]
    assert same_bits(sim, plain)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_ignored_signal_stays_ignored(number):
    sim = small_box()
    with handled(number, signal.SIG_IGN):
        assert sim.run(steps=6, callback=at_step(3, number))
        assert signal.getsignal(number) is signal.SIG_IGN


def test_a_second_ctrl_c_acts_at_once():
    sim = small_box()
    with handled(signal.SIGINT, signal.default_int_handler), pytest.raises(KeyboardInterrupt):
        sim.run(
            steps=6, callback=lambda _: [signal.raise_signal(signal.SIGINT) for _ in "12"] and 1 / 0
        )


def test_handlers_that_python_does_not_know_or_a_callback_sets_stay():
    said = script("""
        import faulthandler, signal, sys
        from helpers import small_box
        faulthandler.register(signal.SIGUSR1, sys.stdout, all_threads=False)
        def callback(sim):
            signal.raise_signal(signal.SIGUSR1)
            signal.signal(signal.SIGTERM, print)
        small_box().run(steps=2, callback=callback)
        signal.raise_signal(signal.SIGUSR1)
        assert signal.getsignal(signal.SIGTERM) is print
    """)  # fmt: skip
    assert said.count("most recent call first") == 3


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_in_a_callback_holds_no_lock_and_can_be_ended_at_once(tmp_path):
    fork, sim = multiprocessing.get_context("fork"), small_box(tmp_path)
    lasting, brief = (fork.Process(target=time.sleep, args=(60,), daemon=True) for _ in "12")
    sim.run(steps=1, callback=lambda _: (lasting.start(), brief.start(), brief.terminate()))
    sim.run(steps=1)
    lasting.terminate()
    for child in (lasting, brief):
        child.join(20)
        assert child.exitcode == -signal.SIGTERM


def test_a_fork_that_unwinds_through_the_run_leaves_the_folder_to_its_parent(tmp_path):
    script("""
        import os, sys
        from helpers import small_box
        def callback(sim):
            if not os.fork():
                sys.exit() if sim.steps == 1 else 1 / 0
            os.wait()
            assert sorted(os.listdir(sys.argv[1] + "/checkpoints")) == ["checkpoint_00000000.h5"]
            assert os.path.exists(sys.argv[1] + "/lock.json")
        small_box(sys.argv[1]).run(steps=2, callback=callback)
    """, tmp_path)  # fmt: skip
    assert koral.Simulation.resume(tmp_path).steps == 2


@needs_threads
def test_threads_work_on_both_sides_of_a_fork():
    said = script("""
        import multiprocessing
        import koral
        def run(threads, sim=None):
            sim = sim or koral.problems.torus(shape=(80, 56), threads=threads)
            sim.run(steps=1)
            return sim.threads, sim.state.density.tobytes()
        def inherited():
            return run(2, ready)
        ready, before = koral.problems.torus(shape=(80, 56), threads=2), run(2)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            results = pool.map_async(run, [2, None]).get(100)
            results.append(pool.apply_async(inherited).get(100))
        results.append(run(2))
        print([count for count, _ in results], {cells for _, cells in results} == {before[1]})
    """, OMP_NUM_THREADS="")  # fmt: skip
    assert said == "[2, 1, 2, 2] True"


def test_a_fork_that_has_lost_its_threads_refuses_them(monkeypatch):
    monkeypatch.setattr(threads.Forks, "threads_lost", True)
    with pytest.raises(RuntimeError, match="spawn"):
        threads.Forks.check(2)
    assert small_box().run(steps=1)


@needs_threads
@pytest.mark.parametrize("binding", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "cores"}])
def test_bound_threads_use_all_cores_and_so_does_a_fork(binding):
    program = """
        import os
        from koral.parallel.threads import default_threads
        print(default_threads(), flush=True)
        os.wait() if os.fork() else print(len(os.sched_getaffinity(0)))
    """
    free = script(program, OMP_NUM_THREADS="")
    assert script(program, OMP_NUM_THREADS="", **binding) == free


VERSION_2 = {
    "cgroup": "0::/job/step",
    "mountinfo": "30 1 0:26 / {top} rw shared:4 - cgroup2 cgroup2 rw",
    "job/cpu.max": "350000 100000",
    "job/memory.max": "200000000",
    "job/step/cpu.max": "max 100000",
    "job/step/memory.max": "max",
}
VERSION_1_IN_A_CONTAINER = {
    "cgroup": "4:memory:/docker/a1\n3:cpu,cpuacct:/docker/a1/sub\n2:cpuset:/\n0::/",
    "mountinfo": "31 1 0:27 /docker/a1 {top}/memory rw - cgroup cgroup rw,memory\n"
    "32 1 0:28 /docker/a1 {top}/cpu rw - cgroup cgroup rw,cpu,cpuacct",
    "memory/memory.limit_in_bytes": "200000000",
    "cpu/cpu.cfs_quota_us": "-1",
    "cpu/cpu.cfs_period_us": "100000",
    "cpu/sub/cpu.cfs_quota_us": "175000",
    "cpu/sub/cpu.cfs_period_us": "50000",
}


@pytest.mark.parametrize("files", [VERSION_2, VERSION_1_IN_A_CONTAINER])
def test_control_groups_limit_threads_and_memory(tmp_path, monkeypatch, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.format(top=tmp_path) + "\n")
    monkeypatch.setattr(host, "PROCESS", tmp_path)
    monkeypatch.setattr(host, "usable_cores", lambda: set(range(64)))
    monkeypatch.delenv("OMP_NUM_THREADS")
    assert threads.default_threads() == (3 if _core.machine.has_openmp() else 1)
    koral.Grid.cartesian(x=(0, 1, 300), y=(0, 1, 300))
    with pytest.raises(MemoryError, match=r"limited to 0\.2 GB"):
        koral.Grid.cartesian(x=(0, 1, 600), y=(0, 1, 600))


def test_a_resume_checks_the_memory_too(tmp_path, monkeypatch):
    small_box(tmp_path).run(steps=0)
    monkeypatch.setattr(host, "memory_quota", lambda: 1e3)
    with pytest.raises(MemoryError, match="Ask for more"):
        koral.Simulation.resume(tmp_path)


def test_a_build_for_a_newer_processor_says_so(tmp_path):
    copy = Path(shutil.copytree(Path(koral.__file__).parent, tmp_path / "koral"))
    for name in _core.INSTRUCTION_SETS:
        for kernel in (copy / "_core" / name).glob("*.so"):
            kernel.unlink()
    said = python("-c", "import koral", cwd=tmp_path).stderr
    assert "this processor runs only" in said
    assert "without KORAL_BUILD_SETS" in said
