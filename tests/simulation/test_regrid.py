"""Continuing a run on another grid."""

import tracemalloc

import numpy as np
import pytest
from helpers import small_torus, stirred_box
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral.grid.layout import GHOSTS
from koral.grid.pieces import Piece
from koral.simulation.remapping import remapped


def carried(sim, grid):
    old, state = sim.grid, sim.state
    source = old.layout.view(state._storage, GHOSTS)
    variables = state._variables
    storage = remapped(source, [row.name for row in variables], sim._settings, Piece(grid))
    return koral.State._from_storage(
        Piece(grid), storage, variables, state.gamma, None, 0, grid.polar
    )


@pytest.fixture(scope="module")
def disc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("disc")
    small_torus(shape=(48, 24), output=koral.Output(folder, snapshot_every=10)).run(30, steps=2)
    return folder


@pytest.fixture(scope="module")
def tangled():
    """A field with no symmetry, right up to both poles."""
    grid = koral.Grid.kerr(0.5, r=(1.5, 9, 12), theta=(0.01, 3.13, 10), phi=(0, 2 * np.pi, 6))

    def potential(r, theta, phi):
        height = np.sin(theta) ** 2 * 0.01
        return height * np.cos(phi + r), height * np.sin(2 * phi), height * (3 + np.sin(r - phi))

    state = koral.State(grid, gamma=5 / 3, density=1, pressure=0.1, vector_potential=potential)
    sim = koral.Simulation(state)
    sim.run(steps=1)
    return sim


@given(st.integers(3, 30), st.integers(5, 30), st.integers(1, 14), st.sampled_from([1, 0.3]))
def test_the_new_field_has_no_divergence(tangled, r, theta, phi, hslope):
    spans = {"r": (1.5, 9, r), "theta": (0.01, 3.13, theta), "phi": (0, 2 * np.pi, phi)}
    state = carried(tangled, koral.Grid.kerr(0.5, **spans, hslope=hslope))
    assert state.b_squared.max() > 0.01 * tangled.state.b_squared.max()
    assert state.divergence() < 1e-13


@pytest.mark.parametrize("boundary", ["periodic", "outflow"])
@pytest.mark.parametrize("factor", [0.75, 2])
def test_it_is_second_order(boundary, factor):
    errors = []
    for cells in (32, 64):
        exact = stirred_box((int(cells * factor),) * 2)
        state = carried(
            koral.Simulation(stirred_box((cells, cells)), boundaries=boundary), exact.grid
        )
        names = ("density", "pressure", "velocity", "magnetic_field", "radiation_energy")
        errors.append([np.abs(getattr(state, n) - getattr(exact, n)).mean() for n in names])
        assert state.divergence() < 1e-13
    assert (np.divide(*errors) > 2**1.8).all()


def test_a_2d_run_goes_on_in_3d_as_it_would_have(disc, tmp_path):
    sim, mass, flux = koral.regrid(disc, tmp_path, (48, 24, 4), wedge=np.pi, perturbation=0)
    plane = koral.Simulation.resume(disc)
    assert (mass, flux) == pytest.approx((0, 0), abs=1e-13)
    assert (sim.time, sim.until, sim.grid.wedge) == (plane.time, 30, np.pi)
    for name in ("density", "pressure", "b_squared", "radiation_energy"):
        assert getattr(sim.state, name)[..., 3] == pytest.approx(
            getattr(plane.state, name), rel=1e-10, abs=0
        )


def test_the_command_reports_the_changes_and_runs_on(disc, tmp_path, command):
    code, text = command("regrid", disc, "--shape", "64x32x4", "--output", tmp_path, "--until", 30)
    run, before = koral.open_run(tmp_path), koral.Simulation.resume(disc).measure()["mass"]
    assert not code
    assert f"mass changed by {run.history['mass'][0] / before - 1:+.2%}" in text
    assert run.history["mass"][0] == pytest.approx(before, rel=0.02, abs=0)
    assert run.history["time"][-1] == 30
    assert run.history["divergence"].max() < 1e-13
    pressure = run.snapshots[0].pressure
    assert 0.03 < (np.ptp(pressure, axis=2) / pressure.mean(axis=2)).max() < 0.041


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (40,)}, "shape must be the cells in r, theta and perhaps phi"),
        ({"shape": (40, 3)}, "at least 4 cells in theta"),
        ({"shape": (40, 20), "wedge": 1}, "wedge is the extent of a new phi axis"),
        ({"shape": (40, 20, 4), "wedge": 90}, r"wedge \(in radians\)"),
        ({"shape": (40, 20, 4), "wedge": 1.5}, "such as 1.5708"),
        ({"shape": (40, 20), "perturbation": 1}, "perturbation must be"),
    ],
)
def test_refusals_write_nothing(disc, tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        koral.regrid(disc, tmp_path / "new", **options)
    assert not list(tmp_path.iterdir())


def test_the_old_run_is_never_overwritten(disc):
    with pytest.raises(ValueError, match="the run's own folder"):
        koral.regrid(disc, disc, (40, 20), overwrite=True)


@pytest.mark.parametrize(
    "shapes",
    [
        lambda n: ((n,), (2 * n,)),
        lambda n: ((4, n), (n, 4)),
        lambda n: ((4, 4, n // 2), (4, 5, n // 3)),
    ],
)
def test_its_memory_is_linear_in_the_cells(shapes):
    peaks = []
    for cells in (12, 200, 800):  # the first loads the modules
        old, new = (stirred_box(shape) for shape in shapes(cells))
        sim = koral.Simulation(old)
        tracemalloc.start()
        carried(sim, new.grid)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 4.2 * peaks[1]


def test_a_field_that_has_not_reached_the_horizon_gives_no_alarm(tmp_path):
    koral.problems.torus(shape=(32, 24), output=koral.Output(tmp_path / "a")).run(6)
    assert abs(koral.regrid(tmp_path / "a", tmp_path / "b", (64, 48)).horizon_flux_change) < 1e-4
