"""A camera's luminosity does not depend on where the centres of its pixels fall."""

import math

import numpy as np
import pytest
from helpers import close, small_torus
from hypothesis import given, settings
from hypothesis import strategies as st

import koral
from koral import observing
from koral.observing import Camera, mosaic, tracing
from koral.observing.mosaic import Mosaic
from koral.observing.source import Source

pytestmark = pytest.mark.filterwarnings("ignore::koral.ObservingWarning")
GLOWING = koral.Radiation(absorption=1.0, constant=1.0)
GRID = koral.Grid.spherical(r=(4, 100, 40), theta=(0, math.pi, 40))


def thin_gas(grid, density, heat=1.0, **rest):
    density = 1e-6 * (density + 1e-40)
    return koral.State(
        grid, gamma=5 / 3, density=density, pressure=heat * density, radiation_energy=1e-30, **rest
    )


def summed(camera, light):
    """The sum over the field of a function of alpha and beta, and its stated error."""
    tiles = Mosaic(camera, GRID)
    seen = tiles.refine(lambda sky: 1.0 * light(sky.alpha, sky.beta)[None], mosaic.ALL_LIGHT)[0]
    return tiles.means(seen).sum() * (camera.width / camera.pixels) ** 2, tiles.error(seen)


@settings(max_examples=8)
@given(st.integers(1, 40), st.floats(200, 1e6), st.floats(8, 80), st.floats(0, math.tau))
def test_a_spot_of_two_cells_is_found_beside_a_bright_centre(pixels, width, distance, turn):
    x, y, radius = distance * math.cos(turn), distance * math.sin(turn), 0.1 * distance
    found, error = summed(
        Camera(1, width, pixels),
        lambda a, b: (np.hypot(a - x, b - y) < radius) / radius**2 + (np.hypot(a, b) < 1),
    )
    assert abs(found / math.tau - 1) < 3 * error < 0.02


@pytest.mark.parametrize(("pixels", "width"), [(16, 400), (17, 400), (300, 130)])
@pytest.mark.parametrize("upright", [False, True])
def test_straight_edges_along_the_pixels_leave_no_bias(pixels, width, upright):
    def bar(*place):
        along, across = place[::-1] if upright else place
        return (abs(along) < 30) & (abs(across) < 1.19)

    found, error = summed(Camera(1, width, pixels), bar)
    assert abs(found / (60 * 2.38) - 1) < 2 * error < 0.015


