"""The directions themselves, how the frame turns them, and what users may ask for."""

import pickle

import numpy as np
import pytest
from helpers import FEW, small_torus, stirred_box, vacuum
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import koral
from koral.grid.points import Points
from koral.grid.quadrature import Quadrature
from koral.grid.rotation import rotation_coefficients

LINE = koral.Grid.cartesian(x=(0, 1, 8))
SHELL = koral.Grid.spherical(r=(1, 3, 8), theta=(0, np.pi, 8))


@given(st.integers(4, 128), st.integers(1, 32), st.booleans())
def test_the_directions_have_the_moments_of_the_sphere(rings, quarter, radial):
    sphere = Quadrature(rings, 4 * quarter, radial)
    n, share = sphere.vectors, sphere.solid_angles / (4 * np.pi)
    assert share.sum() == pytest.approx(1, abs=1e-14)
    assert share @ n == pytest.approx(0, abs=1e-14)
    assert (share * n.T) @ n == pytest.approx(np.eye(3) / 3, abs=1e-13)
    assert np.all((sphere.edges[1:] < sphere.mu) & (sphere.mu < sphere.edges[:-1]))


@pytest.mark.parametrize("component", range(3))
def test_each_direction_has_its_mirror_image(component):
    sphere = Quadrature(5, 12, radial=False)
    signs = np.where(np.arange(3) == component, -1, 1)
    assert sphere.vectors[sphere.flipped(component)] == pytest.approx(signs * sphere.vectors)


def test_a_ray_that_the_frame_turns_keeps_its_three_constants():
    spin = 0.9
    grid = koral.Grid.kerr(spin, r=(1.2, 30, 16), theta=(0, np.pi, 8), hslope=0.3)

    def at(y):
        return Points(grid.spacetime, grid.axes, [y[:1], y[1:2]])

    def rates(_, y):
        points, energy = at(y), np.linalg.norm(y[2:])
        c = {name: np.ravel(x)[0] for name, x in rotation_coefficients(points).items()}
        n1, n2, n3 = n = y[2:] / energy
        f = [
            c["a1"] + c["k11"] * n1 + c["k13"] * n3 + c["p2"] * n2**2 + c["p3"] * n3**2
            - c["q1"] * n1 * n2 + c["twist"] * n2 * n3,
            c["a2"] + c["k21"] * n1 + c["k22"] * n2 + c["k23"] * n3 + c["q1"] * n1**2
            + c["q3"] * n3**2 - c["p2"] * n1 * n2 - c["twist"] * n1 * n3,
            c["k33"] * n3 - c["p3"] * n1 * n3 - c["q3"] * n2 * n3,
        ]  # fmt: skip
        k = points.code_frame.vector(np.reshape([1, *n], (4, 1, 1))).ravel()
        return [k[1] / k[0], k[2] / k[0], *(energy * np.array(f))]

    def constants(y):
        points, p = at(y), np.reshape([np.linalg.norm(y[2:]), *y[2:]], (4, 1, 1))
        p_t, _, p_theta, p_phi = points.frame.one_form(p).ravel()
        theta = points.position[1].item()
        carter = p_theta**2 + np.cos(theta) ** 2 * (
            (p_phi / np.sin(theta)) ** 2 - (spin * p_t) ** 2
        )
        return [p_t, p_phi, carter]

    start = np.array([np.log(3), 0.8, 0.2, 0.5, 0.7])
    end = solve_ivp(rates, (0, 6), start, method="DOP853", rtol=1e-9, atol=1e-11).y[:, -1]
    assert np.abs(end - start).min() > 0.05
    assert constants(end) == pytest.approx(constants(start), rel=1e-7)


def test_a_state_takes_its_moments_from_its_intensity():
    state = koral.State(
        LINE, gamma=4 / 3, density=1, pressure=1, velocity=(0, 0, 0),
        intensity=lambda x, n: (1 + x) * (1 + n[0] / 2 + n[1] * n[2]) / (4 * np.pi),
    )  # fmt: skip
    assert (state.intensity.shape, state.directions.shape) == ((256, 8), (256, 3))
    assert state.solid_angles @ state.intensity == pytest.approx(1 + LINE.x)
    assert state.radiation_energy == pytest.approx(1 + LINE.x)
    assert state.radiation_flux[0] == pytest.approx((1 + LINE.x) / 6)
    tensor = np.eye(3) / 3 + np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]]) / 15
    assert state.eddington_tensor[..., 3] == pytest.approx(tensor)
    assert koral.Simulation(state).state.eddington_tensor[..., 3] == pytest.approx(tensor, abs=1e-6)
    for copy in (
        pickle.loads(pickle.dumps(state)),
        state.replace(density=2),
        state.replace(radiation_energy=1).replace(intensity=state.intensity),
    ):
        assert copy.intensity == pytest.approx(state.intensity)
        assert copy.eddington_tensor == pytest.approx(state.eddington_tensor)


