"""Runs that are stopped, killed or starved of disk lose nothing."""

import errno
import itertools
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import STRONG_COUPLING, same_bits, small_box, small_torus, stirred_box
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral import _core
from koral._core.model import Variable

CADENCES = {"snapshot_every": 2, "history_every": 1, "average_every": 4, "checkpoint_every": 3}


def torus_in(folder, **options):
    return small_torus(shape=(24, 12), output=koral.Output(folder, **CADENCES), **options)


def results(folder):
    """The bytes of all files but the checkpoints, which hold the wall time."""
    paths = [
        path for path in folder.rglob("*") if path.is_file() and path.parent.name != "checkpoints"
    ]
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def open_everything(folder):
    run = koral.open_run(folder)
    assert all(np.isfinite(state.density).all() for state in run.snapshots)
    assert all(window.end > window.start for window in run.averages)
    if (folder / "history.h5").exists():
        assert (np.diff(run.history["time"]) > 0).all()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    sim = torus_in(folder)
    sim.run(12)
    return sim, results(folder)


def assert_finishes_like(unbroken, folder, **options):
    sim = koral.Simulation.resume(folder, **options)
    sim.run(12)
    assert same_bits(sim, unbroken[0])
    assert sim.zone_cycles == unbroken[0].zone_cycles
    assert results(folder) == unbroken[1]


@pytest.mark.every_set
@pytest.mark.parametrize("steps", [0, 3, 14])
def test_resume_anywhere_on_any_thread_count(tmp_path, unbroken, steps):
    torus_in(tmp_path / "first").run(12, steps=steps)
    moved = shutil.move(tmp_path / "first", tmp_path / "moved")
    assert_finishes_like(unbroken, moved, threads=1 + _core.machine.has_openmp())


@pytest.mark.parametrize("integrator", ["imex", "three_stage", "midpoint"])
@pytest.mark.parametrize("shape", [(9,), (6, 5, 4)])
def test_resume_with_fixed_ghosts(tmp_path, shape, integrator):
    options = {
        "boundaries": "fixed",
        "radiation": STRONG_COUPLING,
        "scheme": koral.Scheme(integrator=integrator),
    }
    whole = koral.Simulation(stirred_box(shape), **options)
    whole.run(steps=6)
    koral.Simulation(stirred_box(shape), output=koral.Output(tmp_path), **options).run(steps=3)
    resumed = koral.Simulation.resume(tmp_path)
    resumed.run(steps=3)
    assert same_bits(resumed, whole)


@pytest.mark.parametrize("failing", [2, 3, 5, 8, 9, 12, 15])
def test_a_full_disk_at_any_write(tmp_path, unbroken, monkeypatch, failing):
    writes = itertools.count(1)

    def fsync(_):
        if next(writes) >= failing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="No space left"):
            torus_in(tmp_path).run(12)
    open_everything(tmp_path)
    assert_finishes_like(unbroken, tmp_path)


def test_a_write_that_fails_halfway_leaves_no_part(tmp_path, unbroken):
    sim = torus_in(tmp_path)
    sim.run(4)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"Could not write .*too large"):
            sim.run(12)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.rglob("*.partial"))
    assert_finishes_like(unbroken, tmp_path)


KILLED_WHILE_WRITING = """
import itertools, os, sys
from test_resume import torus_in
writes = itertools.count(1)
os.fsync = lambda _: next(writes) == int(sys.argv[2]) and os.kill(os.getpid(), 9)
torus_in(sys.argv[1]).run(12)
"""


@pytest.mark.parametrize("write", [3, 10])
def test_a_kill_in_the_middle_of_a_write(tmp_path, unbroken, request, write):
    command = [sys.executable, "-c", KILLED_WHILE_WRITING, tmp_path, str(write)]
    assert (
        subprocess.run(command, cwd=request.path.parent, check=False).returncode == -signal.SIGKILL
    )
    assert list(tmp_path.rglob("*.partial"))
    open_everything(tmp_path)
    assert_finishes_like(unbroken, tmp_path)


def test_a_damaged_checkpoint_is_named_and_the_one_before_used(tmp_path, unbroken):
    torus_in(tmp_path).run(9)
    older, newest = sorted((tmp_path / "checkpoints").iterdir())
    newest.write_bytes(newest.read_bytes()[:-100])
    with pytest.warns(UserWarning, match=f"{newest.name} is damaged.*{older.name}"):
        assert_finishes_like(unbroken, tmp_path)


@given(st.floats(0, 1, exclude_max=True), st.integers(0, 7))
def test_any_flipped_bit_is_detected(tmp_path_factory, place, bit):
    folder = tmp_path_factory.mktemp("run")
    small_box(folder).run(steps=0)
    (path,) = (folder / "checkpoints").iterdir()
    content = bytearray(path.read_bytes())
    content[int(place * len(content))] ^= 1 << bit
    path.write_bytes(content)
    with pytest.raises(koral.FileFormatError, match=path.name):
        koral.Simulation.resume(folder)


def test_checkpoints_by_wall_clock_shorten_no_step_and_the_newest_are_kept(tmp_path):
    sim = small_box(tmp_path, checkpoint_minutes=1e-9, keep_checkpoints=3)
    plain = koral.Simulation(stirred_box((8, 8)), radiation=STRONG_COUPLING)
    sim.run(steps=7)
    plain.run(steps=7)
    assert same_bits(sim, plain)
    assert sorted(path.stem[-1] for path in (tmp_path / "checkpoints").iterdir()) == ["5", "6", "7"]


