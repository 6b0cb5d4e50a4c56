"""No number or message misleads."""

import io
import json
import os
import re
import resource
import shutil
import tracemalloc
import warnings
import weakref
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from helpers import contents, small_torus
from PIL import Image

import koral
from koral.analysis import Accretion, Disc, movie, picture, report
from koral.diagnostics.interval import Interval
from koral.problems import michel_flow, torus


def run_torus(folder, until=4, **options):
    output = koral.Output(folder, snapshot_every=2, history_every=1, overwrite=True)
    small_torus(shape=(32, 20), output=output, **options).run(until)
    return folder


@pytest.fixture(scope="module")
def early(tmp_path_factory):
    return run_torus(tmp_path_factory.mktemp("early"), 8.2)


def numbers_of(folder):
    return json.loads((folder / "report" / "numbers.json").read_text())["runs"][0]


@pytest.mark.parametrize("mass", [10, 1e9])
@pytest.mark.parametrize(
    "slip",
    [
        {"scattering": 0.2},
        {"absorption": lambda rho, t: 6.4e22 * rho * t**-3.5},
        {"scattering": koral.Thomson(2e21)},
    ],
)
def test_an_opacity_in_the_wrong_units_is_named(slip, mass):
    with pytest.warns(UserWarning, match=f"{next(iter(slip))} is .* cgs") as caught:
        torus(mass=mass, shape=(32, 20), **slip)
    assert caught[0].filename == __file__


def test_converted_opacities_pass_even_where_they_are_tiny():
    units = koral.Units(mass=10)

    def free_free(rho, t):
        return units.from_cgs(koral.Kramers()(units.to_cgs(rho, "density"), t), "opacity")

    small_torus(scattering=units.from_cgs(0.2, "opacity"), absorption=0)
    grid = koral.Grid.cartesian(x=(0, 1, 8))
    for density, opacity in ((1e-32, free_free), (1, 0.4)):
        state = koral.State(
            grid,
            gamma=2,
            density=density,
            pressure=density / 10,
            radiation_energy=density,
            units=units,
        )
        koral.Simulation(state, radiation=koral.Radiation(absorption=opacity))


@pytest.mark.parametrize(
    "options",
    [
        {"outer_radius": 1e4},
        {"outer_radius": 2000, "loops": 3},
        {"inner_edge": 10},
        {"keplerian_fraction": 0.95},
    ],
)
@pytest.mark.filterwarnings("ignore:With this shape the torus peaks")
def test_a_field_that_the_grids_edge_weakens_is_named(options):
    with pytest.warns(UserWarning, match="weaker.*outer_radius"):
        torus(shape=(64, 16), **options)
    torus(shape=(64, 16), beta=np.inf, **options)


@pytest.mark.parametrize(
    "options", [{"inner_edge": 30}, {"keplerian_fraction": 0.7}, {"inner_edge": 3}]
)
@pytest.mark.filterwarnings("ignore:With this shape the torus peaks")
def test_each_advice_for_an_empty_torus_gives_one(options):
    with pytest.raises(ValueError, match="No cell lies") as caught:
        torus(shape=(64, 16), **options)
    advice = re.findall(r"(raise|lower) (\w+) to ([\d.]*\d)", str(caught.value))
    assert advice
    for verb, name, value in advice:
        before = ({"inner_edge": 15, "keplerian_fraction": 0.9} | options)[name]
        assert (float(value) > before) == (verb == "raise")
        torus(shape=(64, 16), beta=np.inf, **options | {name: float(value)})


def michel_between(first, stop, folder):
    whole = michel_flow((48, 16), magnetisation=1).state
    grid = koral.Grid.kerr(
        0, r=(1.9, 20, 48), theta=(first * np.pi / 16, stop * np.pi / 16, stop - first)
    )
    names = ("density", "pressure", "velocity", "magnetic_field")
    state = koral.State(grid, gamma=4 / 3, **{n: getattr(whole, n)[..., first:stop] for n in names})
    koral.Simulation(state, output=koral.Output(folder)).run(0.5)
    disc, series = Disc(state), Accretion(folder)
    return [disc.accretion_rate, disc.mass_flux.net[-1], disc.phi, series.mean_rate, series.phi[0]]


@pytest.mark.parametrize("half", [(0, 8), (8, 16)])
def test_a_hemisphere_stands_for_the_sphere(tmp_path, half):
    whole = michel_between(0, 16, tmp_path / "whole")
    assert michel_between(*half, tmp_path / "half") == pytest.approx(whole, rel=1e-3)


def test_any_other_part_of_the_sphere_is_named(tmp_path):
    with pytest.warns(UserWarning, match="covers 71% of the sphere"):
        michel_between(4, 12, tmp_path)


