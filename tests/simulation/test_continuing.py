"""A run goes on as it began, or says what differs; and its end is not lost."""

import pickle

import numpy as np
import pytest
from helpers import VERSION_1, contents, small_box, small_torus, stirred_box

import koral
from koral.output.records import to_record
from koral.simulation import resuming


@pytest.mark.parametrize("source", ["snapshot", "state", "pickle"])
def test_a_state_brings_its_runs_settings_along(tmp_path, source):
    options = {"floor_fraction": 1, "viscosity": 0.1, "dynamo": koral.Dynamo()}
    original = small_torus(shape=(32, 24), output=koral.Output(tmp_path), **options)
    original.run(2)
    state = koral.open_run(tmp_path).snapshots[-1] if source == "snapshot" else original.state
    again = koral.Simulation(pickle.loads(pickle.dumps(state)) if source == "pickle" else state)
    assert to_record(again._settings) == to_record(original._settings)
    for sim in (original, again):
        sim.run(4)
    assert again.state.pressure == pytest.approx(original.state.pressure, rel=1e-4, abs=0)


def test_what_is_given_replaces_the_runs_own():
    original = small_torus(dynamo=koral.Dynamo())
    changed = koral.Simulation(
        original.state, floors=koral.Floors(), dynamo=False, boundaries={"r": "outflow"}
    )._settings
    assert (changed.floors, changed.dynamo) == (koral.Floors(), None)
    assert changed.boundaries == {"r": ("outflow", "outflow"), "theta": ("transmitting",) * 2}
    assert changed.radiation == original.radiation


def lamp(time, x, y):
    return {"radiation_energy": 1 + y + time}


def sooty(density, temperature):
    return 2 * density


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"boundaries": {"x": "fixed"}}, "ghost cells of the 'fixed' boundaries in x"),
        ({"boundaries": {"x": (lamp, "outflow")}}, "function at the edge in x"),
        ({"radiation": koral.Radiation(scattering=sooty)}, r"opacities \(sooty\)"),
    ],
)
def test_what_no_snapshot_holds_is_named(tmp_path, options, message):
    original = koral.Simulation(stirred_box(), output=koral.Output(tmp_path), **options)
    original.run(steps=2)
    snapshot = koral.open_run(tmp_path).snapshots[-1]
    with pytest.warns(UserWarning, match=message) as caught:
        koral.Simulation(snapshot).run(steps=1)
    assert caught[0].filename == __file__
    koral.Simulation(original.state).run(steps=1)
    if "fixed" not in message:
        koral.Simulation(snapshot, **options).run(steps=1)


@pytest.mark.parametrize(
    "other",
    [
        lambda rho, t: 200 * rho,
        lambda rho, t: 2.0001 * rho,
        lambda rho, t: (
            2 * rho * (1 + 0.01 * (abs(np.log(t / 30)) < 0.05) * (abs(np.log(rho)) < 0.05))
        ),
    ],
)
def test_another_opacity_function_is_refused_and_the_same_law_is_not(tmp_path, other):
    def radiation(function):
        return koral.Radiation(scattering=function)

    run, finer = tmp_path / "run", tmp_path / "finer"
    koral.Simulation(stirred_box(), radiation=radiation(sooty), output=koral.Output(run)).run(
        steps=2
    )
    for action in (koral.Simulation.resume, lambda f, **o: koral.regrid(f, finer, (18, 14), **o)):
        with pytest.raises(ValueError, match="function for scattering gives other values"):
            action(run, radiation=radiation(other))
        assert not finer.exists()
        action(run, radiation=radiation(lambda rho, t: np.sqrt(4 * rho**2)))
    koral.Simulation.resume(finer, radiation=radiation(sooty))


def test_an_old_checkpoint_says_that_it_cannot_check_a_function():
    settings = koral.Simulation(
        stirred_box(), radiation=koral.Radiation(scattering=sooty)
    )._settings
    with pytest.warns(UserWarning, match="too old to tell"):
        resuming.check_opacities(settings, {})
    koral.Simulation.resume(VERSION_1)


def test_another_boundary_function_is_named(tmp_path):
    sides = {"x": (lamp, "outflow")}
    koral.Simulation(stirred_box(), boundaries=sides, output=koral.Output(tmp_path)).run(steps=3)
    koral.Simulation.resume(tmp_path, boundaries=sides).run(steps=1)
    dim = {"x": (lambda time, x, y: {"radiation_energy": 1 + y}, "outflow")}
    with pytest.warns(UserWarning, match="function in x gives other values"):
        koral.Simulation.resume(tmp_path, boundaries=dim).run(steps=1)


def test_the_end_between_two_outputs_is_kept_until_the_run_goes_on(tmp_path):
    cadences = {"snapshot_every": 0.4, "history_every": 0.2}
    sim = small_box(tmp_path / "broken", **cadences)
    sim.run(1.2, steps=11)
    run = koral.open_run(tmp_path / "broken")
    whole = run.with_end()
    assert run.times[-1] == run.averages[-1].end == whole.averages[-1].start < sim.time
    assert whole.times[-1] == whole.averages[-1].end == whole.history["time"][-1] == sim.time
    assert len(whole.history["time"]) == len(run.history["time"]) + 1
    assert whole.snapshots[-1].density == pytest.approx(sim.state.density, rel=1e-15)
    mass = whole.averages[-1]["mass_current"][0].sum() * sim.grid.code_volume
    assert mass == pytest.approx(sim.measure()["mass"], rel=1e-12)

    koral.Simulation.resume(tmp_path / "broken").run(1.2)
    small_box(tmp_path / "unbroken", **cadences).run(1.2)
    for name in ("broken", "unbroken"):
        for path in (tmp_path / name).glob("checkpoints/*"):
            path.unlink()
    assert contents(tmp_path / "broken") == contents(tmp_path / "unbroken")
