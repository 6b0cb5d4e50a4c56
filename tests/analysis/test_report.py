"""`koral report` and `koral movie`."""

import base64
import json
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from helpers import small_torus
from PIL import Image

import koral
from koral.analysis import Accretion, Disc, movie, report
from koral.diagnostics.interval import Interval
from koral.problems import michel
from koral.report import reporting
from koral.report.page import in_words
from koral.report.summary import summary

AWKWARD = r"<b>$\x$ & 'co'"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)


@pytest.fixture(autouse=True)
def small_pictures(monkeypatch):
    monkeypatch.setattr(reporting, "DPI", 30)


@pytest.fixture(scope="module")
def torus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / AWKWARD
    small_torus(output=koral.Output(folder, snapshot_every=2, history_every=1)).run(12)
    return folder


@pytest.fixture(scope="module")
def inflow(tmp_path_factory):
    """Neither radiation nor units, and its averages are longer than the run."""
    folder = tmp_path_factory.mktemp("michel")
    output = koral.Output(folder, snapshot_every=1, average_every=100)
    michel.michel_flow((48, 16), magnetisation=3, output=output).run(6)
    return folder


@pytest.mark.slow
def test_two_runs_on_a_page_that_needs_no_other_file(torus, tmp_path, command):
    other = tmp_path / "dark"
    small_torus(spin=0, radiative=False, output=koral.Output(other, snapshot_every=4)).run(8)
    out = tmp_path / "new" / "report"
    status, printed = command("report", torus, other, "--from", 2, "--to", 10, "--output", out)
    assert (status, "2 to 10" in printed, "4 to 8" in printed) == (0, True, True)

    page = Page(out / "report.html")
    sources = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    embedded = {base64.b64decode(s.removeprefix("data:image/png;base64,")) for s in sources}
    assert embedded == {path.read_bytes() for path in out.glob("*.png")}
    assert len(embedded) == 14
    assert AWKWARD in page.text
    assert "b" not in dict(page.tags)

    lit, dark = json.loads((out / "numbers.json").read_text())["runs"]
    run = koral.open_run(torus)
    rate = lit["numbers"]["accretion_rate"]
    parts = [Accretion(run, t, t + 2, units="eddington").mean_rate for t in (2, 4, 6, 8)]
    assert rate["value"] == pytest.approx(np.mean(parts), rel=1e-4)
    assert rate["scatter"] == pytest.approx(np.std(parts, ddof=1), rel=1e-4)
    funnel = Disc(run.average(2, 10), units="eddington").luminosity.funnel
    assert lit["profiles"]["luminosity_funnel"] == pytest.approx(funnel, rel=1e-4, abs=0)
    assert "funnel_luminosity" not in dark["numbers"]
    assert dark["numbers"]["accretion_rate"]["scatter"] is None
    history = json.loads((out / "history.json").read_text())
    assert (history["format_version"], history["runs"][0]["time"]) == (1, list(range(13)))


@pytest.mark.slow
def test_the_table_of_michel_flow_from_snapshots_alone(inflow):
    (run,) = json.loads(report(inflow, start=3).with_name("numbers.json").read_text())["runs"]
    numbers = {name: number["value"] for name, number in run["numbers"].items()}
    exact = Disc(michel.michel_flow((48, 16), magnetisation=3).state)
    assert (run["start"], run["end"], run["averaged"]) == (3, 6, "4 snapshots")
    assert numbers["accretion_rate"] == pytest.approx(michel.ACCRETION_RATE, rel=0.01)
    assert numbers["efficiency"] == pytest.approx(100 * exact.efficiency.net[0], rel=0.01)
    assert numbers["phi"] == pytest.approx(exact.phi, rel=0.01)
    assert numbers["equilibrium_radius"] == pytest.approx(exact.r[-1], rel=1e-4)
    assert numbers["below_keplerian"] == pytest.approx(100)
    assert run["phi_reaches_50"] is None


