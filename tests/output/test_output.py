"""Snapshots, the history and averages."""

import math

import h5py
import numpy as np
import pytest
from helpers import STRONG_COUPLING, kerr_schild, small_torus, stirred_box
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral.output.cadence import Cadence
from koral.output.ledger import CAUSES
from koral.problems import michel


@given(
    shape=st.lists(st.integers(1, 10), min_size=1, max_size=3),
    radiative=st.booleans(),
    scale=st.sampled_from([1e-30, 1.0]),
    note=st.text(),
)
def test_a_snapshot_reads_back(tmp_path_factory, shape, radiative, scale, note):
    folder = tmp_path_factory.mktemp("run")
    state = stirred_box(shape, scale, radiative)
    koral.Simulation(state, output=koral.Output(folder), parameters={"note": note}).run(steps=0)
    run = koral.open_run(folder)
    (read,) = run.snapshots
    assert (read.grid, read.gamma, read.time, read.radiative) == (state.grid, 5 / 3, 0, radiative)
    np.testing.assert_allclose(read._cells, state._cells, rtol=1e-15, equal_nan=False)
    assert run.settings["parameters"] == {"note": note}


@pytest.mark.parametrize("shape", [(24, 12), (24, 12, 4)])
def test_the_header_and_prims_alone_give_the_physics(tmp_path, shape):
    sim = small_torus(shape=shape, output=koral.Output(tmp_path))
    sim.run(3)
    with h5py.File(tmp_path / "dumps" / "dump_00000001.h5") as file:
        prims, geometry = np.moveaxis(file["prims"][...], -1, 0), file["header/geom"]
        x1, x2 = (
            geometry[f"startx{n}"][()]
            + (np.indices(prims.shape[1:])[n - 1] + 0.5) * geometry[f"dx{n}"][()]
            for n in (1, 2)
        )
        assert (file["t"][()], file["header/metric"][()]) == (3, b"MKS")
        assert file["header/version"].dtype.kind == "S"
        assert (file.attrs["format_version"], file.attrs["koral_version"]) == (4, koral.__version__)
        spin, bend = geometry["mks/a"][()], 1 - geometry["mks/hslope"][()]
    assert bend == (0.7 if len(shape) == 3 else 0)
    g = kerr_schild(spin, np.exp(x1), np.pi * x2 + bend / 2 * np.sin(2 * np.pi * x2))
    to_user = np.array([np.exp(x1), np.pi * (1 + bend * np.cos(2 * np.pi * x2)), 1 + 0 * x1])
    velocity, field = prims[2:5] * to_user, prims[5:8] * to_user

    def dot(a, b):
        return np.einsum("ij...,i...,j...->...", g[1:, 1:], a, b)

    lapse = 1 / np.sqrt(1 + g[0, 1])
    lorentz = np.sqrt(1 + dot(velocity, velocity))
    b_squared = lapse**2 * (dot(field, field) + dot(field, velocity) ** 2) / lorentz**2
    state = sim.state
    assert (lorentz / lapse).reshape(shape) == pytest.approx(state.four_velocity[0], rel=1e-12)
    assert b_squared.reshape(shape) == pytest.approx(state.b_squared, rel=1e-12, abs=0)
    assert prims[8].reshape(shape) == pytest.approx(state.radiation_rest_energy, rel=1e-12, abs=0)
    read = koral.open_run(tmp_path).snapshots[-1]
    assert read.radiation_energy == pytest.approx(state.radiation_energy, rel=1e-11, abs=0)
    assert read.units == koral.Units(mass=10)
    assert read.divergence() < 1e-13


def test_every_setting_is_stored(tmp_path):
    floors, scheme = koral.Floors(hottest=math.inf), koral.Scheme(courant=0.7)
    small_torus(spin=-0.3, floors=floors, scheme=scheme, output=koral.Output(tmp_path)).run(steps=0)
    run = koral.open_run(tmp_path)
    assert run.settings["scheme"]["courant"] == 0.7
    assert run.settings["parameters"]["pressure_factor"] == 2
    assert run.settings["boundaries"]["r"] == ["outflow", "no_inflow"]
    assert run.radiation == koral.Radiation(absorption=koral.Kramers(), scattering=koral.Thomson())
    assert run.snapshots[0].grid.spin == -0.3
    assert koral.Simulation.resume(tmp_path)._settings.floors == floors


