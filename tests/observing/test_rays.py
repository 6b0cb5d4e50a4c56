"""Rays against exact answers, in every kind of grid."""

import math

import numpy as np
import pytest
from helpers import close
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp

import koral
from koral import observing
from koral.observing import Camera, colours
from koral.observing.camera import Sky
from koral.observing.medium import Medium
from koral.observing.rays import Fate, Rays, Slot

pytestmark = pytest.mark.filterwarnings("ignore::koral.ObservingWarning")
UNITS = koral.Units(mass=10)
GLOWING = koral.Radiation(absorption=1.0, constant=1.0)
SPHERE = {"r": (0.01, 20, 160), "theta": (0, math.pi, 24)}


def cloud(grid, density, heat=1.0, **fields):
    fields = {"radiation_energy": 1e-30} | fields
    return koral.State(
        grid, gamma=5 / 3, density=density, pressure=lambda *x: heat * density(*x), **fields
    )


def ball(peak, centre=(0, 0, 0), size=2.0):
    def density(r, theta, phi=0):
        place = r * np.sin(theta) * np.cos(phi), r * np.sin(theta) * np.sin(phi), r * np.cos(theta)
        square = sum((x - c) ** 2 for x, c in zip(place, centre, strict=True))
        return peak * np.exp(-square / (2 * size**2)) + 1e-20 * peak

    return density


def hamilton(spin):
    def inverse_metric(r, theta):
        g = koral.grid.spacetimes.Kerr(spin).metric(r, theta)
        rows = [g.tt, g.tx, 0, g.tz], [g.tx, g.xx, 0, g.xz], [0, 0, g.yy, 0], [g.tz, g.xz, 0, g.zz]
        return np.linalg.inv(rows)

    def rates(_, y):
        (_, r, theta, _), k = y[:4], y[4:]
        pulls = [
            -k @ inverse_metric(*at).imag @ k / 2e-20
            for at in ((r + 1e-20j, theta), (r, theta + 1e-20j))
        ]
        return r * np.array([*inverse_metric(r, theta) @ k, 0, *pulls, 0])

    return rates


@pytest.mark.parametrize(
    ("spin", "alpha", "beta"), [(0.9, 3.0, 2.0), (-0.7, -4.5, -3.0), (0.98, -1.0, 4.2), (0, 5, 1.3)]
)
@pytest.mark.every_set
def test_hamiltons_equations_lead_from_a_rays_end_to_the_camera_on_time(spin, alpha, beta):
    grid = koral.Grid.kerr(spin, r=(1.1, 50, 200), theta=(0, math.pi, 64))
    early, late = (
        Medium.of_values(grid, {"extinction": 1e3 * (grid.r < 2.8)}, time=t) for t in (-1e9, 0)
    )
    rays = Rays(Sky.of(alpha, beta, 1, 1.1, 0.4), spin, threads=1)
    rays.back_to(early, late, None)
    assert rays.met(Fate.ABSORBED).all()
    end = rays._rows[:, 0]
    r, (n_x, n_y, n_z), ell = 1 / end[Slot.X], end[Slot.N : Slot.N + 3], end[Slot.L]
    k_r = (2 * r - spin * ell - end[Slot.DX] * r**2) / (r**2 - 2 * r + spin**2)
    start = [
        end[Slot.LAG] + r + 4 * math.log(r), r, math.acos(n_z),
        math.atan2(n_y, n_x) + end[Slot.PSI],
        -1, k_r, -end[Slot.DN + 2] / math.hypot(n_x, n_y), ell,
    ]  # fmt: skip

    def far(_, y):
        return y[1] - 1e5

    far.terminal = True
    path = solve_ivp(hamilton(spin), (0, 100), start, "DOP853", events=far, rtol=1e-10, atol=1e-10)
    time, r, theta, phi = path.y[:4, -1]
    assert (theta, math.remainder(phi - 0.4, math.tau)) == pytest.approx((1.1, 0), abs=3e-4)
    assert time - r - 4 * math.log(r) == pytest.approx(0, abs=5e-3)


