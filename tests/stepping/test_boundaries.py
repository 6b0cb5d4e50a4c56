"""Boundary conditions."""

import numpy as np
import pytest
from helpers import STRONG_COUPLING, recover, small_torus

import koral
from koral.state.fields import Fields


def with_ghosts(sim):
    cells = sim.grid.layout.view(sim._space.primitives, 2)
    return Fields(sim.grid.points(2), cells, sim.state._variables, sim.state.gamma, None)


def ramp(cells=8, **fields):
    grid = koral.Grid.cartesian(x=(0, 1, cells))
    return koral.State(grid, gamma=5 / 3, **{"density": lambda x: 2 + x, "pressure": 1} | fields)


@pytest.mark.parametrize(
    ("kind", "sources"),
    [("periodic", [8, 9, 2, 3]), ("outflow", [2, 2, 9, 9]), ("reflecting", [3, 2, 9, 8])],
)
def test_ghosts_are_copies(kind, sources):
    sim = koral.Simulation(ramp(velocity=(0.1, 0.2, 0)), boundaries=kind)
    sim.run(steps=2)
    cells, ghosts = with_ghosts(sim), [0, 1, 10, 11]
    assert np.array_equal(cells.density[ghosts], cells.density[sources])
    sign = np.array([[-1 if kind == "reflecting" else 1], [1], [1]])
    assert np.array_equal(cells.velocity[:, ghosts], sign * cells.velocity[:, sources])


def test_fixed_ghosts_keep_the_values_of_the_states_functions():
    sim = koral.Simulation(ramp(), boundaries="fixed")
    sim.run(steps=5)
    assert with_ghosts(sim).density[[0, 11]] == pytest.approx([2 - 1.5 / 8, 3 + 1.5 / 8], rel=1e-15)


def test_a_wall_acts_like_a_mirror_image():
    def state(low, cells):
        return koral.State(
            koral.Grid.cartesian(x=(low, 1, cells), y=(0, 1, 6)),
            gamma=5 / 3,
            density=lambda x, y: 1 + np.exp(-20 * x**2) * (2 + np.sin(2 * np.pi * y)),
            pressure=0.3,
            velocity=lambda x, y: (-0.3 * x, 0.1, 0),
            magnetic_field=(0, 0.3, 0.2),
            radiation_energy=lambda x, y: 1 + x**2,
        )

    options = {"radiation": STRONG_COUPLING, "scheme": koral.Scheme(implicit_tolerance=1e-14)}
    half = koral.Simulation(state(0, 16), boundaries={"x": ("reflecting", "outflow")}, **options)
    whole = koral.Simulation(state(-1, 32), boundaries={"x": "outflow"}, **options)
    half.run(0.4)
    whole.run(0.4)
    assert half.state._cells == pytest.approx(whole.state._cells[:, 16:], abs=1e-11)


@pytest.mark.parametrize(("gas", "light"), [(-0.3, 0.9), (0.3, -0.9), (0.02, 0)])
def test_the_papers_no_inflow_tests_the_four_velocity_of_each_fluid(gas, light):
    """utilde^r = 0.02 is outward for the normal observer, who falls faster than that."""
    grid = koral.Grid.kerr(0.5, r=(1.5, 20, 8), theta=(1, 2, 4))
    state = koral.State(
        grid,
        gamma=5 / 3,
        density=1,
        pressure=1,
        velocity=(gas, 0, 0.01),
        radiation_energy=1,
        radiation_flux=(light, 0, 0),
    )
    cells = with_ghosts(koral.Simulation(state, scheme=koral.Scheme(tight_boundaries=False)))
    light_u = cells._points.frame.to_frame(cells.radiation_velocity)
    light_u = cells._points.frame.vector(
        np.array([np.sqrt(1 + (light_u**2).sum(axis=0)), *light_u])
    )
    for u_r in (cells.four_velocity[1, :, 3], light_u[1, :, 3]):
        assert u_r[-2] == pytest.approx(0, abs=1e-14) if u_r[-3] < 0 else u_r[-2] > 0


def test_the_cells_at_the_axis_follow_the_third():
    sim = small_torus(polar_gap=0.005)
    sim.run(20)
    velocity = with_ghosts(sim).velocity[:, 2:-2]
    for pole in (velocity[..., :5], velocity[..., :-6:-1]):
        third = pole[..., 4:]
        assert pole[::2] == pytest.approx(third[::2] * np.ones(5), rel=1e-14, abs=0)
        assert pole[1] == pytest.approx(third[1] * [-0.6, -0.2, 0.2, 0.6, 1], rel=1e-14, abs=0)
        assert np.abs(third[1]).max() > 1e-5


def test_the_polar_fix_takes_gas_from_the_axis_but_never_adds_any():
    """Copying the density would fill a funnel that is a few cells wide, and make it opaque."""
    grid = koral.Grid.spherical(r=(1, 2, 2), theta=(0, np.pi, 8))
    density = np.tile([0.01, 0.1, 1, 1, 1, 2, 5, 1], (2, 1))
    state = koral.State(grid, gamma=5 / 3, density=density, pressure=0.1)
    sim = koral.Simulation(state, boundaries={"theta": "axis"})
    before = sim.measure()["mass"]
    recover(sim)
    assert sim.state.density[0] == pytest.approx([0.01, 0.1, 1, 1, 1, 2, 2, 1])
    assert sim.state.temperature[0] == pytest.approx([0.1] * 5 + [0.05] * 3)
    assert sim.measure()["axis_mass"] == pytest.approx(sim.measure()["mass"] - before)


@pytest.mark.parametrize("phi", [None, (0, 2 * np.pi, 6)])
def test_a_field_through_the_poles_stays_free_of_divergence(phi):
    grid = koral.Grid.kerr(0.7, r=(1.5, 20, 32), theta=(0.005, np.pi - 0.005, 16), phi=phi)
    state = koral.State(
        grid,
        gamma=5 / 3,
        density=lambda r, theta, phi=0: 2 + np.cos(phi) * np.sin(theta),
        pressure=0.1,
        vector_potential=lambda r, theta, *_: (0, 0, 0.05 * (r * np.sin(theta)) ** 2),
    )
    sim = koral.Simulation(state)
    sim.run(5)
    assert sim.state.divergence() < 1e-13
    assert np.abs(sim.state.magnetic_field - state.magnetic_field).max() > 0.01


def test_a_function_drives_a_wave_in_at_second_order():
    def density(x, time):
        return 2 + np.sin(2 * np.pi * (x - 0.6 * time))

    def inflow(time, x):
        return {"density": density(x, time), "pressure": 0.01, "velocity": (0.75, 0, 0)}

    errors = []
    for cells in (64, 128):
        state = ramp(cells, **inflow(0, koral.Grid.cartesian(x=(0, 1, cells)).x))
        sim = koral.Simulation(state, boundaries=inflow)
        sim.run(2)
        errors.append(np.abs(sim.state.density - density(sim.grid.x, 2)).mean())
    assert errors[0] / errors[1] > 2**1.8
