"""Packets from discs around a black hole: a thin polarised one, and a thick one beside the rays."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from koral._types import Array
from koral.errors import ObservingWarning
from koral.grid import Grid, orbits
from koral.grid.points import Frame
from koral.grid.spacetimes import Kerr
from koral.observing import beaming, monte_carlo
from koral.observing.lattice import Lattice
from koral.observing.photons.births import Row, rows_of
from koral.observing.photons.lamps import Born
from koral.observing.photons.scene import Scene, Tactics
from koral.problems.torus_equilibrium import circular_velocity, stationary_metric
from koral.settings.radiation import Radiation
from koral.state import State
from koral.state.fields import lorentz_factor
from koral.units import Units
from koral.verification.checks import Check
from koral.verification.photons import chandrasekhar
from koral.verification.photons.estimates import Batches, Estimate, agreement, centres, nodes_in
from koral.verification.photons.sources import COLD, SOFT, directions, planck
from koral.verification.telescope import _outside

# For each spin and inclination: L_iso / Mdot; Q / I and U / I in per cent; and the degrees in per
# cent and the angles at the two `COLOURS`
THIN_DISCS = {
    0.0: {75: (0.0256, (-3.57, 0.05), (3.25, 2.99), (89.3, 86.8))},
    0.9: {
        75: (0.0962, (-2.55, 0.29), (2.73, 2.07), (88.8, 82.6)),
        45: (0.190, (-0.62, 0.13), (0.66, 0.38), (85.4, 63.8)),
    },
}
COLOURS = (0.2, 0.6)  # h nu / k T_0
DRAWN = (*COLOURS, 0.02, 0.04, 0.07, 0.12, 0.3, 0.45)
ACCURACY = 0.01  # of that table
EDGE, REACH = 1000.0, 0.1  # the disc's outer radius; the cosines that count for an inclination


class ThinDisc:
    """Novikov and Thorne's, as an opaque core of two very thin cells that shines on both sides."""

    def __init__(self, spin: float) -> None:
        self.spin, self.rim = spin, orbits.innermost_stable_orbit(spin)
        inner = 1.002 * Kerr(spin).horizon
        step = (self.rim / inner) ** (1 / math.ceil(4 * math.log(self.rim / inner)))
        shells = math.ceil(math.log(EDGE / inner, step))  # so that the rim is a face
        lattice = Lattice(_outside(spin, inner * step**shells, (shells, 40), hslope=0.01))
        core = (lattice.centres[0] > self.rim) & (abs(np.arange(40) - 19.5) < 1)[:, None]
        self.scene = Scene(lattice, 0, COLD, core=core)
        self.height = 1.001 * (lattice.faces[1][21] - math.pi / 2)
        self.rings = np.geomspace(self.rim, EDGE, 4001)
        r = centres(self.rings)
        self.flux = orbits.thin_disc_flux(spin, r)
        self.powers = 4 * math.pi * r * np.diff(self.rings) * self.flux

    def births(self, random: np.random.Generator, count: int) -> Array:
        """With a deep atmosphere's light. Each packet's energy stands for its ring's k T."""
        ladder, spin = self.powers.cumsum(), self.spin
        ring = np.searchsorted(ladder, (np.arange(count) + random.random()) / count * ladder[-1])
        r, side = centres(self.rings)[ring], random.choice([-1, 1], count)
        theta, cosine = math.pi / 2 + side * self.height, np.sqrt(random.random(count))
        u_phi = 1 / np.sqrt(r**3 - 3 * r**2 + 2 * spin * r**1.5)
        u = Frame.of(Kerr(spin).metric(r, theta)).to_frame(
            circular_velocity(spin, r, theta, (r**1.5 + spin) * u_phi, u_phi)
        )
        direction = directions(random, side * cosine)[[1, 0, 2]]
        (intensity, degree), energy = chandrasekhar.emerging(cosine), SOFT * self.flux[ring] ** 0.25
        power = intensity * ladder[-1] / count
        rows = rows_of(Born(np.array([r, theta, 0 * r]), u, direction, energy, power))
        f = np.array([direction[2], 0 * r, -direction[0]]) / np.sqrt(1 - cosine**2)
        lean = u / (1 + lorentz_factor(u)) - rows[Row.K : Row.K + 3]
        rows[Row.F : Row.F + 3], rows[Row.DEGREE] = f + (u * f).sum(axis=0) * lean, degree
        return rows

    def seen(self, inclinations: list[int], count: int) -> Batches:
        """I and Q + i U, as (kind, inclination, all light and then each colour)."""

        def sample(random: np.random.Generator) -> Array:
            seen = self.scene.fly(self.births(random, count), random, Tactics()).arrivals.folded()
            off = (seen.cosine - np.cos(np.radians(inclinations))[:, None]) / REACH
            # Unlike a plain bin, this weight is not biased by a slope or a curvature.
            views = (abs(off) < 1) * (9 - 15 * off**2) / (8 * REACH) * seen.power
            shares = planck(np.array(DRAWN)[:, None] * SOFT / seen.energy)
            colours = np.vstack([np.ones_like(seen.energy), shares]).T
            return np.array([views @ colours, 100 * (views * seen.stokes) @ colours])

        return Batches(f"thin disc at {self.spin}", sample)


