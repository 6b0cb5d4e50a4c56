"""Gas around a black hole: equilibria and steady flows."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from koral._types import Array
from koral.analysis import Disc
from koral.grid.plane import Plane
from koral.problems import atmosphere, bondi, fishbone, michel, monopole
from koral.settings.floors import Floors
from koral.verification.checks import (
    ROUND_OFF,
    Check,
    advanced,
    mean_error,
    order_check,
    plot_convergence,
)

S13 = "Sadowski et al. 2013"
# Accretion rate, outer temperature and pressure ratio; L / L_Edd and its source; the time by which
# the light at r = 1000 is steady.
BONDI_MODELS = [
    ((10, 1e6, 1.2e-4), 6.51e-6, S13, 2500),
    ((1, 1e6, 1.2e-4), 8.73e-8, S13, 2500),
    # S13 gives 3.26e-6, which is more than this gas emits outside r = 3 unless it is heated.
    ((10, 1e5, 1.2e-7), 2.2e-6, "free-free emission outside r = 6", 2500),
    ((10, 1e7, 1.2e-1), 1.45e-5, S13, 6000),
    ((100, 1e6, 1.2e-5), 2.00e-4, S13, 12000),
]


def radiative_atmosphere(figure: Figure, full: bool) -> Iterator[Check]:
    """A static atmosphere at luminosities up to Eddington's."""
    left, right = figure.subplots(1, 2)
    for luminosity in (1e-10, 0.1, 0.5, 1) if full else (0.5,):
        state = advanced(atmosphere.radiative_atmosphere(luminosity), 2e9 if full else 1e8)
        r, density = state.grid.r, state.density / atmosphere.BASE_DENSITY
        exact = atmosphere.exact_density(r, luminosity) / atmosphere.BASE_DENSITY
        drift = np.abs(density - exact).max()
        yield Check(f"L = {luminosity:g}: drift of the density", drift, 0.01, "a second-order code")
        left.semilogy(r, exact, "k-", linewidth=0.8)
        left.semilogy(r, density, ".", label=f"L = {luminosity:g} $L_{{Edd}}$")
        right.plot(r, density - exact)
    left.set(xlabel="r", ylabel="density over the base's")
    left.legend()
    right.set(xlabel="r", ylabel="error")


def radiative_bondi(figure: Figure, full: bool) -> Iterator[Check]:
    """The luminosity of spherical (Bondi) accretion."""
    left, right = figure.subplots(1, 2)
    for model, expected, source, time in BONDI_MODELS if full else BONDI_MODELS[:1]:
        state = advanced(bondi.radiative_bondi(*model, cells=512 if full else 96), time)
        r, label = state.grid.r, f"Mdot = {model[0]:g}, T = {model[1]:.0e}"
        luminosity = (
            -4 * math.pi * r**2 * state.radiation_stress[1, 0] / bondi.UNITS.eddington_luminosity
        )
        ratio = np.interp(1000, r, luminosity) / expected
        factor = max(ratio, 1 / ratio) if ratio > 0 else math.inf
        yield Check(f"{label}: L at r = 1000, factor off", factor, 2, source)
        left.loglog(r, state.temperature, label=label)
        (line,) = right.loglog(r[r < 1500], np.abs(luminosity[r < 1500]))
        right.plot(1000, expected, "x", color=line.get_color())
    left.set(xlabel="r", ylabel="gas temperature (K)")
    left.legend(fontsize="small")
    right.set(xlabel="r", ylabel="|L| / $L_{Edd}$ (x: expected)")


