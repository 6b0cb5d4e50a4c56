"""Fields whose divergence is taken out on request."""

from functools import partial

import numpy as np
import pytest
from helpers import needs_mpi, on_ranks, python
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral.state import projection

PI = np.pi
gas = partial(koral.State, gamma=5 / 3, density=1, pressure=1)
GRIDS = {
    "line": lambda a, b, c: koral.Grid.cartesian(y=(0, 1, a)),
    "plane": lambda a, b, c: koral.Grid.cartesian(x=(0, 1, c), z=(0, 3, b)),
    "box": lambda a, b, c: koral.Grid.cartesian(x=(0, 1, a), y=(0, 2, b), z=(0, 3, c)),
    "radius": lambda a, b, c: koral.Grid.kerr(0.5, r=(1.5, 100, a)),
    "equator": lambda a, b, c: koral.Grid.spherical(r=(1, 9, a), phi=(0, 2 * PI, b)),
    "meridian": lambda a, b, c: koral.Grid.kerr(0.9, r=(1.2, 1e3, a), theta=(0, PI, b), hslope=0.2),
    "gap": lambda a, b, c: koral.Grid.kerr(r=(1.5, 50, a), theta=(0.005, PI - 0.005, b)),
    "sphere": lambda a, b, c: koral.Grid.kerr(
        r=(1.5, 1e3, a), theta=(0, PI, b), phi=(0, 2 * PI, c)
    ),
    "south": lambda a, b, c: koral.Grid.kerr(r=(1.5, 9, a), theta=(PI / 2, PI, b), phi=(0, PI, c)),
    "belt": lambda a, b, c: koral.Grid.spherical(r=(1, 9, a), theta=(1, 2, b), phi=(1, 2, c)),
}


@pytest.mark.filterwarnings("ignore:clean_divergence changed")
@pytest.mark.parametrize("name", GRIDS)
@given(st.integers(2, 12), st.integers(2, 12), st.integers(1, 6))
def test_any_field_loses_its_divergence(name, a, b, c):
    grid = GRIDS[name](a, b, c)
    noise = np.random.default_rng(a).normal(size=(3, *grid.shape))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(projection, "ITERATIONS", 5)
        state = gas(grid, magnetic_field=noise, clean_divergence=True)
    assert state.divergence() < 1e-12
    assert np.abs(state.magnetic_field).max() > 0
    again = state.replace(clean_divergence=True).magnetic_field
    assert again == pytest.approx(state.magnetic_field, abs=1e-10 * np.abs(again).max())


def vortex(x, y):
    return (
        2 * np.sin(2 * PI * x + 1) * np.cos(4 * PI * y),
        -np.cos(2 * PI * x + 1) * np.sin(4 * PI * y),
        1,
    )


def dipole(r, theta):
    return 2 * np.cos(theta) / r**3, np.sin(theta) / r**4, 0


@pytest.mark.parametrize(
    ("field", "grid"),
    [
        (vortex, lambda n: koral.Grid.cartesian(x=(0, 1, n), y=(0, 1, n))),
        (vortex, lambda n: koral.Grid.cartesian(x=(0, 0.7, n), y=(0.1, 0.4, n))),  # not periodic
        (dipole, lambda n: koral.Grid.spherical(r=(1, 5, n), theta=(0, PI, n), hslope=0.5)),
    ],
)
def test_a_sampled_field_changes_less_on_finer_cells(field, grid):
    changes = []
    for each in (grid(16), grid(32)):
        exact = np.array(np.broadcast_arrays(*field(*each.points().coordinates)))
        state = gas(each, magnetic_field=field, clean_divergence=True)
        changes.append(np.abs(state.magnetic_field - exact).mean() / np.abs(exact).mean())
        assert state.divergence() < 1e-13
    assert changes[1] < min(changes[0] / 3, 0.01)  # second order, but first on the poles


def test_a_periodic_field_is_cleaned_across_its_ends_too():
    grid = koral.Grid.cartesian(x=(0, 1, 16), y=(0, 1, 12))
    noisy = np.array(np.broadcast_arrays(*vortex(grid.x, grid.y)))
    noisy += 0.02 * np.random.default_rng(1).normal(size=noisy.shape)
    state = gas(grid).replace(magnetic_field=noisy, clean_divergence=True)
    assert np.array_equal(state.magnetic_field[2], noisy[2])
    shifted = np.roll(state.magnetic_field, (5, 5), axis=(1, 2))
    assert gas(grid, magnetic_field=shifted).divergence() < 1e-13


@pytest.mark.parametrize("monopole", [0, 1])
def test_errors_far_out_make_no_monopole_on_the_hole(monopole):
    grid = koral.Grid.kerr(r=(1.2, 1e4, 48), theta=(0, PI, 24), hslope=0.5)
    field = np.array(
        [np.cos(grid.theta) + monopole / grid.r**2, -np.sin(grid.theta) / grid.r, 0 * grid.r]
    )
    noisy = field * (1 + 0.01 * np.random.default_rng(0).normal(size=field.shape))
    state = gas(grid, magnetic_field=noisy, clean_divergence=True)
    net = np.average(state.magnetic_field[0, 0], weights=grid.volume[0])
    assert net == pytest.approx(monopole / grid.r[0, 0] ** 2, abs=0.01)  # the size of the errors


def test_a_field_along_unit_vectors_gets_a_warning():
    grid = koral.Grid.spherical(r=(3, 30, 16), theta=(0, PI, 16))
    uniform = (np.cos(grid.theta), -np.sin(grid.theta), 0)
    with pytest.warns(UserWarning, match="changed the field by .*not along unit vectors"):
        gas(grid, magnetic_field=uniform, clean_divergence=True)


ON_RANKS = """
import sys, numpy as np, koral
grid = koral.Grid.kerr(0.5, r=(1.5, 20, 8), theta=(0, np.pi, 14), phi=(0, np.pi, 4))
noise = 1 + 0.05 * np.random.default_rng(0).normal(size=grid.shape)
field = (np.cos(grid.theta) * noise, -np.sin(grid.theta) / grid.r, 0)
state = koral.State(grid, gamma=1.5, density=np.sin(grid.theta)**8, pressure=1,
                    magnetic_field=field, clean_divergence=True)
lit = state.with_radiation(1e-5, koral.Units(10), equilibrium="where_opaque")
results = np.array([*state.magnetic_field, lit.pressure])
if koral.parallel.world().is_root:
    np.save(sys.argv[1], results)
"""


@needs_mpi
@pytest.mark.slow
def test_cleaning_and_lighting_are_the_same_on_any_ranks(tmp_path):
    alone = python("-c", ON_RANKS, tmp_path / "one")
    shared = on_ranks(2, "-c", ON_RANKS, tmp_path / "two")
    assert (alone.returncode, shared.returncode) == (0, 0), alone.stderr + shared.stderr
    assert np.array_equal(np.load(tmp_path / "one.npy"), np.load(tmp_path / "two.npy"))
