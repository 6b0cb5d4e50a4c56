"""Monte Carlo spectra: their sources, errors, repeatability, refusals and Ctrl-C."""

import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from glowing import SCATTERING, UNITS, ball, ball_run, hot_cloud
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral import observing
from koral._core import packets
from koral.observing.lattice import Lattice
from koral.observing.photons import counting, experiment, shapes
from koral.observing.photons.births import rows_of
from koral.observing.photons.core import Depths
from koral.observing.photons.flow import Flow
from koral.observing.photons.lamps import Born
from koral.observing.photons.scene import Scene, Tactics
from koral.observing.photons.tally import Tally, well_counted

pytestmark = pytest.mark.filterwarnings("ignore::koral.ObservingWarning")


def counted(source, radiation=SCATTERING, **options):
    usual = {"photons": 2e3, "temperature": "run", "core_depth": 3, "progress": False}
    return observing.monte_carlo(source, radiation, **usual | options)


def mean_luminosity(light):
    shares = -np.diff(np.cos(light.inclinations))
    return shares @ light.total, math.hypot(*shares * light.total_error)


@pytest.mark.parametrize("shape", [shapes.blackbody, shapes.free_free, shapes.synchrotron])
@pytest.mark.parametrize("log_depth", [-np.inf, 0])
def test_draws_from_a_shape_have_its_energy_whatever_the_depth(shape, log_depth):
    _, weight = shape().draw(np.random.default_rng(0), np.full(40_000, log_depth))
    assert weight.mean() == pytest.approx(1, abs=4 * weight.std() / 200)
    assert weight.std() < (5 if log_depth == 0 else 1)  # or that would be no test


def test_a_blackbodys_photons_have_plancks_mean_energy():
    x, weight = shapes.blackbody().draw(np.random.default_rng(0), np.full(200_000, -np.inf))
    assert weight.sum() / (weight / x).sum() == pytest.approx(2.70118, rel=0.01)


@given(st.floats(-9, 3), st.floats(-9, 2), st.floats(0, 1), st.integers(0, 2**32))
def test_a_scattered_photon_keeps_a_unit_electric_vector_across_its_path(
    log_energy, log_theta, degree, seed
):
    row, rows = packets.Birth, np.zeros((packets.Birth.ROWS, 256))
    rows[[row.ENERGY, row.K, row.F + 1, row.DEGREE]] = [[10**log_energy], [1], [1], [degree]]
    words = np.random.default_rng(seed).bit_generator.random_raw(packets.SEED_WORDS)
    packets.meet_electrons(rows, words, 10**log_theta)
    k, f = rows[row.K : row.K + 3], rows[row.F : row.F + 3]
    assert np.array([k * k, f * f, 1 / 3 + k * f]).sum(axis=1) == pytest.approx(1, abs=1e-4)
    assert (rows[row.ENERGY] > 0).all()
    assert ((rows[row.DEGREE] >= 0) & (rows[row.DEGREE] <= 1)).all()


@pytest.mark.parametrize(
    "axes",
    [
        {"theta": (0, math.pi, 6)},
        {"theta": (math.pi / 2, math.pi, 3)},
        {"theta": (0, math.pi / 2, 3), "phi": (0.3, 0.3 + math.pi, 4)},
    ],
)
def test_the_lattice_fills_the_sphere(axes):
    lattice = Lattice(koral.Grid.kerr(0.8, r=(1.5, 20, 8), **axes))
    whole = 4 * math.pi / 3 * (20**3 - 1.5**3 + 0.8**2 * (20 - 1.5))
    assert lattice.volume.sum() == pytest.approx(whole, rel=1e-5)


def test_the_core_lies_below_the_clearest_path_even_if_that_is_not_radial():
    grid = koral.Grid.spherical(r=(1, 4, 40), theta=(0, math.pi / 2, 40))
    state = koral.State(
        grid, gamma=5 / 3, density=np.where(grid.theta > math.pi / 4, 1, 1e-9), pressure=1e-18,
        radiation_energy=1e-20, units=UNITS,
    )  # fmt: skip
    depth = Depths(Flow.of(state, koral.Radiation(scattering=1), "run", None)).thomson[..., 0]
    sideways = grid.r * (grid.theta - math.pi / 4)  # from the empty cone
    assert depth[5, 20:] == pytest.approx(sideways[5, 20:], rel=0.2)
    assert depth[-2, -1] == pytest.approx(4 - grid.r[-2, -1], rel=0.02)


@pytest.mark.parametrize("spin", [None, 0.9])
def test_a_hemisphere_and_a_wedge_shine_as_the_whole_sphere_does(spin):
    kinds = {}, {"theta": (math.pi / 2, math.pi, 4)}, {"phi": (0, math.pi / 2, 4)}
    (whole, error), *others = (
        mean_luminosity(counted(ball(spin, **axes), photons=6e3)) for axes in kinds
    )
    assert error < 0.02 * whole
    for other, its_error in others:
        assert other == pytest.approx(whole, abs=4 * math.hypot(error, its_error))


