"""No good file is deleted, and no two simulations share a folder."""

import errno
import fcntl
import json
import os
import shutil
import signal
import socket
import warnings
from pathlib import Path

import h5py
import pytest
from helpers import contents, python, same_bits, small_box

import koral
from koral.output import disk, files


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    small_box(folder, snapshot_every=0.1, checkpoint_every=0.2).run(0.4)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def newest(folder):
    return max((folder / "checkpoints").glob("*.h5"))


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_files_that_are_open_in_h5py_are_read_all_the_same(folder, tmp_path, mode):
    opened = [h5py.File(path, mode) for path in folder.rglob("*.h5")]
    run = koral.open_run(folder)
    assert run.snapshots[-1].time == run.average().end == run.history["time"][-1] == 0.4
    assert koral.regrid(folder, tmp_path / "finer", (9, 9)).simulation.time == 0.4
    assert koral.Simulation.resume(folder).time == 0.4
    for file in opened:
        file.close()


def test_a_checkpoint_that_is_being_edited_is_refused(folder):
    with h5py.File(newest(folder), "r+") as file:
        file.attrs["note"] = "mine"
        file.flush()
        with pytest.raises(koral.FileFormatError, match="open for writing"):
            koral.Simulation.resume(folder)


@pytest.mark.parametrize("where", ["open", "read", "list"])
@pytest.mark.parametrize(
    ("code", "times", "refused"),
    [
        (errno.EIO, 2, False),
        (errno.ESTALE, 99, True),
        (errno.EACCES, 1, True),
        (errno.EMFILE, 1, True),
    ],
)
def test_a_fault_of_the_system_is_retried_or_named(
    folder, tmp_path, monkeypatch, where, code, times, refused
):
    before, faults = contents(folder), []
    owner, name = {
        "open": (h5py.File, "__init__"),
        "read": (files._Source, "seek"),
        "list": (Path, "iterdir"),
    }[where]
    original = getattr(owner, name)

    def faulty(*arguments, **options):
        if faults and (where != "read" or arguments[1] > 1000):
            raise OSError(code, os.strerror(faults.pop()))
        return original(*arguments, **options)

    actions = [
        lambda: koral.Simulation.resume(folder).time,
        lambda: koral.regrid(folder, tmp_path / "finer", (9, 9)).simulation.time,
        lambda: koral.open_run(folder).snapshots[-1].time,
    ]
    with monkeypatch.context() as patch:
        patch.setattr(disk, "PAUSES", (0, 0, 0))
        patch.setattr(owner, name, faulty)
        for action in actions:
            faults[:] = [code] * times
            if refused:
                with pytest.raises(OSError, match=f"Could not read.*{os.strerror(code)}"):
                    action()
            else:
                assert action() == 0.4
    assert contents(folder) == before


def test_later_outputs_are_set_aside_until_the_run_has_passed_them(folder):
    before = contents(folder)
    newest(folder).write_bytes(b"")
    with pytest.warns(UserWarning, match="damaged"):
        sim = koral.Simulation.resume(folder)
    sim.run(0.3)
    assert koral.open_run(folder).times.tolist() == [0, 0.1, 0.2, 0.3]
    kept = set(contents(folder).values())
    assert all(old in kept for path, old in before.items() if "checkpoints" not in path.parts)
    koral.Simulation.resume(folder).run(0.4)
    assert not (folder / "set_aside").exists()
    assert koral.open_run(folder).history["time"].tolist() == [0, 0.1, 0.2, 0.3, 0.4]


def test_a_sound_checkpoint_that_is_later_than_the_simulation_stays(folder, tmp_path):
    later = newest(folder)
    shutil.move(later, tmp_path / "away")
    sim = koral.Simulation.resume(folder)
    shutil.move(tmp_path / "away", later)
    sim._recorder.known = sim._recorder._fingerprint()  # it appeared while the other was read
    before = contents(folder)
    with pytest.raises(koral.FolderInUseError, match="is sound"):
        sim.run(steps=1)
    assert contents(folder) == before


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_second_job_is_kept_out_without_flock(folder, monkeypatch, elsewhere):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)

    def second_job(_):
        before = contents(folder)
        with monkeypatch.context() as patch:
            if elsewhere:
                patch.setattr(socket, "gethostname", lambda: "another-node")
            for other in (koral.Simulation.resume(folder), small_box(folder, overwrite=True)):
                with pytest.raises(
                    koral.FolderInUseError, match="unlock" if elsewhere else "still"
                ):
                    other.run(steps=1)
        with pytest.raises(koral.FolderInUseError, match="still running"):
            koral.unlock(folder)
        assert contents(folder) == before

    koral.Simulation.resume(folder).run(steps=1, callback=second_job)


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """The lock of a process that was killed here."""
    folder = tmp_path_factory.mktemp("killed")
    program = (
        "import os, sys, helpers\n"
        "helpers.small_box(sys.argv[1]).run(1, callback=lambda _: os.kill(os.getpid(), 9))"
    )
    assert python("-c", program, folder).returncode == -signal.SIGKILL
    return json.loads((folder / "lock.json").read_text())


