"""Radiative transfer through gas that hardly moves: pulses, shadows and beams."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from koral._types import Array
from koral.problems import beams, pulses, shadows
from koral.settings.scheme import Scheme
from koral.state import State
from koral.verification.checks import Check, advanced, mean_error


def _energy(state: State) -> Array:
    return -state.radiation_stress[0, 0]


def thin_pulse(figure: Figure, full: bool) -> Iterator[Check]:
    """A pulse of radiation that expands freely in 3D."""
    simulation = pulses.thin_pulse(51 if full else 35)
    grid = simulation.grid
    radius = np.sqrt(grid.x**2 + grid.y**2 + grid.z**2)
    cell, start = grid.x[1, 0, 0] - grid.x[0, 0, 0], _energy(simulation.state).sum()
    left, right = figure.subplots(1, 2)
    shell = (radius / cell).round().astype(int).ravel()
    radii, columns = [], []
    for time in (15, 35):
        energy = _energy(advanced(simulation, time))
        radii.append((energy * radius).sum() / energy.sum())
        profile = np.bincount(shell, energy.ravel()) / np.maximum(np.bincount(shell), 1)
        columns.append(profile.sum())
        r = cell * np.arange(len(profile))
        right.plot(r, profile * r**2 / (start * cell**3), ".-", label=f"t = {time}")
    allowed = simulation.steps * Scheme().implicit_tolerance  # what the gas may take by mistake
    yield Check("change of energy", abs(energy.sum() / start - 1), allowed, "implicit tolerance")
    lag = abs(radii[1] - radii[0] - 20) / cell
    yield Check("the shell's lag behind light, in cells", lag, 1, "one cell")
    # The grid widens the shell, so its height times its width is what falls as 1 / r^2.
    power = math.log(columns[0] / columns[1]) / math.log(radii[1] / radii[0])
    yield Check(
        "power of r with which the shell fades, less 2", abs(power - 2), 0.2, "its width over r"
    )

    middle = len(energy) // 2
    mesh = left.pcolormesh(grid.x[..., 0], grid.y[..., 0], energy[..., middle] / pulses.BACKGROUND)
    figure.colorbar(mesh, label="E over the background, t = 35")
    left.set(xlabel="x", ylabel="y", aspect="equal")
    right.set(xlabel="r", ylabel="$r^2 E$ / total", xlim=(0, 50))
    right.legend()


def thick_pulse(figure: Figure, full: bool) -> Iterator[Check]:
    """A pulse of radiation that diffuses, at an optical depth of 1000 in each cell."""
    left, right = figure.subplots(1, 2)
    simulation = pulses.thick_pulse()
    x, fine_x = simulation.grid.x, np.linspace(-15, 15, 301)
    for time in (3e3, 1e4, 3e4, 1e5) if full else (3e3,):
        energy, exact = _energy(advanced(simulation, time)), pulses.diffused_energy(x, time)
        error = mean_error(energy, exact) / exact.mean()
        yield Check(f"energy at t = {time:g}", error, 0.05, "the paper's scheme has 4.6%")
        left.plot(
            fine_x, pulses.diffused_energy(fine_x, time) / pulses.BACKGROUND, "k-", linewidth=0.8
        )
        left.plot(x, energy / pulses.BACKGROUND, ".", label=f"t = {time:g}")
    left.set(xlabel="x", ylabel="E over the background", xlim=(-15, 15))
    left.legend()

    state = advanced(pulses.thick_pulse(808), 3e3 if full else 100)
    x, flux = state.grid.x, state.radiation_flux[0]
    exact = -np.gradient(pulses.diffused_energy(x, state.time), x) / (3 * pulses.THICK_OPACITY)
    error = np.abs(flux - exact).max() / exact.max()
    yield Check("stored flux against -grad E / 3 chi, 808 cells", error, 0.05, "diffusion limit")
    right.plot(x, exact / pulses.BACKGROUND, "k-", linewidth=0.8, label="diffusion")
    right.plot(x, flux / pulses.BACKGROUND, ".", markersize=2, label="stored")
    right.set(xlabel="x", ylabel="F over the background's E", xlim=(-15, 15))
    right.legend()


def _show(axes: Any, state: State, values: Array, title: str, top: float) -> None:
    mesh = axes.pcolormesh(state.grid.x, state.grid.y, values, cmap="inferno", vmin=0, vmax=top)
    axes.figure.colorbar(mesh, label="E over the beam's")
    axes.set(xlabel="x", ylabel="y", aspect="equal", title=title)


def single_shadow(figure: Figure, full: bool) -> Iterator[Check]:
    """The shadow of an opaque blob."""
    state = advanced(shadows.single_shadow(), 10)
    energy, y = _energy(state) / shadows.BEAM_ENERGY, state.grid.y[-1]
    upper = y > 0
    edge = np.interp(0.5, np.maximum.accumulate(energy[-1, upper]), y[upper])
    yield Check(
        "half-light edge off 0.563, in cells", abs(edge - 0.563) / (y[1] - y[0]), 1, "one cell"
    )
    yield Check("light in the umbra", energy[-1, np.abs(y) < 0.3].max(), 1e-3, "exact: none")
    yield Check("beam beside the shadow", abs(energy[-1, -1] - 1), 0.01, "exact: undimmed")

    figure.set_size_inches(11, 3.2)
    left, right = figure.subplots(1, 2, width_ratios=[2, 1])
    _show(left, state, energy, "t = 10", 1)
    right.plot(y, shadows.transmission(state.grid.x[-1], y), "k-", linewidth=0.8)
    right.plot(y, energy[-1], ".")
    right.set(xlabel="y", ylabel="E at the far end")


def double_shadow(figure: Figure, full: bool) -> Iterator[Check]:
    """Two beams that cross, which M1 cannot describe: it merges them into one."""
    state = advanced(shadows.double_shadow(), 20 if full else 10)
    x, y, slope = state.grid.x, state.grid.y, shadows.DOUBLE_SLOPE
    energy = _energy(state) / shadows.BEAM_ENERGY
    rays = np.zeros_like(energy)
    for height in (y, -y):  # the beam, and its mirror image
        along, across = ((x - slope * height), (height + slope * x)) / np.hypot(1, slope)
        rays += (height + slope * (x + 6) > 0.3) * shadows.transmission(along, across)
    alone = (x < -5.25) & (y > 0.8)  # upstream of where the beam first meets its image
    yield Check(
        "where one beam shines alone", np.abs(energy - rays)[alone].max(), 0.01, "exact rays"
    )
    umbra = (np.abs(x - 0.4) < 0.2) & (y < 0.15)
    yield Check(
        "light in the umbra", energy[umbra].max(), 0.1, "qualitative: M1 has no exact answer"
    )

    figure.set_size_inches(10, 4.4)
    upper, lower = figure.subplots(2, 1)
    _show(upper, state, energy, "M1: the beams merge where they meet", 3)
    _show(lower, state, rays, "the true answer: the beams pass through each other", 3)


def light_beams(figure: Figure, full: bool) -> Iterator[Check]:
    """Beams of radiation near a black hole, against null geodesics."""
    radii = (3, 6, 16) if full else (3, 6)
    figure.set_size_inches(11, 3.8)
    for axes, radius in zip(figure.subplots(1, len(radii)), radii, strict=True):
        state = advanced(beams.light_beam(radius), 3 * radius)
        r, phi = state.grid.r, state.grid.phi
        flux = -state.radiation_stress[3, 0] * state.grid.volume
        followed = phi[0] <= 3 * math.pi / 16
        centroid = ((flux * r).sum(axis=0) / flux.sum(axis=0))[followed]
        offset = np.log(centroid / beams.ray(radius, phi[0, followed])) / math.log(
            r[1, 0] / r[0, 0]
        )
        bound = 0.3 if radius == 3 else 2
        yield Check(
            f"r = {radius}: centroid off the ray, in cells",
            np.abs(offset).max(),
            bound,
            "another M1 code",
        )

        edge_r, edge_phi = np.ix_(state.grid.faces("r"), state.grid.faces("phi"))
        axes.pcolormesh(
            edge_r * np.cos(edge_phi), edge_r * np.sin(edge_phi), _energy(state), cmap="inferno"
        )
        angle = np.linspace(0, math.pi / 2, 200)
        for start in np.array([-1, 0, 1]) * beams.BEAMS[radius][0] + radius:
            path = beams.ray(start, angle)
            path[np.maximum.accumulate((path > edge_r.max()) | (path < edge_r.min()))] = np.nan
            axes.plot(path * np.cos(angle), path * np.sin(angle), "c--", linewidth=0.8)
        axes.set(xlabel="x", ylabel="y", aspect="equal", title=f"r = {radius}; dashed: geodesics")
