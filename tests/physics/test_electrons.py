"""Two temperatures, with everything else that a run can do."""

import h5py
import numpy as np
import pytest
from helpers import (
    STRONG_COUPLING,
    across_the_poles,
    same_bits,
    shattered_box,
    small_torus,
    stirred_box,
    streams_across_seams,
)
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral import units as cgs
from koral._core import pointwise
from koral._core.on_cells import on_cells
from koral.plotting.pictures import common_scale
from koral.verification.plasma import UNITS, one_zone

SHARES = {"howes": 0.0768, "kawazura": 0.0728, "werner": 0.2579, "rowan": 0.4189, "chael": 0.2567}


def hot_flow(**options):
    return koral.problems.hot_flow(1e-5, **{"shape": (40, 16)} | options)


def share(heating, *conditions):
    numbers = koral.Electrons(heating)._numbers(None)
    return on_cells(pointwise.electron_shares, np.array(conditions, float), 1, numbers)[0]


@pytest.mark.parametrize("heating", SHARES)
def test_prescriptions_have_their_published_forms(heating):
    assert share(heating, 10, 10, 0.01, 0.01) == pytest.approx(SHARES[heating], abs=5e-5)


@pytest.mark.parametrize("heating", SHARES)
@given(st.floats(-6, 6), st.floats(-12, 100), st.floats(-100, 4))
def test_a_share_is_always_one(heating, ratio, beta, sigma):
    assert 0 <= share(heating, 10**ratio, 10**beta, 10**sigma, 10**sigma / 3) <= 1


@pytest.mark.parametrize("heating", [0.2, *SHARES])
def test_a_shock_gives_the_electrons_their_share(heating):
    """The field is so weak, and the gas so slow, that each prescription has a plain limit."""
    grid = koral.Grid.cartesian(x=(0, 1, 200))
    state = koral.State(
        grid, gamma=5 / 3, density=1, pressure=1e-8, velocity=(-0.01, 0, 0), electron_fraction=0.01
    )
    electrons = koral.Electrons(heating, gamma=5 / 3)
    sim = koral.Simulation(state, boundaries={"x": ("reflecting", "fixed")}, electrons=electrons)
    sim.run(150)
    found = sim.state.electron_fraction[30:80].mean()
    limits = {"kawazura": 1 / 36, "werner": 0.25, "rowan": 0.5 / np.e, "chael": 0.5 / np.e**1.25}
    if heating == "howes":  # delta = 1 / (1 + 0.92 sqrt(R m_p / m_e)), with R = (1 - delta) / delta
        assert found < 5e-3
    else:
        assert found == pytest.approx(limits.get(heating, heating), rel=0.03)


@pytest.mark.parametrize("gamma", [4 / 3, None])
def test_a_contact_carries_the_electrons_without_heating_them(gamma):
    grid = koral.Grid.cartesian(x=(0, 1, 100))
    state = koral.State(
        grid, gamma=5 / 3, density=np.where(abs(grid.x - 0.5) < 0.25, 1, 0.01), pressure=1,
        velocity=(0.5, 0, 0), electron_fraction=0.1,
    )  # fmt: skip
    sim = koral.Simulation(
        state, electrons=koral.Electrons(gamma=gamma), floors=koral.Floors(hottest=1e4)
    )
    sim.run(2)
    assert sim.state.electron_fraction == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize("integrator", ["imex", "three_stage", "midpoint"])
@pytest.mark.parametrize("scheme", [{}, {"reconstruction": "weno_z", "flux": "hll"}])
def test_electrons_like_the_gas_keep_their_share_and_change_nothing(integrator, scheme):
    scheme = koral.Scheme(integrator=integrator, **scheme)
    plain = small_torus(radiative=False, scheme=scheme)
    alike = small_torus(radiative=False, scheme=scheme, electrons=koral.Electrons(0.5, gamma=5 / 3))
    for sim in (plain, alike):
        sim.run(steps=3)
    assert alike.state.pressure == pytest.approx(plain.state.pressure, rel=1e-10, abs=0)
    assert alike.state.electron_fraction == pytest.approx(0.5, rel=1e-9)


