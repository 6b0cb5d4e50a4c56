"""Exports are whole, say their units, and give ipole the whole sphere."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from helpers import TESTS, VERSION_1, close, small_torus, stirred_box
from vtkmodules.vtkCommonCore import vtkDataArray
from vtkmodules.vtkIOXML import vtkXMLStructuredGridReader

import koral
from koral.foreign import exporting

PI = np.pi
STORED = TESTS / "data" / "export_1"


def flow(folder, theta=(0, PI, 12), phi=(0, 2 * PI, 8), **options):
    """A run of one snapshot, of a flow with a mirror plane at the equator and a period of pi."""

    def ripple(phi):
        return 1 + 0.3 * np.sin(2 * phi)

    def motion(r, theta, phi):
        return -0.1 * ripple(phi), 0.02 * np.sin(2 * theta) / r, 0.1 / r

    def potential(r, theta, phi):
        return np.sin(theta) ** 2 * ripple(phi), 0, r * np.sin(theta) ** 2

    state = koral.State(
        koral.Grid.kerr(0.5, r=(1.5, 9, 6), theta=theta, phi=phi, hslope=0.6), gamma=1.5,
        density=lambda r, theta, phi: ripple(phi) + np.sin(theta), pressure=0.1, velocity=motion,
        vector_potential=potential,
        radiation_energy=1, radiation_flux=motion, electron_fraction=0.2,
        tracers={"dye": lambda r, theta, phi: ripple(phi) * np.sin(theta) / 2},
    )  # fmt: skip
    koral.Simulation(state, output=koral.Output(folder), **options).run(steps=0)
    return folder


def contents(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: found.update({name: item[()]} if hasattr(item, "shape") else {})
        )
    return found


@pytest.mark.parametrize(
    "part",
    [
        {},
        {"phi": (0, PI, 4)},
        {"phi": (-PI / 4, 3 * PI / 4, 4)},
        {"theta": (0, PI / 2, 6)},
        {"theta": (PI / 2, PI, 6), "phi": (PI, 2 * PI, 4)},
    ],
)
def test_a_part_is_exported_as_the_whole_sphere(tmp_path, part):
    whole = contents(flow(tmp_path / "whole") / "dumps/dump_00000000.h5")
    series = koral.export(flow(tmp_path / "part", **part), format="iharm")
    assert series == tmp_path / "part/iharm/series.json"
    found = contents(series.with_name("dump_00000000.h5"))
    assert found.keys() == whole.keys()
    for name, values in whole.items():
        assert found[name].dtype == values.dtype
        if values.dtype == float:
            assert found[name] == pytest.approx(values, abs=1e-13), name
        else:
            assert np.array_equal(found[name], values), name


def test_the_command_exports_a_hemisphere_and_overwrite_clears_it(tmp_path, command):
    def start(**options):
        output = koral.Output(tmp_path, snapshot_every=1, **options)
        small_torus(shape=(24, 8), hemisphere=True, output=output).run(1)

    start()
    status, said = command("export", tmp_path, "--format", "iharm")
    assert (status, str(tmp_path / "iharm") in said) == (0, True)
    listed = json.loads((tmp_path / "iharm/series.json").read_text())["files"]
    assert [each["time"] for each in listed] == [0, 1]
    assert contents(tmp_path / "iharm" / listed[1]["name"])["prims"].shape[:3] == (24, 16, 1)
    start(overwrite=True)
    assert not list(tmp_path.glob("iharm/*"))


def test_the_first_formats_are_exported_and_read(tmp_path):
    koral.export(VERSION_1, tmp_path, format="iharm")
    first = koral.open_run(VERSION_1).snapshots.paths[0]
    assert np.array_equal(contents(tmp_path / first.name)["prims"], contents(first)["prims"])
    state = koral.read_dump(STORED / "dump_00000000.h5").state
    assert state.density == close(
        1 + 0.3 * np.sin(2 * state.grid.phi) + np.sin(state.grid.theta), 1e-12
    )
    assert units_in(STORED / "dump_00000000.vts") == {"density": "code units"}
    with h5py.File(shutil.copy(STORED / "dump_00000000.h5", tmp_path / "later.h5"), "a") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(koral.FileFormatError, match="newer release"):
        koral.read_dump(tmp_path / "later.h5")


@pytest.mark.parametrize(
    ("part", "options", "message"),
    [
        ({"theta": (1, 2, 6)}, {}, "from a pole to the other"),
        ({"phi": (0, 2, 4)}, {}, "2 pi over a whole number"),
        ({"phi": (0, PI, 4), "boundaries": {"phi": "reflecting"}}, {}, "periodic boundaries"),
        ({}, {"units": "cgs"}, "are for format 'vtk'"),
        ({}, {"format": "harm"}, "Did you mean 'iharm'"),
        ({}, {"output": "dumps"}, "from no export"),
    ],
)
def test_refusals(tmp_path, monkeypatch, part, options, message):
    monkeypatch.chdir(flow(tmp_path, **part))
    before = files_in(tmp_path)
    with pytest.raises(ValueError, match=message):
        koral.export(tmp_path, **({"format": "iharm"} | options))
    assert files_in(tmp_path) == before


def test_a_flat_run_is_not_for_ipole(tmp_path):
    koral.Simulation(stirred_box((6, 5)), output=koral.Output(tmp_path)).run(steps=0)
    with pytest.raises(ValueError, match="needs a Kerr grid"):
        koral.export(tmp_path, format="iharm")


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two, whose snapshots have the same names."""
    folders = [tmp_path_factory.mktemp("run") for _ in range(2)]
    for folder, cells in zip(folders, (12, 14), strict=True):
        small_torus(shape=(24, cells), output=koral.Output(folder, snapshot_every=0.5)).run(1)
    return folders


