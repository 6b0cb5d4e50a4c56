"""Composition, and the means of each process."""

import numpy as np
import pytest
from helpers import small_torus
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import kve

import koral
from koral import units as cgs

SOLAR = koral.Units(mass=1e8, composition=koral.Composition())
HYDROGEN = koral.Units(composition=koral.Composition(1, 0))
A_RAD, K, C = 4 * 5.67e-5 / cgs.SPEED_OF_LIGHT, cgs.BOLTZMANN_CONSTANT, cgs.SPEED_OF_LIGHT
PROCESSES = [koral.FreeFree(), koral.SolarFit(), koral.Synchrotron(), "solar", "hot"]


def test_a_composition_sets_the_weights_and_the_scattering():
    mix = koral.Composition()
    weights = mix.electron_weight, mix.ion_weight, SOLAR.mean_molecular_weight
    assert weights == pytest.approx((1.176, 1.297, 0.617), abs=5e-4)
    assert HYDROGEN.mean_molecular_weight == 0.5
    for units, scattering in ((SOLAR, 0.34), (HYDROGEN, 0.4)):
        means = koral.Radiation(opacity=koral.FreeFree()).means(units, 1e-20, 1e8)
        assert means.extinction == pytest.approx(scattering)
    assert small_torus(opacity="solar").state.units.composition == mix


@pytest.mark.parametrize("opacity", PROCESSES)
@given(st.floats(-20, 0), st.floats(3, 13), st.floats(-3, 8))
def test_kirchhoffs_law_holds_to_rounding(opacity, density, kelvin, gauss):
    place = 10**density, 10**kelvin
    means = koral.Radiation(opacity=opacity).means(SOLAR, *place, field=10**gauss)
    assert means.absorption == pytest.approx(means.emission, rel=1e-12, abs=0)
    assert means.photon_absorption == pytest.approx(means.photon_emission, rel=1e-12, abs=0)


def test_processes_and_a_grey_law_add():
    place = HYDROGEN, 1e-10, 1e10, 1e5, 1e4
    parts = [{"opacity": koral.FreeFree()}, {"opacity": koral.Synchrotron()}]
    parts.append({"absorption": koral.PowerLaw(1e-12), "scattering": koral.Thomson(0.4)})
    each = np.array([koral.Radiation(**part).means(*place) for part in parts])
    whole = koral.Radiation(
        opacity=[koral.FreeFree(), koral.Synchrotron()], absorption=koral.PowerLaw(1e-12)
    ).means(*place)
    assert whole[:4] == pytest.approx(each.sum(axis=0)[:4], rel=1e-12, abs=0)
    assert whole.extinction == pytest.approx(each[:, 4].sum() - 2 * 0.4)


@pytest.mark.parametrize("z", [0.01, 0.3, 1, 10])
def test_free_free_against_its_spectrum(z):
    """kappa goes as (1 - exp(-h nu / k T_e)) / nu^3."""

    def absorbed(z):
        return quad(lambda x: -np.expm1(-x * z) / np.expm1(x), 0, 60)[0] / z**3

    means = koral.Radiation(opacity=koral.FreeFree()).means(HYDROGEN, 1e-6, 1e7, z * 1e7)
    assert means.absorption / means.emission == pytest.approx(absorbed(z) / absorbed(1), rel=0.04)


def test_the_solar_fit_as_a_formula_and_in_a_run():
    fit, place = koral.SolarFit(), (1e-7, 1e5)
    assert (fit.rosseland(*place) + 0.34, fit.planck(*place)) == pytest.approx(
        (4.988, 365.0), rel=2e-4
    )
    place = np.geomspace(1e-9, 1e-6, 9)[:, None], np.geomspace(3e4, 3e5, 17)
    means = koral.Radiation(opacity=[fit, koral.FreeFree()]).means(SOLAR, *place)
    assert means.emission == pytest.approx(fit.planck(*place), rel=0.01)
    assert means.extinction == pytest.approx(fit.rosseland(*place) + 0.34, rel=0.01)


