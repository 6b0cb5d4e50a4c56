"""WENO-Z, HLL and the flux correction."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    STRONG_COUPLING,
    stirred_box,
)

import koral
from koral.problems import TUBES

SHARP = koral.Scheme(reconstruction="weno_z", flux="hll")


@pytest.mark.parametrize("shape", [(37,), (16, 13), (8, 9, 7)])
@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_corrected_and_viscous_fluxes_conserve(shape, boundary):
    state = stirred_box(shape)
    sim = koral.Simulation(
        state,
        boundaries=boundary,
        radiation=replace(STRONG_COUPLING, viscosity=10),
        scheme=replace(SHARP, flux_correction=True),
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
    assert sharp.counters["neighbour_averages"] == 0
    assert np.abs(sharp.state.density - expected).sum() < 4 * np.ptp(expected)  # four cells of jump


def test_a_face_that_weno_z_overshoots_is_linear_and_counted():
    grid = koral.Grid.cartesian(x=(0, 1, 8))
    state = koral.State(grid, gamma=5 / 3, density=[12, 6, 2, 0.1, 0.1, 2, 6, 12], pressure=1e-7)
    sim = koral.Simulation(state, scheme=SHARP)
    sim.run(steps=1)
    assert sim.counters["weno_fallbacks"] > 0
    assert sim.counters["neighbour_averages"] == 0
