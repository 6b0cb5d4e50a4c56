"""Transmitting poles and the ring average. Their exact answers are in `koral verify`."""

import numpy as np
import pytest
from helpers import UNLIMITED, across_the_poles, conserved, same_bits, small_torus
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral.grid import rings
from koral.grid.pieces import Piece
from koral.settings.variables import FIELD
from koral.stepping.levels import light_crossing_rates
from koral.verification.across_the_pole import cone, uniform_vector

TOTALS = ("mass", "energy", "angular_momentum")
SCHEMES = {
    "default": {},
    "three stages": {"integrator": "three_stage"},
    "midpoint": {"integrator": "midpoint", "courant": 0.6, "flux_limiting": True},
    "unlimited": {"flux_limiting": False},
    "sharp": {"reconstruction": "weno_z", "flux": "hll"},
    "hybrid": {"reconstruction": "hybrid", "integrator": "three_stage"},
    "corrected": {"flux_correction": True},
    "not averaged": {"ring_averaging": False},
}


def sides_of(span, **boundaries):
    grid = koral.Grid.spherical(r=(1, 2, 4), theta=(*span, 8), phi=(0, 1, 4))
    state = koral.State(grid, gamma=2, density=1, pressure=1)
    return koral.Simulation(state, boundaries=boundaries)._settings.boundaries["theta"]


def test_poles_transmit_by_default_where_the_grid_reaches_them():
    assert sides_of((0, np.pi)) == ("transmitting", "transmitting")
    assert sides_of((0, 2)) == ("transmitting", "reflecting")
    assert sides_of((0.005, np.pi)) == ("axis", "transmitting")
    assert sides_of((0, np.pi), phi="outflow") == ("axis", "axis")
    assert small_torus()._settings.boundaries["theta"] == ("transmitting", "transmitting")
    assert small_torus(polar_gap=0.005)._settings.boundaries["theta"] == ("axis", "axis")


@pytest.mark.parametrize(
    ("theta", "more"), [((0.005, np.pi), {}), ((0, 2), {}), ((0, np.pi), {"phi": "reflecting"})]
)
def test_a_side_that_is_no_pole_cannot_transmit(theta, more):
    with pytest.raises(ValueError, match="'transmitting' is for theta = 0 and pi"):
        sides_of(theta, theta="transmitting", **more)


@pytest.mark.every_set
@pytest.mark.parametrize("scheme", SCHEMES)
def test_flows_across_the_poles_conserve_with_every_scheme(scheme):
    sim = across_the_poles((24, 12, 32), scheme=koral.Scheme(**SCHEMES[scheme]))
    before = sim.measure()
    sim.run(0.6)
    after = sim.measure()
    assert sim.zone_cycles > 1.2 * sim.steps * 24 * 12 * 32  # with bands
    assert after["axis_energy"] == 0 == after["neighbour_averages"]
    for name in (*TOTALS, "mass_of_dye"):
        assert after[name] == pytest.approx(before[name], rel=1e-11)
    assert after["divergence"] < 1e-13


@pytest.mark.parametrize(
    "shape", [(16, 12), (8, 12, 1), (8, 4, 7), (8, 12, 30), (8, 12, 37), (8, 5, 64)]
)
def test_any_number_of_cells_will_do(shape):
    sim = across_the_poles(shape)
    before = sim.measure()
    sim.run(steps=4)
    assert [sim.measure()[name] for name in TOTALS] == pytest.approx(
        [before[name] for name in TOTALS], rel=1e-12
    )
    assert sim.state.divergence() < 1e-13


@pytest.mark.every_set
@pytest.mark.slow
def test_threads_and_a_resume_agree_bit_for_bit(tmp_path):
    one, many = (across_the_poles((16, 8, 32), 3, threads=threads) for threads in (1, 3))
    across_the_poles((16, 8, 32), 3, output=koral.Output(tmp_path)).run(steps=1)
    resumed = koral.Simulation.resume(tmp_path)
    for sim in (one, many, resumed):
        sim.run(steps=3 - sim.steps)
    assert one.counters["gas_flux_limits"] > 0
    assert same_bits(one, many)
    assert same_bits(one, resumed)


@pytest.mark.every_set
@pytest.mark.parametrize("wedge", [2 * np.pi, np.pi / 2])
def test_an_axisymmetric_torus_stays_so_to_the_last_bit(wedge):
    sim = small_torus(shape=(24, 12, 32), wedge=wedge, perturbation=0, viscosity=0.1)
    sim.run(steps=1)
    assert sim._settings.chunk_sizes.max() > 1
    assert (sim.state._cells == sim.state._cells[..., :1]).all()


