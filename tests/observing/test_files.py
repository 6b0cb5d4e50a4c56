"""Files say all that they depend on, and appear whole or not at all."""

import inspect
import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import TESTS, contents
from hypothesis import given, settings
from hypothesis import strategies as st

import koral
from koral import observing
from koral._core import tracing as kernel
from koral.observing import Camera, camera, files, observation, products
from koral.output import disk
from koral.output.products import OBSERVED
from koral.output.records import from_record
from koral.plotting.figure import Figure

pytestmark = pytest.mark.filterwarnings("ignore::koral.ObservingWarning")
CAMERA = Camera(0.5, 30, 2)
WITHOUT_EFFECT = {"threads", "executor", "progress", "units", "output"}
OTHER_VALUES = {
    "radiation": [koral.Radiation(scattering=0.2), koral.Radiation(opacity="solar")],
    "camera": [replace(CAMERA, **{name: 3}) for name in inspect.signature(Camera).parameters],
    "band": [(1, 2)],
    "start": [50],
    "end": [100],
    "inclination": [1],
    "inclinations": [[1]],
    "azimuth": [1],
    "energies": [[1]],
    "travel_time": [True],
}


def small_run(folder, spin=0.73, gamma=1.4, **options):
    grid = koral.Grid.kerr(spin, r=(1.3, 12, 8), theta=(0, math.pi, 4))
    state = koral.State(
        grid, gamma=gamma, density=1e-3, pressure=1e-9, radiation_energy=1e-9,
        units=koral.Units(mass=10),
    )  # fmt: skip
    output = koral.Output(folder, snapshot_every=50)
    radiation = koral.Radiation(scattering=0.1)
    koral.Simulation(state, radiation=radiation, output=output, **options).run(150, progress=False)
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return small_run(tmp_path_factory.mktemp("run"))


@pytest.fixture(autouse=True)
def rough(monkeypatch):
    monkeypatch.setattr(observing.mosaic, "MOST_RAYS", 0)
    monkeypatch.setattr(observing.tracing, "SPIRAL_RAYS", 64)
    monkeypatch.setattr(observing.source, "traced_luminosity", lambda *_: 1.0)
    monkeypatch.setattr(observing.results.Result, "plot", lambda _: Figure((1, 1)))
    for module in (products, observation):
        monkeypatch.setattr(module, "spiral", lambda *view: camera.spiral(*view, rays=64))


def header_of(path):
    return fits.getheader(path) if path.suffix == ".fits" else Table.read(path).meta


def settings_in_file(result, folder):
    result.write(path := folder / f"result{result.suffix}")
    return json.loads(header_of(path)["SETTINGS"])


@pytest.mark.parametrize("name", ["image", "spectrum", "beaming", "light_curve"])
def test_every_argument_shows_in_the_file(run, tmp_path, name):
    """A new argument fails here until it has other values above."""
    function = getattr(observing, name)
    arguments = set(inspect.signature(function).parameters) - WITHOUT_EFFECT - {"source"}
    cases = [{}, *({each: value} for each in arguments for value in OTHER_VALUES[each])]
    usual = {"start": 100} | ({"camera": CAMERA} if name == "image" else {})
    found = [str(settings_in_file(function(run, **usual | case), tmp_path)) for case in cases]
    assert len(set(found)) == len(cases)
    assert max(map(len, found)) < 20_000  # a table is not written out


def test_a_file_holds_the_flow_and_its_runs_settings(run, tmp_path):
    curve = observing.light_curve(run, camera=CAMERA, travel_time=True, start=100)
    stored, header = settings_in_file(curve, tmp_path), header_of(tmp_path / "result.ecsv")
    assert stored["run"] == koral.open_run(run).settings
    assert (stored["snapshots"], stored["changes"]) == ([0, 50, 100, 150], [])
    assert stored["radiation"]["scattering"] == 0.1
    expected = {"SPIN": 0.73, "GAMMA": 1.4, "CELLS": "8 x 4", "PIXELS": 2, "TRAVEL": True}
    assert {name: header[name] for name in expected} == expected


