"""The bracketed inversion."""

import numpy as np
import pytest
from helpers import (
    recover,
    stirred_box,
)
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral._core.model import Variable
from koral.verification import recovery

seeds = st.integers(0, 2**32 - 1)


@given(seeds)
def test_the_bracketed_inversion_recovers_extreme_states(seed):
    given_values = recovery.conserved(*recovery.random_states(np.random.default_rng(seed), 500))
    *found, _ = recovery.inverted(given_values)
    assert recovery.in_roundings(given_values, *found).max() < 100


@given(seeds)
def test_with_any_energy_the_bracketed_inversion_keeps_the_mass_and_the_momentum(seed):
    random = np.random.default_rng(seed)
    given_values = recovery.conserved(*recovery.random_states(random, 500))
    given_values[1] *= random.uniform(0.1, 1, 500)
    density, energy, velocity, exact = recovery.inverted(given_values)
    assert (density > 0).all()
    assert (energy > 0).all()
    assert not exact.all()
    off = recovery.in_roundings(given_values, density, energy, velocity)
    assert off[[0, 2, 3, 4]].max() < 1000


@pytest.mark.parametrize("bracketed", [False, True])
def test_the_bracketed_inversion_saves_cells_that_energy_and_entropy_both_fail(bracketed):
    scheme = koral.Scheme(bracketed_inversion=bracketed, flux_limiting=False)
    sim = koral.Simulation(stirred_box((16,), radiative=False), scheme=scheme)
    cells = sim.grid.layout.view(sim._space.conserved)
    cells[Variable.ENERGY, 5], cells[Variable.ENTROPY, 5] = -1, np.nan
    assert recover(sim) == (not bracketed)
    assert sim.counters["bracketed_repairs"] == bracketed
    assert (sim.measure()["fallback_energy"] > 0) == bracketed
