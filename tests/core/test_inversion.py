"""From primitives to conserved variables and back."""

import numpy as np
import pytest
from helpers import UNLIMITED, conserved, directions, log_uniform, recover
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral.settings.variables import FIELD

pytestmark = pytest.mark.every_set

CELLS = 512
EPSILON = np.finfo(float).eps
seeds = st.integers(0, 2**32)
# Along z or phi alone, any field is free of divergence but for that component, which is constant.
GRIDS = {
    "flat": koral.Grid.cartesian(x=(0, 1, CELLS)),
    "ergosphere": koral.Grid.kerr(0.95, r=(1.2, 1.95, CELLS)),
}


def random_state(grid, seed, radiative=False):
    """Anything that the default floors allow."""
    random = np.random.default_rng(seed)
    frame = grid.points().frame
    density = log_uniform(random, 1e-25, 1e5, CELLS)
    speed = log_uniform(random, 1e-6, np.sqrt(50**2 - 1), CELLS)
    velocity = speed * directions(random, CELLS)
    along = directions(random, CELLS)
    b_squared = 2 * density * log_uniform(random, 1e-8, 100, CELLS)
    field = along * np.sqrt(b_squared * (1 + speed**2) / (1 + (along * velocity).sum(axis=0) ** 2))
    light = {}
    if radiative:
        energy = density * log_uniform(random, 1e-8, 1e8, CELLS)
        flux = energy * random.uniform(0, 0.9999, CELLS) * directions(random, CELLS)
        light = {"radiation_energy": energy, "radiation_flux": flux}
    state = koral.State(
        grid,
        gamma=5 / 3,
        density=density,
        pressure=2 / 3 * density * log_uniform(random, 1e-10, 100, CELLS),
        velocity=frame.from_frame(velocity),
        **light,
    )
    # A field at random has a divergence, which State refuses and the inversion does not see.
    state._cells[FIELD] = grid.points().code_frame.from_frame(field) / frame.lapse
    return state


def conditioning(state):
    """The rounding error of the conserved energy, and that of lorentz^2 in it."""
    lorentz = state.lorentz_factor
    energy = (state.density + 2 * state.internal_energy + state.b_squared) * lorentz**2
    return EPSILON * energy, EPSILON * lorentz**2 * energy / (state.density * lorentz**2)


@pytest.mark.parametrize("space", GRIDS)
@pytest.mark.parametrize("inversion", ["energy", "entropy"])
@given(seeds)
def test_round_trip_from_an_unrelated_guess(space, inversion, seed):
    before = random_state(GRIDS[space], seed)
    sim = koral.Simulation(before, floors=UNLIMITED, scheme=koral.Scheme(inversion=inversion))
    assert recover(sim, guess=random_state(GRIDS[space], seed + 1)) == 0
    after = sim.state
    energy_noise, relative_noise = conditioning(before)
    allowed = 100 * relative_noise
    assert (np.abs(after.density / before.density - 1) < allowed).all()
    frame = before.grid.points().frame
    change = np.linalg.norm(frame.to_frame(after.velocity - before.velocity), axis=0)
    assert (change < allowed * before.lorentz_factor).all()
    heat_error = np.abs(after.internal_energy - before.internal_energy)
    if inversion == "energy":
        assert (heat_error < 100 * (energy_noise + relative_noise * before.internal_energy)).all()
    else:  # the entropy per mass is a logarithm of size 100 or so
        assert (heat_error < (2 * allowed + 1000 * EPSILON) * before.internal_energy).all()


@pytest.mark.parametrize("space", GRIDS)
@given(seeds)
def test_radiation_round_trip(space, seed):
    before = random_state(GRIDS[space], seed, radiative=True)
    sim = koral.Simulation(before, floors=UNLIMITED)
    assert recover(sim) == 0
    scale = np.abs(before.radiation_stress).max(axis=(0, 1))
    assert (np.abs(sim.state.radiation_stress - before.radiation_stress) < 1e-13 * scale).all()


