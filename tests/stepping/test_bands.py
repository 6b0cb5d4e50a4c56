"""Radial bands with time steps of their own."""

import tracemalloc

import numpy as np
import pytest
from helpers import STRONG_COUPLING, banded, small_torus, stirred_box
from hypothesis import given, settings
from hypothesis import strategies as st

import koral
from koral.problems import LinearWave, pulses
from koral.stepping import levels as planning


def strip(cells, extent=(0, 1)):
    return koral.Grid.cartesian(x=(*extent, cells), y=(0, 1e6, 2))


@pytest.mark.parametrize("integrator", ["imex", "three_stage", "midpoint"])
@pytest.mark.parametrize("shape", [(24, 13), (24, 6, 5)])
def test_seams_conserve_and_keep_the_field_free_of_divergence(shape, integrator):
    sim = koral.Simulation(
        stirred_box(shape), radiation=STRONG_COUPLING, scheme=koral.Scheme(integrator=integrator)
    )
    before = sim.measure()
    banded(sim, [1, 2, 1, 0, 0, 1]).run(steps=20)
    assert sim.zone_cycles == 20 * np.prod(shape) * 2
    for total in ("mass", "energy", "momentum_x", "momentum_y", "momentum_z"):
        assert sim.measure()[total] == pytest.approx(before[total], rel=1e-13)
    assert sim.state.divergence() < 1e-13


def test_angular_momentum_is_conserved_across_seams():
    grid = koral.Grid.spherical(r=(1, 30, 48), theta=(0.5, 2.5, 12))
    state = koral.State(
        grid,
        gamma=5 / 3,
        density=1,
        pressure=0.1,
        radiation_energy=0.3,
        velocity=lambda r, theta: (0, 0, 0.3 / r),
        vector_potential=lambda r, theta: (
            0,
            0,
            0.1 * np.sin(np.pi * (r - 1) / 29) * np.sin(np.pi * (theta - 0.5) / 2),
        ),
    )
    sim = koral.Simulation(state, boundaries="reflecting", radiation=STRONG_COUPLING)
    before = sim.measure()
    sim.run(10)
    assert len(sim._stepper.bands) > 2
    for total in ("mass", "energy", "angular_momentum"):
        assert sim.measure()[total] == pytest.approx(before[total], rel=1e-13)


@pytest.mark.parametrize("integrator", ["imex", "three_stage"])
@pytest.mark.parametrize("depth", [0.1, 10])
def test_a_radiating_wave_crosses_seams_at_second_order(depth, integrator):
    wave, errors = LinearWave("fast", absorption=depth, pressure_ratio=depth), []
    for cells in (32, 64, 128):
        grid = strip(cells)
        sim = koral.Simulation(
            koral.State(grid, gamma=5 / 3, **wave.fields(grid.x)),
            radiation=wave.radiation,
            scheme=koral.Scheme(integrator=integrator),
        )
        banded(sim, [0, 1, 1, 0]).run(wave.period)
        errors.append(np.abs(sim.state.density - wave.fields(grid.x, sim.time)["density"]).mean())
    assert errors[0] / errors[2] > 4**1.8


@pytest.mark.parametrize("integrator", ["imex", "three_stage"])
def test_a_thick_pulse_diffuses_through_a_seam_without_a_mark(integrator):
    grid, ends = strip(200, (-25, 25)), []
    state = koral.State(
        grid,
        gamma=5 / 3,
        density=1,
        pressure=1e-7,
        radiation_energy=pulses.diffused_energy(grid.x - 1, 0),
    )
    for pattern in ([0, 0], [0, 1]):
        sim = koral.Simulation(
            state,
            boundaries="outflow",
            radiation=koral.Radiation(scattering=1000),
            scheme=koral.Scheme(integrator=integrator),
        )
        banded(sim, pattern).run(300)
        ends.append((sim.state.radiation_energy, sim.state.radiation_flux[0]))
    for plain, seamed in zip(*ends, strict=True):
        assert np.abs(seamed - plain).max() < 0.01 * plain.max()  # about a line's width in a plot


