"""Time steps with discrete directions: what they conserve, and their boundaries and poles."""

import numpy as np
import pytest
from helpers import (
    FEW,
    FEW_EXACT,
    across_the_poles,
    conserved,
    directed,
    recover,
    same_bits,
    shattered_box,
    small_torus,
    stirred_box,
    streams_across_seams,
    vacuum,
)
from hypothesis import given
from hypothesis import strategies as st

import koral
from koral._core.model import Variable

pytestmark = pytest.mark.every_set
HAZE = koral.Radiation(absorption=2, scattering=20, constant=50, transport=FEW)
CASES = {
    "line": lambda **options: koral.Simulation(stirred_box((19,)), radiation=HAZE, **options),
    "cube": lambda **options: koral.Simulation(stirred_box((5, 9, 4)), radiation=HAZE, **options),
    "sharp": lambda **options: koral.Simulation(
        stirred_box(), radiation=HAZE, scheme={"reconstruction": "weno_z", "flux": "hll"}, **options
    ),
    "shattered": lambda **options: koral.Simulation(
        shattered_box((9, 11), 1), radiation={"scattering": 3, "transport": FEW}, **options
    ),
    "seams": lambda **options: directed(streams_across_seams(1), **options),
    "poles": lambda **options: directed(across_the_poles((6, 10, 12)), **options),
    "torus": lambda **options: directed(small_torus(spin=0.9), **options),
    "plasma": lambda **options: directed(
        small_torus(shape=(24, 10, 4), opacity="hot"), electrons={"coulomb": True}, **options
    ),
}


def imbalance(sim, start, name):
    row = sim.measure()
    signs = {"": 1, "accreted_": 1, "escaped_": 1, "floor_": -1, "fallback_": -1, "axis_": -1}
    return sum(sign * row.get(part + name, 0) for part, sign in signs.items()) - start[name]


@pytest.mark.parametrize("case", CASES)
def test_the_budgets_close_and_threads_change_no_bit(case):
    one, three = CASES[case](threads=1), CASES[case](threads=3)
    start, size = (
        one.measure(),
        np.abs(conserved(one)).sum(axis=tuple(range(1, 4))[: len(one.grid.shape)]),
    )
    for sim in (one, three):
        sim.run(steps=2)
    assert same_bits(one, three)
    assert one.counters["implicit_failures"] == 0
    scale = one.grid.code_volume * size[[*range(Variable.FIELD), Variable.RADIATION]].max()
    for name in {"energy", "angular_momentum"} & start.keys():
        assert abs(imbalance(one, start, name)) < 1e-13 * scale
    assert one.state.intensity.min() > 0


def lamp(x, y, n):
    return np.exp(3 * n[0] + n[1] * (n[2] + 2 * y) - 30 * ((x - 0.4) ** 2 + (abs(y) - 0.3) ** 2))


@pytest.mark.parametrize("side", ["reflecting", "symmetric"])
def test_a_mirror_stands_for_the_other_half(side):
    def even(x, y, n):
        return lamp(x, y, n) + lamp(x, -y, n * [1, -1, 1])

    whole = vacuum(koral.Grid.cartesian(x=(0, 1, 8), y=(-1, 1, 16)), even, FEW_EXACT)
    half = vacuum(
        koral.Grid.cartesian(x=(0, 1, 8), y=(0, 1, 8)), even, FEW_EXACT, boundaries={"y": side}
    )
    for sim in (whole, half):
        sim.run(0.6)
    assert half.state.intensity == pytest.approx(whole.state.intensity[..., 8:], rel=1e-8)


def test_every_axis_carries_radiation_alike():
    """The azimuths are their own images when y and z trade places."""
    span, found = (0, 1, 8), []
    for names, order in (("xy", [0, 1, 2]), ("xz", [0, 2, 1])):
        grid = koral.Grid.cartesian(**dict.fromkeys(names, span))
        found.append(vacuum(grid, lambda x, y, n, order=order: lamp(x, y, n[order]), FEW_EXACT))
    cube = koral.Grid.cartesian(x=span, y=(0, 1e9, 2), z=span)
    found.append(vacuum(cube, lambda x, y, z, n: lamp(x, z, n[[0, 2, 1]]), FEW_EXACT))
    for sim in found:
        sim.run(0.3)
    usual, across, solid = (sim.state.radiation_energy for sim in found)
    assert across == pytest.approx(usual, rel=1e-9)
    assert solid[:, 0] == pytest.approx(usual, rel=1e-6)


@pytest.mark.parametrize("side", ["vacuum", "no_inflow"])
def test_an_open_side_lets_nothing_in(side):
    sim = vacuum(koral.Grid.cartesian(x=(0, 8, 64)), 1 / (4 * np.pi), "16x4", boundaries=side)
    sim.run(2)
    assert sim.measure()["escaped_energy"] == pytest.approx(2 * 2 / 4, rel=0.01)


