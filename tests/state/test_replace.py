"""States made from states."""

import pickle

import numpy as np
import pytest
from helpers import close, small_torus, stirred_box
from hypothesis import given
from hypothesis import strategies as st

import koral

NEW = {
    "density": lambda x, y: 2 + x,
    "pressure": 0.7,
    "velocity": (0.1, -0.4, 0.2),
    "magnetic_field": (0.3, 0.1, 0),
    "radiation_energy": lambda x, y: 5 + y,
    "radiation_flux": (0.1, 0, 0.05),
}
SUN = koral.Units(mass=10, composition=koral.Composition())


@given(st.sets(st.sampled_from(list(NEW))))
def test_what_is_named_changes_and_the_rest_stays(names):
    old = stirred_box((6, 5), tracers={"a": 0.5})
    before = old._storage.copy()
    new = old.replace(**{name: NEW[name] for name in names})
    whole = koral.State(old.grid, gamma=old.gamma, **NEW)
    for name in NEW:
        expected = getattr(whole if name in names else old, name)
        assert getattr(new, name) == pytest.approx(expected, abs=1e-13)
    assert np.array_equal(old._storage, before)
    assert np.array_equal(new._storage, before) == (not names)


def test_fields_tracers_and_units_come_and_go():
    gas = stirred_box((6, 5), radiative=False, tracers={"a": 0.5, "b": 0.25})
    full = gas.replace(
        radiation_energy=3, electron_fraction=0.2, tracers={"a": None, "c": lambda x, y: x},
        units=SUN, gamma=4 / 3, time=5, vector_potential=lambda x, y: (0, 0, x),
    )  # fmt: skip
    assert (list(full.tracers), full.units, full.time) == (["b", "c"], SUN, 5)
    assert full.radiation_energy == close(3, 1e-14)
    assert full.pressure == close(gas.pressure, 1e-14)
    assert full.magnetic_field[1] == close(-1, 1e-12)
    assert (full.electron_fraction == 0.2).all()
    assert (full.tracers["b"] == 0.25).all()
    bare = full.replace(radiation_energy=None, electron_fraction=None, units=None)
    assert (bare.radiative, bare.two_temperatures, bare.units) == (False, False, None)
    assert np.array_equal(bare.tracers["c"], gas.grid.x)


@pytest.mark.parametrize("from_file", [False, True])
def test_a_run_that_gains_a_tracer_goes_on_as_it_would_have(tmp_path, from_file):
    sim = small_torus(comptonisation="photon_conserving", output=koral.Output(tmp_path))
    sim.run(steps=2)
    state = koral.open_run(tmp_path).snapshots[-1] if from_file else sim.state
    dyed = state.replace(tracers={"inner": lambda r, theta: r < 30})
    plain, other = koral.Simulation(state), koral.Simulation(pickle.loads(pickle.dumps(dyed)))
    for each in (plain, other):
        each.run(steps=2)
    assert np.array_equal(other.state._cells[:-1], plain.state._cells)
    assert koral.Simulation(state.replace(radiation_energy=None)).radiation is None


@pytest.mark.parametrize("peak", [1e-12, 1e-3, 1e3])
def test_radiation_takes_its_share_of_the_pressure(peak):
    sim = koral.problems.fishbone_moncrief((24, 16), 100)
    sim.run(steps=2)
    gas, lit = sim.state, sim.state.with_radiation(peak, SUN)
    scale = SUN.from_cgs(peak, "density") / gas.density.max()
    assert lit.density == close(scale * gas.density, 1e-14)
    assert lit.pressure + lit.radiation_energy / 3 == close(scale * gas.pressure, 1e-12)
    assert lit.b_squared == close(scale * gas.b_squared, 1e-12)
    assert lit.radiation_temperature == close(lit.temperature, 1e-12)
    assert np.abs(lit.radiation_flux / lit.radiation_energy).max() < 1e-12
    assert np.array_equal(lit.velocity, gas.velocity)
    assert lit.divergence() < 1e-13
    with pytest.warns(UserWarning, match="no opacities"):
        floors = koral.Simulation(lit)._settings.floors
    assert floors.density == close(1e-5 * scale, 1e-14)


def test_light_holds_up_an_opaque_torus_as_its_gas_did():
    gas = koral.problems.fishbone_moncrief((48, 32))
    gas.run(steps=1)
    lit, drifts = gas.state.with_radiation(1e-2, SUN), []
    for sim in (
        koral.Simulation(lit, radiation=koral.Radiation(opacity="solar")),
        koral.Simulation(lit.replace(radiation_energy=None)),
    ):
        sim.run(25)
        drifts.append(abs((sim.state.density / lit.density - 1)[gas.state.density > 0.5].mean()))
    assert drifts[0] < 0.1 * drifts[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda state: state.replace(densty=1), "Did you mean 'density'"),
        (lambda state: state.replace(density=-1), "density must be positive"),
        (lambda state: state.replace(pressure=None), "cannot be removed"),
        (lambda state: state.replace(radiation_flux=(1, 0, 0)), "needs radiation_energy"),
        (lambda state: state.replace(magnetic_field=lambda x, y: (x, 0, 0)), "divergence"),
        (lambda state: state.with_radiation(1e-3), "units=koral.Units"),
        (lambda state: state.with_radiation(0, SUN), "peak_density"),
        (lambda state: state.with_radiation(1, SUN).with_radiation(1), "has radiation already"),
    ],
)
def test_refusals(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        change(stirred_box((6, 5), radiative=False))