def test_the_time_at_which_phi_reaches_50(inflow):
    run = koral.open_run(inflow)
    run.history["horizon_flux"] *= 10.5 * run.history["time"] / Accretion(run).phi
    assert summary(Interval.of(run, 0, 6))["phi_reaches_50"] == 5


def test_a_run_in_progress(tmp_path):
    spans = []

    def look(sim):
        interval = Interval.of(koral.open_run(tmp_path), 0, 1000)
        spans.append((summary(interval)["end"], sim.time))

    sim = small_torus(output=koral.Output(tmp_path, snapshot_every=2))
    sim.run(6, callback=look, callback_every=3)
    assert spans == [(2, 3), (6, 6)]


@pytest.mark.slow
def test_a_short_run_in_3d_with_an_opacity_that_no_file_holds(tmp_path):
    output = koral.Output(tmp_path, snapshot_every=1)
    small_torus(shape=(24, 12, 3), scattering=lambda rho, t: 3e21, output=output).run(1)
    assert (report(tmp_path).parent / "axis_shock.png").exists()


def test_mistakes_are_named_before_anything_is_written(torus, inflow, tmp_path):
    box = tmp_path / "box"
    koral.problems.linear_wave(output=koral.Output(box)).run(steps=1)
    out = tmp_path / "out"
    for arguments, options, message in [
        ([box], {}, "no disc around a black hole"),
        ([torus], {"start": 20}, "before t = 12"),
        ([torus], {"start": 4, "end": 3}, "must be before end"),
        ([torus], {"start": 2.5, "end": 5}, "fewer than two snapshots"),
        ([torus], {"begin": 2}, "no option 'begin'"),
        ([torus, inflow], {}, "one at a time"),
        ([torus, tmp_path / "nowhere"], {}, "does not exist"),
        ([3], {}, "run must be"),
    ]:
        with pytest.raises((TypeError, ValueError, OSError), match=message):
            report(*arguments, output=out, **options)
    with pytest.raises(ValueError, match="suffix of output"):
        movie(torus, out / "film.avi")
    with pytest.raises(ValueError, match="no snapshot between"):
        movie(torus, out / "film.gif", start=100)
    assert not out.exists()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (104.3, 21.4, "104 ± 21 %"),
        (0.6123, 0.0456, "0.612 ± 0.046 %"),
        (0.031, 1.13, "0.03 ± 1.13 %"),
        (1234, 567, "1230 ± 570 %"),
        (3.21e-20, 1.5e-21, "3.21e-20 ± 1.5e-21 %"),
        (5.678, None, "5.68 %"),
        (None, None, "-"),
    ],
)
def test_a_value_has_the_digits_of_its_error(value, error, text):
    assert in_words({"value": value, "error": error, "unit": "%"}) == text


def test_a_movie_has_a_frame_for_each_snapshot(torus, tmp_path, command):
    path = tmp_path / "film.gif"
    assert command("movie", torus, "--from", 4, "--to", 8, "--fps", 4, "--output", path)[0] == 0
    with Image.open(path) as film:
        assert (film.n_frames, film.info["duration"]) == (3, 250)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(shutil.which("ffmpeg") is not None, reason="ffmpeg is installed")
def test_an_mp4_without_ffmpeg_says_what_to_do(torus, tmp_path):
    with pytest.raises(ValueError, match="needs ffmpeg"):
        movie(torus, tmp_path / "film.mp4")


def test_the_implicit_solves_include_those_of_every_fall_back(torus):
    interval = Interval.of(koral.open_run(torus), 4, 12)
    history = interval.run.history
    for name in history:
        if name.startswith("implicit_"):
            history[name] = 0 * history["time"]
    counts = {"gas": 30, "gas_iterations": 60, "bracketed": 10, "bracketed_iterations": 140}
    history |= {f"implicit_{name}": count * history["time"] for name, count in counts.items()}
    history["implicit_entropy"][:8] = np.nan  # as if it had first been counted at a resume
    numbers = summary(interval)["numbers"]
    assert numbers["implicit_gas_share"]["value"] == 75
    assert numbers["implicit_iterations"]["value"] == 5
