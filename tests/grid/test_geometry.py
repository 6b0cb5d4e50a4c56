"""Grids, metrics and the fields that a State reads back."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import TWO_PI, kerr_schild

import koral
from koral._core.model import Variable
from koral.grid.axes import Axis, Logarithmic, Uniform
from koral.grid.spacetimes import Metric, Spacetime, Spherical

KERR = koral.Grid.kerr(0.9, r=(1.3, 30, 24), theta=(0.005, np.pi - 0.005, 14), phi=(0, TWO_PI, 6))


def swirling_state():
    return koral.State(
        KERR,
        gamma=1.4,
        density=lambda r, theta, phi: r**-1.5 * (2 + np.cos(phi)),
        pressure=1e-2,
        velocity=lambda r, theta, phi: (-0.3 + 0 * r, 0.2 / r, 0.5 / r),
        vector_potential=lambda r, theta, phi: (
            0.1 * np.sin(theta) * np.cos(phi),
            0.01 * r * np.sin(phi),
            0.01 * (r * np.sin(theta)) ** 2,
        ),
        radiation_energy=0.2,
        radiation_flux=(0.05, -0.1, 0.12),
    )


def test_fields_read_back_as_given():
    state = swirling_state()
    assert state.density == pytest.approx(KERR.r**-1.5 * (2 + np.cos(KERR.phi)), rel=1e-14)
    assert state.velocity[1] == pytest.approx(0.2 / KERR.r, rel=1e-14)
    assert state.radiation_energy == pytest.approx(0.2, rel=1e-13)
    assert state.radiation_flux[:, 3, 4, 5] == pytest.approx([0.05, -0.1, 0.12], rel=1e-13)
    assert state.divergence() < 1e-14
    with pytest.raises(ValueError, match="read-only"):
        state.density[0] = 1


def test_derived_fields_obey_their_definitions():
    state, g = swirling_state(), kerr_schild(0.9, KERR.r, KERR.theta)
    u, b = state.four_velocity, state.magnetic_four_vector
    u_low, b_low = (np.einsum("mn...,n...->m...", g, vector) for vector in (u, b))
    assert (u * u_low).sum(axis=0) == pytest.approx(-1)
    assert state.covariant_velocity == pytest.approx(u_low)
    assert state.magnetic_field == pytest.approx(b[1:] * u[0] - b[0] * u[1:])
    assert state.b_squared == pytest.approx((b * b_low).sum(axis=0))
    inertia = state.density + 3.5 * state.pressure + state.b_squared
    delta = np.eye(4).reshape(4, 4, 1, 1, 1)
    stress = inertia * u[:, None] * u_low + (state.pressure + state.b_squared / 2) * delta
    assert state.gas_stress == pytest.approx(stress - b[:, None] * b_low)
    energy = np.einsum("mn...,m...,n...->...", state.radiation_stress, u_low, u)
    assert energy == pytest.approx(0.2)


def test_a_vector_potential_gives_its_curl():
    grid = koral.Grid.kerr(0, r=(1.8, 30, 64), theta=(0, np.pi, 64))
    state = koral.State(
        grid, gamma=1.4, density=1, pressure=1,
        vector_potential=lambda r, theta: (0, 0, (r * np.sin(theta)) ** 2 / 2),
    )  # fmt: skip
    vertical = np.array([np.cos(grid.theta), -np.sin(grid.theta) / grid.r])
    assert state.magnetic_field[:2, :, 2:-2] == pytest.approx(vertical[..., 2:-2], abs=0.02)


def test_divergence_sees_a_broken_field_at_a_pole():
    state = swirling_state()
    state._cells[Variable.FIELD + 1, :, 0] += 1e-3
    assert state.divergence() > 1e-6


@dataclass(frozen=True)
class Conical(Spacetime):
    """A spacetime that the package does not know: static, and not flat."""

    def metric(self, r, theta):
        return Metric(-1.0, 0, 0, 1 + 1 / r, 0, r**2, (r * np.sin(theta) * (1 + 1 / r)) ** 2)


@dataclass(frozen=True)
class Squared(Uniform):
    def to_user(self, x):
        return x**2

    def stretch(self, x):
        return 2 * x

    def to_code(self, position):
        return position**0.5


@pytest.mark.parametrize(
    "grid",
    [
        koral.Grid.spherical(r=(1, 20, 16), theta=(0, np.pi, 12), phi=(0, TWO_PI, 4)),
        koral.Grid.spherical(r=(1, 20, 16), phi=(0, 1, 9)),
        koral.Grid.spherical(r=(1, 20, 16)),
        koral.Grid(Conical(), (Axis(0, 1, 9, 16, Logarithmic()), Axis(1, 0.3, 2, 9))),
        koral.Grid(Spherical(), (Axis(0, 1, 9, 16, Squared()), Axis(1, 0.3, 2, 9))),
    ],
    ids=["3D", "plane", "1D", "new spacetime", "new map"],
)
def test_uniform_pressure_exerts_no_force(grid):
    state = koral.State(grid, gamma=5 / 3, density=1, pressure=1, radiation_energy=2)
    sim = koral.Simulation(state, boundaries={"r": "outflow"})
    sim.run(steps=10)
    assert np.abs(sim.state.velocity).max() < 1e-13
    assert np.abs(sim.state.radiation_flux).max() < 1e-13


def test_cell_volumes_add_up_to_the_shell():
    for angles in ({}, {"theta": (0, np.pi, 200)}):
        grid = koral.Grid.spherical(r=(1, 2, 200), **angles)
        assert grid.volume.sum() == pytest.approx(4 * np.pi * 7 / 3, rel=1e-4)
