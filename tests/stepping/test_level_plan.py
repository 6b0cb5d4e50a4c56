"""A band's step as a compiled plan, against the same tasks run from Python."""

import numpy as np
import pytest
from helpers import across_the_poles, conserved, same_bits, small_torus

import koral
from koral._core.model import Variable
from koral._core.plan import Calling, Halt, Plan
from koral.stepping.level_plan import LevelPlan


def rough_torus(**options):
    """Cells of the fastest band lack energy, so their fluxes are corrected."""
    sim = small_torus(**options)
    conserved(sim)[Variable.ENERGY, 3, ::3] *= 0.01
    return sim


def failing_torus(**options):
    """Cells of the fastest band have lost their mass, which stops the plan."""
    sim = small_torus(**options)
    conserved(sim)[Variable.DENSITY, 3, ::3] *= -1
    return sim


FLOWS = {
    "torus": (small_torus, "cell_updates"),
    "marked cells": (rough_torus, "gas_flux_limits"),
    "poles": (lambda **options: across_the_poles((24, 8, 16), 3, **options), "gas_flux_limits"),
    "failed cells": (failing_torus, "neighbour_averages"),
}


@pytest.mark.filterwarnings("ignore::koral.UnsoundRunWarning")
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("flow", FLOWS)
def test_a_compiled_plan_gives_the_bits_that_python_does(flow, threads, monkeypatch):
    make, counter = FLOWS[flow]
    compiled, interpreted = make(threads=threads), make(threads=1)
    compiled.run(steps=3)
    assert any(each.plan for each in compiled._stepper.plans.values())
    monkeypatch.setattr(LevelPlan, "_compiled", lambda _: None)
    interpreted.run(steps=3)
    assert same_bits(compiled, interpreted)
    assert compiled.counters == interpreted.counters
    assert compiled.counters[counter] > 0


def test_a_plan_halts_only_for_troubled_cells_and_goes_on_where_it_is_told():
    calls = []
    moves = [Halt(), Calling(lambda _: 7, counts=True), Halt(), Calling(lambda: calls.append(1))]
    plan = Plan(small_torus(threads=2)._space.model, moves)
    assert (plan.run(), calls) == ((2, 7), [])
    assert (plan.run(first=3), calls) == ((4, 0), [1])


def test_an_error_in_a_call_ends_the_plan_and_is_raised():
    calls = []
    moves = [Calling(lambda: np.ones(2)[5]), Calling(lambda: calls.append(1))]
    with pytest.raises(IndexError):
        Plan(koral.problems.orszag_tang(8, threads=2)._space.model, moves).run()
    assert not calls