@pytest.mark.parametrize("kind", exporting.FORMATS)
@pytest.mark.parametrize("stop", ["full disk", "interrupt"])
def test_a_stopped_export_leaves_the_earlier_one(runs, tmp_path, monkeypatch, kind, stop):
    koral.export(runs[0], tmp_path, format=kind)
    before = files_in(tmp_path)
    if stop == "interrupt":
        monkeypatch.setattr(
            exporting.Meter, "show", lambda _, done, label: done > 0.5 and interrupt()
        )
    elif Path("/dev/full").exists():
        (tmp_path / f"dump_00000001{exporting.FORMATS[kind].suffix}.partial").symlink_to(
            "/dev/full"
        )
    else:
        pytest.skip("no device that is always full")
    with pytest.raises(KeyboardInterrupt if stop == "interrupt" else OSError):
        koral.export(runs[1], tmp_path, format=kind)
    assert files_in(tmp_path) == before


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("kind", exporting.FORMATS)
def test_an_export_stopped_among_its_renames_has_no_list(runs, tmp_path, monkeypatch, kind):
    series = koral.export(runs[0], tmp_path, format=kind)
    before, rename = files_in(tmp_path), Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda a, b: interrupt() if "1." in b.name else rename(a, b)
    )
    with pytest.raises(KeyboardInterrupt):
        koral.export(runs[1], tmp_path, format=kind)
    assert not list(tmp_path.glob("series*"))
    assert not files_in(tmp_path).items() & before.items()
    monkeypatch.undo()
    assert koral.export(runs[1], tmp_path, format=kind) == series


def test_a_killed_export_leaves_only_drafts_which_the_next_clears(runs, tmp_path):
    program = (
        "import os, sys, koral\n"
        "from koral.simulation.display import Meter\n"
        "Meter.show = lambda _, done, label: done > 0.5 and os.kill(os.getpid(), 9)\n"
        "koral.export(*sys.argv[1:], format='iharm')"
    )
    killed = subprocess.run([sys.executable, "-c", program, runs[0], tmp_path], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert {path.suffix for path in tmp_path.iterdir()} == {".partial"}
    koral.export(runs[0], tmp_path, format="iharm", end=0)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["dump_00000000.h5", "series.json"]


def test_files_of_an_earlier_export_are_kept_and_named(runs, tmp_path):
    koral.export(runs[0], tmp_path, fields=["density"])
    with pytest.warns(UserWarning, match="does not list: 2, from dump_00000000.vts on"):
        series = koral.export(runs[0], tmp_path, fields=["density"], start=1)
    assert len(list(ElementTree.parse(series).iter("DataSet"))) == 1
    assert len(list(tmp_path.glob("*.vts"))) == 3


def units_in(path):
    reader = vtkXMLStructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    data = reader.GetOutput().GetCellData()
    arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
    return {
        each.GetName(): each.GetInformation().Get(vtkDataArray.UNITS_LABEL()) for each in arrays
    }


@pytest.mark.parametrize(("units", "density"), [("cgs", "g/cm**3"), ("code", "code units")])
def test_vtk_files_say_their_units(runs, tmp_path, units, density):
    series = koral.export(runs[0], tmp_path, units=units, end=0)
    assert f"Fields are in {units} units" in series.read_text()
    found = units_in(tmp_path / "dump_00000000.vts")
    assert (found["density"], found["temperature"]) == (density, "K")
    assert found["magnetisation"] == "dimensionless"
