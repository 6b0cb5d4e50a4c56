"""Each diagnostic, on a flow whose answer is known."""

import numpy as np
import pytest
from helpers import small_torus

import koral
from koral.analysis import Accretion, Disc
from koral.grid.orbits import innermost_stable_orbit
from koral.problems import michel

PI = np.pi
UNITS = koral.Units(mass=10)


def flat(cells=(24, 400), **fields):
    grid = koral.Grid.spherical(r=(2, 50, cells[0]), theta=(0, PI, cells[1]))
    return koral.State(grid, **{"gamma": 5 / 3, "density": 1, "pressure": 1e-3} | fields)


def streaming(**fields):
    """Light of luminosity 4 pi, nearly a beam."""
    return flat(
        radiation_energy=lambda r, theta: r**-2 / 0.99,
        radiation_flux=lambda r, theta: (r**-2, 0, 0),
        **fields,
    )


@pytest.mark.parametrize("shape", [(32, 100), (32, 100, 3)])
def test_michel_flow(shape):
    state = michel.michel_flow(shape, magnetisation=0).state
    disc = Disc(state)
    density, pressure, u_r = michel.exact_solution(disc.r)
    assert disc.accretion_rate == pytest.approx(michel.ACCRETION_RATE, rel=1e-4)
    assert disc.mass_flux.net == pytest.approx(michel.ACCRETION_RATE, rel=1e-4)
    assert (disc.mass_flux.inflow == disc.mass_flux.net).all()
    assert not disc.mass_flux.outflow.any()
    assert disc.equilibrium_radius(tolerance=1e-9) == disc.r[-1]

    bernoulli = 1.3 * np.sqrt(1 - 2 / 8 + 0.25**2) - 1  # at the sonic point
    assert disc.bernoulli == pytest.approx(bernoulli, rel=1e-9)
    assert disc.efficiency.net == pytest.approx(-bernoulli, rel=1e-9)
    assert disc.flux_map("mass")[0, :, 7] == pytest.approx(density * u_r)
    assert disc.flux_map("mhd") == pytest.approx((1 + bernoulli) * disc.flux_map("mass"))
    assert disc.flux_map("total") == pytest.approx(bernoulli * disc.flux_map("mass"))
    assert disc.surface_density == pytest.approx(density * disc.r * PI / 2)

    outside, speed = disc.r > 2, disc.radial_velocity
    exact = (u_r / np.sqrt(1 - 2 / disc.r + u_r**2))[outside]
    assert speed.inflow[outside] == pytest.approx(exact)
    assert np.isnan(speed.net[~outside]).all()
    assert np.isnan(speed.outflow).all()

    magnetised = Disc(michel.michel_flow(shape, magnetisation=3).state)
    field = michel.INNER**2 * np.sqrt(3 * michel.exact_solution(np.array(michel.INNER))[0])
    assert magnetised.plasma_beta[:, 0] == pytest.approx(2 * pressure * disc.r**4 / field**2)
    assert magnetised.efficiency.net == pytest.approx(-bernoulli, rel=1e-9)
    phi = 2 * PI * field * np.sqrt(4 * PI / michel.ACCRETION_RATE)
    assert magnetised.phi == pytest.approx(phi, rel=1e-4)


@pytest.mark.filterwarnings("ignore:magnetic_field has a divergence")
def test_phi_counts_field_that_cancels_around_the_axis():
    grid = koral.Grid.spherical(r=(1, 2, 4), theta=(0, PI, 100), phi=(0, 2 * PI, 4))
    state = koral.State(
        grid,
        gamma=5 / 3,
        density=lambda r, theta, phi: r**-2,
        pressure=1,
        velocity=(-1, 0, 0),
        magnetic_field=lambda r, theta, phi: (np.sign(np.sin(phi)) / r**2, 0, 0),
    )
    assert Disc(state).phi == pytest.approx(2 * PI, rel=1e-4)


def test_inflow_at_the_equator_and_outflow_at_the_poles():
    """rho u^r = (cos^2 - 1/2 + ...) / r^2 changes sign at 45 degrees, and grows beyond r = 20."""

    def velocity(r, theta):
        return (np.cos(theta) ** 2 - 0.5) * np.maximum(r / 20, 1) ** 2 / r**2, 0.01 / r, 0

    disc = Disc(flat((200, 400), velocity=velocity))
    inner = disc.r < 20
    assert disc.mass_flux.net[inner] == pytest.approx(4 * PI / 6, rel=1e-4)
    assert disc.mass_flux.inflow[inner] == pytest.approx(4 * PI * 2**0.5 / 6, rel=1e-4)
    assert disc.mass_flux.outflow[inner] == pytest.approx(4 * PI * (2**0.5 - 1) / 6, rel=2e-4)
    assert (disc.outflowing == (np.abs(disc.theta - PI / 2) > PI / 4)).all()
    assert disc.equilibrium_radius() == pytest.approx(20 * 1.2**0.5, rel=0.02)
    assert disc.flux_map("mass")[1] == pytest.approx(0.01)
    # The mean of cos^2 - 1/2 over theta is 1 / pi in the one region and minus that in the other.
    u_r = 1 / (PI * disc.r[inner] ** 2)
    assert disc.radial_velocity.outflow[inner] == pytest.approx(u_r / np.hypot(1, u_r), rel=1e-4)
    assert disc.radial_velocity.inflow == pytest.approx(-disc.radial_velocity.outflow)


