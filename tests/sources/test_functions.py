"""Sources that are functions of the user's."""

import math

import numpy as np
import pytest
from helpers import FEW, banded, close, same_bits, small_torus, stirred_box
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral.verification.sources import unbalanced

LINE = koral.Grid.cartesian(x=(0, 1, 16))


def gas(grid=LINE, **fields):
    return koral.State(grid, **{"gamma": 5 / 3, "density": 1, "pressure": 0.1} | fields)


def giving(**rates):
    return lambda time, cells: rates


def cooling(time, cells):
    return {"heating": -cells.internal_energy / 10}


def everything(time, cells):
    wave = np.sin(cells.r + cells.theta + time)
    return {
        "heating": 0.02 * wave * cells.internal_energy,
        "force": (1e-3 * cells.density * wave, 0, 1e-3 * cells.density),
        "mass": 0.01 * cells.density * wave,
        "radiation": 0.01 * wave * cells.radiation_energy,
    }


@pytest.mark.parametrize("integrator", ["imex", "three_stage", "midpoint"])
def test_the_ledger_closes_with_bands(integrator):
    scheme = {"integrator": integrator}
    sim = small_torus(sources=[everything], scheme=scheme, comptonisation="photon_conserving")
    start = sim.measure()
    sim.run(steps=2)
    assert len(sim._stepper.bands) > 2
    for quantity in ("mass", "energy", "angular_momentum"):
        assert abs(sim.measure()[f"source_{quantity}"]) > 1e-5 * abs(start[quantity])
        assert unbalanced(sim, start, quantity) < 1e-13


def test_each_shell_has_its_sources_in_its_budget(tmp_path):
    small_torus(sources=[everything], output=koral.Output(tmp_path, average_every=2)).run(2)
    budget = koral.analysis.Disc(koral.open_run(tmp_path).average()).budget("mass")
    assert np.abs(budget.residual).max() < 1e-10 * np.abs(budget.sources).max()


@pytest.mark.parametrize("integrator", ["imex", "three_stage"])
def test_a_source_in_time_and_space_is_second_order_across_time_levels(integrator):
    def exact(x, time):
        return 2 + np.sin(2 * np.pi * (x - 0.6 * time)) * np.sin(3 * time)

    def supply(time, cells):
        return {"mass": 3 * 1.25 * np.sin(2 * np.pi * (cells.x - 0.6 * time)) * np.cos(3 * time)}

    errors = []
    for cells in (48, 96):
        grid = koral.Grid.cartesian(x=(0, 1, cells), y=(0, 1, 2))
        state = gas(grid, density=2, pressure=1e-9, velocity=(0.75, 0, 0))
        scheme = {"integrator": integrator, "inversion": "entropy"}
        sim = banded(koral.Simulation(state, sources=[supply], scheme=scheme), [0, 1, 0])
        sim.run(0.5)
        errors.append(np.abs(sim.state.density - exact(grid.x, 0.5)).mean())
    assert math.log2(errors[0] / errors[1]) > 1.8


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(-1, 1))
def test_a_force_and_a_heating_are_those_of_the_gas_frame(along, across, push):
    state = gas(velocity=(along, across, 0))
    sim = koral.Simulation(state, sources=[giving(heating=0.2, force=(push, 0, 0))])
    start, time = sim.measure(), 1e-7
    sim.run(time)
    lorentz = math.hypot(1, along, across)
    names = ("energy", "momentum_x", "momentum_y")
    gained = [(sim.measure()[name] - start[name]) / time for name in names]
    force = [along * push, push + along**2 * push / (1 + lorentz)]
    force.append(across * along * push / (1 + lorentz))
    assert gained == pytest.approx(force + 0.2 * np.array([lorentz, along, across]), abs=1e-5)


def test_heat_reaches_the_entropy_too():
    sim = koral.Simulation(gas(), sources=[cooling], scheme={"inversion": "entropy"})
    sim.run(5)
    assert sim.state.pressure == close(0.1 * math.exp(-0.5), 1e-4)