@pytest.mark.parametrize("hslope", [1, 0.3])
@pytest.mark.parametrize("peak", [1e-7, 3.0])
def test_a_glowing_ball_has_the_exact_image(peak, hslope):
    state = cloud(
        koral.Grid.spherical(r=(0.2, 20, 200), theta=(0, math.pi, 8), hslope=hslope), ball(peak)
    )

    def exact(alpha, beta):
        depth = peak * math.sqrt(math.tau) * 2 * np.exp(-(alpha**2 + beta**2) / 8)
        return -np.expm1(-depth) / (4 * math.pi)

    camera = Camera(0.7, width=12, pixels=10)
    sky, fine = camera._sky(), Camera(0.7, width=12, pixels=400)._sky()
    rays = Rays(sky, 0, threads=1).through(Medium.of(state, GLOWING))
    assert rays.intensity == close(exact(sky.alpha, sky.beta), 6e-3)
    image = observing.image(state, GLOWING, camera)
    means = exact(fine.alpha, fine.beta).reshape(10, 40, 10, 40).mean(axis=(1, 3))
    assert np.abs(image.intensity - means).sum() < 6e-3 * means.sum()
    assert not image.captured.any()


def test_thin_gas_radiates_what_the_run_takes_from_its_electrons():
    grid, density = koral.Grid.spherical(**SPHERE), ball(1e-27)
    units = koral.Units(mass=10, composition=koral.Composition())
    state = cloud(
        grid, density, 1e10 / units.kelvin, units=units, electron_fraction=0.02,
        radiation_energy=1e-42,
    )  # fmt: skip
    assert (state.electron_temperature < 0.1 * state.temperature).all()
    radiation, kelvin = koral.Radiation(opacity=[koral.FreeFree()]), state.electron_temperature
    opacity = radiation.means(units, units.to_cgs(state.density, "density"), kelvin).emission
    cooling = units.from_cgs(opacity, "opacity") * state.density * (kelvin / units.kelvin) ** 4
    total = units.radiation_constant * (cooling * grid.volume).sum()
    seen = observing.spectrum(state, radiation, inclination=1.0)
    assert seen.total == close(total, 0.01)
    peak = seen.energy[seen.luminosity.argmax()] / (colours.KEV_PER_KELVIN * kelvin.mean())
    assert peak == close(3.921, 0.03)  # Wien's law; the energies are 6% apart


@pytest.mark.parametrize("kind", [None, "blackbody"])
def test_thin_gas_scatters_its_share_of_the_light_with_comptons_gain(kind):
    grid, theta, light = koral.Grid.spherical(**SPHERE), 0.01, 1e-30
    state = cloud(
        grid, ball(1e-26), theta / UNITS._electron_temperature, units=UNITS, radiation_energy=light
    )
    radiation = koral.Radiation(scattering=koral.Thomson(0.4), comptonisation=kind)
    scattered = UNITS.from_cgs(0.4, "opacity") * light * (state.density * grid.volume).sum()
    cooler = 1 - state.radiation_temperature.mean() / state.temperature.mean()
    gain = 1 + 4 * theta * 1.0252 * cooler * bool(kind)  # K_3 / K_2 at 1 / theta
    found = observing.beaming(state, radiation, [0.3]).luminosity
    assert found == close(gain * scattered, 5e-3)


