"""What goes beyond the paper. Each part's exact answers are in `koral verify`."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    STRONG_COUPLING,
    directions,
    log_uniform,
    recover,
    same_bits,
    small_torus,
    stirred_box,
)
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral.problems import TUBES
from koral.verification import compton, recovery

SHARP = koral.Scheme(reconstruction="weno_z", flux="hll")
UNITS = koral.Units(mass=10)
OPTIONS = {
    "blackbody": {"comptonisation": "blackbody"},
    "photons": {"comptonisation": "photon_conserving"},
    "viscosity": {"viscosity": 0.1},
    "dynamo": {"dynamo": koral.Dynamo()},
    "weno_z": {"scheme": koral.Scheme(reconstruction="weno_z", integrator="three_stage")},
    "hll": {"scheme": koral.Scheme(flux="hll", integrator="midpoint", courant=0.6)},
    "bracketed": {"scheme": koral.Scheme(bracketed_inversion=True)},
}
seeds = st.integers(0, 2**32 - 1)


@pytest.mark.parametrize("name", OPTIONS)
def test_with_bands_threads_and_a_resume(name, tmp_path):
    options = OPTIONS[name]
    unbroken = small_torus(threads=1, **options)
    start = unbroken.measure()
    unbroken.run(steps=4)
    small_torus(threads=1, output=koral.Output(tmp_path), **options).run(steps=2)
    resumed = koral.Simulation.resume(tmp_path, threads=1 + 2 * koral._core.machine.has_openmp())
    resumed.run(steps=2)
    assert len(resumed._stepper.bands) > 2
    assert same_bits(resumed, unbroken)

    end = resumed.measure()
    assert end["divergence"] < 1e-13
    for total in ("mass", "energy"):
        gone = end[f"accreted_{total}"] + end[f"escaped_{total}"]
        gained = sum(end[f"{cause}_{total}"] for cause in ("floor", "fallback", "axis"))
        assert end[total] + gone - gained == pytest.approx(start[total], rel=1e-12, abs=0)


@pytest.mark.parametrize("shape", [(37,), (16, 13), (8, 9, 7)])
@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_corrected_and_viscous_fluxes_conserve(shape, boundary):
    state = stirred_box(shape)
    sim = koral.Simulation(
        state,
        boundaries=boundary,
        radiation=replace(STRONG_COUPLING, viscosity=10),
        scheme=SHARP,
        floors=koral.Floors(coldest=0.35),
    )
    before = sim.measure()
    sim.run(steps=10)
    after = sim.measure()
    assert after["flux_corrections"] > 0
    assert after["mass"] == pytest.approx(before["mass"], rel=1e-13)
    added = after["floor_energy"] + after["fallback_energy"]
    assert after["energy"] - added == pytest.approx(before["energy"], rel=1e-13)
    assert after["divergence"] < 1e-13


def test_weno_z_is_fifth_order_in_space_at_any_scale():
    def error(cells, scale):
        grid = koral.Grid.cartesian(x=(0, 1, cells))
        state = koral.State(
            grid,
            gamma=5 / 3,
            density=lambda x: scale * (1 + 0.3 * np.sin(2 * np.pi * x)),
            pressure=scale,
            velocity=(0.75, 0, 0),
        )
        sim = koral.Simulation(state, scheme=replace(SHARP, courant=0.002))
        sim.run(0.005)
        exact = 1 + 0.3 * np.sin(2 * np.pi * (grid.x - 0.6 * 0.005))
        return np.abs(sim.state.density / scale - exact).mean()

    assert error(16, 1) / error(32, 1) > 2**4.8
    assert error(16, 1e-25) == pytest.approx(error(16, 1), rel=1e-6)


def test_hll_takes_nothing_upstream_of_a_supersonic_flow():
    grid = koral.Grid.cartesian(x=(-1, 1, 32))
    density = np.where(grid.x < 0, 1, 3)
    state = koral.State(grid, gamma=5 / 3, density=density, pressure=0.01, velocity=(2, 0, 0))
    for flux, leaks in (("hll", False), ("lax_friedrichs", True)):
        sim = koral.Simulation(state, boundaries="outflow", scheme=koral.Scheme(flux=flux))
        sim.run(steps=1)
        assert (np.abs(sim.state.density[:16] - 1).max() > 1e-12) == leaks


@pytest.mark.parametrize("reconstruction", ["linear", "weno_z"])
def test_hll_damps_the_sound_that_trapped_light_carries_upstream(reconstruction):
    """The flow is supersonic for the gas alone, and for the light's limited speed."""
    noise = 1e-6 * np.random.default_rng(1).normal(size=32)
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, 32)),
        gamma=5 / 3,
        density=1,
        pressure=1e-3,
        velocity=(0.2 + noise, 0, 0),
        radiation_energy=1,
    )
    scheme = koral.Scheme(flux="hll", reconstruction=reconstruction)
    sim = koral.Simulation(state, radiation=koral.Radiation(scattering=1e4), scheme=scheme)
    sim.run(steps=300)
    assert sim.state.velocity[0].std() < noise.std()