def test_moving_gas_sees_the_moments_of_the_boosted_intensities():
    u = np.array([0.5, -0.3, 0.8])
    state = koral.State(
        LINE, gamma=4 / 3, density=1, pressure=1, velocity=tuple(u),
        intensity=lambda x, n: np.exp(2 * n[0] * n[1] - n[2]),
    )  # fmt: skip
    n, lorentz = state.directions, np.sqrt(1 + u @ u)
    seen = lorentz - n @ u  # each direction's momentum, in the gas's frame
    along = n + np.outer(n @ u / (lorentz + 1) - 1, u)
    weights = state.solid_angles * state.intensity[:, 0]
    assert state.radiation_energy[0] == pytest.approx(weights @ seen**2)
    assert state.radiation_flux[:, 0] == pytest.approx((weights * seen) @ along)


def test_m1_has_an_eddington_tensor_too_but_no_intensities():
    state = koral.State(
        LINE, gamma=4 / 3, density=1, pressure=1, radiation_energy=1, radiation_flux=(0.5, 0, 0)
    )
    assert state.eddington_tensor[0, 0] == pytest.approx(4 / (5 + 2 * np.sqrt(3.25)))
    with pytest.raises(ValueError, match="transport='directions'"):
        _ = state.intensity
    lit = koral.Simulation(state, radiation={"transport": "directions"}).state
    assert lit.eddington_tensor == pytest.approx(state.eddington_tensor, abs=1e-5)


def test_a_run_evaluates_the_intensity_along_its_own_directions():
    directions = koral.Directions(rings=10, azimuths=8)
    beam = directions.nearest(LINE, (1, 1, 0))
    state = vacuum(LINE, lambda x, n: n @ beam > 1 - 1e-9, directions).state
    assert state.radiation_flux[:, 0] / state.radiation_energy[0] == pytest.approx(beam, abs=1e-5)


def test_the_method_brings_its_own_defaults_and_leaves_those_of_m1():
    sim = vacuum(LINE, 1, scheme=koral.Scheme(limiter_theta=1), floors=koral.Floors(lorentz=9))
    assert (sim.scheme.integrator, sim.floors.radiation_lorentz) == ("three_stage", 500)
    assert (koral.Scheme().integrator, koral.Floors().radiation_lorentz) == ("imex", 50)
    with pytest.warns(UserWarning, match="radiation_lorentz is 50"):
        assert vacuum(LINE, 1, floors=koral.Floors(radiation_lorentz=50)).floors == koral.Floors()


def test_a_disc_drops_its_viscosity_and_says_so():
    with pytest.warns(UserWarning, match="replaces the radiative viscosity of 0.1"):
        sim = koral.problems.disc(shape=(16, 8), transport="6x4")
    assert (sim.radiation.transport, sim.radiation.viscosity) == (FEW, 0)
    assert sim.radiation.comptonisation == "photon_conserving"


def lit(**fields):
    return koral.State(LINE, gamma=4 / 3, density=1, pressure=1, **fields)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: koral.Directions(rings=2), "rings must be at least 4"),
        (lambda: koral.Directions(azimuths=6), "multiple of 4"),
        (lambda: koral.Directions(azimuths=256), "at most 128"),
        (lambda: koral.Directions(precision="half"), "precision cannot be"),
        (lambda: FEW.nearest(LINE, (0, 0, 0)), "must have a direction"),
        (lambda: koral.Radiation(transport="direction"), "Did you mean 'directions'"),
        (lambda: koral.Radiation(transport=FEW, viscosity=0.1), "Leave viscosity out"),
        (lambda: koral.problems.disc(transport=FEW, radiation={"viscosity": 1}), "viscosity"),
        (lambda: vacuum(LINE, 1, scheme=koral.Scheme(integrator="imex")), "'imex' cannot"),
        (lambda: vacuum(LINE, 1, scheme={"integrator": "midpoint"}), "'midpoint' cannot"),
        (lambda: vacuum(LINE, 1, scheme={"flux_correction": True}), "with flux_correction"),
        (lambda: small_torus(radiation={"transport": FEW}, boundaries={"r": "reflecting"}), "wall"),
        (
            lambda: vacuum(SHELL, 1, koral.Directions(spacing="radial"), boundaries="reflecting"),
            "spacing='gauss'",
        ),
        (lambda: lit(intensity=1, radiation_energy=1), "not both"),
        (lambda: lit(intensity=lambda x, n: n[0]), "not negative, but is -"),
        (lambda: lit(intensity=lambda x: x), "intensity must be a function of x and n"),
        (lambda: lit(intensity=np.ones((24, 8))), "there are 256 directions"),
        (lambda: lit(radiation_energy=1, directions=FEW), "there is none"),
        (lambda: koral.Simulation(lit(), scheme={"frozen_gas": True}), "the state has none"),
    ],
)
def test_what_cannot_work_is_refused_by_name(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_directions_that_do_not_fit_into_memory_are_refused(monkeypatch):
    monkeypatch.setattr("koral.parallel.host.machine_memory", lambda: 1e7)
    with pytest.raises(MemoryError, match="with these directions"):
        koral.Simulation(stirred_box(), radiation={"transport": "128x128"})