@pytest.mark.parametrize(
    ("options", "is_cut"),
    [
        ({"scattering": koral.Thomson()}, False),
        ({"scattering": koral.Thomson(), "emission_cut": 1}, True),
        ({"scattering": koral.Thomson(), "emission_cut": 9}, False),
        ({"opacity": koral.KleinNishina()}, False),
    ],
)
def test_rays_gain_from_comptonisation_what_the_runs_radiation_does(options, is_cut):
    """The gas has b^2 / rho = 4, and is so hot that recoil matters."""
    units, kelvin, colour, dt = koral.Units(composition=koral.Composition()), 1e10, 1e8, 1e-10
    rho, light = units.from_cgs(1e-10, "density"), (colour / units.kelvin) ** 4
    gas = {"gamma": 5 / 3, "units": units, "density": rho, "pressure": rho * kelvin / units.kelvin}
    gas["radiation_energy"] = light = units.radiation_constant * light
    plain, compton = (koral.Radiation(comptonisation=c, **options) for c in (None, "blackbody"))

    field = 2 * rho**0.5
    box = koral.State(koral.Grid.cartesian(x=(0, 4, 4)), magnetic_field=(field, 0, 0), **gas)
    sim = koral.Simulation(box, radiation=compton, scheme=koral.Scheme(implicit_tolerance=1e-12))
    sim.run(dt, progress=False)
    opacity = units.from_cgs(compton.means(units, 1e-10, kelvin, colour).extinction, "opacity")
    gain = 1 + (box.internal_energy - sim.state.internal_energy)[0] / (dt * rho * opacity * light)

    grid = koral.Grid.spherical(r=(0.1, 10, 24), theta=(0, math.pi, 16))
    state = koral.State(grid, magnetic_field=lambda r, t: (0, 0, field / (r * np.sin(t))), **gas)
    without, within = (observing.beaming(state, each, [1]).luminosity for each in (plain, compton))
    assert within / without == close(gain, 1e-2)
    assert (gain < 2) == is_cut


def test_an_opaque_ball_is_a_blackbody_where_the_planck_mean_exceeds_the_rosseland_mean():
    units, kelvin = koral.Units(mass=10, composition=koral.Composition()), 2e5
    light = units.radiation_constant * (kelvin / units.kelvin) ** 4
    state = cloud(
        koral.Grid.spherical(**SPHERE), ball(units.from_cgs(1e-5, "density")),
        kelvin / units.kelvin, units=units, radiation_energy=light,
    )  # fmt: skip
    radiation = koral.Radiation(opacity="solar")
    means = radiation.means(units, 1e-6, kelvin)
    assert means.absorption > 2 * means.extinction
    centre = observing.image(state, radiation, Camera(1, width=1, pixels=2)).intensity
    assert centre == close(light / (4 * math.pi), 1e-3)


@pytest.mark.parametrize(("azimuth", "inclination"), [(0, math.pi / 2), (2.0, 1.0), (-1.0, 0.0)])
@pytest.mark.every_set
def test_a_blob_in_3d_appears_where_it_is(azimuth, inclination):
    grid = koral.Grid.spherical(r=(0.5, 20, 48), theta=(0, math.pi, 32), phi=(1, 1 + math.tau, 64))
    centre = np.array([3.0, -4.0, 2.0])
    camera = Camera(inclination, width=30, pixels=40, azimuth=azimuth)
    image = observing.image(cloud(grid, ball(1e-6, centre, 1.5)), GLOWING, camera)
    right = np.array([-math.sin(azimuth), math.cos(azimuth), 0])
    flat = np.array([math.cos(azimuth), math.sin(azimuth), 0])
    up = np.array([0, 0, math.sin(inclination)]) - math.cos(inclination) * flat
    found = [np.average(place, weights=image.intensity) for place in (image.alpha, image.beta)]
    assert found == pytest.approx([centre @ right, centre @ up], abs=0.03)
    assert image.luminosity == close(1e-6 * (math.tau * 1.5**2) ** 1.5, 0.03)