ALIKE = koral.Electrons(0.5, gamma=4 / 3)
HARD = {
    "limited": lambda **o: koral.Simulation(
        shattered_box((8, 9, 7), 1), boundaries="reflecting", **o
    ),
    "seams": lambda **o: streams_across_seams(20, **o),
}


@pytest.mark.parametrize("flow", HARD)
def test_they_keep_it_through_limited_fluxes_and_loans(flow):
    sim = HARD[flow](electrons=ALIKE)
    sim.run(steps=4)
    assert sim.counters["gas_flux_limits"] > 0
    assert sim.state.electron_fraction == pytest.approx(0.5, rel=1e-6)


def test_they_keep_it_across_the_poles():
    state = across_the_poles((8, 12, 16)).state
    electrons = koral.Electrons(0.5, gamma=5 / 3)
    sim = koral.Simulation(state, radiation=koral.Radiation(), electrons=electrons)
    sim.run(steps=4)
    assert sim.state.electron_fraction == pytest.approx(0.5, rel=1e-9)


@pytest.mark.parametrize("integrator", ["imex", "three_stage"])
def test_strong_collisions_give_the_run_of_one_temperature(integrator):
    scheme = koral.Scheme(integrator=integrator, courant=0.3)
    one, two = (
        small_torus(opacity="solar", scheme=scheme, electrons=electrons)
        for electrons in (None, koral.Electrons(0.1, coulomb=True, gamma=5 / 3))
    )
    for sim in (one, two):
        sim.run(steps=3)
    dense = one.state.density > 0.01 * one.state.density.max()
    for kelvin in (two.state.electron_temperature, two.state.ion_temperature):
        assert np.median(np.abs(kelvin / one.state.temperature - 1)[dense]) < 1e-6
    # Where stored rates overshoot, the two differ by the error of a step.
    assert two.state.electron_temperature[dense] == pytest.approx(
        one.state.temperature[dense], 1e-3
    )


@pytest.mark.parametrize("integrator", ["imex", "three_stage"])
def test_a_strongly_coupled_box_conserves(integrator):
    sim = koral.Simulation(
        stirred_box(), radiation=STRONG_COUPLING, electrons=koral.Electrons("rowan"),
        scheme=koral.Scheme(integrator=integrator),
    )  # fmt: skip
    before = sim.measure()
    sim.run(steps=20)
    for name in ("mass", "energy", "momentum_x"):
        assert sim.measure()[name] == pytest.approx(before[name], rel=1e-13)


@pytest.mark.parametrize("crossings", [3, 1e3])
def test_cooling_far_faster_than_a_step_spares_the_ions(crossings):
    radiation = koral.Radiation(opacity=koral.Synchrotron(self_absorption=False))
    sim = one_zone(1e7, (6e10, 1e11), crossings * 1e3, 1e-3, 100, radiation=radiation)
    sim.run(UNITS.from_cgs(3e4, "time"))
    assert sim.state.electron_temperature < 1.5e10  # a single backward-Euler step gives 1.4e10
    assert sim.state.ion_temperature == pytest.approx(1e11, rel=1e-8)


@pytest.mark.every_set
@pytest.mark.parametrize("shape", [(40, 16), (24, 12, 8)])
def test_threads_and_a_resume_agree_bit_for_bit(shape, tmp_path):
    one, many = (hot_flow(shape=shape, threads=threads) for threads in (1, 3))
    hot_flow(shape=shape, output=koral.Output(tmp_path)).run(steps=2)
    resumed = koral.Simulation.resume(tmp_path)
    for sim in (one, many, resumed):
        sim.run(steps=4 - sim.steps)
    assert same_bits(one, many)
    assert same_bits(one, resumed)


