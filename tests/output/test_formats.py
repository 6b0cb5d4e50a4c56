"""Files of every format version open, and files that cannot be read say why."""

import dataclasses
import json
import shutil

import h5py
import numpy as np
import pytest
from helpers import VERSION_1, same_bits, small_torus

import koral
from koral.output import files
from koral.report.page import table


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(VERSION_1, tmp_path / "run")


def test_version_1_opens_whole():
    """A 16 x 8 torus of spin 0.9, run to t = 2."""
    run = koral.open_run(VERSION_1)
    state = run.snapshots[-1]
    assert (state.time, state.grid.shape, state.grid.spin, state.units.mass) == (
        2,
        (16, 8),
        0.9,
        10,
    )
    stored = [state.density, state.radiation_energy, state.b_squared, state.four_velocity[3]]
    assert [values[8, 3] for values in stored] == pytest.approx(
        [3.609802257e-18, 2.48691809e-20, 3.008593391e-25, 0.006013166126], rel=1e-9, abs=0
    )
    assert run.history["time"].tolist() == [0, 1, 2]
    assert run.history["mass"][-1] == pytest.approx(1.126793546e-10, rel=1e-9, abs=0)
    assert run.average()["density"][8, 3] == pytest.approx(3.609492914e-18, rel=1e-9, abs=0)
    assert run.radiation.absorption == koral.Kramers()


def test_version_1_resumes(folder):
    sim = koral.Simulation.resume(folder, radiation=koral.open_run(folder).radiation)
    assert sim.counters["cell_updates"] == koral.open_run(folder).history["cell_updates"][-1]
    assert np.array_equal(sim.state.density, koral.open_run(folder).snapshots[-1].density)
    sim.run(4)
    run = koral.open_run(folder)
    assert run.history["time"].tolist() == [0, 1, 2, 3, 4]
    assert [window.end for window in run.averages] == [2, 4]


def test_version_2_opens_whole_and_resumes(tmp_path):
    """A 16 x 8 torus with all that goes beyond the paper, run to t = 2."""
    folder = shutil.copytree(VERSION_1.with_name("version_2"), tmp_path / "run")
    run = koral.open_run(folder)
    state = run.snapshots[-1]
    assert (state.time, state.grid.hslope, run.radiation.viscosity) == (2, 0.5, 0.1)
    stored = [state.density, state.radiation_energy, state.radiation_temperature]
    assert [values[8, 3] for values in stored] == pytest.approx(
        [4.1555837e-18, 3.009420339e-20, 68581839.51], rel=1e-9, abs=0
    )
    assert run.average()["density"][8, 3] == pytest.approx(4.157064311e-18, rel=1e-9, abs=0)
    sim = koral.Simulation.resume(folder)
    assert sim.state.radiation_temperature == pytest.approx(state.radiation_temperature, rel=1e-12)
    assert sim.counters["photon_limits"] == run.history["photon_limits"][-1] > 0
    sim.run(4)
    assert koral.open_run(folder).history["time"].tolist() == [0, 1, 2, 3, 4]


def test_version_3_resumes_with_its_verdict_and_its_end(tmp_path):
    """A 16 x 8 torus with a scattering function, run to t = 3 between two outputs."""
    folder = shutil.copytree(VERSION_1.with_name("version_3"), tmp_path / "run")
    run = koral.open_run(folder)
    assert (run.times.tolist(), run.with_end().times.tolist()) == ([0, 2], [0, 2, 3])
    radiation = koral.Radiation(absorption=koral.Kramers(), scattering=lambda rho, t: 3e21)
    sim = koral.Simulation.resume(folder, radiation=radiation)
    assert list(sim.verdict.findings) == list(run.verdict.findings) == ["energy_budget"]
    assert np.array_equal(sim.state.density, run.with_end().snapshots[-1].density)
    sim.run(4)
    assert koral.open_run(folder).with_end().times.tolist() == [0, 2, 4]


def test_version_3_keeps_its_table_and_its_electrons(tmp_path):
    """A 16 x 8 torus with a made-up table, synchrotron and photons, run to t = 2."""
    folder = shutil.copytree(VERSION_1.with_name("version_3_plasma"), tmp_path / "run")
    run, sim = koral.open_run(folder), koral.Simulation.resume(folder)
    table, synchrotron = run.radiation.opacity
    assert (table.rosseland(1e-7, 1e5), synchrotron.damped) == (pytest.approx(10**1.1), True)
    assert sim._settings.electrons == koral.Electrons("rowan", coulomb=True)
    for name in ("electron_temperature", "radiation_temperature"):
        assert getattr(run.snapshots[-1], name) == pytest.approx(getattr(sim.state, name), 1e-12)
    assert run.average()["density_ion_temperature"].min() > 0
    assert sim.run(3)


def test_version_4_keeps_its_changes_and_its_set_up(tmp_path):
    """A 16 x 8 torus with a made-up table, whose floors were changed at t = 0.7, run to t = 2."""
    folder = shutil.copytree(VERSION_1.with_name("version_4"), tmp_path / "run")
    run, sim = koral.open_run(folder), koral.Simulation.resume(folder)
    assert run.changes == sim.changes == [(0.7, 1, "floors.lorentz", 50, 20)]
    assert np.array_equal(sim.state.density, run.snapshots[-1].density)
    assert run.average().end == 2
    sim.run(3)
    assert koral.Setup.read(folder / "setup.toml").until == 3


