"""Runs on real MPI ranks, and how a grid is shared among them."""

from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from helpers import MPI_MARKS, needs_mpi, on_ranks, python
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral.grid.layout import Layout
from koral.grid.pieces import Piece, split
from koral.settings.boundaries import check_stencil

SCRIPT = Path(__file__).with_name("on_ranks.py")
SUMS = (
    "exact/",
    "arrays/face_sums",
    "history/",
    "window/",
    "quantities/",
    "arrays/ledger",
    "arrays/gauges",
)
CONSERVED = ("mass", "energy", "angular_momentum")
# A window's are differences of running sums, and have the rounding of those history columns.
DIFFERENCES = {"exact/content": ""} | {
    f"exact/{x}": f"{x}_" for x in ("floor", "fallback", "axis", "source", "force_free")
}


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: found.update({name: item[()]} if hasattr(item, "shape") else {})
        )
        return found | {"settings": file.attrs["settings"]}


def assert_same_files(folder, reference):
    """Bit for bit, except that sums over ranks are rounded in another order."""
    names = sorted(path.relative_to(reference) for path in reference.rglob("*.h5"))
    assert names == sorted(path.relative_to(folder) for path in folder.rglob("*.h5"))
    for name in names:
        ours, theirs = datasets(folder / name), datasets(reference / name)
        assert list(ours) == list(theirs)
        for key, values in theirs.items():
            if not key.startswith(SUMS) or values.dtype.kind == "i":
                np.testing.assert_array_equal(ours[key], values, f"{name}: {key}")
                continue
            size = np.abs(values).max()
            if key.startswith("history/escaped"):  # may be the difference of two equal sums
                size += np.abs(theirs["history/mass"]).max()
            if key in DIFFERENCES:
                run, prefix = reference / name.parent.parent, DIFFERENCES[key]
                totals = datasets(run / "history.h5")
                total = max(abs(totals[f"history/{prefix}{each}"]).max() for each in CONSERVED)
                # A window has them for the whole circle in phi, and divided by its span.
                total *= 2 * np.pi / koral.open_run(run).average().grid.wedge
                total /= min(theirs["end"] - theirs["start"], 1)
                size += total * (1 if prefix else 1e-3)
            np.testing.assert_allclose(ours[key], values, 0, 1e-11 * size, err_msg=f"{name}: {key}")


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    done = python(SCRIPT, "run_all", folder)
    assert done.returncode == 0, done.stderr
    assert koral.open_run(folder / "failing_cells").history["neighbour_averages"][-1] >= 15
    assert koral.open_run(folder / "sharp_box").history["flux_corrections"][-1] > 100
    history = koral.open_run(folder / "violent_box").history
    assert min(history["gas_flux_limits"][-1], history["light_flux_limits"][-1]) > 20
    assert koral.open_run(folder / "seams").history["seam_loans"][-1] > 0
    return folder


@needs_mpi
@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.every_set), 4])
@pytest.mark.slow
def test_ranks_write_what_one_process_does(serial, tmp_path, ranks):
    done = on_ranks(ranks, SCRIPT, "run_all", tmp_path, OMP_NUM_THREADS="1")
    assert done.returncode == 0, done.stderr
    assert_same_files(tmp_path, serial)
    for path in serial.rglob("fields.npz"):
        with np.load(path) as theirs, np.load(tmp_path / path.relative_to(serial)) as ours:
            for name, values in theirs.items():
                np.testing.assert_allclose(ours[name], values, rtol=1e-12 * (name == "beta"))


@needs_mpi
@pytest.mark.slow
def test_large_messages_go_in_pieces_and_arrive_whole(tmp_path):
    from on_ranks import short_run

    done = on_ranks(3, SCRIPT, "in_pieces", tmp_path / "ranks")
    assert done.returncode == 0, done.stderr
    short_run(tmp_path / "serial")
    assert_same_files(tmp_path / "ranks", tmp_path / "serial")


@needs_mpi
def test_a_checkpoint_resumes_on_other_numbers_of_ranks(tmp_path):
    from on_ranks import torus_3d

    def start(name):
        return torus_3d(output=koral.Output(tmp_path / name, snapshot_every=4, history_every=2))

    unbroken = start("unbroken")
    for time in (2, 6, 8):
        unbroken.run(time)
    start("broken").run(2)
    script = "import koral, sys; koral.Simulation.resume(sys.argv[1], threads=2).run({})"
    for ranks, time in ((3, 6), (2, 8)):
        done = on_ranks(ranks, "-c", script.format(time), tmp_path / "broken")
        assert done.returncode == 0, done.stderr
    assert_same_files(tmp_path / "broken", tmp_path / "unbroken")


