"""Transparent rings that shine, in flat space and around a spinning black hole."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy
from matplotlib.figure import Figure

from koral._types import Array
from koral.grid import Grid
from koral.grid.points import Frame
from koral.grid.spacetimes import Kerr
from koral.settings.radiation import Radiation
from koral.simulation import Simulation
from koral.verification.checks import Check, advanced, relative_error
from koral.verification.transport import geodesics
from koral.verification.transport.both import (
    both,
    compared,
    kerr_grid,
    lit,
    plot_pair,
    polar_axis,
    show_pair,
)

# At p = rho the gas emits its density in each unit of volume and time, and absorbs next to nothing.
GLOW = Radiation(absorption=1e-6, constant=1e6)
FAINT = 1e-12
HOLE = Kerr(0.9)
ZONES = np.linspace(0, math.pi / 2, 5)


class Ring(NamedTuple):
    """Its cross-section is a Gaussian."""

    radius: float
    width: float

    def density(self, r: Array, theta: Array) -> Array:
        """It ends at five widths, beyond which rigid rotation may be faster than light."""
        distance = np.hypot(r * np.sin(theta) - self.radius, r * np.cos(theta)) / self.width
        return np.where(distance < 5, np.exp(-(distance**2) / 2), FAINT)

    def runs(self, grid: Grid, sides: dict[str, Any], **fields: Any) -> list[Simulation]:
        """They start in the dark."""
        gas = {"density": self.density, "pressure": self.density, **fields}
        return both(lit(grid, radiation_energy=FAINT, **gas), sides, GLOW)


FLAT_RING, KERR_RING = Ring(8, 1), Ring(4, 0.4)
OMEGA = 1 / (KERR_RING.radius**1.5 + HOLE.spin)


def shining_ring(figure: Figure, full: bool) -> Iterator[Check]:
    """The radiation on the axis of a ring in flat space, where M1 makes a false jet."""
    theta, poles = polar_axis(32, full)
    grid = Grid.spherical(r=(2, 40, 32), theta=theta)
    runs = FLAT_RING.runs(grid, {"r": "vacuum", "theta": poles})
    maps = [advanced(run, 80).radiation_energy for run in runs]

    # Each cell of the ring is a hoop, and gives dL / (4 pi) over its farthest and nearest distance.
    whole = Grid.spherical(r=(2, 40, 32), theta=(0, math.pi, 32))
    power = FLAT_RING.density(whole.r, whole.theta) * whole.volume
    shining = power > FAINT * whole.volume
    hoops, power = (whole.r * np.exp(1j * whole.theta))[shining], power[shining]  # z + i R
    chosen = (grid.r[:, 0] > 4) & (grid.r[:, 0] < 36)
    r = grid.r[chosen, 0]
    places = r[:, None] * np.exp(1j * grid.theta[0, 0])
    exact = (power / (4 * math.pi * np.abs((places - hoops) * (places - hoops.conj())))).sum(axis=1)
    found = [energy[chosen, 0] for energy in maps]
    errors = [relative_error(energy, exact) for energy in found]
    yield compared("largest error of E on the axis, 4 < r < 36", errors, 0.04, "a sum over hoops")

    *panels, axis = figure.subplots(1, 3, width_ratios=[1, 1, 1.6])
    radius, angle = np.ix_(grid.faces("r"), grid.faces("theta"))
    far = [4 * math.pi * grid.r**2 * energy / power.sum() for energy in maps]
    show_pair(panels, radius * np.sin(angle), radius * np.cos(angle), far, 3, r"$4 \pi r^2 E / L$")
    for axes in panels:
        axes.set(xlabel="R", ylabel="z")
    plot_pair(axis, r, found, exact, xlabel="r", ylabel="E on the axis", yscale="log")


def _rotation(r: Array, theta: Array) -> Array:
    """utilde^i: rigid in the ring, and none outside it."""
    frame = Frame.of(HOLE.metric(r, theta))
    v = geodesics.orbiting(frame, OMEGA) * (KERR_RING.density(r, theta) > FAINT)
    return frame.from_frame(v / np.sqrt(1 - (v**2).sum(axis=0)))


def _by_zone(cosine: Array, power: Array) -> Array:
    """The power in each zone of both hemispheres, over the zone's share of the sky."""
    edges = np.cos(ZONES)[::-1]
    return (np.histogram(np.abs(cosine), edges, weights=power)[0] / np.diff(edges))[::-1]


def traced_ring(edge: float, photons: int) -> tuple[float, float, Array]:
    """The share of the energy that reaches r = edge, its L / E, and that share `_by_zone`."""
    # Halton's points fill the ring and the sky far more evenly than random ones, and need no seed.
    points = scipy.stats.qmc.Halton(4, scramble=False).random(photons + 1)[1:].T
    mu, psi = 2 * points[0] - 1, math.tau * points[1]
    n = np.array([mu, np.sqrt(1 - mu**2) * np.cos(psi), np.sqrt(1 - mu**2) * np.sin(psi)])
    outward, height = KERR_RING.width * scipy.special.ndtri(points[2:])
    r = np.hypot(KERR_RING.radius + outward, height)
    theta = np.arctan2(KERR_RING.radius + outward, height)
    weight = Frame.of(HOLE.metric(r, theta)).sqrtg / r  # dR dz = r dr dtheta
    light = geodesics.emitted(HOLE, r, theta, OMEGA, n, edge)
    power, out = weight * light.energy, np.isfinite(light.cosine)
    specific = (weight * light.angular_momentum)[out].sum() / power[out].sum()
    shares = power[out] / power.sum()
    return shares.sum(), specific, _by_zone(light.cosine[out], shares)


def kerr_ring(figure: Figure, full: bool) -> Iterator[Check]:
    """The radiation that escapes from a ring in orbit around a spinning black hole."""
    grid = kerr_grid((1.25, 30, 40), 32, full, HOLE.spin)
    sides = {"r": ("outflow", "vacuum"), "theta": polar_axis(32, full)[1]}
    shares, specifics, zones = [], [], []
    for run in KERR_RING.runs(grid, sides, velocity=_rotation):
        advanced(run, 95)
        before, state, after = run.measure(), advanced(run, 100), run.measure()
        energy, spin = (
            (after[name] - before[name]) / 5
            for name in ("escaped_energy", "escaped_angular_momentum")
        )
        power = -(state.density * state.covariant_velocity[0] * grid.volume).sum()
        leaving = -state.radiation_stress[1, 0, -1] * grid.volume[-1]
        shares.append(energy / power)
        specifics.append(spin / energy)
        zones.append(_by_zone(np.cos(grid.theta[-1]), shares[-1] * leaving / leaving.sum()))

    share, specific, beaming = traced_ring(grid.r[-1, 0], 300_000 if full else 30_000)
    for what, found, exact, bound, basis in (
        ("share of the energy that escapes", shares, share, 0.03, f"geodesics give {share:.3f}"),
        ("its L / E", specifics, specific, 0.02, f"geodesics give {specific:.3f}"),
        ("its share in the worst of four zones", zones, beaming, 0.06, "geodesics"),
    ):
        yield compared(f"{what}, off", [relative_error(x, exact) for x in found], bound, basis)
    figure.set_size_inches(6, 3.8)
    plot_pair(
        figure.subplots(), np.degrees(ZONES[1:] + ZONES[:-1]) / 2, zones, beaming,
        xlabel="middle of the zone, in degrees from the pole",
        ylabel="escaping power over an even spread of all",
    )  # fmt: skip