def test_a_bare_core_has_stefans_luminosity_and_no_polarisation():
    state = ball(None, outside=1e-12)
    light, radius = counted(state, photons=8e3, core_depth=0.01), state.grid.faces("r")[8]
    value, error = light._tally.luminosity
    assert value == pytest.approx(math.pi * radius**2 * state.radiation_energy.max(), abs=4 * error)
    assert error < 0.01 * value
    found = light.polarisation()
    assert (found.degree < 1e-6).all()
    assert found.is_upper_limit.sum() >= 5  # noise alone passes three errors in one bin of fifty
    assert np.array_equal(np.isnan(found.angle), found.is_upper_limit)
    assert "<" in repr(found)


def test_errors_are_the_scatter_among_seeds():
    lights = [counted(hot_cloud(), None, photons=1e3, seed=seed) for seed in range(8)]
    values, errors = (np.array([getattr(x, k) for x in lights]) for k in ("total", "total_error"))
    assert np.mean(values.var(axis=0, ddof=1) / np.mean(errors**2, axis=0)) == pytest.approx(
        1, abs=0.5
    )


def test_the_balance_gives_the_photons_what_the_gas_gave_the_run():
    """This run exchanged no energy, but its gas is ten times as hot as the packets."""
    state = ball(None, heat=17)
    hot, balanced = (counted(state, photons=6e3, temperature=x) for x in ("run", "balanced"))
    cold, error = mean_luminosity(counted(ball(None, heat=1.7), photons=6e3))
    assert mean_luminosity(hot)[0] > 1.3 * cold
    assert mean_luminosity(balanced)[0] == pytest.approx(cold, abs=6 * error)
    assert abs(balanced.quality.residual) < 0.1
    assert math.isnan(hot.quality.residual)


def test_threads_and_workers_change_no_bit_and_the_seed_does(tmp_path, monkeypatch):
    monkeypatch.setattr(counting, "LEAST_FOR_A_SNAPSHOT", 1e3)
    monkeypatch.setattr(experiment, "MOST_TRIALS", 1)
    run, options = ball_run(tmp_path), {"temperature": "balanced", "start": 0}
    first = counted(run, threads=1, **options)
    with ThreadPoolExecutor(2) as pool:
        others = counted(run, threads=2, **options), counted(run, executor=pool, **options)
    for other in others:
        assert np.array_equal(other._tally.stokes, first._tally.stokes)
        assert repr(other.quality) == repr(first.quality)
        assert other.setting.record == first.setting.record
    assert len(first.setting.record["snapshots"]) == 2
    assert not np.array_equal(counted(run, seed=1, **options).total, first.total)


def test_bands_images_and_fluxes_add_up():
    light = counted(ball(0.5), energies=np.geomspace(1e-4, 1e3, 15), width=100, units="cgs")
    parts = [light.polarisation(band).luminosity for band in ((1e-4, 2), (2, 1e3))]
    assert sum(parts) == pytest.approx(light.total, rel=1e-6)
    assert light.luminosity @ np.diff(np.log(light.energies)) == pytest.approx(sum(parts))
    image = light.image(1.0)
    assert (image.luminosity, image.luminosity_error) == pytest.approx(
        (light.total[4], light.total_error[4])
    )
    area = (100 / 48 * UNITS.size("length")) ** 2
    assert 4 * math.pi * area * image.intensity.sum() == pytest.approx(image.luminosity)
    assert light.flux(10) == pytest.approx(light.luminosity / (4 * math.pi * 3.0857e19**2), 1e-4)
    with pytest.raises(ValueError, match="band must lie within"):
        light.polarisation((1, 1e4))
    with pytest.raises(ValueError, match="inclination must lie within"):
        light.image(2)


def test_a_flow_without_radiation_is_scaled_and_takes_a_temperature():
    state = hot_cloud()
    peak, kelvin = UNITS.to_cgs(state.density.max(), "density"), state.temperature.max()
    same = counted(state, None, temperature=lambda _: kelvin, mass=10, peak_density=peak)
    assert same.total == pytest.approx(counted(state, None).total, rel=1e-6)
    thinner = counted(state, None, peak_density=peak / 10)
    assert mean_luminosity(thinner)[0] == pytest.approx(mean_luminosity(same)[0] / 100, rel=0.05)


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (lambda: ball(None, outside=1), {}, "core meets the grid's outer edge"),
        (lambda: ball(None).replace(units=None), {}, "physical scale"),
        (lambda: ball(None), {"mass": 3}, "has its own scale"),
        (lambda: ball(None), {"core_depth": 1e9}, "Nothing in this flow shines"),
        (lambda: ball(None), {"photons": 10}, "photons"),
        (lambda: ball(None), {"energies": [2, 1]}, "must rise"),
        (lambda: ball(None), {"inclinations": [0, 45]}, "in radians"),
        (lambda: ball(None), {"temperature": "hot"}, "temperature"),
        (lambda: ball(None), {"temperature": lambda _: -1}, "not negative"),
        (lambda: ball(None), {"temperature": lambda _: [1, 2, 3]}, "array of shape"),
        (lambda: ball(None, theta=(0, math.pi / 2, 4)), {"inclinations": [0, 3]}, "hemisphere"),
        (hot_cloud, {"temperature": "balanced"}, "no radiation to balance"),
        (hot_cloud, {"peak_density": 1}, "scatterings deep"),
    ],
)
def test_what_cannot_be_used_is_refused_before_any_packet_flies(
    source, options, words, monkeypatch
):
    monkeypatch.setattr(packets, "fly", None)
    with pytest.raises(ValueError, match=words):
        counted(source(), **options)


