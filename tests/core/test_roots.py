"""Radiation that an update has left with |F| > E, which the implicit step mends up to a limit."""

import numpy as np
import pytest
from helpers import UNLIMITED, conserved, directions, recover, small_torus
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral.output.soundness import KEPT, Audit

CELLS, DEPTH = 16, 4.0
LINE = koral.Grid.cartesian(x=(0, 1, CELLS))
seeds = st.integers(0, 2**32 - 1)


def overdrawn(seed, share, **scheme):
    """Heavy, moving gas, whose radiation has this share of the most flux that scattering mends."""
    random = np.random.default_rng(seed)
    u, n = random.uniform(0, 1.5, CELLS) * directions(random, CELLS), directions(random, CELLS)
    state = koral.State(
        LINE, gamma=4 / 3, density=1e4, pressure=1e4, velocity=u, radiation_energy=1
    )
    sim = koral.Simulation(
        state, radiation=koral.Radiation(scattering=DEPTH / 1e4), floors=UNLIMITED,
        scheme=koral.Scheme(**scheme),
    )  # fmt: skip
    lorentz = state.lorentz_factor
    flux = n * (1 + share * DEPTH / (lorentz + (u * n).sum(axis=0)))  # in the gas's frame
    overlap = (u * flux).sum(axis=0)
    conserved(sim)[9:13] = [lorentz + overlap, *(flux + u * (overlap / (lorentz + 1) + 1))]
    return sim


def totals(sim):
    return conserved(sim)[1:5] + conserved(sim)[9:13]


@pytest.mark.parametrize(("share", "solved"), [(0.9, CELLS), (1.1, 0)])
def test_the_bound_on_the_flux_is_where_the_solvers_stop_finding_a_root(share, solved):
    sim = overdrawn(1, share, root_check=False, bracketed_implicit=False)
    lent = conserved(sim)[9] > 0  # no other cell gets a loan
    recover(sim, dt=1.0)
    exact = sum(sim.counters[f"implicit_{way}"] for way in ("gas", "radiation", "other_set"))
    assert lent.sum() > CELLS / 2
    assert exact == max(solved, CELLS - lent.sum())


@given(seeds, st.floats(1.1, 3))
def test_a_cell_without_a_root_is_counted_and_conserves(seed, share):
    sim = overdrawn(seed, share)
    before, lent = totals(sim), conserved(sim)[9] > 0
    assert recover(sim, dt=1.0) == 0
    assert sim.counters["implicit_without_root"] == lent.sum()
    assert sim.counters["implicit_unsettled"] == 0
    assert totals(sim)[:, lent] == pytest.approx(before[:, lent], rel=1e-12, abs=1e-10)


@pytest.mark.parametrize("counter", ["implicit_without_root", "implicit_unsettled"])
def test_such_cells_are_judged_as_failed_solves(counter):
    start = dict.fromkeys(KEPT, 0.0)
    audit = Audit(False, [start])
    audit.judge(1, audit.figures(start | {"time": 1.0, "cell_updates": 1e6, counter: 200}, 1.0))
    assert list(audit.findings) == ["implicit_failures"]


@pytest.mark.slow
def test_a_strongly_magnetised_torus_keeps_its_roots():
    """Without the check, one update in 3000 has none, and a step takes 80 times as long."""
    sim = small_torus(spin=0.7, shape=(48, 32), beta=10)
    sim.run(1200, progress=False)
    names = ("without_root", "unsettled", "failures")
    unsolved = sum(sim.counters[f"implicit_{name}"] for name in names)
    assert unsolved < 1e-5 * sim.counters["cell_updates"]


@given(seeds)
def test_a_faint_beam_that_hot_gas_scatters_takes_few_iterations(seed):
    """Its rest frame gains a hundredfold in energy, which no linear step in that frame can give."""
    random = np.random.default_rng(seed)
    beam = 1e-5 * (1 - 10 ** random.uniform(-5, -3, CELLS)) * directions(random, CELLS)
    state = koral.State(
        LINE, gamma=5 / 3, density=1, pressure=2, velocity=directions(random, CELLS),
        magnetic_field=(5, 0, 0), radiation_energy=1e-5, radiation_flux=beam,
    )  # fmt: skip
    sim = koral.Simulation(state, radiation=koral.Radiation(scattering=0.1), floors=UNLIMITED)
    assert recover(sim, dt=1.0) == 0
    assert sim.counters["implicit_radiation"] == CELLS
    assert sim.counters["implicit_radiation_iterations"] <= 4 * CELLS
