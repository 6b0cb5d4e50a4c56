"""Gas makes the photons that it should, and the funnel makes no light."""

import numpy as np
import pytest
from helpers import conserved, log_uniform, recover
from scipy.integrate import quad
from scipy.special import k0

import koral
from koral import units as cgs
from koral.composition import SOLAR
from koral.problems.accretion_disc import RADIATION

MIX = koral.Composition()
UNITS = koral.Units(mass=10, composition=MIX)
K, C = cgs.BOLTZMANN_CONSTANT, cgs.SPEED_OF_LIGHT
A_RAD, REST = 4 * cgs.STEFAN_BOLTZMANN_CONSTANT / C, cgs.ELECTRON_MASS * C**2


def emitted(radiation, density, kelvin):
    """Photons for each gram and second."""
    mean = radiation.means(UNITS, density, kelvin).photon_emission
    return mean * C * A_RAD * kelvin**3 / (cgs.PLANCK_MEAN_ENERGY * K)


def free_free_photons(density, kelvin, lowest):
    """Above `lowest` k T, with Born's Gaunt factor."""

    def born(log_x):
        return 3**0.5 / np.pi * np.exp(-np.exp(log_x) / 2) * k0(np.exp(log_x) / 2)

    gaunt = quad(born, np.log(lowest), 4)
    power = koral.FreeFree().planck(density, kelvin) * C * A_RAD * kelvin**4
    return power / 1.2 * gaunt[0] / (K * kelvin)


@pytest.mark.parametrize(("density", "kelvin"), [(1e-6, 1e7), (1e-4, 3e7), (1e-12, 1e6)])
def test_free_free_photons_count_if_scattering_lifts_them_in_time(density, kelvin):
    frequencies = np.geomspace(1e-6, 10, 2000)
    gaunt = 3**0.5 / np.pi * np.exp(frequencies / 2) * k0(frequencies / 2)
    planck = koral.FreeFree().planck(density, kelvin)
    absorption = planck * np.pi**4 / 18 * gaunt * -np.expm1(-frequencies) / frequencies**3
    lowest = frequencies[(absorption < 4 * K * kelvin / REST * MIX.scattering).argmax()]
    found = emitted(koral.Radiation(opacity=koral.FreeFree()), density, kelvin)
    assert found == pytest.approx(free_free_photons(density, kelvin, lowest), rel=0.25)


@pytest.mark.parametrize("kelvin", [3e7, 1e8, 3e8])
def test_double_compton_scattering_takes_over_in_hot_thin_gas(kelvin):
    """Lightman's (1981) rate for each e-fold, from where it absorbs less than scattering lifts."""
    theta, photons = K * kelvin / REST, A_RAD * kelvin**3 / (cgs.PLANCK_MEAN_ENERGY * K)
    each = 16 / (137.036 * np.pi) * theta**2 / (1 + 13.91 * theta + 11.05 * theta**2)
    folds = np.log(2.25 / np.sqrt(2.404 * each / (4 * theta)))
    found = emitted(koral.Radiation(opacity="solar"), 1e-12, kelvin)
    assert found == pytest.approx(MIX.scattering * C * photons * each * folds, rel=0.02)


def test_kramers_law_keeps_its_energy_and_makes_the_photons_of_free_free_emission():
    usual, grey = (koral.Radiation(absorption=koral.Kramers(), photon_ratio=x) for x in (None, 1))
    assert usual.means(UNITS, 1e-4, 1e8).emission == pytest.approx(koral.Kramers()(1e-4, 1e8))
    assert emitted(usual, 1e-4, 1e8) == pytest.approx(free_free_photons(1e-4, 1e8, 0.02), rel=0.1)
    means = grey.means(UNITS, 1e-4, 1e8)
    assert means.photon_emission == means.emission


def box(grid, kelvins=(1e8, 1e7), density=1e-4, sigma=0.0):
    rho = UNITS.from_cgs(density, "density")
    return koral.State(
        grid, gamma=5 / 3, units=UNITS, density=rho, pressure=rho * kelvins[0] / UNITS.kelvin,
        radiation_energy=UNITS.radiation_constant * (kelvins[1] / UNITS.kelvin) ** 4,
        magnetic_field=lambda r, *_: (0, 0, (sigma * rho) ** 0.5 / (r if grid.horizon else 1)),
    )  # fmt: skip


