"""Passive tracers. `on_ranks.py` has them on ranks."""

import pickle

import h5py
import numpy as np
import pytest
from helpers import STRONG_COUPLING, TWO_PI, same_bits, small_torus, stirred_box
from hypothesis import given
from hypothesis import strategies as st

import koral

SCHEMES = {
    "default": koral.Scheme(),
    "three_stage": koral.Scheme(integrator="three_stage"),
    "paper": koral.Scheme(integrator="midpoint", courant=0.6, local_steps=False),
    "sharp": koral.Scheme(reconstruction="weno_z", flux="hll"),
    "entropy": koral.Scheme(inversion="entropy"),
}
DYES = {"even": 0.3, "step": lambda *x: np.sin(TWO_PI * sum(x)) > 0}


def fluid(sim):
    return sim.grid.layout.view(sim._space.primitives)


def assert_in_range(state):
    assert (state.tracers["even"] == 0.3).all()
    step = state.tracers["step"]
    assert 0 <= step.min() < step.max() <= 1
    assert ((step > 0.01) & (step < 0.99)).any()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("shape", "radiative", "boundaries"),
    [((37,), False, "periodic"), ((12, 13), True, "reflecting"), ((6, 9, 7), True, "periodic")],
)
def test_they_keep_their_range_and_total_and_leave_the_gas_alone(
    scheme, shape, radiative, boundaries
):
    options = {"scheme": SCHEMES[scheme], "boundaries": boundaries}
    options["radiation"] = STRONG_COUPLING if radiative else None
    plain, dyed = (
        koral.Simulation(stirred_box(shape, radiative=radiative, tracers=tracers), **options)
        for tracers in (None, DYES)
    )
    before = dyed.measure()
    plain.run(steps=12)
    dyed.run(steps=12)
    assert np.array_equal(fluid(dyed), fluid(plain))
    assert dyed.state.radiative == radiative
    assert_in_range(dyed.state)
    for name in DYES:
        total = f"mass_of_{name}"
        assert dyed.measure()[total] == pytest.approx(before[total], rel=1e-13)


@pytest.mark.parametrize("scheme", ["default", "three_stage", "sharp"])
@pytest.mark.parametrize("shape", [(48, 8), (40, 6, 4)])
def test_they_are_conserved_across_the_seams_of_bands(scheme, shape):
    angles = {"theta": (1, 2, shape[1])} | ({"phi": (0, 1, shape[2])} if shape[2:] else {})
    state = koral.State(
        koral.Grid.spherical(r=(1, 40, shape[0]), **angles),
        gamma=5 / 3,
        density=lambda r, *_: 1 + 0.5 * np.sin(4 * np.log(r)),
        pressure=lambda r, theta, *_: 0.3 + 0.2 * np.cos(5 * np.log(r) + theta),
        tracers={"even": 0.3, "step": lambda r, *x: np.sin(9 * np.log(r) + sum(x)) > 0},
    )
    sim = koral.Simulation(state, boundaries={"r": "reflecting"}, scheme=SCHEMES[scheme])
    before = sim.measure()["mass_of_step"]
    sim.run(steps=6)
    assert len(sim._stepper.bands) > 1
    assert_in_range(sim.state)
    assert sim.measure()["mass_of_step"] == pytest.approx(before, rel=1e-13)


@given(st.integers(0, 2**32 - 1), st.integers(1, 20))
def test_any_number_of_rough_ones_in_a_rough_flow(seed, count):
    random, grid = np.random.default_rng(seed), koral.Grid.cartesian(x=(0, 1, 7), y=(0, 1, 10))
    tracers = {f"t{index}": random.normal(size=grid.shape) for index in range(count)}
    state = koral.State(
        grid,
        gamma=4 / 3,
        density=10 ** random.uniform(-1, 1, grid.shape),
        pressure=3,
        velocity=random.uniform(-0.5, 0.5, (3, *grid.shape)),
        tracers=tracers,
    )
    sim = koral.Simulation(state, scheme=koral.Scheme(courant=0.4))
    before = sim.measure()
    sim.run(steps=4)
    after = sim.measure()
    assert list(sim.state.tracers) == list(tracers)
    for name, first in tracers.items():
        now = sim.state.tracers[name]
        assert first.min() <= now.min() < now.max() <= first.max()
        assert after[f"mass_of_{name}"] == pytest.approx(before[f"mass_of_{name}"], abs=1e-13)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_smooth_one_converges_at_second_order(scheme):
    def error(cells):
        grid = koral.Grid.cartesian(x=(0, 1, cells))
        state = koral.State(
            grid,
            gamma=5 / 3,
            density=lambda x: 1 + 0.5 * np.cos(TWO_PI * x),
            pressure=1,
            velocity=(0.75, 0, 0),
            tracers={"wave": lambda x: np.sin(TWO_PI * x)},
        )
        sim = koral.Simulation(state, scheme=SCHEMES[scheme])
        sim.run(0.5)
        return np.abs(sim.state.tracers["wave"] - np.sin(TWO_PI * (grid.x - 0.3))).mean()

    assert error(128) / error(256) > 2**1.8