@pytest.mark.parametrize(
    ("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_finishes_the_step_and_saves(tmp_path, unbroken, capsys, number, raised):
    sim, handler = torus_in(tmp_path), signal.getsignal(number)
    with pytest.raises(raised):
        sim.run(12, callback=lambda sim: sim.steps == 5 and signal.raise_signal(number))
    assert f"koral resume {tmp_path}" in capsys.readouterr().err
    assert signal.getsignal(number) is handler
    assert koral.Simulation.resume(tmp_path).steps == 5
    assert_finishes_like(unbroken, tmp_path)


def test_a_wall_time_limit_saves_and_returns_false(tmp_path, unbroken, capsys):
    assert not torus_in(tmp_path).run(12, wall_minutes=0.3 / 60, callback=lambda _: time.sleep(0.1))
    assert "koral resume" in capsys.readouterr().err
    assert_finishes_like(unbroken, tmp_path)


def test_a_failing_callback_costs_no_work(tmp_path):
    with pytest.raises(ZeroDivisionError):
        small_box(tmp_path).run(steps=9, callback=lambda sim: 1 / (sim.steps - 4))
    assert koral.Simulation.resume(tmp_path).steps == 4


def test_a_changed_cadence_acts_at_once(tmp_path):
    small_box(tmp_path, snapshot_every=1).run(0.25)
    koral.Simulation.resume(tmp_path, snapshot_every=0.1).run(0.5)
    run = koral.open_run(tmp_path)
    assert run.times.tolist() == run.history["time"].tolist() == [0, 0.3, 0.4, 0.5]


def test_users_functions_are_named_when_missing_and_resume_exactly(tmp_path):
    def breathing(time, x, y):
        return {"density": 1 + 0.1 * np.sin(9 * time + y)}

    def sooty(density, temperature):
        return 5 * density / temperature

    own = {
        "boundaries": {"x": (breathing, "outflow")},
        "radiation": koral.Radiation(scattering=sooty),
    }
    columns = {"peak": lambda state: state.density.max()}
    whole = koral.Simulation(stirred_box(), **own)
    whole.run(steps=6)
    koral.Simulation(stirred_box(), output=koral.Output(tmp_path, columns=columns), **own).run(
        steps=3
    )
    with pytest.raises(
        ValueError, match=r"boundaries= \(with breathing\) and radiation= \(with sooty\)"
    ):
        koral.Simulation.resume(tmp_path)
    with pytest.raises(ValueError, match="peak"):
        koral.Simulation.resume(tmp_path, **own)
    with pytest.raises(ValueError, match="boundaries differs"):
        koral.Simulation.resume(tmp_path, **own | {"boundaries": "periodic"})
    resumed = koral.Simulation.resume(tmp_path, columns=columns, **own)
    resumed.run(steps=3)
    assert same_bits(resumed, whole)
    assert np.isfinite(koral.open_run(tmp_path).history["peak"]).all()


def test_results_are_overwritten_only_when_asked(tmp_path):
    late = small_box(tmp_path)
    small_box(tmp_path, snapshot_every=0.1).run(0.3)
    (tmp_path / "dumps" / "notes.txt").write_text("mine")
    before = results(tmp_path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        small_box(tmp_path)
    with pytest.raises(FileExistsError):
        late.run(steps=1)
    sim = small_box(tmp_path, overwrite=True)
    assert results(tmp_path) == before
    sim.run(steps=1)
    assert len(koral.open_run(tmp_path).snapshots) == 2
    assert (tmp_path / "dumps" / "notes.txt").read_text() == "mine"


def test_a_second_writer_is_refused_and_readers_are_not(tmp_path):
    seen = []

    def meanwhile(_):
        seen.append(koral.open_run(tmp_path).snapshots[-1].time)
        for other in (koral.Simulation.resume(tmp_path), small_box(tmp_path, overwrite=True)):
            with pytest.raises(koral.FolderInUseError, match="locked"):
                other.run(steps=1)

    sim = small_box(tmp_path, snapshot_every=0.1)
    sim.run(0.2, callback=meanwhile, callback_every=0.1)
    assert seen == [0.1, 0.2]
    koral.Simulation.resume(tmp_path).run(0.3)
    with pytest.raises(koral.FolderInUseError, match="another has run there"):
        sim.run(0.25)


def test_a_nan_that_survives_is_reported_and_costs_nothing(tmp_path):
    sim = small_box(tmp_path)
    sim.run(steps=2)
    good, earlier = sim.state, results(tmp_path)

    def poison(sim):
        sim.grid.layout.view(sim._space.conserved)[Variable.FIELD + 2, 3, 4] = np.nan

    with pytest.raises(
        koral.SimulationError, match=r"cell \(\d, \d\) at x = .*t = .*magnetic_field = .*nan"
    ) as caught:
        sim.run(steps=5, callback=poison)
    saved = koral.read_snapshot(tmp_path / "last_good.h5")
    assert good.time < saved.time == caught.value.last_good_state.time < sim.time
    assert np.isfinite(saved._cells).all()
    assert earlier.items() <= results(tmp_path).items()
    assert koral.Simulation.resume(tmp_path).time == good.time
    with pytest.raises(koral.SimulationError, match="resume"):
        sim.run(steps=1)


def test_a_step_too_short_to_move_the_clock_is_reported():
    grid = koral.Grid.cartesian(x=(0, 1e-9, 8))
    state = koral.State(
        grid, gamma=2, density=1, pressure=np.where(np.arange(8) == 5, 1, 0.01), time=1e9
    )
    with pytest.raises(koral.SimulationError, match=r"collapsed.* cell \(5,\)"):
        koral.Simulation(state).run(2e9)