@pytest.mark.parametrize(("width", "pixels"), [(3000, 8), (3000, 9)])
def test_a_clump_in_3d_lights_its_own_pixel_with_all_that_it_emits(width, pixels):
    grid = koral.Grid.spherical(r=(10, 100, 32), theta=(0, math.pi, 32), phi=(0, math.tau, 64))
    square = np.log(grid.r / 50) ** 2 + (grid.theta - 1) ** 2 + (grid.phi - 2) ** 2
    state = thin_gas(grid, np.exp(-square / 0.03))
    image = observing.image(state, GLOWING, Camera(math.pi / 2, width, pixels))
    # Logarithms are interpolated linearly, which lowers a Gaussian by exp(-spacing^2 / (6 * 0.03)).
    lowered = math.exp(-sum(axis.spacing**2 for axis in grid.axes) / 0.18)
    assert image.luminosity == close(lowered * (state.density * grid.volume).sum(), 5e-3)
    assert image.intensity[pixels // 2, pixels // 2] == close(image.intensity.sum(), 1e-4)


@pytest.mark.parametrize("pixels", [6, 7])
def test_a_torus_within_a_pixel_has_the_luminosity_of_its_spectrum(pixels):
    sim = small_torus(shape=(32, 24))
    sim.run(steps=1)
    image = observing.image(sim.state, camera=Camera(0.05, 1e5, pixels))
    assert image.luminosity == close(observing.spectrum(sim.state, inclination=0.05).total, 0.01)


def ring(radius, **rest):
    shape = np.exp(-(np.log(GRID.r / radius) ** 2 + (GRID.theta - math.pi / 2) ** 2) / 0.02)
    return thin_gas(GRID, shape / radius**3, **rest)


@pytest.mark.parametrize("travel_time", [False, True])
def test_a_light_curve_resolves_a_ring_in_every_snapshot(travel_time):
    times = np.array([0.0, 1e7, 2e7, 3e7])
    states = [ring(radius, time=time) for radius, time in zip([9, 9, 40, 40], times, strict=True)]
    source = Source(states[0], GLOWING, None, None, 1, False)
    source.states, source.times, source.chosen = states, times, [1, 2]
    curve = tracing.trace_light_curve(source, Camera(0, 2000, 4), travel_time, None, "code")
    lowered = math.exp(-sum(axis.spacing**2 for axis in GRID.axes) / 0.12)
    assert curve.luminosity == close(lowered * (states[0].density * GRID.volume).sum(), 0.01)


def test_a_band_is_refined_for_a_source_that_only_it_shows():
    units, hot = koral.Units(mass=10), GRID.r > 20
    disc = (abs(GRID.theta - math.pi / 2) < 0.08) & (abs(GRID.r - 50) < 10)
    density = np.where(hot, 1e-15 * disc, GRID.r < 8)
    state = thin_gas(GRID, density, np.where(hot, 1e8, 1e6) / units.kelvin, units=units)
    radiation, camera = koral.Radiation(absorption=1e-3), Camera(math.pi / 2, 1000, 3)
    band = observing.image(state, radiation, camera, band=(10, 1e3))
    alone = thin_gas(GRID, density * hot, 1e8 / units.kelvin, units=units)
    assert band.luminosity < 1e-4 * observing.image(state, radiation, camera).luminosity
    expected = observing.image(alone, radiation, camera, band=(10, 1e3)).luminosity
    assert band.luminosity == close(expected, 0.02)


def test_threads_change_no_bit_and_a_mirrored_source_has_a_mirrored_image():
    one, three = (observing.image(ring(20), GLOWING, Camera(1, 90, 5), threads=n) for n in (1, 3))
    assert np.array_equal(one.intensity, three.intensity)
    assert one.intensity == close(one.intensity[:, ::-1], 1e-9)


@pytest.mark.parametrize(("width", "rays"), [(1e14, mosaic.MOST_RAYS), (1000, 0)])
def test_what_cannot_be_resolved_is_warned_of(monkeypatch, width, rays):
    monkeypatch.setattr(mosaic, "MOST_RAYS", rays)
    with pytest.warns(koral.ObservingWarning, match="pixels cannot resolve"):
        image = observing.image(
            thin_gas(GRID, ring(20).density > 0.5e-6 / 20**3),
            GLOWING,
            Camera(math.pi / 2, width, 4),
        )
    assert "pixels leave" in str(image.quality)


def test_rays_without_a_camera_know_when_they_miss_a_thin_ring():
    grid = koral.Grid.spherical(r=(4, 100, 96), theta=(0, math.pi, 128))
    ring = thin_gas(grid, (abs(grid.r - 30) < 1) * (abs(grid.theta - math.pi / 2) < 0.02))
    ball = thin_gas(GRID, np.exp(-((GRID.r / 30) ** 2)))
    for trace in (
        lambda state: observing.beaming(state, GLOWING, [1.57]),
        lambda state: observing.spectrum(
            state.replace(units=koral.Units(mass=10)), GLOWING, inclination=1.57, energies=[1]
        ),
    ):
        assert 0 < trace(ball).quality.pixel_error < 0.005
        assert any("through a camera" in doubt for doubt in trace(ring).quality.doubts)


def test_a_missing_luminosity_of_m1_is_told_in_words():
    assert "no simulated luminosity" in str(observing.Quality(0, math.nan))
