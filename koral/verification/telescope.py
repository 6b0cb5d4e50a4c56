"""Rays against known answers: the shadow, synchrotron-like clouds, a thin disc and atmospheres."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.path import Path
from scipy.spatial import KDTree

from koral._types import Array
from koral.grid import Grid, orbits
from koral.grid.spacetimes import Kerr
from koral.observing import Camera, beaming, colours
from koral.observing.camera import Sky, spiral
from koral.observing.medium import Medium
from koral.observing.rays import Fate, Rays
from koral.parallel.threads import default_threads
from koral.problems.torus_equilibrium import circular_velocity, stationary_metric
from koral.settings.radiation import Radiation
from koral.simulation import Simulation
from koral.state import State
from koral.verification.checks import Check, advanced, relative_error

# Gold et al. (2020): spin, absorption A, spectral index, flatness, rotation, and the flux in Jy
GOLD = [
    (0.9, 0, -3, 0, 0, 1.6465),
    (0.0, 0, -2, 0, 1, 1.4360),
    (0.9, 0, 0, 10 / 3, 1, 0.4418),
    (0.9, 1e5, 0, 10 / 3, 1, 0.2710),
    (0.9, 1e6, 0, 100 / 3, 1, 0.0255),
]
GOLD_LENGTH, GOLD_DISTANCE = 6e11, 2.4e22  # cm
# spin, inclination in degrees, L_iso / Mdot, and h nu / (k T_0) at the peak of nu L_nu
THIN_DISCS = [
    (0.0, 30, 0.0843, 0.130),
    (0.0, 75, 0.0348, 0.156),
    (0.9, 30, 0.181, 0.228),
    (0.9, 75, 0.117, 0.384),
]
SLAB = {0.0: 0.3248, 0.5: 0.8920, 1.0: 1.3252}  # pi I / F against the cosine


def _rays(sky: Sky, grid: Grid) -> Rays:
    return Rays(sky, grid.spin, default_threads())


def _outside(spin: float, outer: float, cells: tuple[int, int], hslope: float = 1.0) -> Grid:
    """From between the horizon and where rays end, since circling gas cannot lie inside it."""
    spans = {"r": (1.002 * Kerr(spin).horizon, outer, cells[0]), "theta": (0, math.pi, cells[1])}
    return Grid._build(Kerr(spin), spans, hslope)


def _circling(grid: Grid, ell: Array) -> Array:
    """The velocity in the normal observer's frame, for u_mu along (-1, 0, 0, ell)."""
    tt, tz, zz = stationary_metric(grid.spin, grid.r, grid.theta)
    u_t, u_phi = np.array([zz + ell * tz, -tz - ell * tt]) / (tz**2 - tt * zz)
    norm = np.sqrt(u_t - ell * u_phi)
    velocity = circular_velocity(grid.spin, grid.r, grid.theta, u_t / norm, u_phi / norm)
    return grid.points().frame.to_frame(velocity)


def bardeen_curve(a: float, inclination: float) -> Array:
    """The shadow's rim, as (point, alpha or beta), from the orbits of light at constant r."""
    if a == 0:
        turn = np.linspace(0, math.tau, 4000)
        return math.sqrt(27) * np.stack([np.cos(turn), np.sin(turn)], axis=1)
    r = np.linspace(Kerr(a).horizon, 4, 400_000)
    ell = -(r**3 - 3 * r**2 + a**2 * (r + 1)) / (a * (r - 1))
    q = -(r**3) * (r * (r - 3) ** 2 - 4 * a**2) / (a * (r - 1)) ** 2
    square = q + (a * math.cos(inclination)) ** 2 - (ell / math.tan(inclination)) ** 2
    alpha, beta = -ell[square > 0] / math.sin(inclination), np.sqrt(square[square > 0])
    upper = np.stack([alpha, beta], axis=1)[np.r_[:200, 200 : len(beta) - 200 : 50, -200:0]]
    return np.concatenate([upper, upper[::-1] * [1, -1]])


