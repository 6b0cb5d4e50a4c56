"""Users' own time averages, and runs in xarray."""

import numpy as np
import pytest
from helpers import small_torus, stirred_box

import koral

OWN = {
    "twice": lambda state: 2 * state.density,
    "clock": lambda state: np.full((2, *state.grid.shape), state.time),
}


def torus(folder, **options):
    output = koral.Output(folder, **{"snapshot_every": 2, "averages": OWN} | options)
    return small_torus(shape=(24, 12, 2), output=output)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    torus(folder).run(4)
    return koral.open_run(folder)


def test_a_function_is_averaged_over_time_and_phi(run):
    mean = run.average(2, 4)
    assert np.array_equal(mean["twice"], 2 * mean["density"])
    assert mean["clock"] == pytest.approx(np.full((2, 24, 12), 3))


def test_a_resume_needs_them_again_and_changes_no_bit(run, tmp_path):
    torus(tmp_path).run(steps=1)
    with pytest.raises(ValueError, match=r"time averages of your own \(twice, clock\)"):
        koral.Simulation.resume(tmp_path)
    koral.Simulation.resume(tmp_path, averages=OWN).run(4)
    mean, whole = koral.open_run(tmp_path).average(), run.average()
    assert np.array_equal(mean["twice"], whole["twice"])
    assert np.array_equal(mean.exact["mass_flux"], whole.exact["mass_flux"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"averages": {"density": OWN["twice"]}}, "built in"),
        ({"averages": {"peak": lambda state: state.density.max()}}, "columns="),
        ({"averages": {"a b": OWN["twice"]}}, "named with letters"),
        ({"snapshot_every": None}, "give average_every"),
    ],
)
def test_a_mistake_is_named_before_any_work(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        torus(tmp_path / "run", **options)
    assert not list(tmp_path.iterdir())


def test_a_column_of_the_user_s_keeps_a_name_that_became_ours(tmp_path):
    columns = dict.fromkeys(["luminosity", "floor_angular_momentum"], lambda state: 7)
    torus(tmp_path, columns=columns).run(steps=1)
    assert [koral.open_run(tmp_path).history[name][0] for name in columns] == [7, 7]


def test_xarray_has_the_snapshots_the_averages_and_the_history(run):
    state, data = run.snapshots[1], run.to_xarray()
    assert data.velocity.dims == ("time", "component", "r", "theta", "phi")
    assert data.density.units == "g/cm**3"
    assert np.array_equal(data.density.sel(time=2), state.units.to_cgs(state.density, "density"))
    assert np.array_equal(data.theta, state.grid.theta[0, :, 0])
    some = run.to_xarray(fields=["pressure"], start=2, units="code")
    assert (list(some), some.time.values.tolist()) == (["pressure"], [2, 4])
    means = run.to_xarray("averages")
    assert np.allclose(
        means.mass_current.sel(mu="r").mean("time"), run.average()["mass_current"][1], atol=0
    )
    assert means.clock.dims == ("time", "clock_0", "r", "theta")
    assert np.array_equal(run.to_xarray("history").luminosity, run.history["luminosity"])
    with pytest.raises(ValueError, match="Did you mean 'density'"):
        run.to_xarray(fields=["densty"])


def test_xarray_of_a_box_without_units(tmp_path):
    koral.Simulation(stirred_box(), output=koral.Output(tmp_path)).run(steps=1)
    data = koral.open_run(tmp_path).to_xarray()
    assert dict(data.density.sizes) == {"time": 2, "x": 16, "y": 12}
    with pytest.raises(ValueError, match="physical scale"):
        koral.open_run(tmp_path).to_xarray(units="cgs")