def test_each_snapshot_is_seen_with_its_own_opacities(run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "run")
    last = koral.open_run(folder).snapshots[-1]
    darker, output = (
        koral.Radiation(scattering=koral.PowerLaw(0.3)),
        koral.Output(tmp_path / "darker"),
    )
    koral.Simulation(last, radiation=darker, output=output).run(steps=0, progress=False)
    shutil.copy(koral.open_run(output.folder).snapshots.paths[0], folder / "dumps/dump_00000003.h5")
    curve = observing.light_curve(folder, camera=CAMERA, start=100)
    alone = observing.image(output.folder, darker, CAMERA)
    assert curve.luminosity[-1] == pytest.approx(alone.luminosity, rel=1e-12, abs=0)
    (change,) = settings_in_file(curve, tmp_path)["changes"]
    assert (change["time"], from_record(change["radiation"])) == (150, darker)


def test_any_text_in_the_settings_reads_back(run, tmp_path):
    results = observing.image(run, camera=CAMERA), observing.light_curve(run, start=150)

    @settings(max_examples=10)
    @given(st.text(st.sampled_from("'\"& #:/$\\\n\x7fé\udce9a"), min_size=40, max_size=200))
    def check(text):
        for result in results:
            record = result.setting.record | {"run": {"note": text}}
            changed = replace(result, setting=replace(result.setting, record=record))
            assert settings_in_file(changed, tmp_path) == record

    check()


def test_files_of_the_release_are_known_and_their_layout_holds(run, tmp_path):
    old = OBSERVED.files(TESTS / "data" / "observed_1")
    assert len(old) == 4
    observing.observe(run, camera=CAMERA, band=(1, 2), distance=10, start=150, output=tmp_path)
    for path in old:
        before, now = header_of(path), header_of(tmp_path / path.name)
        assert before["FORMATV"] == now["FORMATV"] == files.FORMAT_VERSION
        assert set(before) - {"COMMENT", "comments"} <= set(now)
        if path.suffix == ".ecsv":
            assert Table.read(path).colnames == Table.read(tmp_path / path.name).colnames


def test_observe_says_when_the_whole_grids_rays_miss_what_the_image_shows(
    run, tmp_path, monkeypatch
):
    monkeypatch.setattr(observation, "spiral", lambda *_: Camera(0.5, 1e3, 2)._sky())
    with pytest.warns(koral.ObservingWarning, match="^Spectrum, beaming, .* miss a small source"):
        observing.observe(run, camera=CAMERA, start=150, output=tmp_path)


def test_an_observation_leaves_no_file_of_an_earlier_one(run, tmp_path, monkeypatch):
    shutil.copytree(TESTS / "data" / "observed_1", tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(files, "can_write", lambda: False)
    with pytest.warns(UserWarning, match="Only figures"):
        observing.observe(run, camera=CAMERA, start=150, output=tmp_path)
    assert {path.suffix for path in tmp_path.iterdir()} == {".png"}


def test_rays_go_in_batches_and_ctrl_c_between_them_writes_nothing(run, tmp_path, monkeypatch):
    sizes, trace = [], kernel.trace

    def interrupted(rays, *arguments, **options):
        sizes.append(rays.shape[1])
        if sum(sizes) > 20_000:
            raise KeyboardInterrupt
        trace(rays, *arguments, **options)

    monkeypatch.setattr(kernel, "trace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        observing.observe(run, start=150, output=tmp_path / "observed", threads=1)
    assert max(sizes) <= 4096
    assert not list(tmp_path.iterdir())


def test_ctrl_c_among_the_last_renames_leaves_no_mixture(tmp_path, monkeypatch):
    paths, rename, calls = [tmp_path / name for name in "abc"], Path.replace, []
    disk.write_together(dict.fromkeys(paths, b"old"))

    def interrupted(path, target):
        calls.append(rename(path, target))
        if len(calls) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        disk.write_together(dict.fromkeys(paths, b"new"))
    assert list(contents(tmp_path).values()) == [b"new"] * 3