@pytest.mark.filterwarnings("ignore:r starts at")
@pytest.mark.parametrize(("spin", "isco"), [(0, 6), (0.9, 2.320883), (-0.9, 8.717352)])
def test_keplerian_orbits(spin, isco):
    grid = koral.Grid.kerr(spin, r=(isco, 60, 20), theta=(PI / 2 - 1e-4, PI / 2 + 1e-4, 2))

    def velocity(r, theta):
        omega = 1 / (r**1.5 + spin)
        u_t = (r**1.5 + spin) / np.sqrt(r**3 - 3 * r**2 + 2 * spin * r**1.5)
        return u_t * 2 / (r + 2), 0, u_t * omega  # utilde^r is the shift times u^t

    def field(r, theta):
        return 0, 1e-9 / r**2, 0

    state = koral.State(
        grid, gamma=5 / 3, density=4, pressure=1e-12, velocity=velocity, magnetic_field=field
    )
    disc, r = Disc(state), grid.r[:, 0]
    assert innermost_stable_orbit(spin) == pytest.approx(isco, rel=1e-6)
    assert disc.angular_momentum == pytest.approx(disc.keplerian_angular_momentum, rel=1e-7)
    energy = (r**1.5 - 2 * r**0.5 + spin) / np.sqrt(r**3 - 3 * r**2 + 2 * spin * r**1.5)
    assert disc.bernoulli[:, 0] == pytest.approx(energy - 1, rel=1e-6)
    b_theta = 1e-9 / r**2 / state.four_velocity[0, :, 0]
    assert disc.q_theta[:, 0] == pytest.approx(2 * PI * (r**1.5 + spin) * b_theta / (2 * 1e-4))


def test_the_papers_torus_has_the_known_bernoulli_parameter_and_resolution():
    disc = Disc(koral.problems.torus(spin=0.9).state)
    centre = np.abs(disc.r - 25.831).argmin(), 100
    assert disc.bernoulli[centre] == pytest.approx(-0.009, abs=5e-4)
    assert disc.q_theta[centre] == pytest.approx(8.5, rel=0.1)
    assert disc.plasma_beta[centre] == pytest.approx(340, rel=0.1)


def test_free_light_and_the_photosphere_of_uniform_gas():
    """The depth is rho kappa r theta, so the funnel is the cone theta < 5 / r."""
    disc = Disc(streaming(), koral.Radiation(scattering=0.2))
    angle = 5 / disc.r
    opaque = angle < PI / 2
    from_pole = np.minimum(disc.theta, PI - disc.theta)
    assert disc.optical_depth == pytest.approx(np.outer(1 / angle, from_pole))
    assert disc.photosphere[:, opaque] == pytest.approx(np.array([angle, PI - angle])[:, opaque])
    assert np.isnan(disc.photosphere[:, ~opaque]).all()
    assert disc.luminosity.net == pytest.approx(4 * PI, rel=1e-5)
    funnel = 4 * PI * (1 - np.cos(np.minimum(angle, PI / 2)))
    assert disc.luminosity.funnel == pytest.approx(funnel, rel=2e-3)
    assert not disc.luminosity.trapped.any()
    assert disc.flux_map("radiation")[0, :, 0] == pytest.approx(disc.r**-2)
    assert disc.flux_map("total") == pytest.approx(disc.flux_map("radiation"))


@pytest.mark.parametrize("end", [PI, PI / 2])
def test_each_funnel_has_its_own_luminosity(end):
    grid = koral.Grid.spherical(r=(10, 50, 4), theta=(0, end, 400))
    state = koral.State(
        grid, gamma=5 / 3, density=np.where(grid.theta < PI / 2, 1, 2), pressure=1e-3,
        radiation_energy=grid.r**-2 / 0.99, radiation_flux=(grid.r**-2, 0, 0),
    )  # fmt: skip
    disc = Disc(state, koral.Radiation(scattering=0.2))
    found, (_, funnel, _) = disc.luminosity, disc.luminosity
    for own, density in ((found.north, 1), (found.south, 2 if end == PI else 1)):
        assert own == pytest.approx(2 * PI * (1 - np.cos(5 / (density * disc.r))), rel=5e-3)
    assert found.north + found.south == pytest.approx(funnel)


