"""The bracketed solve that follows where Newton's method fails in the implicit step."""

import numpy as np
import pytest
from helpers import UNLIMITED, directions, log_uniform, recover
from hypothesis import given
from hypothesis import strategies as st
from test_implicit import RADIATION, random_cells, solved, total_momentum

import koral

pytestmark = pytest.mark.every_set

UNITS = koral.Units(mass=10)
seeds = st.integers(0, 2**32)
forms = st.sampled_from([None, "blackbody", "photon_conserving"])


def bumpy(random, base):
    """Up to four peaks or dips in the temperature, each of up to six decades."""
    count = random.integers(1, 5)
    bumps = random.uniform([4, 0.03, -6], [9, 0.5, 6], (count, 3))

    def opacity(density, temperature):
        log = np.log10(temperature)
        return base * 10 ** sum(h * np.exp(-(((log - at) / width) ** 2)) for at, width, h in bumps)

    return koral.Tabulated(opacity, density=(1e-12, 1e3), temperature=(1, 1e14))


def bumpy_cells(seed, form, count=128, speed=1.0):
    """With the step for a scattering depth of 1 in gas of 1e-8 g / cm^3, the least dense."""
    random = np.random.default_rng(seed)
    density = UNITS.from_cgs(log_uniform(random, 1e-8, 1e2, count), "density")
    gas, light = log_uniform(random, 1e4, 1e10, count), log_uniform(random, 1e5, 1e8, count)
    energy = UNITS.radiation_constant * (light / UNITS.kelvin) ** 4
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, count)),
        gamma=5 / 3,
        units=UNITS,
        density=density,
        pressure=density * gas / UNITS.kelvin,
        velocity=directions(random, count) * log_uniform(random, 1e-4, speed, count),
        radiation_energy=energy,
        radiation_flux=energy * directions(random, count) * random.uniform(0, 0.9, count),
    )
    radiation = koral.Radiation(
        absorption=bumpy(random, log_uniform(random, 1e-8, 1, 1)[0]),
        scattering=koral.Thomson(),
        comptonisation=form,
    )
    step = UNITS.from_cgs(1 / (0.34 * 1e-8), "length")
    return koral.Simulation(state, radiation=radiation, floors=UNLIMITED), step


@given(seeds, forms, st.sampled_from([1e-10, 1e-5, 1]))
def test_no_solve_fails_for_any_bumps_and_depths_up_to_1e10(seed, form, share):
    sim, step = bumpy_cells(seed, form)
    before = total_momentum(sim.state)
    assert recover(sim, share * step) == 0 == sim.counters["implicit_failures"]
    assert np.isfinite(sim.state._cells).all()
    assert (np.abs(total_momentum(sim.state) - before) < 1e-12 * np.abs(before[0])).all()


@pytest.mark.parametrize("opacity", RADIATION)
@pytest.mark.parametrize("seed", range(12))
def test_it_finds_the_root_that_newtons_method_does_or_counts_the_cell(opacity, seed):
    """Where momentum and heat are tightly coupled, three cells in 10,000 need over 200 turns."""
    before = random_cells(seed, 64)
    newton, bracketed = (solved(before, RADIATION[opacity], attempt) for attempt in (0, 2))
    assert bracketed.counters["implicit_bracketed"] == 64
    noise = 1e-13 * np.abs(total_momentum(before)[0])
    agree = (np.abs(bracketed.state.velocity - newton.state.velocity) < 1e-8).all(axis=0)
    for name in ("internal_energy", "radiation_energy"):
        ours, theirs = getattr(bracketed.state, name), getattr(newton.state, name)
        agree &= np.abs(ours - theirs) < 1e-8 * theirs + noise
    assert (~agree).sum() <= bracketed.counters["implicit_unsettled"] <= 3


def test_cells_that_defeat_every_rung_of_the_paper_are_solved():
    before = random_cells(3, 5000, speed=40, flux=0.9999)
    papers = solved(before, RADIATION["kramers"], bracketed_implicit=False)
    ours = solved(before, RADIATION["kramers"])
    assert papers.counters["implicit_failures"] > 0 == ours.counters["implicit_failures"]
