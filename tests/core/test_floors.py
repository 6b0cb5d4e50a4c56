"""Floors and ceilings, on cells and on faces."""

import numpy as np
import pytest
from helpers import conserved, directions, log_uniform, recover
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral._core.model import Chain
from koral.grid.layout import LANE
from koral.settings.variables import FIELD
from koral.stepping.plans import Update

pytestmark = pytest.mark.every_set


def floored(floors=None, **fields):
    grid = koral.Grid.cartesian(x=(0, 1, 4))
    state = koral.State(grid, gamma=2, **{"density": 1, "pressure": 1} | fields)
    sim = koral.Simulation(state, floors=floors)
    recover(sim)
    return sim


def only(sim):
    return {name for name, count in sim.counters.items() if count} - {"cell_updates"}


@pytest.mark.parametrize(
    ("pressure", "floors", "limit", "counter"),
    [
        (1e-12, None, 1e-10, "temperature_floors"),
        (1e3, None, 100, "temperature_ceilings"),
        (1e-3, koral.Floors(coldest=0.1), 0.1, "temperature_floors"),
    ],
)
def test_temperature_is_held_within_bounds(pressure, floors, limit, counter):
    sim = floored(floors, pressure=pressure)
    assert sim.state.pressure == pytest.approx(limit, rel=1e-12, abs=0)
    assert only(sim) == {counter}
    assert sim.counters[counter] == 4
    assert sim.measure()["floor_energy"] == pytest.approx(limit - pressure, rel=1e-9, abs=0)


def test_lorentz_ceiling_keeps_the_direction():
    sim = floored(velocity=(60, 80, 0))
    assert sim.state.velocity[:, 0] == pytest.approx(np.array([0.6, 0.8, 0]) * np.sqrt(50**2 - 1))
    assert only(sim) == {"lorentz_ceilings"}


def test_mass_is_added_at_rest_for_the_normal_observer():
    fields = {"magnetic_field": (20, 0, 0), "velocity": (1, 0, 0), "pressure": 0.1}
    before = conserved(floored(koral.Floors(magnetisation=1e3), **fields))[:, 0]
    sim = floored(koral.Floors(mass_frame="zamo"), **fields)  # b^2 / 2 rho = 200
    added = conserved(sim)[:5, 0] - before[:5]
    assert added == pytest.approx([1, 0.1, 0, 0, 0], abs=1e-11)
    assert only(sim) == {"magnetisation_ceilings"}
    assert sim.measure()["floor_mass"] == pytest.approx(1)


@pytest.mark.parametrize("frame", ["drift", "gas"])
@given(st.integers(0, 2**32))
def test_added_mass_meets_the_ceiling_without_heat_at_any_speed_and_angle(frame, seed):
    random, cells = np.random.default_rng(seed), 64
    velocity = directions(random, cells) * log_uniform(random, 0.01, 20, cells)
    line = directions(random, cells)
    before = koral.State(
        koral.Grid.cartesian(x=(0, 1, cells)), gamma=2, density=1, pressure=1, velocity=velocity
    )
    b_squared = (1 + (line * velocity).sum(axis=0) ** 2) / before.lorentz_factor**2
    before._cells[FIELD] = line * np.sqrt(log_uniform(random, 210, 1e4, cells) / b_squared)
    sim = koral.Simulation(before, floors=koral.Floors(mass_frame=frame))
    recover(sim)
    after, before = sim.state, koral.Simulation(before).state
    assert after.b_squared / after.density == pytest.approx(200, rel=1e-9)
    assert after.temperature == pytest.approx(1, rel=1e-4)
    assert sim.counters["magnetisation_ceilings"] == cells

    def kept(state):
        if frame == "gas":
            return state.velocity
        electric = np.cross(line, state.velocity / state.lorentz_factor, axis=0)
        return np.array([*electric, (state.gas_stress[0, 1:] * line).sum(axis=0)])

    assert kept(after) == pytest.approx(kept(before), rel=1e-5, abs=1e-7)


def test_absolute_floors_follow_their_power_laws():
    grid = koral.Grid.spherical(r=(1, 10, 8), theta=(1, 2, 4))
    state = koral.State(grid, gamma=2, density=1e-3, pressure=1e-3, radiation_energy=1e-3)
    floors = koral.Floors(density=1, density_slope=-1.5, radiation_energy=2, radiation_slope=-2)
    sim = koral.Simulation(state, floors=floors)
    recover(sim)
    assert sim.state.density == pytest.approx(grid.r**-1.5)
    assert sim.state.radiation_energy == pytest.approx(2 * grid.r**-2)
    assert only(sim) == {"density_floors", "radiation_floors"}


@pytest.mark.parametrize("limit", ["keep_energy", "keep_flux"])
def test_both_forms_of_the_radiative_ceiling(limit):
    floors = koral.Floors(radiation_lorentz=3, radiation_limit=limit)
    sim = floored(floors, radiation_energy=1, radiation_flux=(0.999, 0, 0))
    widest = np.sqrt(16 * 9 * 8) / 35
    expected = (1, widest) if limit == "keep_energy" else (0.999 / widest, 0.999)
    assert (sim.state.radiation_energy[0], sim.state.radiation_flux[0, 0]) == pytest.approx(
        expected
    )
    assert sim.state.radiation_velocity[0] == pytest.approx(np.sqrt(8))
    assert only(sim) == {"radiation_lorentz_ceilings"}


@pytest.mark.parametrize(
    ("fields", "counter", "flux"),
    [
        (
            {"pressure": 1e3},
            "face_temperature_ceilings",
            ("energy", 200 * np.sqrt(2) + np.sqrt(2) - 1),
        ),
        ({"pressure": 1e-12}, "face_temperature_floors", None),
        ({"velocity": (80, 0, 0)}, "face_lorentz_ceilings", ("mass", np.sqrt(50**2 - 1))),
        (
            {"magnetic_field": (30, 0, 0)},
            "face_magnetisation_ceilings",
            ("mass", (np.sqrt(2) + 3.5) / np.sqrt(2) * 2 / 5.5),
        ),
        (
            {"radiation_energy": 1, "radiation_flux": (1, 0, 0)},
            "face_radiation_lorentz_ceilings",
            None,
        ),
    ],
)
def test_face_states_are_limited_too(fields, counter, flux):
    grid = koral.Grid.cartesian(x=(0, 1, 4))
    state = koral.State(
        grid, gamma=2, **{"density": 1, "pressure": 1, "velocity": (1, 0, 0)} | fields
    )
    sim = koral.Simulation(state, floors=koral.Floors(mass_frame="zamo"))
    space, shells = sim._space, grid.layout.shells
    update, nothing = Update(space.conserved, 1.0, shells), Chain(space.model)
    sim._stepper.schedule.explicit.kernel.sweep(shells, space.primitives, update, nothing, np.inf)()
    assert sim.counters[counter] == 10  # both sides of five faces
    if flux:
        through_low_end = space.tallies.crossings[0, 2 * LANE, ("mass", "energy").index(flux[0])]
        assert through_low_end * grid.code_volume == pytest.approx(flux[1])
