"""The quantities that papers give, each on a flow whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest

import koral
from koral.analysis import Accretion, Disc
from koral.problems import michel

PI, GAMMA, UNITS = np.pi, 5 / 3, koral.Units(mass=10)
pytestmark = pytest.mark.filterwarnings("ignore:magnetic_field has a divergence")


def flat(cells=(12, 360), **fields):
    grid = koral.Grid.spherical(r=(2, 50, cells[0]), theta=(0, PI, cells[1]))
    return koral.State(grid, **{"gamma": GAMMA, "density": 1, "pressure": 1e-3} | fields)


def test_the_power_of_a_magnetised_wind():
    """Gas at u^r = 0.75 carries a toroidal field of 0.5 in its frame, and isotropic radiation."""
    u, lorentz = 0.75, 1.25
    state = flat(
        density=2, pressure=0.3, velocity=(u, 0, 0), radiation_energy=0.6,
        magnetic_field=lambda r, theta: (0, 0, 0.5 * lorentz / (r * np.sin(theta))),
    )  # fmt: skip
    disc = Disc(state)
    sphere, power = 4 * PI * disc.r**2 * u, disc.power
    assert power.kinetic == pytest.approx(sphere * 2 * (lorentz - 1), rel=1e-5)
    assert power.thermal == pytest.approx(sphere * 2.5 * 0.3 * lorentz, rel=1e-5)
    assert power.poynting == pytest.approx(sphere * 0.25 * lorentz, rel=1e-5)
    assert power.radiative == pytest.approx(sphere * 0.8 * lorentz, rel=1e-5)


def test_the_power_of_michel_flow_from_the_scheme_s_fluxes(tmp_path):
    sim = michel.michel_flow(
        (96, 16), magnetisation=3, output=koral.Output(tmp_path, snapshot_every=1)
    )
    sim.run(1, progress=False)
    disc = Disc(koral.open_run(tmp_path).average())
    density, pressure, u = michel.exact_solution(disc.r)
    energy, rate = np.sqrt(1 - 2 / disc.r + u**2), michel.ACCRETION_RATE
    enthalpy = sim.gamma / (sim.gamma - 1) * pressure / density
    assert disc.power.kinetic == pytest.approx(-rate * (energy - 1), abs=0.01 * rate)
    assert disc.power.thermal == pytest.approx(-rate * enthalpy * energy, abs=0.01 * rate)
    assert np.abs(disc.power.poynting).max() < 0.01 * rate


def cones(**options):
    """A jet to 20 degrees, a wind to 50, and beyond that an inflow."""

    def velocity(r, theta):
        angle = np.degrees(np.minimum(theta, PI - theta))
        return np.select([angle < 20, angle < 50], [0.75, 0.1], -0.1), 0, 0

    return Disc(flat(density=lambda r, theta: r**-2, pressure=1e-15, velocity=velocity), **options)


@pytest.mark.parametrize(("name", "u", "angles"), [("jet", 0.75, (0, 20)), ("wind", 0.1, (20, 50))])
def test_a_conical_jet_and_wind(name, u, angles):
    found, lorentz = getattr(cones(), name), np.hypot(1, u)
    mass = 4 * PI * u * -np.diff(np.cos(np.radians(angles)))[0]
    assert found.mass_flux == pytest.approx(mass, rel=1e-5)
    assert found.power == pytest.approx(mass * (lorentz - 1), rel=1e-5)
    assert found.speed == pytest.approx(u / lorentz)
    assert np.degrees(found.opening_angle) == pytest.approx(angles[1])


def test_a_wind_s_power_has_the_radiation_that_it_traps():
    state = flat(pressure=1e-15, velocity=(0.1, 0, 0), radiation_energy=0.3)
    clear, opaque = (Disc(state, koral.Radiation(scattering=kappa)) for kappa in (1e-9, 1e9))
    assert clear.wind.power == pytest.approx(clear.power.kinetic)
    assert opaque.wind.power == pytest.approx(opaque.power.kinetic + opaque.power.radiative)


def test_the_user_defines_the_jet_and_the_wind():
    assert np.degrees(cones(jet=0.05).jet.opening_angle) == pytest.approx(50)
    assert np.isnan(cones(jet=0.61).jet.opening_angle).all()
    assert not cones(wind=0.01).wind.mass_flux.any()
    own = cones(jet=lambda disc: np.abs(np.cos(disc.theta)) > np.cos(np.radians(10)))
    assert np.degrees(own.jet.opening_angle) == pytest.approx(10)
    usual = cones()
    total = usual.jet.mass_flux + usual.wind.mass_flux
    assert own.jet.mass_flux + own.wind.mass_flux == pytest.approx(total)
    with pytest.raises(ValueError, match="jet must return a map"):
        _ = cones(jet=lambda disc: disc.r).jet
    with pytest.raises(ValueError, match="must be at least 0 and below 1"):
        cones(jet=2)


def test_a_monopole_s_power_is_all_jet(tmp_path):
    output = koral.Output(tmp_path, snapshot_every=5)
    koral.problems.spinning_monopole(shape=(32, 16), output=output).run(15, progress=False)
    disc = Disc(koral.open_run(tmp_path).average(10, 15))
    near = (disc.r > 2) & (disc.r < 6)
    assert disc.jet.power[near] == pytest.approx(disc.power.total[near], rel=0.05)


def test_alpha_of_a_field_in_a_moving_frame():
    """Gas moves along phi at u = 0.75. In its frame B = (2 / r^2, 0, -0.3)."""
    state = flat(
        pressure=1, velocity=lambda r, theta: (0, 0, 0.75 / (r * np.sin(theta))),
        magnetic_field=lambda r, theta: (1.25 * 2 / r**2, 0, -0.3 / (r * np.sin(theta))),
    )  # fmt: skip
    alpha, radial = Disc(state).alpha, 2 / Disc(state).r ** 2
    assert alpha.maxwell == pytest.approx(0.3 * radial / (1 + (radial**2 + 0.09) / 2))
    assert np.abs([alpha.reynolds, alpha.radiation]).max() < 1e-14


def test_alpha_of_two_streams_and_of_a_beam():
    def stream(u):
        state = flat(pressure=1, velocity=lambda r, theta: (u, 0, u / (r * np.sin(theta))))
        return Disc(state)._mean

    both = koral.Average.joined(
        [replace(stream(0.1), end=1), replace(stream(-0.1), start=1, end=2)]
    )
    assert Disc(both).alpha.reynolds == pytest.approx((1 + 2.5) * 0.1**2)

    flux = 0.5 / np.sqrt(2)  # M1 has P_ij = (3 chi - 1) / 2 n_i n_j E off the diagonal
    chi = (3 + 4 * 0.25) / (5 + 2 * np.sqrt(4 - 3 * 0.25))
    beam = Disc(flat(pressure=1, radiation_energy=1, radiation_flux=(flux, 0, flux))).alpha
    assert beam.radiation == pytest.approx((3 * chi - 1) / 4 / (1 + 1 / 3))
    assert beam.total == pytest.approx(beam.radiation)


def test_steady_rotation_and_infall_around_a_black_hole_have_no_alpha():
    grid = koral.Grid.kerr(0.9, r=(1.2, 30, 16), theta=(0, PI, 16))
    velocity = lambda r, theta: (-0.3, 0.1 / r, r**-1.5)  # noqa: E731
    state = koral.State(
        grid, gamma=GAMMA, density=1, pressure=0.1, velocity=velocity, radiation_energy=1
    )
    assert np.abs(Disc(state).alpha).max() < 1e-12


def test_the_scale_height_of_a_gaussian_disc():
    state = flat(density=lambda r, theta: 1e-30 + np.exp(-(((theta - PI / 2) / 0.05) ** 2) / 2))
    assert Disc(state).scale_height == pytest.approx(0.05 * np.sqrt(2 / PI), rel=3e-3)


def test_the_trapping_radius_of_a_slim_disc():
    """It is kappa Mdot (H / R) / (4 pi c)."""

    def density(r, theta):
        return r**-1.5 * (1e-30 + (np.abs(theta - PI / 2) < np.radians(5)))

    state = flat(
        (40, 360), density=density, pressure=1e-45, radiation_energy=1e-9,
        velocity=lambda r, theta: (-0.01 * r**-0.5, 0, 0),
    )  # fmt: skip
    disc = Disc(state, koral.Radiation(scattering=4e5))
    expected = 4e5 * disc.accretion_rate * np.radians(2.5) / (4 * PI)
    assert 5 < expected < 40
    assert disc.trapping_radius == pytest.approx(expected, rel=5e-3)
    assert np.isnan(Disc(state, koral.Radiation(scattering=1)).trapping_radius)
    assert np.isnan(Disc(state, koral.Radiation(scattering=1e9)).trapping_radius)


def test_the_photosphere_s_temperature_in_a_grey_atmosphere():
    """T^4 = 3/4 T_eff^4 (tau + 2/3), with tau = 5 theta from each pole."""

    def energy(r, theta):
        depth = 5 * np.minimum(theta, PI - theta)
        return UNITS.radiation_constant * (1e7 / UNITS.kelvin) ** 4 * 0.75 * (depth + 2 / 3)

    state = flat(units=UNITS, density=lambda r, theta: 5 / r, radiation_energy=energy)
    found = Disc(state, koral.Radiation(scattering=1)).photosphere_temperature
    assert found == pytest.approx(1e7 * 1.25**0.25, rel=1e-4)
    assert np.isnan(Disc(state, koral.Radiation(scattering=0.01)).photosphere_temperature).all()


def test_only_radiation_beyond_an_opaque_shell_escapes():
    def density(r, theta):
        return np.where((r > 8) & (r < 12), 1e4, 1e-6)

    state = flat(
        (48, 90), density=density, pressure=1e-9, radiation_energy=lambda r, theta: 2 * r**-2,
        radiation_flux=lambda r, theta: (r**-2, 0, 0),
    )  # fmt: skip
    disc = Disc(state, koral.Radiation(scattering=1))
    within, beyond = (disc.r > 8) & (disc.r < 12), disc.r > 12
    assert disc.luminosity.net == pytest.approx(4 * PI, rel=1e-3)
    assert disc.luminosity.escaping[beyond] == pytest.approx(4 * PI, rel=1e-3)
    assert disc.luminosity.escaping[within].max() < 1e-4
    assert disc.clear_sky[beyond] == pytest.approx(1)


def test_an_opaque_spell_hides_only_its_own_radiation():
    def spell(density, start):
        state = flat(
            (8, 30), density=density, pressure=1e-9, radiation_energy=lambda r, theta: 2 * r**-2,
            radiation_flux=lambda r, theta: (r**-2, 0, 0),
        )  # fmt: skip
        return replace(Disc(state, koral.Radiation(scattering=1))._mean, start=start, end=start + 1)

    disc = Disc(koral.Average.joined([spell(1e-6, 0), spell(1e6, 1), spell(1e-6, 2)]))
    assert disc.luminosity.escaping == pytest.approx(2 / 3 * disc.luminosity.net, rel=1e-6)
    assert disc.clear_sky == pytest.approx(2 / 3, rel=1e-6)


@pytest.mark.filterwarnings("ignore:The disc does not accrete yet")
@pytest.mark.parametrize("momentum", [0, 1.5])
def test_the_spin_up_by_dust_from_rest_at_infinity(momentum, tmp_path):
    """In the equatorial plane it has e = 1, so s = l - 2 a."""
    spin = 0.8

    def velocity(r):
        delta, p = r**2 - 2 * r + spin**2, r**2 + spin**2 - spin * momentum
        radial = -np.sqrt(p**2 - delta * (r**2 + (momentum - spin) ** 2))
        inward = (r**2 + (momentum - spin) ** 2) / (p - radial)  # (p + radial) / delta
        time = spin * (momentum - spin) + p + 2 * r * inward
        around = momentum - spin + spin * inward
        return (radial + 2 / (r + 2) * time) / r**2, 0, around / r**2, -radial

    grid = koral.Grid.kerr(spin, r=(1.2, 10, 128))
    state = koral.State(
        grid, gamma=GAMMA, density=lambda r: 1 / velocity(r)[3],
        pressure=lambda r: 1e-5 / velocity(r)[3], velocity=lambda r: velocity(r)[:3],
    )  # fmt: skip
    assert state.covariant_velocity[[0, 3], 5] == pytest.approx([-1, momentum], abs=1e-9)
    koral.Simulation(state, output=koral.Output(tmp_path)).run(0.5, progress=False)
    assert Accretion(tmp_path).spin_up == pytest.approx(momentum - 2 * spin, abs=5e-3)