@pytest.mark.parametrize(("cells", "hslope"), [(32, 1), (33, 1), (33, 0.3)])
def test_the_photospheres_of_a_uniform_flow_with_any_number_of_cells(cells, hslope):
    grid = koral.Grid.spherical(r=(0.5, 2, 200), theta=(0, np.pi, cells), hslope=hslope)
    state = koral.State(grid, gamma=2, density=1, pressure=1, radiation_energy=1)
    disc = Disc(state, koral.Radiation(scattering=1))
    exact = np.where(1 / disc.r < np.pi / 2, 1 / disc.r, np.nan)
    assert disc.photosphere == pytest.approx(np.array([exact, np.pi - exact]), nan_ok=True)
    assert disc.optical_depth == pytest.approx(disc.optical_depth[:, ::-1])


@pytest.mark.usefixtures("rough_pictures")
@pytest.mark.slow
def test_ratios_to_an_atmospheres_accretion_are_left_out_or_warned_of(early, command):
    assert "does not accrete yet" in command("report", early)[1]
    run = numbers_of(early)
    assert run["numbers"]["accretion_rate"]["value"] > 0
    for name in ("efficiency", "horizon_efficiency", "phi", "added_energy", "equilibrium_radius"):
        assert run["numbers"][name]["value"] is None
    page = (early / "report" / "report.html").read_text()
    assert "does not accrete yet" in page
    assert "Gaussian convention" in page
    disc, series = Disc(koral.open_run(early).average()), Accretion(early)
    for owner, name in (
        (disc, "efficiency"),
        (disc, "phi"),
        (series, "mean_efficiency"),
        (series, "phi"),
    ):
        with pytest.warns(UserWarning, match="does not accrete yet"):
            getattr(owner, name)


def test_an_atmosphere_that_a_floor_feeds_gives_no_ratios(tmp_path):
    output = koral.Output(tmp_path, snapshot_every=100, average_every=100)
    sim = koral.problems.fishbone_moncrief(
        (24, 12), inner_edge=20, centre=41, outer_radius=100, output=output
    )
    sim.run(200, progress=False)
    series = Accretion(tmp_path, 100)
    assert series.mean_rate > 1e-4 * sim.state.density.max()
    with pytest.warns(UserWarning, match="does not accrete yet"):
        assert np.isfinite(series.mean_efficiency)
    reported = Interval.of(koral.open_run(tmp_path), 100, None)
    assert np.isnan(reported.disc().phi)
    assert np.isnan(reported.accretion().mean_efficiency)


def test_a_short_last_window_is_neither_the_whole_mean_nor_a_part(early, tmp_path):
    run = koral.open_run(early).with_end()
    assert [(part.start, part.end) for part in Interval.of(run, 4, None).parts] == [
        (4, 6),
        (6, 8.2),
    ]
    mean = Interval.of(koral.open_run(run_torus(tmp_path, 2.1)).with_end(), None, None).mean
    assert (mean.start, mean.end) == (0, 2.1)


@pytest.mark.usefixtures("one_picture")
def test_a_trial_is_reported_to_its_end_and_sets_no_cadence(tmp_path, command):
    command("run", "torus", "--shape", "24x16", "--until", 8, "--output", tmp_path)
    assert koral.open_run(tmp_path).times.tolist() == [0, 8]
    command("report", tmp_path)
    assert (numbers_of(tmp_path)["reached"], numbers_of(tmp_path)["end"]) == (8, 8)
    command("resume", tmp_path, "--until", 190)
    assert koral.open_run(tmp_path).with_end().times.tolist() == [0, 100, 190]
    command("report", tmp_path)
    assert [numbers_of(tmp_path)[name] for name in ("start", "end", "reached")] == [100, 190, 190]


@pytest.mark.usefixtures("one_picture")
def test_overwrite_takes_the_report_and_the_movie_and_names_other_pictures(tmp_path):
    report(run_torus(tmp_path, 2))
    movie(tmp_path)
    picture(tmp_path, tmp_path / "figures" / "disc.png")
    own = {tmp_path / "notes.txt", tmp_path / "report" / "mine.png"}
    for path in own:
        path.write_text("mine")
    with pytest.warns(UserWarning, match=r"what shows it: figures/disc\.png\.$"):
        run_torus(tmp_path, 2, spin=0)
    left = {tmp_path / path for path in contents(tmp_path) if path.suffix != ".h5"}
    assert left == own | {tmp_path / "figures" / "disc.png", tmp_path / "setup.toml"}