def polarised_disc(figure: Figure, full: bool) -> Iterator[Check]:
    """The polarisation of a thin disc with a scattering atmosphere, turned by the black hole."""
    (left, right), two = figure.subplots(1, 2), slice(1, 3)
    for spin, views in THIN_DISCS.items():
        run = ThinDisc(spin).seen(list(views), 16384 if full else 512)
        power = run.estimate(lambda sums: sums[0, :, 0].real)
        stokes = run.estimate(lambda sums: (sums[1, :, :1] / sums[0, :, :1]).view(float))
        degrees = run.estimate(lambda sums: abs(sums[1] / sums[0]))
        angles = run.estimate(lambda sums: 90 + np.angle(-sums[1], deg=True) / 2)
        for view, (inclination, (luminosity, q_and_u, degree, angle)) in enumerate(views.items()):
            name, found = f"a = {spin:g}, i = {inclination}", power.at(view).over(luminosity)
            yield from agreement(f"{name}: L over the table's", found, 1, 0.04, slack=ACCURACY)
            slack = ACCURACY * np.abs(q_and_u) + 0.005
            yield from agreement(f"{name}: Q, U, %", stokes.at(view), q_and_u, 0.06, slack=slack)
            found, slack = degrees.at((view, two)), ACCURACY * np.array(degree) + 0.005
            yield from agreement(f"{name}: degrees, %", found, degree, 0.15, slack=slack)
            found, turn = angles.at((view, two)), math.degrees(ACCURACY / 2)
            yield from agreement(f"{name}: angles", found, angle, 3, slack=turn)
            for axes, values, known in ((left, degrees, degree), (right, angles, angle)):
                values.at((view, slice(1, None))).draw(axes, DRAWN, name)
                axes.plot(COLOURS, known, "k_", markersize=16)
    left.set(xscale="log", xlabel=r"$h\nu / k T_0$ (bars: reference)", ylabel="degree, %")
    right.set(xscale="log", xlabel=r"$h\nu / k T_0$", ylabel="angle from the axis, degrees")
    for axes in (left, right):
        axes.set_xticks([0.02, 0.06, *COLOURS], ["0.02", "0.06", *map(str, COLOURS)])
        axes.set_xticks([], minor=True)
    right.legend()


def _opaque_disc(grid: Grid) -> State:
    """It has one temperature, circles the hole, and leaves a funnel 45 degrees wide to the axis."""
    spin, r, theta, units = grid.spin, grid.r, grid.theta, Units(mass=10)
    cylinder = r * np.sin(theta)
    ell, (tt, tz, zz) = cylinder**1.5 / (1 + cylinder), stationary_metric(spin, r, theta)
    u_t, u_phi = np.array([zz + ell * tz, -tz - ell * tt]) / (tz**2 - tt * zz)
    norm, heat = np.sqrt(u_t - ell * u_phi), 1e7 / units.kelvin
    # Rays interpolate its logarithm, and so find the surface on the cells' faces, as packets do.
    density = np.where((r > 4) & (r < 20) & (abs(np.cos(theta)) < math.sqrt(0.5)), 1e-6, 1e-20)
    return State(
        grid, gamma=5 / 3, density=density, pressure=heat * density, units=units,
        velocity=tuple(circular_velocity(spin, r, theta, u_t / norm, u_phi / norm)),
        radiation_energy=units.radiation_constant * heat**4, radiation_flux=(0, 0, 0),
    )  # fmt: skip


def thick_disc_beaming(figure: Figure, full: bool) -> Iterator[Check]:
    """An opaque thick disc's luminosity against inclination, by packets and by backward rays."""
    state = _opaque_disc(_outside(0.9, 26, (128, 96) if full else (64, 48)))
    radiation, edges = Radiation(absorption=1e15, emission_cut=None), np.linspace(1, 0, 6)
    cosine, weights = nodes_in(edges, 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ObservingWarning)  # no run made this radiation
        rays = beaming(state, radiation, np.arccos(cosine.ravel()), progress=False).luminosity
        light = monte_carlo(
            state, radiation, photons=6e5 if full else 4e4, inclinations=np.arccos(edges),
            temperature="run", progress=False,
        )  # fmt: skip
    traced = np.average(rays.reshape(cosine.shape), axis=1, weights=weights)
    found = Estimate(light.total, light.total_error)
    yield from agreement("packets over rays", found.over(traced), 1, 0.025, slack=0.02)
    axes = figure.subplots()
    axes.plot(cosine.ravel(), rays / traced.mean(), "k.-", label="rays")
    found.over(traced.mean()).draw(axes, centres(edges), xerr=0.1)
    axes.set(xlabel="cosine of the inclination", ylabel=r"$L_\mathrm{iso}$ over the rays' mean")
    axes.legend()