@pytest.mark.parametrize(("temperature", "chunks"), [("run", 16), ("balanced", 40)])
def test_ctrl_c_returns_what_has_been_counted(temperature, chunks, monkeypatch):
    add, calls = Tally.add, []

    def interrupted(*arguments):
        if len(calls) == chunks:
            raise KeyboardInterrupt
        calls.append(add(*arguments))

    whole = counted(ball(None), photons=6e3, temperature=temperature)
    monkeypatch.setattr(Tally, "add", interrupted)
    with pytest.warns(koral.ObservingWarning, match="Ctrl-C|own luminosity"):
        part = counted(ball(None), photons=6e3, temperature=temperature, threads=2)
    assert not part.quality.is_complete
    assert part.quality.photons <= whole.quality.photons / 2
    value, error = mean_luminosity(part)
    assert value == pytest.approx(mean_luminosity(whole)[0], abs=5 * error)


def test_memory_does_not_grow_with_the_photons(monkeypatch):
    monkeypatch.setattr(experiment, "CHUNK", 32)
    peaks = []
    for photons in (1e3, 1e3, 4e3):
        tracemalloc.start()
        counted(hot_cloud(), None, photons=photons)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.03 * peaks[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"depth_change": -0.3}, "-30% if the core"),
        ({"luminosity_ratio": 2.0}, "2 times the run's own"),
        ({"residual": 0.5}, "has not converged"),
        ({"funnel_share": 0.3}, "emission_cut=1"),
        ({"pair_share": 0.3}, "make pairs"),
        ({"opaque_edge": 0.1}, "larger outer radius"),
        ({"lost": 5}, "5 packets"),
    ],
)
def test_each_poor_figure_is_a_doubt(change, words):
    good = observing.MonteCarloQuality(
        0.1, 0.01, 1.1, 0.01, 0.1, 0.01, 0.1, 0.1, 0, 3, 1000, 10, 0, False, True, True
    )
    assert not good.doubts
    (doubt,) = observing.MonteCarloQuality(**vars(good) | change).doubts
    assert words in doubt


def test_too_few_batches_give_no_error_and_no_detection(monkeypatch):
    monkeypatch.setattr(experiment, "BATCHES", 4)
    light = counted(ball(0.9))
    assert light.total.all()
    assert np.isnan(light.total_error).all()
    assert "not known" in repr(light.polarisation())


def test_an_absorbing_core_keeps_its_colour_behind_a_beam():
    state = ball(None, outside=1e-12)
    is_outside = state.grid.r > 9
    state = state.replace(radiation_flux=(0.99 * is_outside * state.radiation_energy, 0, 0))
    light = counted(state, koral.Radiation(absorption=5 * SCATTERING.scattering), photons=4e3)
    spectrum = light.luminosity.mean(axis=0)
    mean = spectrum.sum() / (spectrum / light.energy).sum()
    assert mean == pytest.approx(2.70118 * 0.8617, rel=0.05)  # k T is that, in keV


def test_the_polarisation_of_unscattered_synchrotron_radiation_is_not_known():
    state = hot_cloud()
    state = state.replace(
        pressure=10 * state.pressure, magnetic_field=(0, 0, 0.1 * state.density**0.5 / state.grid.r)
    )
    light = counted(state, koral.Radiation(opacity=[koral.Synchrotron(), koral.FreeFree()]))
    assert np.isnan(light.polarisation((1e-4, 0.1)).degree).all()
    assert np.isfinite(counted(hot_cloud(), None).polarisation().degree).all()


def test_one_heavy_packet_is_joined_with_its_neighbours():
    power, error = np.array([[1, 0, 9, 9, 1, 8, 1, 0], [1, 0, 1, 1, 0.1, 8, 0.1, 0]])
    assert list(well_counted(power, error)) == [2, 3, 4, 5]


def test_soft_photons_in_hot_gas_do_not_multiply_without_end():
    scene = Scene(Lattice(hot_cloud().grid), scattering=0.1, theta=4)
    one = np.ones(64)
    born = Born(
        np.outer([2, 1, 0], one), np.zeros((3, 64)), np.outer([1, 0, 0], one), 1e-12 * one, one
    )
    flown = scene.fly(rows_of(born, heaviest=4), np.random.default_rng(0), Tactics())
    assert 64 < len(flown.arrivals.energy) <= 256 * 64
