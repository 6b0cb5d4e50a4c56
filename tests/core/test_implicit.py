"""The implicit four-force, cell by cell."""

from unittest import mock

import numpy as np
import pytest
from helpers import UNLIMITED, conserved, directions, log_uniform, recover
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from slow_implicit import slow_solve

import koral
from koral.problems.radiative_torus import DEFAULT_SCHEME
from koral.settings.variables import FIELD
from koral.stepping import model

pytestmark = pytest.mark.every_set

RUNGS = ["gas", "radiation", "other_set", "fluid_frame", "entropy"]
seeds = st.integers(0, 2**32)
# Opacities of kappa = 1 make the density the optical depth per step.
RADIATION = {
    "grey": koral.Radiation(absorption=1, scattering=0.5, constant=1e3),
    "scattering": koral.Radiation(scattering=1),
    "kramers": koral.Radiation(
        absorption=koral.PowerLaw(1e-7, 0, -3.5, cgs=False), scattering=1, constant=1e3
    ),
}


def random_cells(seed, cells, depth=(1e-10, 1e10), ratio=(1e-8, 1e8), speed=1.0, flux=0.9):
    random = np.random.default_rng(seed)
    density = log_uniform(random, *depth, cells)
    heat = density * log_uniform(random, 1e-6, 1, cells)
    energy = heat * log_uniform(random, *ratio, cells)
    field = np.sqrt(density * log_uniform(random, 1e-6, 10, cells)) * directions(random, cells)
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, cells)),
        gamma=5 / 3,
        density=density,
        pressure=2 / 3 * heat,
        velocity=log_uniform(random, 1e-4, speed, cells) * directions(random, cells),
        radiation_energy=energy,
        radiation_flux=energy * random.uniform(0, flux, cells) * directions(random, cells),
    )
    state._cells[FIELD] = field
    return state


def solved(state, radiation, skipped_rungs=0, tolerance=1e-12, **options):
    """By default with the lab frame's energy equation, even where it heats cold gas."""
    options = {"implicit_tolerance": tolerance, "gas_frame_heat": False} | options
    scheme, rungs = koral.Scheme(**options), model.rungs
    with mock.patch.object(model, "rungs", lambda settings: rungs(settings)[skipped_rungs:]):
        sim = koral.Simulation(state, radiation=radiation, floors=UNLIMITED, scheme=scheme)
    recover(sim, dt=1.0, repair=True)
    return sim


def total_momentum(state):
    return (state.gas_stress + state.radiation_stress)[0]


@pytest.mark.parametrize("opacity", RADIATION)
@given(seeds, st.booleans())
def test_any_depth_and_energy_ratio_gives_a_finite_conserving_step(opacity, seed, in_gas_frame):
    before = random_cells(seed, 512)
    sim = solved(before, RADIATION[opacity], gas_frame_heat=in_gas_frame)
    assert sim.counters["implicit_failures"] == 0
    assert np.isfinite(sim.state._cells).all()
    error = np.abs(total_momentum(sim.state) - total_momentum(before))
    assert (error < 1e-12 * np.abs(total_momentum(before)[0])).all()


@pytest.mark.parametrize("opacity", RADIATION)
@settings(max_examples=2)
@given(seeds)
def test_step_equals_an_independent_slow_solve(opacity, seed):
    before = random_cells(seed, 8)
    after = solved(before, RADIATION[opacity]).state
    for cell in range(8):
        heat, velocity, energy = slow_solve(before, after, cell, RADIATION[opacity], dt=1.0)
        # Whichever side takes the remainder gets the rounding of the other.
        noise = 1e-13 * abs(total_momentum(before)[0, cell])
        assert after.internal_energy[cell] == pytest.approx(heat, rel=1e-8, abs=noise)
        assert after.velocity[:, cell] == pytest.approx(velocity, abs=1e-8)
        assert after.radiation_rest_energy[cell] == pytest.approx(energy, rel=1e-8, abs=noise)


@pytest.mark.parametrize("opacity", RADIATION)
@pytest.mark.parametrize("attempt", [0, 2, 4])
def test_newton_doubles_its_digits_with_each_form_of_the_energy_equation(opacity, attempt):
    """A wrong term in the Jacobian would leave the root, but cost an iteration for every digit."""
    before = random_cells(3, 2000, depth=(1e-2, 1e2), ratio=(1e-1, 1e1), flux=0.5)

    def iterations(tolerance):
        counters = solved(before, RADIATION[opacity], attempt, tolerance, bracketed_implicit=False)
        return sum(counters.counters[f"implicit_{rung}_iterations"] for rung in RUNGS) / 2000

    assert 0.3 < iterations(1e-16) - iterations(1e-8) < 1.1