def swirl(**axes):
    """Symmetric about the equator, with every component of both velocities."""
    grid = koral.Grid.kerr(0.8, r=(1.4, 40, 40), hslope=0.5, **axes)

    def density(r, theta, *_):
        return 0.3 * np.exp(-r / 4 - 2 * np.cos(theta) ** 2)

    return cloud(
        grid, density, 0.1, radiation_energy=lambda r, *_: r**-2,
        velocity=lambda r, theta, *_: (0.2, 0.2 * np.sin(2 * theta) / r, 0.5 / r),
        radiation_flux=lambda r, theta, *_: (0.5 / r**2, 0.2 * np.sin(2 * theta) / r**2, 0),
    )  # fmt: skip


SWIRLING = koral.Radiation(absorption=0.3, scattering=1, constant=100)


@pytest.mark.parametrize(
    ("axes", "within"),
    [
        ({"theta": (0, math.pi / 2, 16)}, 1e-6),
        ({"theta": (math.pi / 2, math.pi, 16)}, 1e-6),
        ({"theta": (0.005, math.pi - 0.005, 32)}, 0.01),
        ({"theta": (0, math.pi, 32), "phi": (0, math.tau, 7)}, 2e-3),
        ({"theta": (0, math.pi / 2, 16), "phi": (0, math.pi / 2, 4)}, 2e-3),
    ],
)
def test_one_flow_on_other_grids_has_one_image(axes, within):
    camera = Camera(2.2, width=30, pixels=16)
    whole = observing.image(swirl(theta=(0, math.pi, 32)), SWIRLING, camera)
    image = observing.image(swirl(**axes), SWIRLING, camera)
    assert image.intensity == close(whole.intensity, within)
    ratio = whole.quality.luminosity_ratio
    assert image.quality.luminosity_ratio == close(ratio, within)
    assert whole.intensity[:, :8].sum() > 2 * whole.intensity[:, 8:].sum()  # the left approaches


@pytest.mark.every_set
def test_threads_and_neighbours_change_no_bit_of_a_ray():
    state = swirl(theta=(0, math.pi, 32))
    medium, sky = Medium.of(state, SWIRLING), Camera(1, width=30, pixels=25)._sky()
    one, three = (Rays(sky, 0.8, threads) for threads in (1, 3))
    assert np.array_equal(one.colours_through(medium), three.colours_through(medium))
    backwards = Rays(Sky(*(each[::-1] for each in sky)), 0.8, 2).through(medium)
    assert np.array_equal(one.intensity, three.intensity)
    assert np.array_equal(one.intensity, backwards.intensity[::-1])


def test_rays_that_begin_on_an_edge_are_dark_and_counted():
    def wall(r, theta):
        return np.where(abs(theta - math.pi / 2) < 0.6, 10.0, 1e-9)

    state = cloud(koral.Grid.spherical(r=(1, 20, 32), theta=(0, math.pi, 32)), wall, units=UNITS)
    with pytest.warns(koral.ObservingWarning, match="100% of the rays begin on the grid's cut"):
        side = observing.spectrum(state, GLOWING, Camera(math.pi / 2, width=10, pixels=8))
    assert (side.total, side.quality.cut_share) == (0, 1)
    top = observing.image(state, GLOWING, Camera(0, width=10, pixels=20))
    assert np.array_equal(top.cut, np.hypot(top.alpha, top.beta) < 0.8)  # the inner edge
    wholly = np.hypot(abs(top.alpha) + 0.25, abs(top.beta) + 0.25) < 1
    assert np.array_equal(top.intensity == 0, wholly)


@given(st.floats(-4, 3), st.floats(0.01, 6), st.integers(400, 1100))
def test_a_band_takes_its_share_of_a_blackbody(start, decades, node):
    band = 10**start, 10 ** (start + decades)
    low, high = np.log(np.array(band) / (colours.KEV_PER_KELVIN * colours.TEMPERATURES[node]))
    exact = quad(lambda x: colours.planck(np.exp(x)), low, high, epsabs=1e-14, limit=200)[0]
    assert colours.response(band)[node] == pytest.approx(exact, rel=1e-6, abs=1e-9)
