"""Settings travel with a state, cannot be assigned, and are changed at a resume."""

import dataclasses
import json
import shutil

import numpy as np
import pytest
from helpers import VERSION_1, contents, same_bits, small_torus, stirred_box

import koral
from koral.diagnostics.poloidal import stored_opacities
from koral.output.ledger import CAUSES


@pytest.mark.parametrize("problem", ["torus", "hot_flow", "fishbone_moncrief", "michel_flow"])
def test_a_state_carries_its_settings_from_the_start(problem):
    original = getattr(koral.problems, problem)(shape=(24, 16))
    copy = koral.Simulation(original.state.replace(tracers={"inner": lambda r, theta: r < 20}))
    for name in ("boundaries", "radiation", "electrons", "scheme", "floors", "dynamo", "units"):
        assert getattr(copy, name) == getattr(original, name)
    for sim in (original, copy):
        sim.run(steps=2)
    assert np.array_equal(copy.state.pressure, original.state.pressure)


@pytest.mark.parametrize(
    "name",
    ["floors", "scheme", "boundaries", "radiation", "dynamo", "electrons", "output", "gamma"],
)
def test_a_setting_cannot_be_assigned(name):
    sim = koral.problems.orszag_tang(8)
    with pytest.raises(AttributeError, match=rf"koral\.Simulation.*{name}=\.\.\."):
        setattr(sim, name, getattr(sim, name))


def test_nor_can_a_part_of_one():
    sim = koral.problems.orszag_tang(8)
    with pytest.raises(AttributeError, match="change=True"):
        sim.scheme.courant = 0.1
    with pytest.raises(TypeError, match="change=True"):
        sim.boundaries["x"] = "outflow"
    with pytest.warns(UserWarning, match="does not change the run's scheme"):
        sim.courant = 0.1
    sim.label = "mine"


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    folder = tmp_path_factory.mktemp("begun")
    output = koral.Output(folder, snapshot_every=2, history_every=1)
    # The atmosphere's heat is 1e-6 of its kinetic energy, and is compared to three digits.
    scheme = {"precision": "double"}
    small_torus(shape=(32, 16), tracers={"a": 1}, output=output, scheme=scheme).run(3)
    return folder


@pytest.fixture
def folder(begun, tmp_path):
    return shutil.copytree(begun, tmp_path / "run")


CHANGES = {
    "floors.lorentz": {"floors": {"lorentz": 1.05}},
    "scheme.reconstruction": {"scheme": {"reconstruction": "weno_z"}},
    "scheme.integrator": {"scheme": koral.Scheme()},
    "boundaries.r": {"boundaries": {"r": ("outflow", "reflecting")}},
    "radiation.comptonisation": {"radiation": {"comptonisation": "photon_conserving"}},
    "radiation.scattering": {"radiation": {"scattering": lambda rho, t: 1e21}},
    "electrons": {"electrons": koral.Electrons()},
    "dynamo": {"dynamo": {}},
}


@pytest.mark.parametrize("setting", CHANGES)
def test_a_change_acts_and_is_recorded_and_the_budgets_close(folder, setting):
    change, before = CHANGES[setting], contents(folder)
    with pytest.raises(ValueError, match=r"differs from the run's.*change=True"):
        koral.Simulation.resume(folder, **change)
    sim = koral.Simulation.resume(folder, change=True, **change)
    assert contents(folder) == before
    fresh = koral.Simulation(koral.Simulation.resume(folder).state, **change)
    for each in (sim, fresh):
        each.run(4)
    assert sim.state.pressure == pytest.approx(fresh.state.pressure, rel=1e-3, abs=0)
    assert sim.counters["cell_updates"] > fresh.counters["cell_updates"]
    sim.run(6)

    run = koral.open_run(folder)
    assert (3, setting) in [(each.time, each.setting) for each in run.changes]
    h = run.history
    assert h["setting_changes"].tolist() == [0] * 4 + [len(run.changes)] * 3
    for what in ("mass", "energy"):
        added = sum(h[f"{cause}_{what}"] for cause in CAUSES)
        total = h[what] + h[f"accreted_{what}"] + h[f"escaped_{what}"] - added
        assert np.abs(total / total[0] - 1).max() < 1e-12
    assert (run.average().start, run.average().end) == (0, 6)
    again = change if setting == "radiation.scattering" else {}
    assert same_bits(koral.Simulation.resume(folder, **again), sim)


