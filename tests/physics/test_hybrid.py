"""WENO-Z on the faces whose signals are slow: Scheme(reconstruction="hybrid")."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import STRONG_COUPLING, TWO_PI, conserved, same_bits, stirred_box

import koral
from koral.problems.accretion_disc import SCHEME

pytestmark = pytest.mark.every_set

SPEED, DEPTH, CELLS = 0.1, 16000.0, 16


def carried_wave(scheme):
    """Radiation in gas that moves at 0.1 c, with 1000 optical depths to a cell."""
    grid = koral.Grid.cartesian(x=(0, 1, CELLS), y=(0, 4 / CELLS, 4))
    state = koral.State(
        grid, gamma=5 / 3, density=1, pressure=1e-4, velocity=(SPEED / np.sqrt(1 - SPEED**2), 0, 0),
        radiation_energy=lambda x, y: 1e-12 * (1 + 0.1 * np.sin(TWO_PI * x)),
    )  # fmt: skip
    return koral.Simulation(state, radiation=koral.Radiation(scattering=DEPTH), scheme=scheme)


def diffusion_over_the_true_one(sim):
    sizes = []
    for time in (1, 1 + 1 / SPEED):
        sim.run(time)
        sizes.append(abs((sim.state.radiation_energy * np.exp(1j * TWO_PI * sim.grid.x)).mean()))
    true = TWO_PI**2 / (3 * DEPTH) * (1 - SPEED**2) ** 1.5
    return np.log(sizes[0] / sizes[1]) * SPEED / true


@pytest.mark.parametrize("flux", ["lax_friedrichs", "hll"])
def test_it_traps_radiation_as_weno_z_does_in_the_steps_of_linear_slopes(flux):
    hybrid, linear = (
        carried_wave(replace(SCHEME, reconstruction=each, flux=flux))
        for each in ("hybrid", "linear")
    )
    assert diffusion_over_the_true_one(hybrid) == pytest.approx(1, abs=0.2)
    assert diffusion_over_the_true_one(linear) > 10
    assert hybrid.steps == linear.steps


def assert_it_is_the_linear_scheme(state, steps):
    hybrid, linear = (
        koral.Simulation(state, scheme=koral.Scheme(reconstruction=each))
        for each in ("hybrid", "linear")
    )
    for sim in (hybrid, linear):
        sim.run(steps=steps)
    np.testing.assert_allclose(conserved(hybrid), conserved(linear), rtol=0, atol=1e-13)


def test_where_radiation_streams_it_is_the_linear_scheme():
    assert_it_is_the_linear_scheme(stirred_box(), steps=5)


@pytest.mark.parametrize("sound", [0.1, 0.25, 0.4])
def test_no_wave_grows_in_the_long_steps(sound):
    """The faces take WENO-Z up to the second of these speeds."""
    grid = koral.Grid.cartesian(x=(0, 1, 16), y=(0, 1, 16))
    noise = 1 + 1e-4 * np.random.default_rng(1).standard_normal(grid.shape)
    pressure = sound**2 / (5 / 3 - 2.5 * sound**2)
    state = koral.State(
        grid, gamma=5 / 3, density=1, pressure=pressure * noise, radiation_energy=1e-12
    )
    sim = koral.Simulation(state, radiation=koral.Radiation(scattering=DEPTH), scheme=SCHEME)
    spreads = []
    for _ in range(4):
        sim.run(steps=200)
        spreads.append(np.hypot(
            sim.state.pressure.std() / (5 / 3 * pressure),
            np.sqrt(np.sum(sim.state.velocity**2, axis=0).mean()) / sound,
        ))  # fmt: skip
    assert spreads == sorted(spreads, reverse=True)


def half_slow_box(shape):
    """The gas passes 0.3 c in some of its cells."""
    grid = koral.Grid.cartesian(**{name: (0, 1, n) for name, n in zip("xyz", shape, strict=False)})
    phase = TWO_PI * sum(getattr(grid, name) for name in grid.names)
    return koral.State(
        grid, gamma=4 / 3, density=2 + np.cos(phase), pressure=1e-2, radiation_energy=1e-2,
        velocity=(0.4 * np.sin(phase), 0.4 * np.cos(phase), 0), magnetic_field=(0.02, 0.01, 0),
    )  # fmt: skip


@pytest.mark.parametrize("shape", [(37,), (24, 13), (12, 9, 7)])
def test_faces_of_both_kinds_conserve_and_agree_on_any_threads(shape):
    one, many, linear = (
        koral.Simulation(
            half_slow_box(shape), radiation=STRONG_COUPLING, threads=threads,
            scheme=koral.Scheme(reconstruction=each, courant=0.6),
        )
        for threads, each in ((1, "hybrid"), (3, "hybrid"), (1, "linear"))
    )  # fmt: skip
    before = one.measure()
    for sim in (one, many, linear):
        sim.run(steps=6)
    assert same_bits(one, many)
    assert np.abs(conserved(one) - conserved(linear)).max() > 1e-6
    for name in ("mass", "energy"):
        assert one.measure()[name] == pytest.approx(before[name], rel=1e-13)
    assert one.measure()["divergence"] < 1e-13


def test_fast_signals_take_linear_slopes_even_along_long_cells():
    grid = koral.Grid.cartesian(x=(0, 1, 16), y=(0, 0.01, 4))
    state = koral.State(
        grid, gamma=4 / 3, density=lambda x, y: 2 + np.sin(TWO_PI * x), pressure=1,
        velocity=(0.5, 0, 0),
    )  # fmt: skip
    assert_it_is_the_linear_scheme(state, steps=20)


@pytest.mark.parametrize("speed", [0.2, 0.25, 0.29])
def test_a_smooth_wave_in_very_opaque_gas_does_not_grow_along_one_direction(speed):
    grid = koral.Grid.cartesian(x=(0, 1, CELLS))
    state = koral.State(
        grid, gamma=5 / 3, density=1, pressure=1e-4, velocity=(speed / np.sqrt(1 - speed**2), 0, 0),
        radiation_energy=lambda x: 1e-12 * (1 + 0.1 * np.sin(TWO_PI * x)),
    )  # fmt: skip
    sim = koral.Simulation(state, radiation=koral.Radiation(scattering=10 * DEPTH), scheme=SCHEME)
    assert diffusion_over_the_true_one(sim) > 0