@pytest.mark.parametrize("radiative", [True, False])
@pytest.mark.parametrize("gamma", [None, 4 / 3])
def test_snapshots_hold_theta_where_ipole_looks(radiative, gamma, tmp_path):
    electrons = koral.Electrons(0.3, gamma=gamma)
    output = koral.Output(tmp_path, snapshot_every=1)
    sim = small_torus(radiative=radiative, electrons=electrons, output=output)
    sim.run(1)
    run = koral.open_run(tmp_path)
    stored = run.snapshots[-1]
    for name in ("electron_fraction", "electron_temperature", "radiation_energy"):
        assert getattr(stored, name) == pytest.approx(getattr(sim.state, name), rel=1e-12, abs=0)
    assert koral.Simulation(stored)._settings.electrons == electrons
    assert not koral.Simulation(stored, electrons=False).state.two_temperatures
    with h5py.File(run.snapshots.paths[-1]) as file:
        kelvin = file["prims"][:, :, 0, 8] * cgs.ELECTRON_MASS * cgs.SPEED_OF_LIGHT**2
        assert kelvin / cgs.BOLTZMANN_CONSTANT == pytest.approx(stored.electron_temperature)
        weights = {name: value[()] for name, value in file["header/weights"].items()}
        assert weights["mu_tot"] * (1 / weights["mu_e"] + 1e3 / weights["mu_i"]) == pytest.approx(1)


@pytest.mark.usefixtures("rough_pictures")
@pytest.mark.slow
def test_a_hot_flow_regrids_and_reports(tmp_path):
    sim = hot_flow(output=koral.Output(tmp_path / "run", snapshot_every=2))
    assert sim.state.divergence() < 1e-13
    sim.run(4)

    def own_heat(state):
        return (state.electron_fraction * state.internal_energy).max()

    finer = koral.regrid(
        tmp_path / "run", tmp_path / "finer", (60, 24, 4), perturbation=0
    ).simulation
    assert own_heat(finer.state) == pytest.approx(own_heat(sim.state), rel=0.2, abs=0)
    assert finer.run(steps=1)
    assert koral.analysis.report(tmp_path / "run").with_name("temperatures.png").exists()
    first = koral.open_run(tmp_path / "run").snapshots[0]
    brightest = common_scale(first, sim.state, None)["radiation_energy"].max()
    assert brightest == sim.state.radiation_energy.max() > 100 * first.radiation_energy.max()
    disc, state = koral.analysis.Disc(sim.state), sim.state
    assert state.electron_temperature.min() <= disc.electron_temperature.min()
    assert (disc.electron_temperature < disc.ion_temperature)[20:].all()


def test_a_state_without_a_fraction_starts_at_one_temperature():
    state = small_torus(composition=koral.Composition()).state
    assert state.electron_temperature == pytest.approx(state.temperature)
    assert state.ion_temperature == pytest.approx(state.temperature)
    start = koral.Simulation(state, electrons=koral.Electrons()).state
    assert start.electron_temperature == pytest.approx(start.ion_temperature, rel=1e-9)
    cool = state.temperature < 1e8
    assert start.electron_temperature[cool] == pytest.approx(state.temperature[cool], rel=0.02)


def test_the_least_fraction_is_counted():
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, 4)),
        gamma=5 / 3,
        density=1,
        pressure=1,
        electron_fraction=1e-5,
    )
    sim = koral.Simulation(state)
    sim.run(steps=1)
    assert sim.state.electron_fraction == pytest.approx(1e-3)
    assert sim.counters["electron_limits"] > 0


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: koral.Electrons("hows"), "howes"),
        (lambda: koral.Electrons(1.5), "heating"),
        (lambda: koral.Simulation(stirred_box(), electrons=0.5), "koral.Electrons"),
        (
            lambda: koral.Simulation(stirred_box(), electrons=koral.Electrons(coulomb=True)),
            "units=",
        ),
        (lambda: small_torus(electrons=ALIKE, scheme=koral.Scheme(inversion="entropy")), "loses"),
        (
            lambda: koral.State(
                koral.Grid.cartesian(x=(0, 1, 4)),
                gamma=2,
                density=1,
                pressure=1,
                electron_fraction=1,
            ),
            "electron_fraction must be below 1",
        ),
    ],
)
def test_refusals(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()