def test_a_change_that_never_bites_changes_no_bit(folder, tmp_path):
    plain = koral.Simulation.resume(shutil.copytree(folder, tmp_path / "plain"))
    same = koral.Simulation.resume(folder, change=True, scheme=plain.scheme)
    assert same.changes == []
    floors = dataclasses.replace(plain.floors, magnetisation=1e5)
    changed = koral.Simulation.resume(folder, change=True, floors=floors)
    for sim in (plain, changed):
        sim.run(5)
    assert same_bits(plain, changed)


def test_averages_keep_up_with_electrons_that_come_and_go(folder):
    koral.Simulation.resume(folder, change=True, electrons={}).run(7)
    koral.Simulation.resume(folder, change=True, electrons=False).run(10)
    run = koral.open_run(folder)
    has_them = ["density_ion_temperature" in window.quantities for window in run.averages]
    assert has_them == [False, False, True, False, False]


def test_another_function_is_a_change(tmp_path):
    def lamp(power):
        return {"x": (lambda time, x, y: {"radiation_energy": power}, "outflow")}

    koral.Simulation(stirred_box(), boundaries=lamp(1), output=koral.Output(tmp_path)).run(steps=2)
    assert koral.Simulation.resume(tmp_path, boundaries=lamp(1), change=True).changes == []
    sim = koral.Simulation.resume(tmp_path, boundaries=lamp(9), change=True)
    assert "boundaries.x" in str(sim.changes[0])
    sim.run(steps=1)
    assert sim.state.radiation_energy[0].mean() > 2


def test_the_command_changes_a_run_and_the_report_says_so(command, folder, one_picture):
    assert command("resume", folder, "--until", 6, "--set", "floors.lorentz=20")[0] == 0
    page = koral.analysis.report(folder, start=2)
    assert "At t = 3, floors.lorentz was changed from 50.0 to 20.0." in page.read_text()
    assert "The means span a change" in page.read_text()
    (change,) = json.loads(page.with_name("numbers.json").read_text())["runs"][0]["changes"]
    assert (change["time"], change["after"]) == (3, 20)
    assert koral.Simulation.resume(folder).floors.density == small_torus().floors.density
    assert "start a new run" in command("resume", folder, "--set", "composition.metals=0")[0]


def test_each_snapshot_is_analysed_with_the_opacities_of_its_time(folder):
    koral.Simulation.resume(folder, change=True, radiation={"scattering": koral.Thomson(1)}).run(4)
    scattering = [stored_opacities(state).scattering for state in koral.open_run(folder).snapshots]
    assert [law.coefficient for law in scattering] == [0.34, 0.34, 1]


def test_a_change_that_cannot_work_touches_nothing(tmp_path):
    koral.problems.orszag_tang(8, output=koral.Output(tmp_path)).run(1)
    before = contents(tmp_path)
    for change, message in [({"radiation": {}}, "no radiation field"), ({"dynamo": {}}, "kerr")]:
        with pytest.raises(ValueError, match=message):
            koral.Simulation.resume(tmp_path, change=True, **change)
    assert contents(tmp_path) == before


def test_a_run_of_the_first_format_takes_todays_methods(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "run")
    sim = koral.Simulation.resume(folder, scheme=koral.Scheme(), change=True)
    sim.run(steps=2)
    assert "scheme.flux_limiting" in [change.setting for change in koral.open_run(folder).changes]
    assert not (folder / "setup.toml").exists()