@pytest.mark.parametrize(
    "lamp",
    [
        {"intensity": lambda x, n: 1 / (4 * np.pi)},
        {"radiation_energy": 1, "radiation_flux": (0, 0, 0)},
    ],
)
def test_a_boundary_function_lights_a_dark_box_whatever_its_unit(lamp):
    sides = {"x": (lambda t, x: lamp, "vacuum")}
    for darkness in (1e-6, 1e-60):
        sim = vacuum(koral.Grid.cartesian(x=(0, 1, 32)), darkness, "16x4", boundaries=sides)
        sim.run(0.5)
        assert sim.measure()["energy"] - 3 == pytest.approx(0.5 / 4, rel=0.01)


def test_the_unit_follows_radiation_that_grows_beyond_the_range_of_floats():
    def glow(t, x):
        return {"intensity": 10.0 ** (8 * t)}

    runs = [
        vacuum(
            koral.Grid.cartesian(x=(0, 1, 32)), 1, directions, boundaries={"x": (glow, "vacuum")}
        )
        for directions in (FEW, koral.Directions(rings=6, azimuths=4, precision="double"))
    ]
    for sim in runs:
        sim.run(5)
    single, double = (sim.state.radiation_energy for sim in runs)
    assert single[:8] == pytest.approx(double[:8], rel=1e-3)


def test_a_beam_keeps_its_second_order_fluxes():
    grid = koral.Grid.cartesian(x=(0, 1, 32))
    beam = FEW.nearest(grid, (1, 0.1, 0.1))
    sim = vacuum(grid, lambda x, n: (n @ beam > 0.999) * (1.5 + np.sin(2 * np.pi * x)))
    start = sim.state.radiation_energy
    sim.run(1 / beam[0])
    assert sim.counters["light_flux_limits"] == sim.counters["fit_misses"] == 0
    assert np.abs(sim.state.radiation_energy / start - 1).mean() < 0.05


@given(st.integers(0, 1000), st.floats(-2, 0.5), st.floats(0, 3))
def test_the_implicit_step_meets_the_four_force_of_the_full_tensor(seed, log_depth, speed):
    """A loose tolerance is met only by an exact Jacobian."""
    random, line = np.random.default_rng(seed), koral.Grid.cartesian(x=(0, 1e-6, 8))
    shape, u = random.normal(size=(3, 3)), speed * random.uniform(-1, 1, (3, 8))
    state = koral.State(
        line, gamma=5 / 3, density=1, pressure=0.1, velocity=u, magnetic_field=(0.1, 0.2, 0),
        intensity=lambda x, n: 0.01 * np.exp(n @ shape @ n), directions=FEW_EXACT,
    )  # fmt: skip
    chi = 10**log_depth
    radiation = koral.Radiation(
        absorption=0.1 * chi, scattering=chi, constant=1e3, transport=FEW_EXACT
    )
    scheme = {"implicit_tolerance": 1e-10, "gas_frame_heat": False}
    sim = koral.Simulation(state, radiation=radiation, scheme=scheme)
    before = sim.state.gas_stress[0, 1:]
    assert recover(sim, 1.0) == 0
    now = sim.state
    heating = 0.1 * chi * now.density * (now.radiation_energy - 1e3 * now.temperature**4)
    u, flux = now.velocity, now.radiation_flux
    flux = flux + u * (u * flux).sum(axis=0) / (now.lorentz_factor + 1)
    force = heating * u + 1.1 * chi * now.density * flux
    error = np.abs(now.gas_stress[0, 1:] - before - force).max(axis=0)
    is_off = error > 1e-8 * (1 + now.radiation_energy * now.lorentz_factor**2)
    # That solver is M1's. It takes over where so long a step of fast gas outruns the old tensor.
    assert is_off.sum() <= sim.counters["implicit_bracketed"] <= (2 if speed < 1.5 else 7)
    assert sim.counters["implicit_unsettled"] == 0


def test_a_beam_crosses_the_pole_in_3d():
    grid = koral.Grid.spherical(r=(2, 4, 8), theta=(0, 0.6, 8), phi=(0, 2 * np.pi, 16))

    def sideways(r, theta, phi, n):
        x = np.sin(theta) * np.cos(phi) * n[0] + np.cos(theta) * np.cos(phi) * n[1]
        return np.exp(2 * (x - np.sin(phi) * n[2]))

    sides = {"r": "fixed", "theta": ("transmitting", "fixed")}
    sim = vacuum(grid, sideways, koral.Directions(rings=8, spacing="gauss"), boundaries=sides)
    start = sim.state
    sim.run(3)
    assert sim.state.radiation_energy == pytest.approx(start.radiation_energy, rel=0.05)
    drift = np.abs(sim.state.radiation_flux - start.radiation_flux) / start.radiation_energy
    assert drift.max() < 0.05