@needs_mpi
@pytest.mark.parametrize(
    ("trouble", "message", "saved_steps"),
    [
        ("in_callback", "KeyError: 'a slip'", 2),
        ("by_signal", "Stopped by SIGTERM", 2),
        ("by_ctrl_c", "Stopped by SIGINT", 2),
        ("by_warning", "Stopped by SIGUSR1", 2),
        ("by_exit", "Rank 1 has ended", 0),
        ("by_reading_alone", "Every rank must make the same calls", 2),
        ("by_nan", "not finite, or not positive, in cell", 0),
        ("in_kernel", "'NoneType' object has no attribute 'sweep'", 0),
        ("in_boundary", "density must be positive", 0),
        ("in_source", "function heater was called", 0),
        ("on_disk", "Could not write", 0),
        ("in_script", "a slip", 2),
    ],
)
@pytest.mark.slow
def test_trouble_on_one_rank_ends_all(tmp_path, trouble, message, saved_steps):
    from on_ranks import heater

    done = on_ranks(2, SCRIPT, trouble, tmp_path / "run")
    assert done.returncode != 0
    assert message in done.stderr
    assert done.stderr.count("Traceback") <= 2  # one error, and perhaps what led to it
    again = {"boundaries": {"y": ("outflow", lambda *_: {})}} if trouble == "in_boundary" else {}
    again |= {"sources": [heater]} if trouble == "in_source" else {}
    assert koral.Simulation.resume(tmp_path / "run", **again).steps == saved_steps
    if trouble not in ("in_kernel", "in_script"):  # which abort the job
        assert not (tmp_path / "run" / "lock.json").exists()


@needs_mpi
@pytest.mark.slow
def test_the_command_speaks_once(tmp_path):
    arguments = ["-m", "koral", "run", "torus", "--shape", "24x12", "--until", 1, "--output"]
    done = on_ranks(2, *arguments, tmp_path)
    assert (done.returncode, done.stdout.count("Reached t = 1")) == (0, 1)
    done = on_ranks(2, *arguments, tmp_path)
    assert (done.returncode, done.stderr.count("already holds results")) == (1, 1)
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        ("sys.modules['mpi4py'] = None", 'pip install ".[mpi]"'),
        pytest.param("pass", "belongs to another MPI", marks=MPI_MARKS),
    ],
)
def test_copies_that_cannot_reach_each_other_refuse(tmp_path, spoil, cause):
    script = f"import sys; {spoil}; import koral.cli; koral.cli.main()"
    arguments = ["-c", script, "run", "torus", "--shape", "24x12", "--until", 1, "--output", "run"]
    done = python(*arguments, cwd=tmp_path, OMPI_COMM_WORLD_SIZE="4")
    assert done.returncode == 1
    assert cause in done.stderr
    assert not list(tmp_path.iterdir())


@given(st.lists(st.integers(1, 40), min_size=1, max_size=3), st.integers(1, 12))
def test_pieces_cover_the_grid_once_and_evenly(shape, ranks):
    grid = koral.Grid.cartesian(**{n: (0, 1, c) for n, c in zip("xyz", shape, strict=False)})
    if not split(grid.layout, ranks):
        with pytest.raises(ValueError, match=f"cannot be shared among {ranks} ranks"):
            Piece(grid, SimpleNamespace(size=ranks))
        return
    pieces = [Piece(grid, SimpleNamespace(rank=rank, size=ranks)) for rank in range(ranks)]
    holders = np.zeros(shape)
    for piece in pieces:
        holders[piece.block] += 1
    assert (holders == 1).all()
    assert np.ptp([piece.shape for piece in pieces], axis=0).max() <= 1
    assert len(shape) == 1 or pieces[0].shape[0] == shape[0]


@given(st.integers(8, 200), st.integers(1, 30), st.booleans())
def test_ranks_at_a_pole_get_fewer_cells_but_never_too_few(cells, ranks, hemisphere):
    theta = (0, np.pi / (1 + hemisphere), cells)
    grid = koral.Grid.spherical(r=(1, 2, 2), theta=theta, phi=(0, np.pi, 2))
    if not split(grid.layout, ranks):
        return
    blocks = [Piece(grid, SimpleNamespace(rank=r, size=ranks)).block[1] for r in range(ranks)]
    assert [b.start for b in blocks] + [cells] == [0] + [b.stop for b in blocks]
    sizes = [block.stop - block.start for block in blocks]
    assert min(sizes) >= min(cells // ranks, 6)
    if ranks > 2 and cells // ranks >= 12:
        assert 5 <= sizes[1] - sizes[0] <= 7
        assert abs(sizes[-1] - sizes[1 if hemisphere else 0]) <= 1


@pytest.mark.parametrize(
    ("shape", "ranks"), [((96, 48, 32), 96), ((32, 12, 6), 3), ((32, 8, 5), 2)]
)
def test_a_division_has_room_for_weno_z_if_any_has(shape, ranks):
    counts = split(Layout(shape), ranks)
    assert min(cells // count for cells, count in zip(shape, counts, strict=True)) >= 3


def test_pieces_too_thin_for_weno_z_are_refused_with_a_count_that_works():
    grid = koral.problems.disc(shape=(32, 8, 4), threads=1).grid
    sides = {"r": ("outflow",) * 2, "theta": ("transmitting",) * 2, "phi": ("periodic",) * 2}
    with pytest.raises(ValueError, match=r"3 cells in phi on each rank, not 2\. Start 2"):
        check_stencil(Piece(grid, SimpleNamespace(rank=0, size=4), ghosts=3), sides)
