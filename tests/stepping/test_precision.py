"""Fluxes in single precision: Scheme(precision="mixed")."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    STRONG_COUPLING,
    across_the_poles,
    conserved,
    same_bits,
    small_torus,
    stirred_box,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import koral

MIXED = koral.Scheme(precision="mixed")
VISCOUS = replace(STRONG_COUPLING, viscosity=0.1)


def box(precision, shape=(32, 12), radiation=VISCOUS, **scheme):
    scheme = koral.Scheme(precision=precision, **scheme)
    return koral.Simulation(stirred_box(shape), radiation=radiation, scheme=scheme)


def torus(precision, **options):
    return small_torus(scheme={"precision": precision}, beta=1, **options)


FLOWS = {
    "1D": lambda precision: box(precision, (32,)),
    "2D": box,
    "3D": lambda precision: box(precision, (24, 10, 6), integrator="three_stage"),
    "WENO-Z and HLL": lambda precision: box(precision, reconstruction="weno_z", flux="hll"),
    "midpoint": lambda precision: box(precision, integrator="midpoint", flux_correction=True),
    "poles": lambda precision: across_the_poles(
        (8, 12, 16), scheme=koral.Scheme(precision=precision)
    ),
}


def after(simulation, until):
    simulation.run(until, progress=False)
    assert simulation.counters["double_precision_steps"] == 0
    return simulation


@pytest.mark.parametrize("flow", FLOWS)
def test_a_flow_differs_from_that_in_double_precision_by_rounding_alone(flow):
    ours, exact = (conserved(after(FLOWS[flow](each), 0.1)) for each in ("mixed", "double"))
    for variables in ([0], [1, 2, 3, 4], [5, 6, 7]):
        error = np.abs(ours[variables] - exact[variables]).max()
        assert error <= 3e-6 * np.abs(exact[variables]).max()
    assert not np.array_equal(ours, exact)


@pytest.mark.filterwarnings("ignore::koral.UnsoundRunWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"viscosity": 0.1, "dynamo": koral.Dynamo(), "comptonisation": "photon_conserving"},
        {"electrons": koral.Electrons()},
        {"electrons": koral.Electrons(gamma=1.5), "radiative": False},
        {"force_free": koral.ForceFree()},
    ],
)
def test_every_variable_of_a_torus_changes_as_in_double_precision(options):
    start = conserved(torus("double", **options)).copy()
    ours, exact = (conserved(after(torus(each, **options), 1)) for each in ("mixed", "double"))
    for index in range(len(start)):
        change = np.abs(exact[index] - start[index]).max()
        assert np.abs(ours[index] - exact[index]).max() <= 1e-2 * change, index


@pytest.mark.parametrize("flow", ["2D", "3D", "WENO-Z and HLL"])
def test_totals_and_div_b_keep_all_their_digits(flow):
    simulation = FLOWS[flow]("mixed")
    before = simulation.measure()
    now = after(simulation, 0.3).measure()
    for name in ("mass", "energy", "momentum_x", "momentum_y"):
        assert now[name] == pytest.approx(before[name], rel=1e-13), name
    assert simulation.state.divergence() < 1e-13


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(-80, 60))
def test_a_flow_far_beyond_the_range_of_floats_is_the_same_flow(exponent):
    def densities(scale):
        state = stirred_box(scale=scale)
        radiation = koral.Radiation(scattering=5 / scale, viscosity=0.1)
        simulation = koral.Simulation(state, radiation=radiation, scheme=MIXED)
        return after(simulation, 0.05).state.density / scale

    assert densities(4.0**exponent) == pytest.approx(densities(1.0), rel=1e-12)


def test_a_flow_whose_range_is_too_wide_takes_double_precision_and_counts_that():
    grid = koral.Grid.cartesian(x=(0, 1, 32))
    state = koral.State(
        grid, gamma=5 / 3, density=lambda x: 10 ** (-30 * x), pressure=lambda x: 10 ** (-1 - 30 * x)
    )
    ours, exact = (
        koral.Simulation(state, boundaries="outflow", scheme=each) for each in (MIXED, None)
    )
    for each in (ours, exact):
        each.run(steps=2, progress=False)
    assert ours.counters["double_precision_steps"] == 2
    assert np.array_equal(conserved(ours), conserved(exact))


def test_threads_that_start_their_windows_elsewhere_give_the_same_bits():
    one, three = (small_torus(shape=(64, 16), viscosity=0.1, threads=count) for count in (1, 3))
    for each in (one, three):
        each.run(steps=2, progress=False)
    assert one.scheme.precision == "mixed"
    assert same_bits(one, three)


def test_cold_gas_far_from_the_mass_is_not_heated_by_the_rounding_of_the_lapse():
    grid = koral.Grid.kerr(spin=0, r=(1e5, 2e5, 32))
    state = koral.State(grid, gamma=5 / 3, density=1, pressure=1e-9, velocity=(-1e-3, 0, 0))
    ours, exact = (
        after(koral.Simulation(state, boundaries="outflow", scheme=each), 5e6).state.pressure
        for each in (MIXED, None)
    )
    assert ours == pytest.approx(exact, rel=1e-2)


def test_another_precision_is_refused():
    with pytest.raises(ValueError, match=r"precision.*double, mixed"):
        koral.Scheme(precision="single")