@pytest.mark.parametrize("opacity", RADIATION)
@given(seeds)
def test_the_tolerance_of_the_torus_bounds_the_error(opacity, seed):
    before, tolerance = (
        random_cells(seed, 512, ratio=(1e-4, 1e6)),
        DEFAULT_SCHEME.implicit_tolerance,
    )
    loose, tight = (
        solved(before, RADIATION[opacity], 0, each).state for each in (tolerance, 1e-14)
    )
    for name in ("internal_energy", "radiation_energy"):
        error = np.abs(getattr(loose, name) / getattr(tight, name) - 1)
        assert np.quantile(error, 0.99) < 3 * tolerance
        assert error.mean() < tolerance


@pytest.mark.parametrize("opacity", RADIATION)
def test_share_of_each_rung(opacity):
    """Run with -s to see the shares."""
    counters = solved(random_cells(1, 50000), RADIATION[opacity], bracketed_implicit=False).counters
    shares = {rung: counters[f"implicit_{rung}"] / 50000 for rung in [*RUNGS, "failures"]}
    steps = {
        r: counters[f"implicit_{r}_iterations"] / max(counters[f"implicit_{r}"], 1) for r in RUNGS
    }
    print(opacity, "shares", shares, "mean iterations", steps)
    assert sum(shares.values()) == pytest.approx(1)
    assert shares["gas"] + shares["radiation"] + shares["other_set"] > 0.999


def test_the_set_of_primitives_follows_the_papers_rule():
    state = random_cells(2, 400, depth=(1e-3, 1e-1), ratio=(1e-4, 1), speed=0.1)
    counters = solved(state, RADIATION["scattering"]).counters
    on_gas = (state.internal_energy < 100 * state.radiation_energy).sum()
    assert (counters["implicit_gas"], counters["implicit_radiation"]) == (on_gas, 400 - on_gas)
    assert 0 < on_gas < 400


def test_hard_cells_reach_every_rung_by_themselves():
    state = random_cells(3, 20000, speed=40, flux=0.9999)
    counters = solved(state, RADIATION["kramers"], bracketed_implicit=False).counters
    for rung in RUNGS:
        assert counters[f"implicit_{rung}_iterations"] >= counters[f"implicit_{rung}"] > 0
    assert counters["neighbour_averages"] == counters["implicit_failures"] > 0


@pytest.mark.parametrize(
    ("attempt", "rung"),
    [(1, "other_set"), (2, "fluid_frame"), (3, "fluid_frame"), (4, "entropy"), (5, "entropy")],
)
def test_each_later_rung_solves_its_own_equation(attempt, rung):
    before = random_cells(4, 64, depth=(1e-2, 1e2), ratio=(1e-2, 1), speed=0.3, flux=0.3)
    sim = solved(before, RADIATION["grey"], attempt, bracketed_implicit=False)
    after = sim.state
    assert sim.counters[f"implicit_{rung}"] == 64
    heating = after.density * (after.radiation_energy - 1e3 * after.temperature**4)
    warmed = after.internal_energy - before.internal_energy
    if rung == "entropy":
        entropy = [1.5 * np.log(s.pressure / s.density ** (5 / 3)) for s in (before, after)]
        warmed = after.pressure * (entropy[1] - entropy[0])
    if rung == "other_set":
        assert after._cells == pytest.approx(
            solved(before, RADIATION["grey"]).state._cells, rel=1e-7
        )
    else:
        assert (np.abs(warmed - heating / after.lorentz_factor) < 1e-8 * after.pressure).all()
    assert total_momentum(after) == pytest.approx(total_momentum(before), rel=1e-9)


def one_zone(absorption, **options):
    grid = koral.Grid.cartesian(x=(0, 1, 4))
    state = koral.State(grid, gamma=5 / 3, density=1, pressure=1, radiation_energy=0.01)
    return koral.Simulation(
        state, radiation=koral.Radiation(absorption=absorption, constant=1), **options
    )


def test_relaxation_converges_at_second_order():
    def cooling(_, u):
        return 0.2 * ((1.51 - u) - (2 / 3 * u) ** 4)

    exact = solve_ivp(cooling, (0, 2), [1.5], rtol=1e-12, atol=1e-12).y[0, -1]
    errors = []
    for courant in (0.2, 0.1):
        sim = one_zone(0.2, scheme=koral.Scheme(courant=courant))
        sim.run(2)
        errors.append(abs(sim.state.internal_energy[0] - exact))
    assert errors[0] / errors[1] > 2**1.8


def test_imex_falls_back_where_it_overshoots_and_still_conserves():
    grid = koral.Grid.cartesian(x=(0, 1, 4))
    state = koral.State(grid, gamma=5 / 3, density=1, pressure=1, radiation_energy=0.01)
    sim = koral.Simulation(state, radiation=koral.Radiation(absorption=1e6, constant=1e4))
    sim.run(steps=1)
    assert sim.counters["imex_fallbacks"] == 4
    assert sim.state.radiation_energy == pytest.approx(1e4 * sim.state.temperature**4, rel=1e-4)
    assert conserved(sim)[[1, 9]].sum(axis=0) == pytest.approx(1.51, rel=1e-14)