def test_functions_add_up_and_see_tracers():
    def where_dyed(time, cells):
        return {"heating": 0.01 * cells.tracers["dye"]}

    sim = koral.Simulation(gas(tracers={"dye": 0.5}), sources=[giving(heating=0.02), where_dyed])
    sim.run(1)
    assert sim.state.internal_energy == close(0.175, 1e-10)


@pytest.mark.parametrize("transport", ["m1", FEW])
def test_radiation_can_be_added_to_frozen_gas(transport):
    sim = koral.Simulation(
        gas(radiation_energy=1), sources=[giving(radiation=2)], scheme={"frozen_gas": True},
        radiation={"transport": transport},
    )  # fmt: skip
    sim.run(1)
    assert sim.state.radiation_energy == close(3, 1e-6)
    assert sim.measure()["source_energy"] == close(2, 1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_new_photons_are_as_hot_as_the_gas_and_lost_ones_keep_the_colour(sign):
    units = koral.Units()
    energy = units.radiation_constant * (1e6 / units.kelvin) ** 4
    state = gas(density=energy, pressure=energy * 1e7 / units.kelvin, radiation_energy=energy)
    sim = koral.Simulation(
        state.replace(units=units), sources=[giving(radiation=sign * energy / 2)],
        radiation={"comptonisation": "photon_conserving", "scattering": koral.PowerLaw(1e-12)},
    )  # fmt: skip
    sim.run(1)
    expected = 1.5 / (1 / 1e6 + 0.5 / 1e7) if sign > 0 else 1e6
    assert sim.state.radiation_temperature == close(expected, 1e-3)


@pytest.mark.parametrize("gamma", [None, 4 / 3])
@pytest.mark.parametrize(("rate", "share"), [(-0.1, 0.3), (0.1, 0.6)])
def test_electrons_share_heating_as_dissipation_and_cooling_by_their_energy(gamma, rate, share):
    electrons = koral.Electrons(heating=0.6, coulomb=False, gamma=gamma)
    state = gas(pressure=2e-3, electron_fraction=0.3)
    sim = koral.Simulation(state, electrons=electrons, sources=[giving(heating=3e-3 * rate)])
    sim.run(steps=1)
    sim.run(3)
    own = sim.state.electron_fraction * sim.state.internal_energy
    assert own == close(3e-3 * (0.3 + share * rate * 3), 2e-3)


@pytest.mark.parametrize("speed", [30, 300])
def test_the_time_step_sees_a_fast_thermostat(speed):
    def thermostat(time, cells):
        return {"heating": speed * (0.12 - cells.internal_energy)}

    sim = koral.Simulation(gas(), sources=[thermostat])
    sim.run(20 / speed)
    assert sim.state.internal_energy == close(0.12, 1e-6)
    assert sim.counters["source_limits"] == 0


def test_the_time_step_sees_a_fast_drag_on_gas_at_rest():
    def drag(time, cells):
        return {"force": (100 * cells.density * (1e-3 - cells.velocity[0]), 0, 0)}

    sim = koral.Simulation(gas(pressure=1e-4), sources=[drag])
    sim.run(0.03)
    assert sim.state.velocity[0] == close(1e-3 * (1 - math.exp(-3)), 1e-3)


@pytest.mark.parametrize(
    ("name", "rate", "field", "exact"),
    [
        ("mass", lambda t, c: c.density, "density", math.exp(2)),
        ("mass", lambda t, c: 1, "pressure", 1e-6 * 3 ** (5 / 3)),
        ("mass", lambda t, c: 50 * (1.001 - c.density), "density", 1.001),
        ("heating", lambda t, c: -t * c.internal_energy, "pressure", 1e-6 * math.exp(-2)),
        ("heating", lambda t, c: 3e-6 * np.sin(np.pi * t) ** 2, "pressure", 3e-6),
        ("radiation", lambda t, c: 300 * (2 - c.radiation_energy), "radiation_energy", 2),
    ],
)
def test_the_time_step_sees_each_source_in_cold_gas(name, rate, field, exact):
    state = gas(pressure=1e-6, radiation_energy=1 if name == "radiation" else None)
    sim = koral.Simulation(state, sources=[lambda t, c: {name: rate(t, c)}])
    sim.run(0.2 if name == "radiation" else 2)
    assert getattr(sim.state, field) == close(exact, 0.02)


def test_a_sink_that_no_step_can_follow_is_limited_and_judged():
    def sink(time, cells):
        return {"heating": -1e9 * cells.internal_energy}

    sim = koral.Simulation(gas(), sources=[sink])
    with pytest.warns(koral.UnsoundRunWarning, match="took less than they asked"):
        sim.run(steps=10)
    assert "sources" in sim.verdict.findings
    assert sim.counters["temperature_floors"] == 0


def test_gas_that_has_cooled_to_its_floor_does_not_hold_up_the_run():
    sim = koral.Simulation(gas(), sources=[giving(heating=-1.0)], floors={"coldest": 1e-3})
    sim.run(5)
    assert sim.steps < 200
    assert 1e-3 <= sim.state.internal_energy.min() < 2e-3


def test_large_sources_do_not_count_against_the_verdict():
    sim = koral.Simulation(stirred_box(radiative=False), sources=[giving(heating=5, mass=5)])
    sim.run(1)
    assert sim.measure()["source_energy"] > 5
    assert sim.verdict.sound


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"heating": np.nan}, "heating must be finite, but is nan at x ="),
        ({"heating": np.ones(3)}, r"shape \(3,\).*\(16,\)"),
        ({"heat": 1}, "Did you mean 'heating'"),
        ({"force": 1}, "force must be"),
        ({"force": (0, np.inf, 0)}, r"force\[1\] must be finite"),
        ({"mass": "much"}, "real numbers"),
        ({"radiation": 1}, "radiation_energy="),
        (1.0, "must return a dict"),
    ],
)
def test_a_bad_result_names_its_function_and_spares_the_checkpoint(tmp_path, result, message):
    def faulty(time, cells):
        return result if time > 0.35 else cooling(time, cells)

    output = koral.Output(tmp_path, checkpoint_every=0.2)
    with pytest.raises((ValueError, TypeError), match=f"function faulty.*{message}"):
        koral.Simulation(gas(), sources=[faulty], output=output).run(1)
    with pytest.warns(match="was .*faulty.* is now .*cooling"):
        resumed = koral.Simulation.resume(tmp_path, sources=[cooling])
    assert resumed.time == resumed.changes[0].time == 0.2
    resumed.run(1)
    assert resumed.state.pressure == close(0.1 * math.exp(-0.1), 1e-5)