@given(st.integers(0, 2**32), st.sampled_from([16, 30, 64]))
def test_the_average_of_any_cells_keeps_their_sums_and_div_b_and_is_a_projection(seed, cells):
    random = np.random.default_rng(seed)
    grid = koral.Grid.kerr(0.7, r=(1.5, 3, 4), theta=(0, np.pi, 16), phi=(0, 2 * np.pi, cells))
    noise = random.normal(size=(3, 5, 17, cells))

    def potential(r, theta, phi):
        places = (np.log(r / 1.5) * 4 / np.log(2), theta * 16 / np.pi, phi * cells / (2 * np.pi))
        i, j, k = (np.rint(place).astype(int) for place in places)
        return 0.01 * np.sin(theta) ** 2 * noise[:, i % 5, j % 17, k % cells]

    density = np.exp(random.normal(size=grid.shape))
    state = koral.State(
        grid, gamma=4 / 3, density=density, pressure=1, vector_potential=potential,
        velocity=0.1 * random.normal(size=(3, *grid.shape)), radiation_energy=density**2,
    )  # fmt: skip
    sim = koral.Simulation(state, floors=UNLIMITED)
    fluid, before = sim._space.fluid, conserved(sim).copy()
    fluid.poles.average(grid.layout.shells, fluid.conserved)
    after = conserved(sim).copy()
    assert np.abs(after - before)[:, :, 0].max(axis=(1, 2))[[0, 1, 5, 6, 7, 9]].all()
    assert after.sum(axis=3) == pytest.approx(before.sum(axis=3), rel=1e-11, abs=1e-12)
    assert (after[[0, 9]] > 0).all()
    state._cells[FIELD] = after[FIELD] / grid.points().code_frame.sqrtg
    assert koral.Simulation(state).state.divergence() < 1e-13
    fluid.poles.average(grid.layout.shells, fluid.conserved)
    assert conserved(sim)[FIELD] == pytest.approx(after[FIELD], abs=1e-13)


@pytest.mark.parametrize("shape", [(96, 48, 128), (64, 96, 96), (192, 192, 192)])
def test_the_step_in_3d_is_most_of_that_in_2d(shape):
    flat = small_torus(shape=shape[:2], hslope=0.3).grid
    around = koral.Grid.spherical(r=(1, 2, 1), phi=(0, 2 * np.pi, shape[2])).axes[1]
    solid = koral.Grid(flat.spacetime, (*flat.axes, around))
    chunks = rings.chunk_sizes(solid, (True, True))
    fastest = light_crossing_rates(Piece(solid), chunks).max()
    assert light_crossing_rates(Piece(flat)).max() / fastest > 0.65
    assert not (shape[2] % chunks).any()


@pytest.mark.parametrize("cells", [(), (16,)])
def test_a_loop_around_the_axis_reconnects_only_if_it_is_unresolved(cells):
    def toroidal_flux(field):
        phi = {"phi": (0, 2 * np.pi, *cells)} if cells else {}
        grid = koral.Grid.spherical(r=(1, 1.1, 4), theta=(0, 0.3, 8), **phi)
        state = koral.State(
            grid, gamma=5 / 3, density=1, pressure=0.1,
            magnetic_field=lambda r, theta, *_: (0, 0, 1e-6 * field(theta)),
        )  # fmt: skip
        sim = koral.Simulation(state, boundaries={"r": "reflecting"})
        before = conserved(sim)[7].sum()
        sim.run(0.1)
        return conserved(sim)[7].sum() / before

    assert toroidal_flux(lambda theta: 1 + 0 * theta) == pytest.approx(1, abs=1e-3)
    assert toroidal_flux(lambda theta: 1.0 * (theta < 0.04)) < 0.6


def test_a_supersonic_flow_leaves_no_growing_wake_behind_the_pole():
    sim, errors = cone(12, 64, velocity=uniform_vector((2, 0, 0))), []
    for time in (1.5, 3):
        sim.run(time)
        errors.append(np.abs(sim.state.density - 1).max())
    assert errors[1] < 1.1 * errors[0] < 0.1


def test_a_3d_run_across_the_poles_regrids_without_divergence(tmp_path):
    across_the_poles((12, 12, 32), output=koral.Output(tmp_path / "a")).run(steps=2)
    sim = koral.regrid(tmp_path / "a", tmp_path / "b", (16, 16, 48)).simulation
    sim.run(steps=2)
    assert sim.state.divergence() < 1e-13
