"""Comptonisation and photon number. Their exact answers are in `koral verify`."""

import numpy as np
import pytest
from helpers import (
    directions,
    log_uniform,
    recover,
)
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral._core.model import Variable
from koral.verification import compton

UNITS = koral.Units(mass=10)
seeds = st.integers(0, 2**32 - 1)


def hot_cells(seed, form, count=200):
    random = np.random.default_rng(seed)
    density = UNITS.from_cgs(log_uniform(random, 1e-8, 1e-2, count), "density")
    gas, light = log_uniform(random, 1e6, 1e11, count), log_uniform(random, 1e6, 1e8, count)
    energy = UNITS.radiation_constant * (light / UNITS.kelvin) ** 4
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, count)),
        gamma=5 / 3,
        units=UNITS,
        density=density,
        pressure=density * gas / UNITS.kelvin,
        velocity=directions(random, count) * random.uniform(0, 2, count),
        radiation_energy=energy,
        radiation_flux=energy * directions(random, count) * random.uniform(0, 0.9, count),
    )
    laws = {"absorption": koral.Kramers(), "scattering": koral.Thomson()}
    return koral.Simulation(state, radiation=koral.Radiation(**laws, comptonisation=form))


@given(seeds, st.sampled_from(["blackbody", "photon_conserving"]), st.sampled_from([1e-3, 0.1]))
def test_the_implicit_step_solves_moving_comptonised_gas(seed, form, dt):
    """At optical depths up to 500 in a step, and with gas up to 1e5 times hotter than the light."""
    sim = hot_cells(seed, form)
    before = sim.measure()
    assert recover(sim, dt) == 0
    after, state = sim.measure(), sim.state
    assert after["energy"] - after["floor_energy"] == pytest.approx(
        before["energy"], rel=1e-12, abs=0
    )
    assert (state.radiation_temperature / state._blackbody_temperature() > 1 - 1e-9).all()


@given(seeds)
def test_the_implicit_step_warms_cold_gas_in_light_of_relativistic_temperature(seed):
    """As in a funnel, which has few photons."""
    random, energy = (
        np.random.default_rng(seed),
        UNITS.radiation_constant * (6e7 / UNITS.kelvin) ** 4,
    )
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, 100)),
        gamma=5 / 3,
        units=UNITS,
        density=0.05 * energy,
        pressure=0.05 * energy * log_uniform(random, 1e4, 1e10, 100) / UNITS.kelvin,
        radiation_energy=energy,
    )
    radiation = koral.Radiation(scattering=koral.Thomson(), comptonisation="photon_conserving")
    sim = koral.Simulation(state, radiation=radiation)
    sim.grid.layout.view(sim._space.conserved)[Variable.PHOTONS] /= 90
    assert recover(sim, 1) == 0
    assert sim.state.temperature == pytest.approx(np.full(100, 90 * 6e7), rel=1e-3)


@pytest.mark.parametrize("integrator", ["three_stage", "midpoint"])
def test_the_other_integrators_follow_compton_cooling(integrator):
    exact, errors = compton.integrated(True, 2e19), []
    for size in (4e-5, 2e-5):
        scheme = koral.Scheme(integrator=integrator)
        sim = compton.one_zone("photon_conserving", 2e19, size, scheme=scheme)
        sim.run(compton.TIMES[4])
        errors.append(abs(sim.state.radiation_temperature[0] / exact[1, 4] - 1))
    assert errors[0] / errors[1] > (2**1.8 if integrator == "three_stage" else 2**0.9)


def test_photons_flow_with_the_light_and_come_back_from_a_snapshot(tmp_path):
    density = UNITS.from_cgs(1e-5, "density")
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, 16), y=(0, 1, 12)),
        gamma=5 / 3,
        units=UNITS,
        density=density,
        pressure=lambda x, y: density * 1e-2 * (1.5 + np.sin(2 * np.pi * (x + y))),
        velocity=(0.3, -0.2, 0),
        radiation_energy=density * 1e-2,
    )
    radiation = koral.Radiation(scattering=koral.Thomson(), comptonisation="photon_conserving")
    sim = koral.Simulation(state, radiation=radiation, output=koral.Output(tmp_path))
    photons = sim.grid.layout.view(sim._space.conserved)[Variable.PHOTONS]
    start = photons.copy()
    sim.run(0.5)
    assert photons.sum() == pytest.approx(start.sum(), rel=1e-13, abs=0)
    assert np.abs(photons / start - 1).max() > 0.01
    snapshot = koral.open_run(tmp_path).snapshots[-1]
    again = koral.Simulation(snapshot, radiation=radiation).state.radiation_temperature
    assert again == pytest.approx(sim.state.radiation_temperature, rel=1e-12)
    blackbody = koral.Simulation(snapshot, radiation=koral.Radiation()).state.radiation_temperature
    assert (again > 1.5 * blackbody).all()