@given(seeds)
def test_a_cell_does_not_depend_on_the_others_in_its_vector(seed):
    state = random_state(GRIDS["flat"], seed, radiative=True)
    order = np.random.default_rng(seed).permutation(CELLS)
    shuffled = random_state(GRIDS["flat"], seed, radiative=True)
    shuffled._cells[:] = state._cells[:, order]
    results = []
    for each in (state, shuffled):
        sim = koral.Simulation(each, radiation=koral.Radiation(absorption=1, constant=1))
        recover(sim, dt=0.1)
        results.append(sim.state._cells)
    assert np.array_equal(results[0][:, order], results[1], equal_nan=True)


@given(seeds, st.sampled_from([0, 1, 2, 4, 9, 10]), st.sampled_from([-1, 0, 1e30, np.nan, np.inf]))
def test_impossible_states_are_repaired_and_keep_their_field(seed, variable, factor):
    state = random_state(GRIDS["ergosphere"], seed, radiative=True)
    sim = koral.Simulation(state, radiation=koral.Radiation(scattering=1))
    field = conserved(sim)[5:8].copy()
    with np.errstate(invalid="ignore"):
        conserved(sim)[variable, ::7] *= factor
    recover(sim, dt=0.01, repair=True)
    assert np.isfinite(sim.state._cells).all()
    assert np.isfinite(conserved(sim)).all()
    assert (sim.state.density > 0).all()
    assert (sim.state.pressure > 0).all()
    assert np.array_equal(conserved(sim)[5:8], field)
    assert sim.state.magnetic_field == pytest.approx(state.magnetic_field, rel=1e-14, abs=0)


def uniform_flow():
    grid = koral.Grid.cartesian(x=(0, 1, 5))
    density = np.arange(1.0, 6)
    return koral.State(grid, gamma=5 / 3, density=density, pressure=0.01, velocity=(1, 0, 0))


def test_too_little_energy_falls_back_on_the_entropy():
    sim = koral.Simulation(uniform_flow())
    conserved(sim)[1, 2] *= 0.5
    missing = conserved(sim)[1, 2] / 5
    assert recover(sim) == 0
    assert sim.counters["entropy_inversions"] == 1
    assert sim.state.pressure == pytest.approx(0.01, rel=1e-12)
    assert sim.measure()["fallback_energy"] == pytest.approx(missing, rel=1e-12)


@pytest.mark.parametrize("bounded", [False, True])
def test_the_entropy_of_a_drained_cell_is_not_trusted(bounded):
    sim = koral.Simulation(uniform_flow(), scheme=koral.Scheme(flux_limiting=bounded))
    cell = conserved(sim)[:, 2]
    cell[1], cell[8] = -cell[1], 30 * cell[0]  # 30 per unit mass would be p / rho = 1e9
    assert recover(sim, repair=True) == (not bounded)
    neighbours = 0.01 * (sim.state.density[2] / 2) ** (5 / 3) if bounded else 0.01  # adiabat
    assert sim.state.pressure == pytest.approx([0.01, 0.01, neighbours, 0.01, 0.01], rel=1e-9)
    assert abs(sim.measure()["fallback_energy"]) < sim.measure()["energy"]


def test_an_overdrawn_cell_at_the_floor_is_refilled_and_keeps_its_momentum():
    state = uniform_flow()
    sim = koral.Simulation(state, floors=koral.Floors(density=state.density[0] / 2))
    cell = conserved(sim)[:, 2]
    cell[0], momentum = -1, cell[2:5].copy()
    assert recover(sim, repair=True) == 0
    assert sim.counters["mass_refills"] == 1
    assert cell[2:5] == pytest.approx(momentum)
    assert sim.measure()["fallback_mass"] > 0


@pytest.mark.parametrize("mass", [-1, np.nan])
def test_a_cell_without_mass_takes_the_mean_of_its_neighbours(mass):
    sim = koral.Simulation(uniform_flow())
    conserved(sim)[0, 2] = mass
    assert recover(sim, repair=True) == 1
    assert sim.counters["neighbour_averages"] == 1
    assert sim.state.density == pytest.approx([1, 2, 3, 4, 5], rel=1e-13)


def test_a_cell_without_good_neighbours_keeps_its_state():
    sim = koral.Simulation(uniform_flow())
    conserved(sim)[0, 1:4] = -1
    assert recover(sim, repair=True) == 3
    assert sim.counters["cells_without_neighbours"] == 1
    assert sim.state.density == pytest.approx([1, 1, 3, 5, 5], rel=1e-13)