def michel_flow(figure: Figure, full: bool) -> Iterator[Check]:
    """Magnetised Michel flow, with local time stepping."""
    cells, errors = [64, 128, 256] if full else [64, 128], []
    for count in cells:
        simulation = michel.michel_flow((count, count // 4))
        state = advanced(simulation, 100 if full else 30)
        exact = michel.exact_solution(state.grid.r)[0]
        errors.append(mean_error(state.density / exact, 1))
    yield order_check("density", cells, errors)
    yield Check("div B", state.divergence(), ROUND_OFF, "round-off")
    rate = simulation.measure()["accreted_mass"] / state.time
    yield Check("accretion rate", abs(rate / michel.ACCRETION_RATE - 1), 0.01, "exact solution")

    left, right = figure.subplots(1, 2)
    left.loglog(state.grid.r[:, 0], exact[:, 0], "k-", linewidth=0.8)
    left.loglog(state.grid.r[::4], state.density[::4], "C0.", markersize=3)
    left.set(xlabel="r", ylabel="density at all angles")
    plot_convergence(right, cells, errors, "density")


def fishbone_moncrief(figure: Figure, full: bool) -> Iterator[Check]:
    """The Fishbone-Moncrief torus stays in equilibrium, with local time stepping."""
    cells, errors = [64, 128, 256] if full else [64, 128], []
    for count in cells:
        state = advanced(fishbone.fishbone_moncrief((count, count)), 50 if full else 10)
        exact = fishbone.exact_solution(state.grid.r, state.grid.theta)[0]
        bulk = exact > 0.02  # the edge is a kink, where no scheme is second order
        errors.append(mean_error(state.density[bulk], exact[bulk]))
    yield order_check("density in the bulk", cells, errors)

    left, right = figure.subplots(1, 2)
    r, theta = np.ix_(state.grid.faces("r"), state.grid.faces("theta"))
    mesh = left.pcolormesh(r * np.sin(theta), r * np.cos(theta), np.log10(state.density), vmin=-6)
    figure.colorbar(mesh, label=f"log density at t = {state.time:g}")
    left.set(xlabel="R", ylabel="z", aspect="equal", ylim=(-25, 25))
    plot_convergence(right, cells, errors, "density")


def magnetised_fishbone(figure: Figure, full: bool) -> Iterator[Check]:
    """The Fishbone-Moncrief torus winds up a weak loop of field, in 2D and in 3D."""
    cells, time = (128, 50) if full else (48, 10)
    shapes = (cells, cells), (cells, cells, 8)
    for shape, axes in zip(shapes, figure.subplots(1, 2), strict=True):
        simulation, label = fishbone.fishbone_moncrief(shape, beta=100), f"{len(shape)}D"
        start = simulation.state
        beta = 2 * start.pressure.max() / start.b_squared.max()
        yield Check(f"{label}: beta at the start, off", abs(beta / 100 - 1), ROUND_OFF, "as asked")
        state = advanced(simulation, time)
        yield Check(f"{label}: div B", state.divergence(), ROUND_OFF, "round-off")
        change = abs(state.density.max() / start.density.max() - 1)
        yield Check(f"{label}: change of the peak density", change, 0.05, "the field is weak")
        r, theta = np.ix_(state.grid.faces("r"), state.grid.faces("theta"))
        pressure = np.atleast_3d(state.b_squared)[..., 0] / 2 + 1e-30
        mesh = axes.pcolormesh(r * np.sin(theta), r * np.cos(theta), np.log10(pressure), vmin=-8)
        figure.colorbar(mesh, label=f"log magnetic pressure at t = {time}")
        axes.set(xlabel="R", ylabel="z", aspect="equal", xlim=(0, 30), ylim=(-12, 12), title=label)


def _monopole_ratios(spin: float, cells: int, mass_frame: str) -> tuple[Array, Array, Array]:
    """Radii, the efficiency over Blandford and Znajek's, and the gas's part of that."""
    floors = Floors(magnetisation=monopole.MAGNETISATION, mass_frame=mass_frame)
    state = advanced(monopole.spinning_monopole(spin, (cells, cells // 2), floors=floors), 50)
    disc, power = Disc(state), monopole.exact_power(spin)
    enthalpy = state.density + 4 * state.pressure
    current = -state.four_velocity[1] * (enthalpy * state.covariant_velocity[0] + state.density)
    gas = (current * Plane(state.grid).area).sum(axis=1)
    return disc.r, disc.efficiency.net * disc.accretion_rate / power, gas / power


def blandford_znajek(figure: Figure, full: bool) -> Iterator[Check]:
    """The Blandford-Znajek efficiency of a slowly spinning monopole."""
    cells, basis = 192 if full else 96, "lowest order in the spin"
    for axes, spin in zip(figure.subplots(1, 2), (0.3, 0.15) if full else (0.3,), strict=False):
        r, total, gas = _monopole_ratios(spin, cells, "drift")
        ratios = {
            "less the gas's": total - gas,
            "mass_frame='zamo'": _monopole_ratios(spin, cells, "zamo")[1],
        }
        for name, ratio in ratios.items():
            worst = np.abs(ratio[(r > 2) & (r < 10)] - 1).max()
            yield Check(f"a = {spin}: efficiency, r = 2 to 10, {name}", worst, 0.05, basis)
        for name, ratio in ({"all": total} | ratios).items():
            axes.plot(r[r > 2], ratio[r > 2], label=name)
        axes.axhline(1, color="black", linewidth=0.8)
        axes.set(xlabel="r", ylabel="efficiency over Blandford and Znajek's", ylim=(0, 1.3))
        axes.set_title(f"a = {spin}, t = 50", fontsize="medium")
        axes.legend()