@pytest.mark.parametrize("theta", [0.01, 1, 30])
def test_synchrotron_power_and_photons(theta):
    number, gauss, kelvin = 1e7, 30, theta * cgs.ELECTRON_MASS * C**2 / K
    density = number * cgs.PROTON_MASS
    means, damped = (
        koral.Radiation(opacity=koral.Synchrotron(damped=on)).means(
            HYDROGEN, density, kelvin, field=gauss
        )
        for on in (False, True)
    )
    power = 4 * 6.6524587e-25 * C * number * gauss**2 / (8 * np.pi) * theta
    power *= kve(3, 1 / theta) / kve(2, 1 / theta)
    assert density * means.emission * C * A_RAD * kelvin**4 == pytest.approx(power, 0.01, abs=0)
    photons = density * means.photon_emission * C * A_RAD * kelvin**3 / (2.70118 * K)
    assert photons == pytest.approx(1.455e5 * number * gauss * theta / (theta + 0.85))
    assert damped.emission / means.emission == pytest.approx(theta**2 / (1 + theta**2))


@pytest.mark.parametrize("xi", [0.1, 3, 100])
def test_synchrotron_absorption_against_its_spectrum(xi):
    """Mahadevan et al. (1996) fitted the emissivity, and Kirchhoff's law gives kappa from it."""
    gauss, kelvin = 30, 1e11

    def emitted(x):
        rise = 1 + 0.40 * x**-0.25 + 0.5316 * x**-0.5
        return x ** (5 / 6) * rise * np.exp(-1.8899 * x ** (1 / 3))

    def integral(weight):
        return quad(lambda s: np.exp(s) * emitted(np.exp(s)) * weight(np.exp(s)), -20, 12)[0]

    colour = xi * gauss * kelvin**2 / 1.745e23
    share = integral(lambda x: x / xi / np.expm1(min(x / xi, 600))) / integral(lambda x: 1)
    means = koral.Radiation(opacity="hot").means(HYDROGEN, 1e-17, kelvin, colour, gauss)
    assert means.absorption / means.emission == pytest.approx(share * (kelvin / colour) ** 3, 0.15)


def test_no_field_no_synchrotron_and_the_cut():
    radiation = koral.Radiation(opacity=koral.Synchrotron(), emission_cut=1)
    equal = C * np.sqrt(4 * np.pi * 1e-17)  # the gauss at which b^2 = rho
    means = radiation.means(HYDROGEN, 1e-17, 1e11, 10, [0, 0.99 * equal, 1.01 * equal])
    assert (np.array(means[:4]) > 0).tolist() == [[False, True, False]] * 4
    assert means.extinction[[0, 2]] == pytest.approx(0.4)


def test_klein_nishina_follows_the_light_and_not_the_electrons():
    radiation = koral.Radiation(opacity=koral.KleinNishina())
    means = radiation.means(HYDROGEN, 1e-10, [1e11, 1e4], [1e3, 4.5e8])
    assert means.extinction == pytest.approx([0.4, 0.2], rel=1e-4)


def test_optical_depths_are_those_of_the_processes():
    sim = small_torus(opacity="solar", mass=1e8)
    state, units = sim.state, sim.state.units
    kelvins = state.temperature, state.radiation_temperature
    means = sim.radiation.means(units, units.to_cgs(state.density, "density"), *kelvins)
    exact = state.four_velocity[0] * state.density * units.from_cgs(means.extinction, "opacity")
    found = koral.diagnostics.poloidal.as_average(state, sim.radiation)["extinction"]
    assert found == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: koral.Composition(1), "metals=0"),
        (lambda: koral.Units(10, 2, koral.Composition()), "Leave one of them out"),
        (lambda: koral.Radiation(opacity="soler"), "solar"),
        (lambda: koral.Radiation(opacity=koral.FreeFree), r"koral.FreeFree\(\)"),
        (lambda: koral.Radiation(opacity=koral.Kramers()), "absorption="),
        (lambda: koral.Radiation(opacity=[koral.SolarFit()] * 2), "twice"),
        (lambda: koral.Radiation(opacity="solar", constant=1), "no constant"),
        (lambda: koral.Radiation(opacity="solar").total_opacity(1.0, 1.0, None), "physical scale"),
        (lambda: koral.Radiation(opacity="solar").means(SOLAR, -1, 1), "density"),
        (lambda: small_torus(opacity="solar", scattering=koral.Kramers()), "must be constant"),
        (lambda: small_torus(opacity="solar", radiative=False), "need radiation"),
        (lambda: koral.OpacityTable("GN93hz", ()), "OpacityTable.read"),
    ],
)
def test_refusals(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


def test_doubtful_choices_are_told():
    with pytest.warns(UserWarning, match="next to none will be absorbed"):
        small_torus(opacity=koral.Synchrotron())
    with pytest.warns(UserWarning, match="molecular weight of 1"):
        koral.Simulation(small_torus().state, radiation=koral.Radiation(opacity="solar"))