def test_mass_from_a_floor_takes_the_value_of_its_cell():
    grid = koral.Grid.cartesian(x=(0, 1, 8))
    state = koral.State(grid, gamma=5 / 3, density=1, pressure=0.1, tracers={"dye": grid.x})
    sim = koral.Simulation(state, floors=koral.Floors(density=7))
    sim.run(steps=2)
    assert sim.state.density == pytest.approx(np.full(8, 7))
    assert sim.state.tracers["dye"] == pytest.approx(grid.x, abs=1e-14)


@pytest.mark.parametrize("inlet", ["fixed", lambda t, x: {"tracers": {"wind": 1}}])
def test_a_boundary_sends_one_in(inlet):
    grid = koral.Grid.cartesian(x=(0, 1, 100))
    tracers = {"rest": 0.5, "wind": (lambda x: x < 0) if inlet == "fixed" else 0}
    state = koral.State(
        grid, gamma=5 / 3, density=1, pressure=0.01, velocity=(0.75, 0, 0), tracers=tracers
    )
    sim = koral.Simulation(state, boundaries={"x": (inlet, "outflow")})
    sim.run(1)
    assert sim.state.tracers["wind"].mean() == pytest.approx(0.6, rel=1e-2)
    assert sim.state.tracers["wind"][[40, 80]] == pytest.approx([1, 0], abs=1e-6)
    assert (sim.state.tracers["rest"] == 0.5).all()


def test_through_threads_files_a_resume_and_a_regrid(tmp_path):
    options = {"tracers": {"x2": lambda r, theta: r < 30, "even": 0.3}}
    options["comptonisation"] = "photon_conserving"
    unbroken, plain = small_torus(threads=1, **options), small_torus(**options | {"tracers": None})
    output = koral.Output(tmp_path / "run", snapshot_every=10)
    small_torus(output=output, **options).run(10)
    resumed = koral.Simulation.resume(output.folder, threads=1 + koral._core.machine.has_openmp())
    resumed.run(20)
    for sim in (unbroken, plain):
        sim.run(10)
        sim.run(20)
    assert same_bits(resumed, unbroken)
    assert np.array_equal(fluid(resumed), fluid(plain))

    run, inner = koral.open_run(output.folder), resumed.state.tracers["x2"]
    for state in (run.snapshots[-1], pickle.loads(pickle.dumps(resumed.state))):
        assert list(state.tracers) == ["x2", "even"]
        assert np.array_equal(state.tracers["x2"], inner)
    with h5py.File(run.snapshots.paths[-1]) as file:
        assert file["prims"].shape[-1] == file["header/n_prim"][()] == 13
    without_photons = koral.Simulation(run.snapshots[-1], radiation=koral.Radiation())
    assert np.array_equal(without_photons.state.tracers["x2"], inner)
    mean = run.average()
    assert mean.tracers["even"] == pytest.approx(np.full(inner.shape, 0.3))
    np.testing.assert_allclose(mean["mass_current_of_even"][0], 0.3 * mean["mass_current"][0])
    np.testing.assert_allclose(run.history["mass_of_even"], 0.3 * run.history["mass"])

    finer = koral.regrid(output.folder, tmp_path / "finer", (60, 24, 4)).simulation
    assert (finer.state.tracers["even"] == 0.3).all()
    assert 0 <= finer.state.tracers["x2"].min() < finer.state.tracers["x2"].max() <= 1
    old, new = (m["mass_of_x2"] / m["mass"] for m in (resumed.measure(), finer.measure()))
    assert new == pytest.approx(old, rel=0.02)


def from_boundary(given, tracers):
    koral.Simulation(stirred_box(tracers=tracers), boundaries=lambda *_: given)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: stirred_box(tracers=[1]), "tracers must be a dict"),
        (lambda: stirred_box(tracers={"a/b": 1}), "letters, digits and underscores, not 'a/b'"),
        (lambda: stirred_box(tracers={"a": np.nan}), r"tracers\['a'\] must be finite"),
        (lambda: stirred_box(tracers={"a": [1, 2]}), r"tracers\['a'\] has shape"),
        (lambda: from_boundary({"tracers": {"stop": 1}}, DYES), "Did you mean 'step'"),
        (lambda: from_boundary({"tracers": {"step": np.inf}}, DYES), "boundaries.*finite"),
        (lambda: from_boundary({"tracers": {"step": 1}}, None), "give State tracers="),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
