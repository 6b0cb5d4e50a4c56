"""Conducting walls, mirror planes and one-way sides. Their exact answers are in `koral verify`."""

import numpy as np
import pytest
from helpers import STRONG_COUPLING, same_bits, small_torus, stirred_box

import koral

TIGHT = koral.Scheme(implicit_tolerance=1e-14)
CUBE = dict.fromkeys("xyz", (0, 1, 6))


def along(axis, size):
    return [size * (name == axis) for name in "xyz"]


@pytest.mark.parametrize("side", ["no_inflow", "vacuum"])
@pytest.mark.parametrize("axis", "xyz")
@pytest.mark.parametrize("sign", [-1, 1])
def test_nothing_follows_gas_and_light_that_leave_a_one_way_side(side, axis, sign):
    state = koral.State(
        koral.Grid.cartesian(**CUBE), gamma=5 / 3, density=1, pressure=0.1,
        velocity=along(axis, 0.5 * sign), radiation_energy=1,
        radiation_flux=along(axis, 0.6 * sign),
    )  # fmt: skip
    sim = koral.Simulation(state, boundaries={axis: (side, "reflecting")[::sign]})
    light = state.radiation_stress[0, 0].sum()
    sim.run(0.2)
    assert abs(sim.measure()["escaped_mass"]) < 1e-14
    assert sim.state.radiation_stress[0, 0].sum() / light < 1 + 1e-9


@pytest.mark.parametrize("side", ["no_inflow", "vacuum"])
def test_gas_leaves_a_one_way_side_as_it_does_an_open_one(side):
    grid = koral.Grid.cartesian(x=(0, 1, 16))
    state = koral.State(grid, gamma=5 / 3, density=1 + grid.x, pressure=0.01, velocity=(1, 0, 0))
    one_way, free = (
        koral.Simulation(state, boundaries={"x": ("outflow", kind)}) for kind in (side, "outflow")
    )
    for sim in (one_way, free):
        sim.run(0.5)
    assert one_way.state.density == pytest.approx(free.state.density, rel=1e-12)


def test_no_mass_follows_gas_that_falls_away_from_the_outer_edge():
    grid = koral.Grid.kerr(0.9, r=(1.2, 30, 32), theta=(0, np.pi, 8))
    state, escaped = koral.State(grid, gamma=4 / 3, density=grid.r**-1.5, pressure=1e-6), []
    for tight in (True, False):
        sim = koral.Simulation(state, scheme=koral.Scheme(tight_boundaries=tight))
        sim.run(60)
        escaped.append(sim.measure()["escaped_mass"])
    assert escaped[0] == 0 > escaped[1]


def test_a_wall_holds_the_flux_that_crosses_it_also_after_a_resume(tmp_path):
    def start(**options):
        return koral.Simulation(
            stirred_box((12, 10)), radiation=STRONG_COUPLING, boundaries={"x": "reflecting"},
            **options,
        )  # fmt: skip

    unbroken = start()
    unbroken.run(steps=20)
    start(output=koral.Output(tmp_path)).run(steps=8)
    resumed = koral.Simulation.resume(tmp_path)
    resumed.run(steps=12)
    assert same_bits(resumed, unbroken)
    for name in ("wall_x_low", "wall_x_high"):
        assert np.abs(resumed._arrays()[name]).max() > 0.01
        assert np.array_equal(resumed._arrays()[name], start()._arrays()[name])
    finer = koral.regrid(tmp_path, tmp_path / "finer", (24, 20)).simulation
    mass = finer.measure()["mass"]
    finer.run(steps=10)
    assert finer.measure()["mass"] == pytest.approx(mass, rel=1e-13)
    assert finer.state.divergence() < 1e-13


@pytest.mark.parametrize("axis", "xyz")
def test_a_mirror_plane_across_any_axis_repeats_the_whole(axis):
    normal = "xyz".index(axis)

    def evolved(low, cells, sides):
        def vector(position, even, odd):
            return [(odd if i == normal else even)(position[normal], i) for i in range(3)]

        state = koral.State(
            koral.Grid.cartesian(**CUBE | {axis: (low, 1, cells)}),
            gamma=5 / 3,
            density=lambda *x: 2 + np.cos(3 * x[normal]) * np.sin(2 * np.pi * x[normal - 1]),
            pressure=0.3,
            velocity=lambda *x: vector(x, lambda s, i: 0.1 * (i + s**2), lambda s, i: -0.3 * s),
            magnetic_field=lambda *x: vector(x, lambda s, i: 0.2 * (1 + i) * s, lambda s, i: 0.4),
            radiation_energy=lambda *x: 1 + x[normal] ** 2,
        )
        sim = koral.Simulation(
            state, boundaries={axis: sides}, radiation=STRONG_COUPLING, scheme=TIGHT
        )
        sim.run(0.3)
        return sim.state._cells

    whole = evolved(-1, 16, "outflow").take(range(8, 16), axis=1 + normal)
    assert evolved(0, 8, ("symmetric", "outflow")) == pytest.approx(whole, abs=1e-10)


@pytest.mark.parametrize("options", [{}, {"viscosity": 0.1, "dynamo": koral.Dynamo()}])
def test_a_hemisphere_repeats_the_torus_for_half_the_work(options):
    half = small_torus(shape=(48, 16), hemisphere=True, scheme=TIGHT, **options)
    whole = small_torus(shape=(48, 32), scheme=TIGHT, **options)
    for sim in (half, whole):
        sim.run(5)
    assert 2 * half.zone_cycles == whole.zone_cycles
    for name in ("density", "radiation_energy", "b_squared"):
        north = getattr(whole.state, name)[:, :16]
        assert getattr(half.state, name) == pytest.approx(north, abs=1e-9 * north.max())
    north, both = (koral.analysis.Disc(sim.state) for sim in (half, whole))
    assert north.accretion_rate == pytest.approx(both.accretion_rate, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "boundaries", [{"r": "symmetric"}, {"theta": "symmetric"}, {"phi": "symmetric"}]
)
def test_a_mirror_plane_about_which_space_is_not_symmetric_is_refused(boundaries):
    grid = koral.Grid.kerr(0.5, r=(1.5, 10, 8), theta=(1, 2, 6), phi=(0, 1, 4))
    with pytest.raises(ValueError, match="'symmetric' needs a plane"):
        koral.Simulation(koral.State(grid, gamma=2, density=1, pressure=1), boundaries=boundaries)