@pytest.mark.parametrize(
    ("changes", "free"),
    [
        ({}, True),
        ({"process": 1}, True),  # its number has been given to another
        ({"boot": "before a restart"}, True),
        ({"host": "container", "namespace": "another"}, True),
        ({"host": "node7", "boot": "its own", "job": "4711"}, False),
    ],
)
def test_a_dead_owner_frees_the_folder_at_once_or_by_unlock(folder, killed, command, changes, free):
    (folder / "lock.json").write_text(json.dumps(killed | {"folder": str(folder)} | changes))
    if not free:
        assert "on node7 (job 4711)" in command("resume", folder, "--until", 0.5)[0]
        assert command("unlock", folder)[0] == 0
    assert koral.Simulation.resume(folder).run(0.5)
    assert not (folder / "lock.json").exists()


def test_a_copy_of_a_live_folder_is_free(folder, tmp_path):
    sim = koral.Simulation.resume(folder)
    sim.run(steps=1, callback=lambda _: shutil.copytree(folder, tmp_path / "copy"))
    copy = koral.Simulation.resume(tmp_path / "copy")
    copy.run(steps=1)
    assert same_bits(copy, sim)


def test_a_run_whose_folder_was_taken_writes_no_more(folder):
    taken = {}

    def take(_):
        (folder / "lock.json").write_text("{}")
        taken.update(contents(folder))

    with pytest.raises(koral.FolderInUseError, match="no longer holds"):
        koral.Simulation.resume(folder).run(1, callback=take)
    assert contents(folder) == taken


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    """A run with every kind of product."""
    folder = tmp_path_factory.mktemp("shown")
    output = koral.Output(folder, snapshot_every=1)
    with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
        warnings.simplefilter("ignore")
        koral.problems.torus(shape=(24, 16), output=output).run(until=1, progress=False)
        koral.export(folder, fields=["density"], progress=False)
        patch.setattr(koral.observing.quality, "DIRECTIONS", 2)
        patch.setattr(koral.observing.tracing, "SPIRAL_RAYS", 256)
        patch.setattr(koral.observing.observation, "DPI", 20)
        camera = koral.observing.Camera(pixels=8)
        found = koral.observing.observe(folder, camera=camera, start=1, progress=False)
    koral.analysis.movie(folder, start=1)
    for name in ("report/structure_2.png", "report/figure.pdf", "report/figure.svg"):
        found.light_curve.write(folder / name)
    return folder


def left_by_overwrite(folder):
    """The files that are not the new run's, and the names in the warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        small_box(folder, overwrite=True).run(steps=1)
    said = [str(each.message).split(": ")[-1].rstrip(".") for each in caught]
    files = [p for p in folder.rglob("*") if p.is_file() and p.suffix not in (".h5", ".toml")]
    left = {path.relative_to(folder) for path in files}
    return {str(path) for path in left}, set(", ".join(said).split(", ")) - {""}


@pytest.mark.parametrize("stopped", [False, True])
def test_overwrite_clears_every_product_and_no_file_of_the_user(shown, tmp_path, stopped):
    folder = shutil.copytree(shown, tmp_path / "run")
    own = {"vtk/view.pvsm", "observed/data.fits", "report/notes.json", "notes.partial"}
    namesakes = {"vtk/dump_00000007.vts", "report/tilt.png"}
    for name in own | namesakes:
        (folder / name).write_text("mine")
    if stopped:
        (folder / "vtk" / "series.pvd").unlink()
        for name in ("vtk/dump_00000002.vts", "observed/image.fits", "report/report.html"):
            (folder / f"{name}.partial").touch()
        (folder / "movie.gif").rename(folder / "movie.gif.partial")
    placed = {"report/figure.pdf", "report/figure.svg"}
    assert left_by_overwrite(folder) == (own | namesakes | placed, namesakes | placed)


def test_overwrite_names_the_products_that_the_user_has_placed(shown, folder):
    inner = shutil.copytree(shown, folder / "another run")
    placed = shutil.copytree(shown, folder / "paper" / "old", ignore=shutil.ignore_patterns("*.h5"))
    (placed / "observed" / "image.fits").rename(folder / "edge on.FITS")
    for number in range(20):
        shutil.copy(placed / "vtk" / "dump_00000000.vts", folder / f"dump_{number:08d}.vts")
    left, named = left_by_overwrite(folder)
    assert len(named) > 15
    assert named - {"dump_*.vts"} == {n for n in left if not n.startswith((inner.name, "dump_"))}
    assert "dump_*.vts" in named


def test_products_whose_run_is_gone_are_named(shown, tmp_path):
    shutil.copytree(shown / "vtk", tmp_path / "vtk")
    with pytest.warns(UserWarning, match="earlier run: .*vtk/series.pvd"):
        small_box(tmp_path).run(steps=1)