def test_light_is_trapped_where_opaque_gas_flows_out():
    state = flat(
        radiation_energy=3, velocity=lambda r, theta: (np.where(theta < PI / 2, 0.75, -0.75), 0, 0)
    )
    disc = Disc(state, koral.Radiation(scattering=1))
    angle = 1 / (1.25 * disc.r)  # u^t = 1.25
    advected = 4 * 1.25 * 0.75
    trapped = 2 * PI * disc.r**2 * advected * np.cos(angle)
    assert disc.luminosity.trapped == pytest.approx(trapped, rel=1e-4)


@pytest.mark.filterwarnings("ignore:The disc does not accrete yet")
def test_units():
    state = streaming(velocity=lambda r, theta: (-1e-8 / r**2, 0, 1e-9), units=UNITS)
    radiation = koral.Radiation(scattering=1)
    code, cgs, eddington = (Disc(state, radiation, units=u) for u in ("code", "cgs", "eddington"))
    for measure, size in [
        (lambda disc: disc.r, 1.477e6),
        (lambda disc: disc.accretion_rate, 4.03746e38),
        (lambda disc: disc.mass_flux.net, 4.03746e38),
        (lambda disc: disc.equilibrium_radius(), 1.477e6),
        (lambda disc: disc.luminosity.funnel, 3.62887e59),
        (lambda disc: disc.flux_map("mass"), 6.17328e15 * 2.998e10),
        (lambda disc: disc.flux_map("mhd"), 5.54855e36 * 2.998e10),
        (lambda disc: disc.surface_density, 6.17328e15 * 1.477e6),
        (lambda disc: disc.angular_momentum, 1.477e6 * 2.998e10),
        (lambda disc: disc.radial_velocity.net, 2.998e10),
        (lambda disc: disc.efficiency.net, 1),
    ]:
        assert measure(cgs) == pytest.approx(size * measure(code), rel=1e-5)
    assert eddington.accretion_rate == pytest.approx(cgs.accretion_rate / 2.44e19, rel=1e-3)
    assert eddington.luminosity.net == pytest.approx(cgs.luminosity.net / 1.25e39, rel=1e-3)
    assert (eddington.r == code.r).all()


@pytest.mark.parametrize("wedge", [None, PI / 2])
def test_the_history_and_the_averages_of_michel_flow(tmp_path, wedge):
    full = michel.michel_flow((48, 16), magnetisation=1).state
    phi = wedge and (0, wedge, 2)
    grid = koral.Grid.kerr(0, r=(michel.INNER, michel.OUTER, 48), theta=(0, PI, 16), phi=phi)
    monopole = (full.magnetic_field[0] * full.grid.r**2)[0, 0]
    state = koral.State(
        grid,
        gamma=michel.GAMMA,
        density=lambda r, *_: michel.exact_solution(r)[0],
        pressure=lambda r, *_: michel.exact_solution(r)[1],
        velocity=lambda r, *_: michel.radial_velocity(r, michel.exact_solution(r)[2]),
        magnetic_field=lambda r, *_: (monopole / r**2, 0, 0),
    )
    output = koral.Output(tmp_path, snapshot_every=2, history_every=0.5)
    koral.Simulation(state, boundaries={"r": "fixed"}, output=output).run(4)
    run, exact = koral.open_run(tmp_path), Disc(full)
    accretion, mean = Accretion(run, start=2), Disc(run.average(2, 4))
    for rate in (accretion.rate[1:], accretion.smoothed_rate(2), accretion.mean_rate):
        assert rate == pytest.approx(michel.ACCRETION_RATE, rel=0.01)
    assert mean.mass_flux.net == pytest.approx(michel.ACCRETION_RATE, rel=0.01)
    assert accretion.phi == pytest.approx(exact.phi, rel=0.01)
    assert accretion.mean_efficiency == pytest.approx(exact.efficiency.net[0], rel=0.03)

    thinned = accretion.thinned(4)
    assert thinned["time"].tolist() == [0, 1.5, 3, 4]
    total = (np.diff(thinned["time"]) * thinned["accretion_rate"][1:]).sum()
    assert total == pytest.approx(4 * Accretion(run).mean_rate, rel=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Disc(small_torus()), "such as sim.state"),
        (lambda: Disc(koral.problems.orszag_tang(8).state), "grid in r and theta"),
        (lambda: Disc(flat(), units="cgs"), "physical scale"),
        (lambda: Disc(flat(), units="edington"), "Did you mean 'eddington'"),
        (lambda: Disc(flat()).flux_map("mas"), "Did you mean 'mass'"),
        (lambda: Disc(flat()).luminosity, "flow with radiation"),
        (lambda: Disc(flat()).keplerian_angular_momentum, "Grid.kerr"),
        (lambda: Disc(streaming()).photosphere, "radiation=run.radiation"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