@pytest.mark.parametrize(
    "laws", [{"absorption": koral.Kramers(), "scattering": koral.Thomson()}, {"opacity": "solar"}]
)
def test_a_run_makes_photons_at_the_rate_of_its_means(laws):
    radiation = koral.Radiation(comptonisation="photon_conserving", **laws)
    sim = koral.Simulation(box(koral.Grid.cartesian(x=(0, 1, 1))), radiation=radiation)

    def photons(state):
        energy = UNITS.to_cgs(state.radiation_energy[0], "energy_density")
        return energy / (cgs.PLANCK_MEAN_ENERGY * K * state.radiation_temperature[0])

    before, means = photons(sim.state), radiation.means(UNITS, 1e-4, 1e8, 1e7)
    sim.run(1e-6)
    rate = (photons(sim.state) - before) / UNITS.to_cgs(1e-6, "time")
    expected = 1e-4 * C * before * (1e3 * means.photon_emission - means.photon_absorption)
    assert sim.counters["photon_limits"] == 0
    assert rate == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    ("has_hole", "sigma", "options", "cools"),
    [
        (True, 4, {}, False),
        (True, 0.2, {}, True),
        (True, 4, {"emission_cut": None}, True),
        (False, 4, {}, True),
    ],
)
def test_by_default_a_black_holes_funnel_only_scatters(has_hole, sigma, options, cools):
    grid = koral.Grid.kerr(0, r=(100, 101, 4)) if has_hole else koral.Grid.cartesian(x=(0, 1, 4))
    radiation = koral.Radiation(scattering=koral.Thomson(), comptonisation="blackbody", **options)
    state = box(grid, density=1e-8, sigma=sigma)
    sim = koral.Simulation(state, radiation=radiation, boundaries="fixed")
    sim.run(0.01)
    assert (sim.state.temperature[2] < 0.9e8) == cools


@pytest.mark.parametrize("given", [{"emission_cut": "jet"}, {"photon_ratio": 0}])
def test_other_cuts_and_ratios_are_refused(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        koral.Radiation(**given)


@pytest.mark.parametrize("dt", [0.02, 0.5])
def test_newton_converges_where_soft_photons_cool_the_radiation_that_heats_the_gas(dt):
    """Comptonisation then heats warmer gas faster, which is no runaway beside its emission."""
    random, cells, units = np.random.default_rng(0), 128, koral.Units(1e5, composition=SOLAR)
    rho = units.from_cgs(log_uniform(random, 1e-9, 1e-8, cells), "density")
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, cells)), gamma=5 / 3, units=units, density=rho,
        pressure=rho * log_uniform(random, 1e6, 1e7, cells) / units.kelvin,
        radiation_energy=units.radiation_constant * (1e6 / units.kelvin) ** 4,
    )  # fmt: skip
    sim = koral.Simulation(state, radiation=RADIATION)
    conserved(sim)[13] /= log_uniform(random, 3, 30, cells)
    recover(sim, dt=dt)
    assert sim.counters["implicit_gas"] == cells


@pytest.mark.parametrize("comptonisation", ["blackbody", "photon_conserving"])
def test_grey_laws_with_a_cut_give_what_the_plasmas_solver_does(comptonisation, monkeypatch):
    def heat_and_light():
        grid = koral.Grid.cartesian(x=(0, 1, 8))
        state = box(grid, density=1e-5)
        sigma, zero = np.where(grid.x < 0.5, 0.2, 4), np.zeros(8)
        state = state.replace(magnetic_field=(zero, zero, np.sqrt(sigma * state.density)))
        radiation = koral.Radiation(
            absorption=koral.Kramers(), scattering=koral.Thomson(), emission_cut=1,
            comptonisation=comptonisation,
        )  # fmt: skip
        sim = koral.Simulation(state, radiation=radiation, scheme={"implicit_tolerance": 1e-12})
        recover(sim, dt=0.01)
        return np.array([sim.state.temperature, sim.state.radiation_temperature])

    grey = heat_and_light()
    plasma = koral._core.plasma.Plasma
    monkeypatch.setattr(koral._core.plasma, "Plasma", lambda radiative, laws: plasma(radiative))
    assert grey == pytest.approx(heat_and_light(), rel=1e-8)
    assert grey[0, :4].max() < 0.9e8
    assert grey[0, 4:] == pytest.approx(1e8, rel=1e-6)