def test_a_slip_in_a_function_says_where_it_is():
    with pytest.raises(AttributeError, match="Did you mean 'density'") as caught:
        koral.Simulation(gas(), sources=[lambda time, cells: {"mass": cells.densty}]).run(1)
    assert "source function <lambda>" in caught.value.__notes__[0]


def test_a_resume_needs_the_functions_alone(tmp_path):
    sources = [koral.Ring("hold", radius=20), cooling]

    def start(**options):
        return koral.problems.fishbone_moncrief((32, 16), 100, sources=sources, **options)

    unbroken = start()
    for sim in (unbroken, start(output=koral.Output(tmp_path))):
        sim.run(3)
    with pytest.raises(ValueError, match=r"sources= \(with cooling\)"):
        koral.Simulation.resume(tmp_path)
    resumed = koral.Simulation.resume(tmp_path, sources=[cooling])
    for sim in (unbroken, resumed):
        sim.run(6)
    assert same_bits(unbroken, resumed)
    with pytest.warns(match=r"lacks the source functions \(cooling\)"):
        assert koral.Simulation(koral.open_run(tmp_path).snapshots[-1]).sources == (sources[0],)
    assert koral.regrid(tmp_path, tmp_path / "new", (36, 16), sources=[cooling]).simulation.sources