@pytest.mark.parametrize("name", TUBES)
def test_the_shock_tubes_give_what_the_default_does_on_finer_cells(name):
    sharp = koral.problems.shock_tube(name, 100, scheme=SHARP)
    fine = koral.problems.shock_tube(name, 800)
    sharp.run(steps=80)
    fine.run(sharp.time)
    expected = fine.state.density.reshape(100, 8).mean(axis=1)
    if name != "radiative_3b":  # the implicit step fails twice in its shock; see docs/options.md
        assert sharp.counters["neighbour_averages"] == 0
    assert np.abs(sharp.state.density - expected).sum() < 4 * np.ptp(expected)  # four cells of jump


def test_a_face_that_weno_z_overshoots_is_linear_and_counted():
    grid = koral.Grid.cartesian(x=(0, 1, 8))
    state = koral.State(grid, gamma=5 / 3, density=[12, 6, 2, 0.1, 0.1, 2, 6, 12], pressure=1e-7)
    sim = koral.Simulation(state, scheme=SHARP)
    sim.run(steps=1)
    assert sim.counters["weno_fallbacks"] > 0
    assert sim.counters["neighbour_averages"] == 0


@given(seeds)
def test_the_bracketed_inversion_recovers_extreme_states(seed):
    given_values = recovery.conserved(*recovery.random_states(np.random.default_rng(seed), 500))
    *found, _ = recovery.inverted(given_values)
    assert recovery.in_roundings(given_values, *found).max() < 100


@given(seeds)
def test_with_any_energy_it_keeps_the_mass_and_the_momentum(seed):
    random = np.random.default_rng(seed)
    given_values = recovery.conserved(*recovery.random_states(random, 500))
    given_values[1] *= random.uniform(0.1, 1, 500)
    density, energy, velocity, exact = recovery.inverted(given_values)
    assert (density > 0).all()
    assert (energy > 0).all()
    assert not exact.all()
    off = recovery.in_roundings(given_values, density, energy, velocity)
    assert off[[0, 2, 3, 4]].max() < 1000


@pytest.mark.parametrize("bracketed", [False, True])
def test_it_saves_cells_that_energy_and_entropy_both_fail(bracketed):
    scheme = koral.Scheme(bracketed_inversion=bracketed)
    sim = koral.Simulation(stirred_box((16,), radiative=False), scheme=scheme)
    cells = sim.grid.layout.view(sim._stages.conserved)
    cells[1, 5], cells[8, 5] = -1, np.nan
    assert recover(sim) == (not bracketed)
    assert sim.counters["bracketed_repairs"] == bracketed
    assert (sim.measure()["fallback_energy"] > 0) == bracketed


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
def test_it_warms_cold_gas_in_light_of_relativistic_temperature(seed):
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
    sim.grid.layout.view(sim._stages.conserved)[13] /= 90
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
    photons = sim.grid.layout.view(sim._stages.conserved)[13]
    start = photons.copy()
    sim.run(0.5)
    assert photons.sum() == pytest.approx(start.sum(), rel=1e-13, abs=0)
    assert np.abs(photons / start - 1).max() > 0.01
    snapshot = koral.open_run(tmp_path).snapshots[-1]
    again = koral.Simulation(snapshot, radiation=radiation).state.radiation_temperature
    assert again == pytest.approx(sim.state.radiation_temperature, rel=1e-12)
    blackbody = koral.Simulation(snapshot, radiation=koral.Radiation()).state.radiation_temperature
    assert (again > 1.5 * blackbody).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: koral.Radiation(scattering=1, comptonisation="photons"), "photon_conserving"),
        (lambda: koral.Radiation(comptonisation="blackbody"), "needs scattering"),
        (lambda: koral.Radiation(viscosity=True), "viscosity must be a number"),
        (lambda: koral.Dynamo(thickness=30), r"thickness \(in radians\)"),
        (lambda: koral.Scheme(reconstruction="weno"), "Did you mean 'weno_z'"),
        (lambda: koral.Scheme(inversion="entropy", bracketed_inversion=True), "Leave one"),
        (lambda: small_torus(shape=(24, 12, 4), dynamo=koral.Dynamo()), "r and theta alone"),
        (lambda: small_torus(dynamo=True), r"must be a koral.Dynamo"),
        (lambda: small_torus(radiative=False, viscosity=0.1), "need radiation"),
        (lambda: koral.Simulation(stirred_box((8, 2)), scheme=SHARP), "at least 3 cells in y"),
        (lambda: stirred_box().radiation_temperature, "needs units"),
        (
            lambda: koral.Simulation(
                stirred_box(), radiation=koral.Radiation(scattering=1, comptonisation="blackbody")
            ),
            "no physical scale",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
