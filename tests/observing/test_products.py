"""Runs, light curves, units, files and the command."""

import math
import re

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable
from astropy.wcs import WCS
from helpers import close, small_torus

import koral
from koral import observing
from koral.observing import Camera, files, tracing
from koral.observing.camera import spiral
from koral.observing.source import Source

pytestmark = pytest.mark.filterwarnings("ignore::koral.ObservingWarning")
CAMERA = Camera(0.05, width=100, pixels=12)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    output = koral.Output(tmp_path_factory.mktemp("seen") / "run", snapshot_every=10)
    small_torus(shape=(32, 24), comptonisation="photon_conserving", output=output).run(30)
    return koral.open_run(output.folder)


def test_a_run_is_the_mean_of_its_snapshots_with_its_own_opacities(run):
    each = [observing.image(state, run.radiation, CAMERA) for state in run.snapshots[2:]]
    mean = observing.image(run.folder, camera=CAMERA)
    assert mean.intensity == close((each[0].intensity + each[1].intensity) / 2, 1e-12)
    from_file = observing.image(run.snapshots.paths[-1], camera=CAMERA)
    assert from_file.luminosity == each[1].luminosity > 0
    curve = observing.light_curve(run, camera=CAMERA)
    assert list(curve.time) == [0, 10, 20, 30]
    assert curve.luminosity[2:] == close([image.luminosity for image in each], 1e-12)


def test_bands_and_the_spectrum_share_out_the_whole_light(run):
    state = run.snapshots[-1]
    whole, spectrum = (f(state, camera=CAMERA) for f in (observing.image, observing.spectrum))
    assert spectrum.total == close(whole.luminosity, 1e-12)
    integral = np.trapezoid(spectrum.luminosity, np.log(spectrum.energy))
    assert integral == close(spectrum.total, 1e-3)
    peak = spectrum.energy[spectrum.luminosity.argmax()]
    soft, hard = (observing.image(state, None, CAMERA, band=b) for b in ((1e-9, peak), (peak, 1e9)))
    assert soft.intensity + hard.intensity == close(whole.intensity, 1e-6)
    above = observing.spectrum(state, camera=CAMERA, energies=np.geomspace(peak, 1e4 * peak, 999))
    integral = np.trapezoid(above.luminosity, np.log(above.energy))
    assert hard.luminosity == close(integral, 1e-3)
    assert (spectrum.is_guess, hard.quality.is_guess) == (False, False)


def test_colours_without_photon_number_are_labelled_a_guess(tmp_path):
    sim = small_torus(shape=(32, 24))
    sim.run(steps=1)
    spectrum = observing.spectrum(sim.state, camera=CAMERA)
    assert spectrum.is_guess
    assert "guess" in repr(spectrum)
    assert any("guess" in text.get_text() for text in spectrum.plot().axes[0].texts)
    spectrum.write(tmp_path / "a.ecsv")
    assert QTable.read(tmp_path / "a.ecsv").meta["GUESS"] is True
    assert not observing.image(sim.state, camera=CAMERA).quality.is_guess


def flashing_blob(times, height):
    """On the axis, and brightest at t = 50."""
    grid = koral.Grid.spherical(r=(1, 40, 64), theta=(0, math.pi, 48))
    square = grid.r**2 + height**2 - 2 * height * grid.r * np.cos(grid.theta)
    density = 1e-6 * np.exp(-square / 4) + 1e-30
    states = [
        koral.State(
            grid, gamma=5 / 3, density=density * np.exp(-((time - 50) ** 2) / 200),
            pressure=density * np.exp(-((time - 50) ** 2) / 200), radiation_energy=1e-30, time=time,
        )
        for time in times
    ]  # fmt: skip
    source = Source(states[0], koral.Radiation(absorption=1, constant=1), None, None, 1, False)
    source.states, source.times, source.chosen = states, times, list(range(len(times)))
    return source


@pytest.mark.parametrize("inclination", [0.0, 2.0])
def test_light_from_nearer_gas_arrives_sooner(inclination):
    source = flashing_blob(np.arange(0.0, 101, 5), height=12)
    sky = spiral(source.grid, inclination, 0, 512)
    fast, slow = (tracing.trace_light_curve(source, sky, t, None, "code") for t in (False, True))
    early = np.average(fast.time, weights=fast.luminosity)
    early -= np.average(slow.time, weights=slow.luminosity)
    assert early == pytest.approx(12 * math.cos(inclination), abs=0.15)
    assert slow.luminosity.sum() == close(fast.luminosity.sum(), 0.03)
    assert (slow.time + 12 * math.cos(inclination)).min() > 0  # none from before the first
    assert (slow.time + 12 * math.cos(inclination)).max() < 100


