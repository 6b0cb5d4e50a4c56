"""Cells stay physical through their fluxes. The exact answers are in `koral verify`."""

import tracemalloc

import numpy as np
import pytest
from helpers import UNLIMITED, same_bits, shattered_box, stirred_box, streams_across_seams
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import koral

pytestmark = pytest.mark.every_set

REPAIRS = ["neighbour_averages", "radiation_floors", "implicit_failures"]
SCHEMES = {
    "default": {},
    "three stages": {"integrator": "three_stage"},
    "sharp": {"reconstruction": "weno_z", "flux": "hll"},
    "hybrid": {"reconstruction": "hybrid", "courant": 0.4},
}


def shattered(shape, seed, scheme=None, **options):
    return koral.Simulation(
        shattered_box(shape, seed), floors=UNLIMITED, scheme=koral.Scheme(**scheme or {}), **options
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@given(
    st.integers(0, 2**32),
    st.sampled_from([(41,), (13, 11), (7, 6, 9)]),
    st.sampled_from(["periodic", "reflecting"]),
)
def test_a_shattered_box_needs_no_repair_and_conserves(scheme, seed, shape, boundary):
    sim = shattered(shape, seed, SCHEMES[scheme], boundaries=boundary)
    before = sim.measure()
    sim.run(steps=5)
    after = sim.measure()
    assert after["gas_flux_limits"] + after["light_flux_limits"] > 0
    assert [after[name] for name in REPAIRS] == [0, 0, 0]
    assert after["mass"] == pytest.approx(before["mass"], rel=1e-9)
    assert after["energy"] == pytest.approx(before["energy"], rel=1e-4)
    assert after["divergence"] < 1e-13
    assert 1e-3 <= sim.state.tracers["dye"].min() <= sim.state.tracers["dye"].max() <= 1


@pytest.mark.filterwarnings("ignore:The run has gone unsound")
def test_without_limiting_the_same_box_is_repaired():
    sim = shattered((13, 11), 1, {"flux_limiting": False})
    sim.run(steps=5)
    assert sim.counters["gas_flux_limits"] == 0 < sum(sim.counters[name] for name in REPAIRS)


def test_a_smooth_flow_is_left_alone():
    on, off = (
        koral.Simulation(stirred_box(), scheme=koral.Scheme(flux_limiting=limiting))
        for limiting in (True, False)
    )
    for sim in (on, off):
        sim.run(steps=10)
    assert same_bits(on, off)


@pytest.mark.parametrize("shape", [(41,), (29, 11), (15, 6, 9)])
def test_threads_and_a_resume_agree_bit_for_bit(shape, tmp_path):
    options = {"boundaries": {"x": "reflecting"}}
    one, many = (shattered(shape, 2, threads=threads, **options) for threads in (1, 3))
    shattered(shape, 2, output=koral.Output(tmp_path), **options).run(steps=2)
    resumed = koral.Simulation.resume(tmp_path)
    for sim in (one, many, resumed):
        sim.run(steps=5 - sim.steps)
    assert same_bits(one, many)
    assert same_bits(one, resumed)


@pytest.mark.parametrize("integrator", ["imex", "three_stage"])
@pytest.mark.parametrize("speed", [5, 20])
def test_streams_that_meet_on_the_seams_of_bands_conserve(integrator, speed):
    sim = streams_across_seams(speed, scheme=koral.Scheme(integrator=integrator))
    before, dye = sim.measure(), dyed_mass(sim.state)
    sim.run(10)
    after = sim.measure()
    assert after["seam_loans"] > 0
    assert after["mass"] == pytest.approx(before["mass"], rel=1e-12)
    assert after["energy"] == pytest.approx(before["energy"], rel=1e-5)
    assert dyed_mass(sim.state) == pytest.approx(dye, rel=1e-5)


def dyed_mass(state):
    return (state.tracers["dye"] * state.density * state.lorentz_factor * state.grid.volume).sum()


@pytest.mark.parametrize(("contrast", "rapidity"), [(1, 2), (100, 1.5), (1e4, 1.5), (1e4, 0.1)])
@pytest.mark.parametrize("drift", [-0.5, 0, 0.5])
def test_a_cold_bullet_shocks_the_thin_cold_gas_that_it_hits(contrast, rapidity, drift):
    """The entropy, which misses a shock's heat, must not take over beside the dense gas."""

    def pressure(density, jump):
        return density * (4 * np.cosh(jump) + 3) * (np.cosh(jump) - 1) / 3

    jump = brentq(lambda y: pressure(1, y) - pressure(contrast, rapidity - y), 0, rapidity)
    ahead = drift * rapidity - jump  # so that the contact has the rapidity of the drift
    grid, contact = koral.Grid.cartesian(x=(-1, 1, 1000)), np.tanh(drift * rapidity)
    behind = grid.x < 0
    state = koral.State(
        grid, gamma=4 / 3, density=np.where(behind, contrast, 1), pressure=1e-7,
        velocity=(np.sinh(ahead + rapidity * behind), 0, 0),
    )  # fmt: skip
    sim = koral.Simulation(state, boundaries="outflow")
    sim.run(0.9 / np.tanh(rapidity))
    front = np.tanh(drift * rapidity + np.arctanh(np.tanh(jump / 2) / 3))
    share = (grid.x / sim.time - contact) / (front - contact)
    shocked = sim.state.pressure[np.abs(share - 0.5) < 0.25].mean()
    assert shocked == pytest.approx(pressure(1, jump), rel=0.05)


def test_a_vacuum_stops_draining_before_it_underflows():
    state = koral.State(
        koral.Grid.cartesian(x=(0, 1, 8)), gamma=4 / 3, density=1e-88, pressure=1e-92,
        velocity=(5, 0, 0), radiation_energy=1, radiation_flux=(0.9999, 0, 0),
    )  # fmt: skip
    sim = koral.Simulation(state, boundaries={"x": ("reflecting", "vacuum")})
    sim.run(steps=5000)
    assert sim.state.density.min() == pytest.approx(1e-90, rel=0.01, abs=0)
    assert 0.9e-90 < sim.state.radiation_energy.min() < 1e-85
    assert min(sim.counters["radiation_floors"], sim.counters["density_floors"]) > 0


def test_limiting_allocates_no_field():
    sim = shattered((96, 96), 3)
    sim.run(steps=2)
    tracemalloc.start()
    sim.run(steps=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sim.state.density.nbytes


def test_the_papers_scheme_and_the_flux_correction_do_not_limit():
    for options in ({"integrator": "midpoint"}, {"flux_correction": True}):
        assert not koral.Scheme(**options)._limits_fluxes
    with pytest.raises(ValueError, match="flux_limiting takes the place of flux_correction"):
        koral.Scheme(flux_limiting=True, flux_correction=True)


def test_a_beam_keeps_its_luminosity_across_seams():
    """Its flux passes its energy by truncation, which no loan could mend."""
    grid = koral.Grid.spherical(r=(1, 60, 52), theta=(1, 2, 4))

    def lamp(time, r, theta):
        return {"radiation_energy": r**-2, "radiation_flux": (0.9 * r**-2, 0, 0)}

    state = koral.State(grid, gamma=4 / 3, density=1, pressure=1e-6, radiation_energy=1e-12)
    boundaries, scheme = {"r": (lamp, "outflow")}, koral.Scheme(integrator="three_stage")
    sim = koral.Simulation(state, boundaries=boundaries, scheme=scheme)
    sim.run(150)
    luminosity = (grid.r**2 * sim.state.radiation_flux[0])[8:-4, 2]
    assert sim.counters["radiation_lorentz_ceilings"] > 0
    assert luminosity == pytest.approx(luminosity.mean(), rel=0.05)  # loans make it 150%
