"""Scheme(frozen_gas=True), with either closure."""

import numpy as np
import pytest
from helpers import FEW, small_torus
from hypothesis import given
from hypothesis import strategies as st

import koral

pytestmark = pytest.mark.every_set
CLOSURES = pytest.mark.parametrize("transport", ["m1", FEW])
FROZEN = {"frozen_gas": True}
GAS = ("density", "pressure", "velocity", "magnetic_field", "electron_fraction")


def box(**fields):
    fields = {"density": 1, "pressure": 1} | fields
    return koral.State(koral.Grid.cartesian(x=(0, 1, 4)), gamma=5 / 3, **fields)


@pytest.mark.parametrize(
    ("integrator", "transport"), [("imex", "m1"), ("three_stage", "m1"), ("three_stage", FEW)]
)
def test_radiation_relaxes_to_the_gas_at_second_order(integrator, transport):
    radiation, errors = koral.Radiation(absorption=1, constant=2, transport=transport), []
    for courant in (0.2, 0.1):
        scheme = FROZEN | {"integrator": integrator, "courant": courant}
        sim = koral.Simulation(box(radiation_energy=1), radiation=radiation, scheme=scheme)
        sim.run(1)
        errors.append(abs(sim.state.radiation_energy[0] - (2 - np.exp(-1))))
    assert 3.5 * errors[1] < errors[0] < 1e-3


@CLOSURES
@given(st.floats(1, 8), st.floats(-17, 17), st.floats(-12, 3))
def test_opaque_gas_at_any_speed_gives_radiation_its_temperature(transport, depth, speed, start):
    radiation = koral.Radiation(
        absorption=10**depth, scattering=10, constant=1, transport=transport
    )
    state = box(radiation_energy=10**start, velocity=(0.1, speed, 0))
    state = state.replace(radiation_flux=(0.5 * 10**start, 0, 0))
    sim = koral.Simulation(state, radiation=radiation, scheme=FROZEN)
    sim.run(steps=3) if depth > 6 else sim.run(steps=20)
    assert sim.counters["implicit_failures"] == 0
    if depth > 3:
        assert sim.state.radiation_energy == pytest.approx(1, rel=1e-3)
        assert np.abs(sim.state.radiation_flux).max() < 1e-3


@CLOSURES
@pytest.mark.parametrize("shape", [(40, 16), (20, 10, 4)])
def test_a_torus_keeps_every_bit_of_its_gas_and_thaws(tmp_path, transport, shape):
    torus = small_torus(shape=shape, opacity="hot", electrons={"coulomb": True})
    torus.run(steps=1)
    start, output = torus.state, koral.Output(tmp_path)
    sim = koral.Simulation(start, radiation={"transport": transport}, scheme=FROZEN, output=output)
    before = sim.measure()
    sim.run(steps=2)
    assert all(np.array_equal(getattr(sim.state, name), getattr(start, name)) for name in GAS)
    assert not np.allclose(sim.state.radiation_energy, start.radiation_energy, 1e-3, 0)
    assert sim.counters["implicit_failures"] == sim.measure()["accreted_mass"] == 0

    thawed = koral.Simulation.resume(tmp_path, change=True, scheme={"frozen_gas": False})
    anew = koral.Simulation(sim.state, scheme={"frozen_gas": False})
    assert thawed.measure()["energy"] == pytest.approx(anew.measure()["energy"], rel=1e-12, abs=0)
    assert thawed.measure()["mass"] == pytest.approx(before["mass"], rel=1e-12, abs=0)
