"""Monte Carlo spectra as files and as tables for XSPEC, and power spectra."""

import importlib.util
import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from glowing import SCATTERING, ball, ball_run
from helpers import TESTS
from hypothesis import given, settings
from hypothesis import strategies as st

import koral
from koral import observing
from koral.observing.photons import experiment
from koral.observing.setting import Setting
from koral.output.products import OBSERVED

pytestmark = pytest.mark.filterwarnings("ignore::koral.ObservingWarning")
KEV = 1.602176634e-9
RATES, SPINS = [1, 1, 10, 10, 100, 100], [0, 0.9] * 3
XSPEC = """
import ctypes, json, sys
import numpy as np, xspectrampoline

path, edges, parameters, stokes = json.loads(sys.argv[1])
edges, parameters = (np.array(each, "f4") for each in (edges, parameters))
flux, error = np.zeros((2, len(edges) - 1), "f4")
at = lambda array: ctypes.c_void_p(array.ctypes.data)
head = at(edges), len(flux), at(parameters), len(parameters), path.encode()
library = xspectrampoline.get_libraries().lib_xs_functions
if stokes is None:
    library.tabint(*head, 1, b"add", at(flux), at(error))
else:
    key = (ctypes.c_char_p * 1)(b"Stokes"), (ctypes.c_float * 1)(stokes), 1
    library.tabintxflt(*head, *key, b"add", at(flux), at(error))
print(flux.tolist())
"""


@pytest.fixture(scope="module")
def light():
    return observing.monte_carlo(
        ball(0.9), SCATTERING, photons=4e3, temperature="run", core_depth=3, units="cgs"
    )


def brighter(light, factor):
    tally = light._tally.__class__(light._tally.bins)
    tally.include(light._tally)
    tally.stokes = factor * tally.stokes
    return replace(light, _tally=tally)


def survey_table(path, light, order=range(6), **options):
    results = [brighter(light, RATES[i] * (1 + SPINS[i])) for i in order]
    parameters = {"accretion_rate": [RATES[i] for i in order], "spin": [SPINS[i] for i in order]}
    return observing.table_model(path, results, parameters=parameters, **options)


def test_the_table_of_a_spectrum_reads_back_with_its_errors(light, tmp_path):
    light.write(tmp_path / "light.ecsv", distance=100)
    table = Table.read(tmp_path / "light.ecsv")
    for column, values in {
        "nu_L_nu": light.luminosity, "nu_L_nu_error": light.luminosity_error, "q": light.q,
        "u_error": light.u_error, "nu_F_nu_error": light.flux_error(100),
    }.items():  # fmt: skip
        np.testing.assert_allclose(table[column], values.ravel())
    assert table.meta["PHOTONS"] == light.quality.photons
    assert json.loads(table.meta["SETTINGS"])["core_depth"] == 3
    light.image(1).write(tmp_path / "image.fits")
    assert fits.getdata(tmp_path / "image.fits", "ERROR") == pytest.approx(
        light.image(1).intensity_error
    )


def test_a_table_model_holds_the_flux_at_its_distance_in_smooth_fine_bins(light, tmp_path):
    with fits.open(observing.table_model(tmp_path / "a.fits", light, 2e3, stokes=True)) as file:
        low, high = (file["ENERGIES"].data[name] for name in ("ENERG_LO", "ENERG_HI"))
        photons = file["SPECTRA"].data["INTPSPEC"].astype(float).reshape(7, 3, -1)
        assert file["PARAMETERS"].data["VALUE"][0] == pytest.approx(np.degrees(light.inclination))
    assert np.array_equal(low[1:], high[:-1])
    assert (high / low).max() < 1.031
    fluxes = KEV * photons @ np.sqrt(low * high) * 4 * math.pi * (2e3 * 3.0857e18) ** 2
    whole = light.polarisation()
    # Joined bins keep their number of photons, so their energy differs by the noise within them.
    wanted = light.total * np.array([np.ones(7), whole.q, whole.u])
    assert (np.abs(fluxes.T - wanted) < light.total_error).all()


def test_a_surveys_table_is_in_order_however_its_results_come(light, tmp_path):
    @settings(max_examples=3)
    @given(st.permutations(range(6)))
    def check(order):
        with fits.open(survey_table(tmp_path / "a.fits", light, order)) as file:
            assert list(file["PARAMETERS"].data["NAME"]) == ["mdot", "spin", "incl"]
            assert list(file["PARAMETERS"].data["METHOD"]) == [1, 0, 0]
            rows = file["SPECTRA"].data[::7]
            assert rows["PARAMVAL"][:, :2] == pytest.approx(np.transpose([RATES, SPINS]))
            totals = rows["INTPSPEC"].sum(axis=1)
            assert totals / totals[0] == pytest.approx([1, 1.9, 10, 19, 100, 190], rel=1e-5)

    check()


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        (None, "same parameters"),
        ({"a": [1, 2, 1], "b": [1, 1, 2]}, "lacks a = 2, b = 2"),
        ({"a": [1, 2]}, "must have 3 values"),
        ({"field": ["sane", "mad", "none"]}, "no number"),
    ],
)
def test_results_that_make_no_grid_are_refused(light, tmp_path, parameters, words):
    with pytest.raises(ValueError, match=words):
        observing.table_model(tmp_path / "a.fits", [light] * 3, parameters=parameters)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("xspectrampoline"), reason="needs XSPEC's library")
