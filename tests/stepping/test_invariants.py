"""Conservation, and what a result must not depend on."""

import numpy as np
import pytest
from helpers import STRONG_COUPLING, TESTS, python, same_bits, small_torus, stirred_box

import koral
from koral import _core


def measured_from_fields(state):
    stress = (state.gas_stress + state.radiation_stress)[0]
    return np.array([(state.density * state.four_velocity[0]).sum(), *(s.sum() for s in stress)])


@pytest.mark.parametrize("integrator", ["imex", "three_stage", "midpoint"])
@pytest.mark.parametrize("shape", [(37,), (16, 13), (8, 9, 7)])
def test_a_strongly_coupled_box_conserves(shape, integrator):
    state = stirred_box(shape)
    sim = koral.Simulation(
        state, radiation=STRONG_COUPLING, scheme=koral.Scheme(integrator=integrator)
    )
    sim.run(steps=60)
    assert measured_from_fields(sim.state) == pytest.approx(measured_from_fields(state), rel=1e-12)
    assert sim.state.divergence() < 1e-13
    assert np.abs(sim.state.radiation_energy - state.radiation_energy).max() > 0.1


@pytest.mark.parametrize("shape", [(37,), (16, 13), (8, 9, 7)])
def test_walls_let_no_mass_or_energy_through(shape):
    sim = koral.Simulation(stirred_box(shape), radiation=STRONG_COUPLING, boundaries="reflecting")
    before = sim.measure()
    sim.run(steps=40)
    for total in ("mass", "energy"):
        assert sim.measure()[total] == pytest.approx(before[total], rel=1e-13)
    assert sim.state.divergence() < 1e-13


@pytest.mark.skipif(not _core.machine.has_openmp(), reason="built without OpenMP")
@pytest.mark.parametrize(
    "make",
    [
        lambda threads: small_torus(threads=threads),
        lambda threads: small_torus(shape=(24, 12, 5), threads=threads),
        lambda threads: koral.Simulation(stirred_box(), radiation=STRONG_COUPLING, threads=threads),
    ],
    ids=["torus", "3D torus", "box"],
)
@pytest.mark.every_set
def test_threads_agree_bit_for_bit(make):
    sims = [make(threads) for threads in (1, 2, 5)]
    for sim in sims:
        sim.run(steps=6)
    assert same_bits(sims[0], sims[1])
    assert same_bits(sims[0], sims[2])


def test_a_problem_scaled_down_gives_the_scaled_answer():
    ends = []
    for scale in (1.0, 1e-20):
        radiation = koral.Radiation(absorption=3 / scale, scattering=5 / scale, constant=50 * scale)
        sim = koral.Simulation(stirred_box(scale=scale), radiation=radiation)
        sim.run(0.3)
        ends.append([sim.state.density / scale, sim.state.radiation_energy / scale])
    assert np.array(ends[1]) == pytest.approx(np.array(ends[0]), rel=1e-11)


def test_simulations_share_nothing_and_leave_their_state_alone():
    state = stirred_box()
    density = state.density
    first, second, alone = (koral.Simulation(state, radiation=STRONG_COUPLING) for _ in range(3))
    early = first.state
    for _ in range(3):
        first.run(steps=1)
        second.run(steps=2)
    alone.run(steps=3)
    assert same_bits(first, alone)
    assert np.array_equal(state.density, density)
    assert np.array_equal(early.density, density)


ON_ONE_SET = """
import sys, numpy as np, koral
from helpers import *
assert koral._core.INSTRUCTION_SET == sys.argv[1]
box = koral.Simulation(stirred_box((8, 9, 7)), radiation=STRONG_COUPLING)
power = koral.PowerLaw(2, 0.5, 1, cgs=False)
law = koral.Radiation(absorption=lambda rho, t: 9 * rho / t, scattering=power, constant=5)
line = koral.Simulation(stirred_box((37,)), radiation=law)
counts = 1, 1 + koral._core.machine.has_openmp()
one, two = (small_torus(shape=(40, 19), threads=count) for count in counts)
for sim, time in (box, 0.2), (line, 0.2), (one, 10), (two, 10):
    sim.run(time)
assert same_bits(one, two)
energies = [sim.state.radiation_energy for sim in (box, line, one)]
np.savez(sys.argv[2], *(energy / energy.max() for energy in energies))
"""


@pytest.mark.skipif(len(_core.INSTRUCTION_SETS) < 2, reason="needs `make install`")
def test_every_instruction_set_gives_the_same_answer(tmp_path, request):
    results = []
    for name in _core.INSTRUCTION_SETS:
        path = tmp_path / f"{name}.npz"
        done = python(
            "-c", ON_ONE_SET, name, path, cwd=request.path.parent, KORAL_INSTRUCTION_SET=name
        )
        assert done.returncode == 0, done.stderr
        with np.load(path) as arrays:
            results.append(list(arrays.values()))
    for other in results:
        for ours, theirs in zip(results[0], other, strict=True):
            assert ours == pytest.approx(theirs, abs=koral.Scheme().implicit_tolerance)


@pytest.mark.parametrize("part", ["not ranks", "ranks"])
@pytest.mark.parametrize("name", [n for n in _core.INSTRUCTION_SETS if n != _core.INSTRUCTION_SET])
@pytest.mark.slow
def test_the_solvers_and_the_equality_of_bits_hold_on_the_other_sets(name, part):
    arguments = ["-q", "-p", "no:cacheprovider", "-m", f"every_set and {part}"]
    done = python(
        "-m", "pytest", *arguments, "-k", "not slow_solve", TESTS,
        KORAL_INSTRUCTION_SET=name,
    )  # fmt: skip
    assert done.returncode == 0, done.stdout
