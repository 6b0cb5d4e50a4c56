"""States made from states."""

import pickle

import numpy as np
import pytest
from helpers import close, small_torus, stirred_box
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral.state.lighting import escape_depth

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
    gas, lit = sim.state, sim.state.with_radiation(peak, SUN, equilibrium="everywhere")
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


def test_an_opaque_flow_is_in_equilibrium_everywhere():
    gas = koral.problems.fishbone_moncrief((24, 16), 100).state
    everywhere = gas.with_radiation(1e-3, SUN, equilibrium="everywhere")
    assert np.array_equal(gas.with_radiation(1e-3, SUN)._cells, everywhere._cells)


def test_a_transparent_flow_keeps_its_temperature():
    gas = koral.problems.fishbone_moncrief((24, 16), 100).state
    with pytest.warns(UserWarning, match="is transparent.*keeps its temperature"):
        lit = gas.with_radiation(1e-18, koral.Units(6.5e9, composition=koral.Composition()))
    assert lit.pressure / lit.density == close(gas.pressure / gas.density, 2e-6)
    sim = koral.Simulation(lit, radiation=koral.Radiation(opacity=[koral.FreeFree()]))
    sim.run(5)
    torus = gas.density > 0.5
    assert np.median(sim.state.temperature[torus] / lit.temperature[torus]) == close(1, 0.05)


def test_a_slab_is_in_equilibrium_inside_and_keeps_its_temperature_at_its_faces():
    grid = koral.Grid.cartesian(x=(0, 1, 2), z=(-20, 20, 80))
    gas = koral.State(grid, gamma=5 / 3, density=1, pressure=0.01)
    one_per_length = 1 / (SUN.composition.scattering * SUN.size("length"))
    with pytest.warns(UserWarning, match="opaque in only 50% of its mass.*at most 20"):
        lit = gas.with_radiation(one_per_length, SUN)
    depth, heat = 20 - np.abs(grid.z), lit.pressure / lit.density
    assert heat + lit.radiation_energy / lit.density / 3 == close(0.01, 1e-12)
    assert heat[depth < 1] == close(0.01, 2e-6)
    assert lit.radiation_temperature[depth > 10] == close(lit.temperature[depth > 10], 1e-12)
    assert (np.diff(heat[0, 1:21]) < 0).all()
    asked = gas.with_radiation(one_per_length, SUN, equilibrium="where_opaque")
    assert np.array_equal(asked._cells, lit._cells)


def test_light_leaves_a_ball_outward_and_a_disc_sideways():
    grid = koral.Grid.spherical(r=(1, 30, 60), theta=(0, np.pi, 200))
    assert escape_depth(grid, np.ones(grid.shape)) == pytest.approx(30 - grid.r, abs=0.02)
    depth = escape_depth(grid, 1.0 * (np.abs(grid.theta - np.pi / 2) < np.pi / 20))
    assert depth[:40, 100] == close(grid.r[:40, 100] * np.pi * (1 / 20 - 1 / 400), 1e-12)


@pytest.mark.parametrize(
    "change",
    [
        {"velocity": (0.5, 0, 0.01)},
        {"radiation_flux": (0, 0, 0)},
        {"velocity": (0, 0, 0), "radiation_flux": (0, 0, 0), "density": 1e-20},
        {"gamma": 1.5},
        {"units": "same"},
    ],
)
def test_counted_photons_keep_their_temperature(change):
    sim = small_torus(shape=(24, 12), comptonisation="photon_conserving")
    sim.run(steps=2)
    old = sim.state
    new = old.replace(**({"units": old.units} if "units" in change else change))
    assert np.abs(old.radiation_temperature / old._blackbody_temperature() - 1).max() > 0.01
    assert new.radiation_temperature == close(old.radiation_temperature, 1e-9)
    assert new.radiation_energy == close(old.radiation_energy, 1e-9)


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
        (lambda state: state.replace(magnetic_field=lambda x, y: (x, 0, 0)), "clean_divergence="),
        (lambda state: state.replace(clean_divergence="yes"), "True or False"),
        (lambda state: state.replace(tracers={"56Ni": 0}), "begin with a digit.*Write 'Ni56'"),
        (lambda state: state.replace(tracers={"56 Ni": 0}), "letters, digits and underscores"),
        (lambda state: state.replace(tracers={56: 0}), "must be text"),
        (lambda state: state.with_radiation(1, SUN, equilibrium="opaque"), "'where_opaque'"),
        (lambda state: state.with_radiation(1e-3), "units=koral.Units"),
        (lambda state: state.with_radiation(0, SUN), "peak_density"),
        (lambda state: state.with_radiation(1, SUN).with_radiation(1), "has radiation already"),
    ],
)
def test_refusals(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        change(stirred_box((6, 5), radiative=False))


@pytest.mark.parametrize(("gamma", "pressure"), [(4 / 3, 0.01), (5 / 3, 1e-6), (13 / 9, 0.1)])
def test_both_kinds_get_the_lights_temperature_where_opaque_and_else_keep_theirs(gamma, pressure):
    grid = koral.Grid.cartesian(x=(0, 1, 2), z=(-20, 20, 80))
    gas = koral.State(
        grid, gamma=gamma, density=1, pressure=pressure, electron_fraction=0.05, units=SUN
    )
    one_per_length = 1 / (SUN.composition.scattering * SUN.size("length"))
    lit, depth = gas.with_radiation(one_per_length, equilibrium="where_opaque"), 20 - abs(grid.z)
    assert (lit.pressure + lit.radiation_energy / 3) / lit.density == close(pressure, 1e-12)
    for name in ("electron_temperature", "ion_temperature"):
        kelvin = getattr(lit, name)
        assert kelvin[depth > 10] == close(lit.radiation_temperature[depth > 10], 1e-9)
        assert kelvin[depth < 1] == close(getattr(gas, name)[depth < 1], 1e-5)