@pytest.mark.parametrize("stokes", [None, 0, 1, 2])
def test_xspec_reads_a_table_and_interpolates_it(light, tmp_path, stokes):
    path = survey_table(tmp_path / "a.fits", light, stokes=stokes is not None)
    with fits.open(path) as file:
        edges = file["ENERGIES"].data["ENERG_LO"][::8].tolist()
        row = file["SPECTRA"].data["INTPSPEC"][4 if stokes is None else 12 + stokes].astype(float)
    parameters = [10**0.5, 0.45, math.degrees(light.inclination[4])]
    given = json.dumps([str(path), edges, parameters, stokes])
    lines = subprocess.check_output([sys.executable, "-c", XSPEC, given], text=True).splitlines()
    flux = json.loads(next(line for line in lines if line.startswith("[")))
    wanted = 5.5 * 1.45 * row.reshape(-1, 8).sum(axis=1)[:-1]
    assert flux == pytest.approx(wanted, rel=1e-4, abs=1e-6 * np.abs(wanted).max())


@pytest.fixture
def one_trial(monkeypatch):
    monkeypatch.setattr(experiment, "MOST_TRIALS", 1)


@pytest.mark.usefixtures("rough_pictures", "one_trial")
def test_the_command_writes_files_with_the_layout_of_version_1(tmp_path, command):
    run = ball_run(tmp_path)
    code, said = command("observe", run, "--photons", "1e3", "--pixels", 2, "--distance", 10)
    assert (code, "degree (%)" in said) == (0, True)
    old = OBSERVED.files(TESTS / "data" / "monte_carlo_1")
    assert len(old) == 2
    for before in old:
        now, part = run / "observed" / before.name, {"hdu": 3} if before.suffix == ".fits" else {}
        assert Table.read(before, **part).colnames == Table.read(now, **part).colnames
        assert set(Table.read(before, **part).meta) <= set(Table.read(now, **part).meta)
    command("observe", run, "--pixels", 2)
    assert not list((run / "observed").glob("*model*"))


@pytest.mark.slow
@pytest.mark.usefixtures("rough_pictures", "one_trial")
@pytest.mark.filterwarnings("ignore:The disc does not accrete yet")
def test_a_survey_gives_one_table_and_a_report_its_section(tmp_path, command):
    survey = koral.survey(
        koral.problems.disc, tmp_path, until=2, vary={"spin": [0, 0.5]}, workers=1,
        fixed={"shape": (32, 16), "output": {"snapshot_every": 1}},
    )  # fmt: skip
    assert command("observe", tmp_path, "--photons", "1e3")[0] == 0
    own = observing.table_model(tmp_path / "own.fits", survey.monte_carlo(photons=1e3))
    assert own.read_bytes() == (tmp_path / "observed" / "table_model.fits").read_bytes()
    assert list(fits.getdata(own, "PARAMETERS")["NAME"]) == ["spin", "incl"]
    page = koral.analysis.report(survey.runs[0], photons=1e3)
    assert 'id="monte_carlo"' in page.read_text()


def curve_of(time, luminosity):
    setting = Setting("code", None, (time[0], time[-1]), None)
    return observing.LightCurve(luminosity, observing.Quality(0, 1), setting, 0, time, False)


def test_a_power_spectrum_finds_a_sine_with_its_rms():
    time = 10.0 * np.arange(256)
    found = curve_of(time, 7 * (1 + 0.2 * np.sin(2 * np.pi * time / 80))).power_spectrum(4)
    assert found.frequency[found.power.argmax()] == pytest.approx(1 / 80)
    assert found.rms == pytest.approx(0.2 / math.sqrt(2))
    assert found.plot().axes[0].get_xlabel() == "$f$ ($c^3/GM$)"


def test_the_errors_of_a_power_spectrum_are_the_scatter_of_white_noise():
    noise = 1 + 0.1 * np.random.default_rng(0).standard_normal(16_384)
    found = curve_of(np.arange(16_384.0), noise).power_spectrum(16)
    assert found.power.mean() == pytest.approx(2 * 0.1**2, rel=0.04)
    assert found.power_error.mean() == pytest.approx(found.power.std(), rel=0.1)


def test_a_power_spectrum_needs_enough_even_times():
    with pytest.raises(ValueError, match="evenly spaced"):
        curve_of(np.arange(40.0) ** 1.1, np.ones(40)).power_spectrum()
    with pytest.raises(ValueError, match="fewer segments"):
        curve_of(np.arange(20.0), np.ones(20)).power_spectrum()
