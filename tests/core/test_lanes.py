"""A cell's result does not depend on the other cells of its vector, down to the last bit.

MPI relies on that, and a compiler can break it by rounding a rare branch in its own way.
"""

import numpy as np
import pytest
from helpers import directions, log_uniform

import koral

pytestmark = pytest.mark.every_set
UNITS = koral.Units(mass=10)
SHAPE = (24, 61)
FLOORS = koral.Floors(coldest=1e-5, hottest=1, magnetisation=3, lorentz=3, radiation_lorentz=3)
LAWS = {"absorption": koral.Kramers(), "scattering": koral.Thomson()}
CASES = {
    "gas": {},
    "radiation": {"radiation": koral.Radiation(**LAWS)},
    "three stages": {
        "radiation": koral.Radiation(**LAWS),
        "scheme": koral.Scheme(integrator="three_stage"),
    },
    "options": {
        "radiation": koral.Radiation(**LAWS, comptonisation="photon_conserving", viscosity=0.1),
        "scheme": koral.Scheme(reconstruction="weno_z", flux="hll", bracketed_inversion=True),
    },
}


def rough_ring(turn, radiative):
    """Random cells around a spinning hole, with the vectors along phi. A few are extreme."""
    random, grid = np.random.default_rng(7), koral.Grid.kerr(0.9, r=(1.3, 6, 24), phi=(0, 6, 61))
    count = np.prod(SHAPE)

    def scalar(usual, spread):
        rare = np.where(
            random.random(count) < 0.03, log_uniform(random, 1 / spread, spread, count), 1
        )
        return np.roll((usual * random.uniform(1, 2, count) * rare).reshape(SHAPE), turn, axis=1)

    def vector(usual, spread):
        way = np.roll(directions(random, count).reshape(3, *SHAPE), turn, axis=2)
        return way * scalar(usual, spread) / [1 + 0 * grid.r, grid.r, grid.r]

    fields = {"density": scalar(1e-21, 1e3), "pressure": scalar(1e-24, 1e3)}
    fields |= {
        "velocity": vector(0.1, 100),
        "magnetic_field": vector(3e-12, 100) * [[[0]], [[1]], [[0]]],
    }
    if radiative:
        fields["radiation_energy"] = energy = scalar(1e-23, 1e3)
        fields["radiation_flux"] = energy * vector(0.3, 3).clip(-0.57, 0.57)
    return koral.State(grid, gamma=5 / 3, units=UNITS, **fields)


@pytest.mark.parametrize("name", CASES)
def test_turning_a_ring_turns_its_result(name):
    ends = []
    for turn in (0, 3, 5):
        sim = koral.Simulation(rough_ring(turn, name != "gas"), floors=FLOORS, **CASES[name])
        sim.run(steps=5)
        ends.append(np.roll(sim.state._cells, -turn, axis=2))
    assert sim.counters["entropy_inversions"] > 0
    assert sim.counters["face_magnetisation_ceilings"] > 0
    assert [np.count_nonzero(end != ends[0]) for end in ends] == [0, 0, 0]