def test_outputs_fall_exactly_on_their_times(tmp_path):
    calls = []
    output = koral.Output(
        tmp_path, snapshot_every=0.3, history_every=0.1, columns={"peak": lambda s: s.density.max()}
    )
    sim = koral.Simulation(stirred_box(), output=output)
    sim.run(0.1 + 0.2)
    sim.run(0.95, callback=lambda sim: calls.append(sim.time), callback_every=0.25)
    run = koral.open_run(tmp_path)
    assert run.times == pytest.approx([0, 0.3, 0.6, 0.9], rel=1e-15)
    assert run.history["time"].tolist()[4:] == [0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
    assert len(run.history["time"]) == 10
    assert run.history["peak"][-1] == run.snapshots[-1].density.max()
    assert (calls, sim.time) == ([0.5, 0.75], 0.95)


@given(st.floats(1e-3, 1e3), st.integers(0, 10**9))
def test_a_cadence_never_drifts_or_repeats(every, count):
    cadence = Cadence(every)
    time = cadence.after(count * every)
    assert cadence.is_due(time)
    assert time == pytest.approx((count + 1) * every, rel=1e-15)


@pytest.mark.parametrize("shape", [(64,), (64, 8), (32, 8, 4)])
def test_history_has_the_fluxes_of_michel_flow_and_its_budget_closes(tmp_path, shape):
    michel.michel_flow(shape, magnetisation=1, output=koral.Output(tmp_path, history_every=1)).run(
        3
    )
    history = koral.open_run(tmp_path).history
    assert history["accretion_rate"][1:] == pytest.approx(michel.ACCRETION_RATE, rel=0.02)
    binding = 1 - np.sqrt(1.373125)  # 1 + h u_t
    assert history["energy_flux"][1:] == pytest.approx(binding * michel.ACCRETION_RATE, rel=0.1)
    monopole = michel.INNER**2 * np.sqrt(michel.exact_solution(np.array(michel.INNER))[0])
    assert history["horizon_flux"] == pytest.approx(2 * np.pi * monopole, rel=0.02)
    for name in ("mass", "energy"):
        added = sum(history[f"{cause}_{name}"] for cause in CAUSES)
        total = history[name] + history[f"accreted_{name}"] + history[f"escaped_{name}"] - added
        assert total == pytest.approx(total[0], rel=1e-13)


def test_the_budget_closes_in_an_open_box_with_floors():
    floors = koral.Floors(density=0.9, hottest=0.6)
    sim = koral.Simulation(
        stirred_box((8, 9, 7)), boundaries="outflow", radiation=STRONG_COUPLING, floors=floors
    )
    start = sim.measure()
    sim.run(steps=20)
    end = sim.measure()
    for name in ("mass", "energy"):
        assert min(abs(end[f"escaped_{name}"]), abs(end[f"floor_{name}"])) > 1e-4
        added = end[f"floor_{name}"] + end[f"fallback_{name}"]
        assert end[name] + end[f"escaped_{name}"] - added == pytest.approx(start[name], rel=1e-13)


def test_averages_of_a_travelling_wave(tmp_path):
    grid = koral.Grid.cartesian(x=(0, 1, 256))
    state = koral.State(
        grid, gamma=2, density=2 + np.sin(2 * np.pi * grid.x), pressure=0.01, velocity=(0.75, 0, 0)
    )
    koral.Simulation(state, output=koral.Output(tmp_path, average_every=0.25)).run(1.1)
    run = koral.open_run(tmp_path)
    assert len(run.averages) == 4
    average = run.average(0.25, 1.1)
    assert (average.start, average.end) == (0.25, 1)
    phase = 2 * np.pi * (grid.x - 0.6 * np.array([[1], [0.25]]))
    exact = 2 + (np.cos(phase[0]) - np.cos(phase[1])) / (2 * np.pi * 0.6 * 0.75)
    assert average["density"] == pytest.approx(exact, abs=2e-3)
    assert average["mass_current"][1] == pytest.approx(0.75 * exact, abs=2e-3)
    with pytest.raises(ValueError, match="No whole window"):
        run.average(0.3, 0.6)


def test_optical_depth_and_field_lines_of_a_uniform_monopole():
    grid = koral.Grid.spherical(r=(1, 5, 6), theta=(0, np.pi, 100), phi=(0, 1, 3))
    state = koral.State(
        grid,
        gamma=2,
        density=2,
        pressure=1,
        radiation_energy=1,
        magnetic_field=lambda r, *_: (r**-2, 0, 0),
    )
    r, theta = grid.r[..., 0], grid.theta[..., 0]
    depth = koral.analysis.optical_depth(state, koral.Radiation(scattering=3))
    assert depth == pytest.approx(6 * r * np.minimum(theta, np.pi - theta))
    assert koral.analysis.field_lines(state) == pytest.approx(1 - np.cos(theta), abs=2e-4)


def test_the_picture_has_three_panels(tmp_path):
    small_torus(output=koral.Output(tmp_path, snapshot_every=2)).run(4)
    figure = koral.analysis.picture(koral.open_run(tmp_path), tmp_path / "disc.png")
    assert [axes.get_title() for axes in figure.axes[:3]] == [
        "t = 0",
        "t = 4",
        "mean from t = 2 to 4",
    ]
    assert (tmp_path / "disc.png").read_bytes().startswith(b"\x89PNG")