def test_units_and_files_agree_as_astropy_reads_them(run, tmp_path):
    state, distance = run.snapshots[-1], 8e3 * u.pc
    for system in ("code", "eddington", "cgs"):
        image = observing.image(state, camera=CAMERA, units=system)
        image.write(tmp_path / "image.fits", distance=8e3)
        with fits.open(tmp_path / "image.fits") as file:
            file.verify("exception")
            header, axes = file[0].header, WCS(file[0].header)
            pixel = math.prod(axes.proj_plane_pixel_scales())
            assert axes.pixel_to_world_values(5.5, 5.5) == pytest.approx((0, 0), abs=0)
            flux = file[0].data.sum() * u.Unit(header["BUNIT"], format="fits") * pixel
            assert np.array_equal(file["CUT"].data, image.cut)
        assert flux.to_value("erg / (s cm2)") == close(image.flux(8e3), 1e-9)
        luminosity = (4 * math.pi * distance**2 * flux).to_value("erg / s")
        unit = {"code": state.units.size("luminosity"), "eddington": 1.25e39, "cgs": 1}[system]
        assert image.luminosity * unit == close(luminosity, 1e-3)
        assert header["CUTSHARE"] == pytest.approx(image.quality.cut_share)

    spectrum = observing.spectrum(state, camera=CAMERA, units="eddington")
    spectrum.write(tmp_path / "spectrum.ecsv", distance=8e3)
    table = QTable.read(tmp_path / "spectrum.ecsv")
    assert u.allclose(table["energy"].to(u.Hz, u.spectral()), table["frequency"])
    assert u.allclose(table["nu_F_nu"] * 4 * math.pi * distance**2, table["nu_L_nu"])
    assert u.isclose(np.trapezoid(table["nu_F_nu"], np.log(spectrum.energy)), flux, rtol=1e-3)


def test_the_command_writes_everything(run, command, tmp_path):
    arguments = "--inclination 80 --from 25 --pixels 8 --band 0.3 10 --distance 1e4 --output"
    status, text = command("observe", run.folder, *arguments.split(), tmp_path)
    assert status == 0
    assert "erg/s/cm^2" in text
    assert len(list(tmp_path.glob("*.png"))) == 4
    assert fits.getheader(tmp_path / "image.fits")["INCLIN"] == pytest.approx(80)
    beaming, curve = (QTable.read(tmp_path / f"{name}.ecsv") for name in ("beaming", "light_curve"))
    assert beaming["inclination"][-1] == 180 * u.deg
    assert curve["time"].to_value(u.ms) == close([30 * 0.04927], 1e-3)


def test_without_astropy_the_figures_are_still_written(run, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "can_write", lambda: False)
    with (
        pytest.warns(UserWarning, match=re.escape(".[observing]")),
        pytest.warns(koral.ObservingWarning, match="cut edge"),
    ):
        found = observing.observe(run, camera=CAMERA, start=30, output=tmp_path)
    assert {path.suffix for path in tmp_path.iterdir()} == {".png"}
    with pytest.raises(ImportError, match="need astropy"):
        found.image.write(tmp_path / "image.fits")


def test_a_poor_sum_rule_is_warned_of():
    grid = koral.Grid.spherical(r=(1, 20, 16), theta=(0, math.pi, 4))
    beam = {"radiation_energy": grid.r**-2, "radiation_flux": (0.99 * grid.r**-2, 0, 0)}
    state = koral.State(grid, gamma=5 / 3, density=1e-4, pressure=1e-5, **beam)
    with pytest.warns(koral.ObservingWarning, match="times the run's own luminosity"):
        image = observing.image(state, koral.Radiation(scattering=1), Camera(pixels=4))
    assert image.quality.luminosity_ratio == close(19e-4, 0.1)  # the optical depth


def lit(grid):
    return koral.State(grid, gamma=5 / 3, density=1, pressure=1, radiation_energy=1)


BALL = koral.Grid.spherical(r=(1, 2, 4), theta=(0, math.pi, 4))
GREY = koral.Radiation(scattering=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: observing.image(small_torus(radiative=False).state), "use ipole"),
        (lambda run: observing.image(lit(BALL)), "Pass radiation="),
        (lambda run: observing.image(lit(BALL), GREY, units="cgs"), "physical scale"),
        (lambda run: observing.spectrum(lit(BALL), GREY), "kelvin"),
        (lambda run: observing.image(lit(koral.Grid.cartesian(x=(0, 1, 4))), GREY), "r and theta"),
        (
            lambda run: observing.image(
                lit(koral.Grid.spherical(r=(1, 2, 4), theta=(1, 2, 4))), GREY
            ),
            "pole to pole",
        ),
        (lambda run: observing.image(run, CAMERA), "write camera="),
        (lambda run: observing.image(run, start=99), "run from t = 0 to 30"),
        (lambda run: observing.image(run, band=(10, 1)), "band"),
        (lambda run: observing.image(run, strat=1), "Did you mean 'start'"),
        (lambda run: observing.image(run.average()), "source must be"),
        (lambda run: observing.light_curve(run.snapshots[0]), "need a run"),
        (lambda run: observing.light_curve(run, None, CAMERA, travel_time=True), "Run for longer"),
        (lambda run: observing.spectrum(run, None, CAMERA, inclination=1), "its own inclination"),
        (lambda run: observing.beaming(run, None, [10, 30]), "math.radians"),
        (lambda run: observing.observe(run, distance=-1), "parsecs"),
        (lambda run: Camera(inclination=60), "math.radians"),
        (lambda run: Camera(pixels=0), "pixels"),
    ],
)
def test_refusals(run, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(run)
    assert not (run.folder / "observed").exists()


@pytest.mark.usefixtures("rough_pictures")
@pytest.mark.slow
def test_a_report_ends_with_the_view_down_the_funnel(run, tmp_path):
    page = koral.analysis.report(run, output=tmp_path).read_text()
    assert re.findall(r'<figure id="(\w+)"', page)[-1] == "telescope"
    assert "cut edge and are left dark" in page