def black_hole_shadow(figure: Figure, full: bool) -> Iterator[Check]:
    """The rays that end on the horizon, against the curve of Bardeen (1973)."""
    views = [(0.0, 30), (0.9, 60), (-0.99, 90)]
    for (spin, degrees), axes in zip(views, figure.subplots(1, 3), strict=True):
        camera = Camera(math.radians(degrees), width=16, pixels=256 if full else 48)
        grid, sky = _outside(spin, 20, (16, 8)), camera._sky()
        captured = _rays(sky, grid).through(Medium.of_values(grid, {})).met(Fate.CAPTURED)
        rim, pixels = bardeen_curve(spin, camera.inclination), np.stack(sky[:2], axis=1)
        wrong = pixels[captured != Path(rim).contains_points(pixels)]
        off = KDTree(rim).query(wrong)[0].max(initial=0) * camera.pixels / camera.width
        yield Check(f"a = {spin:g}: farthest wrong pixel from the rim", off, 1, "one pixel")
        shown = captured.reshape(camera.pixels, -1)
        axes.imshow(shown, origin="lower", extent=(-8, 8, -8, 8), cmap="Greys")
        axes.plot(*rim.T, color="tab:orange", linewidth=1)
        axes.set(xlabel=r"$\alpha$", title=f"a = {spin:g}, i = {degrees}°")


def gold_clouds(figure: Figure, full: bool) -> Iterator[Check]:
    """The five analytic clouds with which Gold et al. (2020) compared ray tracers."""
    camera = Camera(math.radians(60), width=30, pixels=128 if full else 40)
    for number, (model, axes) in enumerate(zip(GOLD, figure.subplots(1, 5), strict=True), start=1):
        spin, absorption, index, flatness, rotation, published = model
        grid = _outside(spin, 80, (256, 192) if full else (128, 96), hslope=0.3)
        cylinder = grid.r * np.sin(grid.theta)
        density = 3e-18 * np.exp(-((grid.r / 10) ** 2 + (flatness * np.cos(grid.theta)) ** 2) / 2)
        absorption = absorption or 1e-3  # an optical depth of 1e-7
        values = {
            "extinction": absorption * density * GOLD_LENGTH,
            "thermal": 1 / absorption,
            "gas_velocity": _circling(grid, rotation * cylinder**1.5 / (1 + cylinder)),
        }
        # The source goes as nu^2.5, and I_nu dims by one power less than I.
        medium = Medium.of_values(grid, values, slopes=(-index - 2.5, 3.5))
        rays = _rays(camera._sky(), grid).through(medium)
        flux = 1e23 * rays.luminosities()[0] / (4 * math.pi) * (GOLD_LENGTH / GOLD_DISTANCE) ** 2
        yield Check(f"model {number}: flux", relative_error(flux, published), 0.02, "as ipole's")
        axes.imshow(rays.intensity.reshape(camera.pixels, -1), origin="lower", cmap="afmhot")
        axes.set(title=f"{flux:.4f} Jy ({published})", xticks=[], yticks=[])


def novikov_thorne(figure: Figure, full: bool) -> Iterator[Check]:
    """The luminosity and the spectrum of a thin disc of blackbodies, out to r = 1000."""
    axes, kelvin, ratios = figure.subplots(), 1e7, np.geomspace(0.01, 3, 1200)
    for spin, degrees, luminosity, peak in THIN_DISCS:
        grid = _outside(spin, 1200, (400 if full else 250, 64), hslope=0.01)
        flux, orbit = (
            orbits.thin_disc_flux(spin, grid.r),
            grid.r.clip(orbits.innermost_stable_orbit(spin)),
        )
        is_disc = (flux > 0) & (grid.r < 1000) & (abs(np.arange(64) - 31.5) < 1)
        ell = (orbit**2 - 2 * spin * orbit**0.5 + spin**2) / (orbit**1.5 - 2 * orbit**0.5 + spin)
        values = {
            "extinction": 1e30 * is_disc,
            "thermal": flux / math.pi,
            "thermal_colour": kelvin * flux**0.25,
            "gas_velocity": _circling(grid, ell * (flux > 0) * np.sin(grid.theta) ** 2),
        }
        sky = spiral(grid, math.radians(degrees), 0, 16384 if full else 4096)
        light = _rays(sky, grid).colours_through(Medium.of_values(grid, values))
        spectrum = colours.spread(light, ratios * kelvin * colours.KEV_PER_KELVIN)
        name, basis = f"a = {spin:g}, i = {degrees}", "a separate integration, good to 1%"
        yield Check(f"{name}: luminosity", relative_error(light.sum(), luminosity), 0.02, basis)
        yield Check(f"{name}: peak", relative_error(ratios[spectrum.argmax()], peak), 0.02, basis)
        axes.loglog(ratios, spectrum, label=name)
    axes.set(xlabel=r"$h\nu / k T_0$", ylabel=r"$\nu L_\nu / \dot M c^2$", ylim=(1e-3, 0.2))
    axes.legend()