@pytest.mark.parametrize("integrator", ["imex", "three_stage"])
@pytest.mark.parametrize("pattern", [[0, 1], [1, 0]])
def test_a_front_of_light_crosses_a_seam_without_a_mark(pattern, integrator):
    state = koral.State(
        strip(128),
        gamma=5 / 3,
        density=1,
        pressure=1,
        radiation_energy=lambda x, y: np.where(x < 0, 1, 1e-8),
        radiation_flux=lambda x, y: (0.999 * (x < 0), 0, 0),
    )
    sim = koral.Simulation(
        state, boundaries={"x": ("fixed", "outflow")}, scheme=koral.Scheme(integrator=integrator)
    )
    banded(sim, pattern).run(0.8)
    energy, x = sim.state.radiation_energy[:, 0], sim.grid.x[:, 0]
    assert energy[np.abs(x - 0.5) < 0.1] == pytest.approx(1, abs=0.01)
    assert x[np.argmax(energy < 0.5)] == pytest.approx(0.8, abs=2 / 128)


def test_bands_agree_with_global_steps_and_do_less_work():
    local, single = (
        small_torus(shape=(96, 24), scheme=koral.Scheme(local_steps=on)) for on in (True, False)
    )
    local.run(20)
    single.run(20)
    assert single.zone_cycles == single.steps * 96 * 24 > 3.2 * local.zone_cycles
    assert (
        np.abs(local.state.density - single.state.density).max() < 1e-3 * single.state.density.max()
    )


def test_three_stages_agree_with_two_in_longer_steps():
    two, three = (
        small_torus(shape=(96, 64), scheme=koral.Scheme(integrator=name))
        for name in ("imex", "three_stage")
    )
    two.run(20)
    three.run(20)
    assert two.zone_cycles > 1.4 / 0.8 * three.zone_cycles  # even where single waves set the step
    assert np.abs(three.state.density - two.state.density).max() < 1e-3 * two.state.density.max()


@pytest.mark.parametrize("integrator", ["imex", "three_stage"])
def test_a_blast_in_cold_gas_outruns_no_band(integrator):
    """Its speeds rise after the levels are chosen, and it travels into the slow bands."""
    grid = koral.Grid.spherical(r=(1, 100, 128), theta=(1, 2, 4))
    state = koral.State(
        grid, gamma=5 / 3, density=1, pressure=np.where(np.abs(grid.r - 3) < 0.5, 1e-2, 1e-8)
    )
    ends = []
    for on in (True, False):
        scheme = koral.Scheme(local_steps=on, integrator=integrator)
        sim = koral.Simulation(state, boundaries="reflecting", scheme=scheme)
        sim.run(100)
        assert sim.counters["neighbour_averages"] == 0
        ends.append(sim.state.density)
    assert np.abs(ends[0] - ends[1]).mean() < 0.01


@settings(max_examples=300)
@given(st.lists(st.integers(0, 6), min_size=1, max_size=12), st.integers(1, 9), st.integers(8, 60))
def test_graded_levels_are_steps_of_one_between_wide_bands(pattern, stretch, shells):
    wanted = np.resize(np.repeat(pattern, stretch), shells)
    levels = planning.graded(wanted)
    assert (levels >= wanted).all()
    assert levels.max() == wanted.max()
    assert np.abs(np.diff(levels)).max() <= 1
    assert min(stop - first for first, stop in planning.runs(levels)) >= planning.NARROWEST


def test_levels_follow_the_flow():
    light = 2.0 ** -np.linspace(0, 4, 80)
    steady = planning.choose_levels(16 * light, light, 0)
    assert (16 * light <= 2.0**steady).all()
    assert (16 * light[8:] > 2.0 ** (steady[8:] - 2)).all()
    slow_outside = planning.choose_levels(16 * light * np.where(light < 0.5, 0.1, 1), light, 0)
    assert slow_outside.sum() < steady.sum()


@pytest.mark.slow
def test_a_step_allocates_no_field():
    sim = small_torus(shape=(300, 200))  # a variable then outweighs the plans of the bands
    sim.run(steps=2)
    tracemalloc.start()
    sim.run(steps=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sim.state.density.nbytes


@pytest.mark.parametrize("local_steps", [True, False])
def test_long_steps_inside_the_horizon_leave_a_steady_inflow_as_it_is(local_steps):
    """The cells are thin in r, so that the limit on a single wave sets the step."""
    short, long = (
        koral.problems.michel_flow(
            (96, 8),
            scheme=koral.Scheme(
                integrator="three_stage", courant=0.9, local_steps=local_steps,
                short_steps_inside_horizon=wanted,
            ),
        )
        for wanted in (True, False)
    )  # fmt: skip
    exact = short.state.density
    for sim in (short, long):
        sim.run(100)
    assert long.steps < 0.97 * short.steps
    errors = [np.abs(sim.state.density / exact - 1).max() for sim in (short, long)]
    assert errors[1] < 1.1 * errors[0]