@pytest.mark.parametrize("version", ["version_1", "version_2"])
def test_counters_without_names_keep_their_meaning(version, tmp_path):
    folder = shutil.copytree(VERSION_1.with_name(version), tmp_path / "run")
    counters, history = koral.Simulation.resume(folder).counters, koral.open_run(folder).history
    assert counters == {name: history.get(name, [0])[-1] for name in counters}


@pytest.mark.parametrize("version", ["version_1", "version_2"])
def test_an_earlier_checkpoint_resumes_with_the_methods_that_wrote_it(version, tmp_path):
    folder = shutil.copytree(VERSION_1.with_name(version), tmp_path / "run")
    for _ in range(2):  # the second time from a checkpoint of today's format
        sim = koral.Simulation.resume(folder)
        scheme = sim._settings.scheme
        assert not any([scheme._limits_fluxes, scheme.bracketed_implicit, scheme.tight_boundaries])
        assert scheme._corrects_fluxes == (scheme.reconstruction == "weno_z")
        assert scheme.short_steps_inside_horizon
        assert not scheme.root_check
        assert not scheme.gas_frame_heat
        assert sim._settings.floors.mass_frame == "zamo"
        sim.run(steps=1)


def test_a_program_of_the_release_passes_its_settings_again_and_keeps_its_methods(tmp_path):
    folder = shutil.copytree(VERSION_1.with_name("version_3_plasma"), tmp_path / "run")
    stored = koral.Simulation.resume(folder)
    radiation = dataclasses.replace(stored.radiation, photon_ratio=None)
    scheme = dataclasses.replace(stored.scheme, root_check=True, gas_frame_heat=True)
    sim = koral.Simulation.resume(folder, radiation=radiation, scheme=scheme)
    assert (sim.radiation.photon_ratio, sim.scheme) == (1, stored.scheme)
    sim = koral.Simulation.resume(folder, radiation=radiation, scheme=scheme, change=True)
    assert (sim.radiation.photon_ratio, sim.scheme.gas_frame_heat) == (None, True)


def test_a_checkpoint_is_read_by_name_in_any_order(tmp_path, monkeypatch):
    sim = small_torus(viscosity=0.1, output=koral.Output(tmp_path))
    arrays, notes = sim._arrays, sim._notes

    def reversed_arrays():
        own = arrays()
        own |= {name: own[name][::-1] for name in ("primitives", "conserved")}
        return own | {"counters": own["counters"][:, ::-1]}

    def reversed_notes():
        return notes() | {"labels": {key: each[::-1] for key, each in notes()["labels"].items()}}

    with monkeypatch.context() as patch:
        patch.setattr(sim, "_arrays", reversed_arrays)
        patch.setattr(sim, "_notes", reversed_notes)
        sim.run(steps=2)
    assert same_bits(koral.Simulation.resume(tmp_path), sim)


@pytest.mark.usefixtures("rough_pictures")
def test_a_report_of_version_1_still_makes_its_table_and_keeps_every_key(tmp_path):
    new = koral.analysis.report(VERSION_1.with_name("version_2"), output=tmp_path).parent
    for name in ("numbers.json", "history.json"):
        old, ours = (
            json.loads((p / name).read_text()) for p in (VERSION_1.with_name("report_1"), new)
        )
        assert old["format_version"] == ours["format_version"]
        assert old["runs"][0].keys() <= ours["runs"][0].keys()
    old = json.loads((VERSION_1.with_name("report_1") / "numbers.json").read_text())
    assert table(old["runs"])[2] == ["Cells", "16 x 8"]


def _write_foreign(path):
    with h5py.File(path, "w") as file:
        file["prims"] = [1]


def _mark_newer(path):
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99


def _swap_in_class(path):
    with h5py.File(path, "a") as file:
        file.attrs["settings"] = file.attrs["settings"].replace('"kerr"', '"os.system"')


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_text("t, rho"), "not an HDF5 file"),
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "truncated"),
        (lambda path: shutil.copy(VERSION_1 / "history.h5", path), "but a koral history"),
        (_write_foreign, "another program"),
        (_mark_newer, "format version 99.*newer release"),
        (_swap_in_class, "damaged"),
    ],
)
def test_a_bad_snapshot_names_its_cause(folder, spoil, cause):
    path = folder / "dumps" / "dump_00000001.h5"
    spoil(path)
    with pytest.raises(koral.FileFormatError, match=f"{path.name}.*{cause}"):
        koral.open_run(folder).snapshots[-1]


def test_a_newer_checkpoint_is_not_taken_for_a_damaged_one(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(files.FORMAT_VERSIONS, "checkpoint", 99)
        koral.Simulation.resume(folder).run(steps=1)
    with pytest.raises(koral.FileFormatError, match="newer release"):
        koral.Simulation.resume(folder)


def test_a_folder_without_a_run_says_so(tmp_path):
    with pytest.raises(FileNotFoundError, match="holds no koral run"):
        koral.open_run(tmp_path)
    with pytest.raises(FileNotFoundError, match="holds no checkpoint"):
        koral.Simulation.resume(tmp_path)