@contextmanager
def files_up_to(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("name", ["report.html", "disc.png", "film.gif", "film.mp4"])
@pytest.mark.usefixtures("one_picture")
def test_a_full_disk_leaves_the_earlier_output_whole(early, tmp_path, name):
    if name == "film.mp4" and not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")

    def write(end):
        if name == "report.html":
            return report(early, end=end, output=tmp_path)
        return (picture if name == "disc.png" else movie)(early, tmp_path / name, extent=10 * end)

    write(6)
    before = contents(tmp_path)
    with (
        files_up_to(len(before[Path(name)]) * 3 // 4),
        pytest.raises(OSError, match=f"Could not write .*{name}"),
    ):
        write(8)
    assert contents(tmp_path) == before


def test_a_movie_holds_one_frame_at_a_time(early, tmp_path, monkeypatch):
    frames, alive, quantize = weakref.WeakValueDictionary(), [], Image.Image.quantize

    def counted(image, **options):
        frames[len(alive)] = frame = quantize(image, **options)
        alive.append(len(frames))
        return frame

    monkeypatch.setattr(Image.Image, "quantize", counted)
    with Image.open(movie(early, tmp_path / "film.gif")) as film:
        assert film.n_frames == len(alive) == 6
    assert max(alive) <= 2


def test_every_path_may_be_a_folder_or_start_at_home(early, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    shutil.copytree(early, tmp_path / "run")
    assert koral.read_snapshot("~/run/dumps/dump_00000001.h5").time == 2
    assert Accretion("~/run").time[-1] == 8.2
    assert picture("~/run", "~/new/disc.pdf").axes[1].get_title() == "t = 8.2"
    assert (tmp_path / "new" / "disc.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(IsADirectoryError, match="open_run"):
        koral.read_snapshot("~/run")


def test_a_picture_shows_itself(early):
    matplotlib.use("agg")
    from matplotlib import pyplot

    figure = picture(early)
    assert Image.open(io.BytesIO(figure._repr_png_())).format == "PNG"
    assert not pyplot.get_fignums()
    with warnings.catch_warnings(action="ignore"):  # that there is no window here
        figure.show()
    assert pyplot.gcf() is figure
    pyplot.close(figure)


def test_every_object_has_a_short_repr(early):
    run, sim = koral.open_run(early), small_torus(dynamo=koral.Dynamo())
    disc, settings = Disc(run.average()), sim._settings
    objects = [
        run, run.snapshots, run.snapshots[0], run.average(), run.verdict, sim, sim.grid, disc,
        disc.mass_flux, disc.luminosity, Accretion(run), settings.floors, settings.scheme,
        settings.dynamo, sim.radiation, settings.units, koral.Tabulated(lambda rho, t: rho),
        koral.Output("runs/a", columns={"peak": lambda state: 1}), koral.problems.LinearWave(),
        *koral.problems.TUBES.values(),
    ]  # fmt: skip
    assert [text for text in map(repr, objects) if len(text) > 200 or "0x" in text] == []
    assert repr(sim.grid) == "Grid.kerr(spin=0.9, r=(1.275, 500, 40), theta=(0, 3.14159, 16))"


def test_energy_angular_momentum_and_magnetic_flux_in_cgs():
    units, c, g = koral.Units(mass=1), 2.998e10, 6.674e-8
    mass = 1.989e33
    assert units.size("energy") == pytest.approx(mass * c**2, rel=1e-3)
    assert units.size("angular_momentum") == pytest.approx(g * mass**2 / c, rel=1e-3)
    assert units.size("magnetic_flux") == pytest.approx(np.sqrt(4 * np.pi * g) * mass, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "shown"), [(b"acr\xe9scimo", "acr\ufffdscimo"), (rb"$\frac{ \$x$", r"$\frac{ \$x$")]
)
@pytest.mark.usefixtures("one_picture")
def test_a_folders_name_is_text_whatever_its_bytes(tmp_path, name, shown):
    folder = tmp_path / os.fsdecode(name)
    try:
        folder.mkdir()
    except OSError:
        pytest.skip("this file system takes only UTF-8")
    run_torus(folder, 2)
    assert f"<h1>{shown}</h1>" in report(folder).read_text(encoding="utf-8")
    assert numbers_of(folder)["name"] == shown


def test_the_described_memory_grows_with_tracers_as_the_real_one_does():
    described, peaks = [], []
    for count in (0, 0, 12):  # the first loads the modules
        tracemalloc.start()
        tracers = {f"dye_{number}": 0.5 for number in range(count)}
        sim = koral.problems.torus(shape=(48, 40), tracers=tracers)
        tracemalloc.reset_peak()
        sim.run(steps=1)
        assert len(sim.state.tracers) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        described.append(sim.describe().costs.memory)
    assert described[2] - described[1] == pytest.approx(peaks[2] - peaks[1], rel=0.1)