def _slab_moments(depth: Array) -> tuple[Array, Array]:
    """E / F and P / F of M1 in a deep scattering slab, where P / F = tau + sqrt(3) / 2."""
    pressure = depth + math.sqrt(3) / 2
    return (5 * pressure + 2 * np.sqrt(4 * pressure**2 - 3 + 1e-15)) / 3, pressure


def _slab_intensity(cosine: float) -> float:
    """pi I / F, by quadrature along the ray."""
    root = np.linspace(0, 6, 4001)  # of the optical depth along it
    energy, pressure = _slab_moments(cosine * root**2)
    along = pressure * cosine**2 + (energy - pressure) / 2 * (1 - cosine**2)
    return float(np.trapezoid(3 / 16 * (energy + along) * np.exp(-(root**2)) * 2 * root, root))


def limb_darkening(figure: Figure, full: bool) -> Iterator[Check]:
    """A deep scattering atmosphere with M1's exact radiation, thin enough to be planar."""
    height, cosines = 1e-7, np.array([0.01, 0.03, *np.linspace(0.1, 1, 10)])
    r = (1 - 4 * height, 1 + 16 * height, 400 if full else 200)
    grid = Grid.spherical(r=r, theta=(0, math.pi, 2))
    depth = np.exp((1 - grid.r) / height)
    state = State(
        grid, gamma=5 / 3, density=depth / height, pressure=1e-9 * depth,
        radiation_energy=_slab_moments(depth)[0], radiation_flux=(1, 0, 0),
    )  # fmt: skip
    sky = Sky.of(np.sqrt(1 - cosines**2), 0, 1, 1, 0)
    found = math.pi * _rays(sky, grid).through(Medium.of(state, Radiation(scattering=1))).intensity
    exact = [_slab_intensity(cosine) for cosine in cosines]
    known = relative_error([_slab_intensity(cosine) for cosine in SLAB], list(SLAB.values()))
    yield Check("the quadrature, at cosines 0, 0.5 and 1", known, 1e-3, "tabulated values")
    yield Check("intensity, at cosines from 0.01 to 1", relative_error(found, exact), 0.01, "1%")
    axes = figure.subplots()
    axes.plot(cosines, exact, "k-", label="quadrature")
    axes.plot(cosines, found, "o", label="rays")
    axes.set(xlabel="cosine to the normal", ylabel=r"$\pi I / F$")
    axes.legend()


def sum_rule(figure: Figure, full: bool) -> Iterator[Check]:
    """A sphere of heavy gas scatters a central source; rays must give M1's luminosity."""
    cells, radiation = 128 if full else 64, Radiation(scattering=90)
    fields: dict[str, Any] = {"gamma": 5 / 3, "radiation_flux": (0, 0, 0)}
    state = State(
        Grid.spherical(r=(1, 30, cells)), density=lambda r: r**-4, pressure=lambda r: 1e-8 * r**-4,
        radiation_energy=lambda r: 1e-15 * r**-5, **fields,
    )  # fmt: skip
    run = Simulation(state, boundaries={"r": ("fixed", "vacuum")}, radiation=radiation)
    line = advanced(run, 150 if full else 100)
    names = ("density", "pressure", "radiation_energy", "radiation_flux")
    fields |= {name: np.repeat(getattr(line, name)[..., None], 8, axis=-1) for name in names}
    sphere = State(Grid.spherical(r=(1, 30, cells), theta=(0, math.pi, 8)), **fields)
    seen = beaming(sphere, radiation, progress=False)
    carried = 4 * math.pi * line.grid.r**2 * line.radiation_flux[0]
    yield Check("traced over M1 luminosity", abs(seen.quality.luminosity_ratio - 1), 0.05, "5%")
    yield Check("likewise from each side", relative_error(seen.luminosity, carried[-3]), 0.05, "5%")
    axes = figure.subplots()
    axes.semilogx(line.grid.r, carried / carried[-3], label="M1")
    axes.axhline(seen.luminosity.mean() / carried[-3], color="k", linestyle="--", label="rays")
    axes.set(xlabel="r", ylabel="luminosity over that at the edge", ylim=(0.8, 1.2))
    axes.legend()
