"""Shock tubes without radiation, and the Orszag-Tang vortex."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from koral._types import Array
from koral.problems import TUBES, shock_tube, vortex
from koral.problems.riemann import hydrodynamic_solution
from koral.problems.shock_tubes import RYU_JONES_SCALE
from koral.state import State
from koral.verification.checks import ROUND_OFF, Check, advanced, mean_error, reference_text

PLATEAU = 0.01  # the jump conditions hold exactly, so this leaves room only for ringing


def finished_tube(name: str, cells: int | None = None) -> State:
    """A tube at its end time."""
    return advanced(shock_tube(name, cells), TUBES[name].end_time)


def _newtonian(state: State) -> dict[str, Array]:
    velocity, field = state.velocity * RYU_JONES_SCALE, state.magnetic_field * RYU_JONES_SCALE
    pressure = state.pressure * RYU_JONES_SCALE**2
    return {
        "rho": state.density,
        "vx": velocity[0],
        "vy": velocity[1],
        "By": field[1],
        "p": pressure,
    }


def _compare(axes: Any, x: Array, values: Array, exact: Array, label: str) -> None:
    axes.plot(x, exact, "k-", linewidth=0.8)
    axes.plot(x, values, ".", markersize=2.5)
    axes.set(xlabel="x", ylabel=label)


def ryu_jones(figure: Figure, full: bool) -> Iterator[Check]:
    """The magnetic shock tubes 2a and 5a of the paper's Section 4.2."""
    figure.set_size_inches(13, 5.5)
    upper, lower = figure.subplots(2, 5)
    state = finished_tube("ryu_jones_2a")
    x, ours = state.grid.x, _newtonian(state)
    exact = json.loads(reference_text("ryu_jones_2a.json"))
    jumps = 0.5 + np.array(exact["speeds"]) * state.time / RYU_JONES_SCALE
    edges = np.concatenate([[0], jumps, [1]])
    middles = (edges[1:] + edges[:-1]) / 2
    for name in ("rho", "p", "By"):
        worst = np.abs(np.interp(middles, x, ours[name]) / exact[name] - 1).max()
        yield Check(f"2a: {name} in the middle of the plateaus", worst, PLATEAU, "exact solution")
    for axes, (name, values) in zip(upper, ours.items(), strict=True):
        _compare(axes, x, values, np.array(exact[name])[np.searchsorted(jumps, x)], f"2a: {name}")

    ours = _newtonian(finished_tube("ryu_jones_5a"))
    reference = np.loadtxt(reference_text("ryu_jones_5a.csv").splitlines(), delimiter=",").T
    error = mean_error(ours["rho"], reference[0])
    yield Check("5a: mean density error", error, 5e-3, "an HLL code has 3.5e-3")
    for axes, (name, values), fine in zip(lower, ours.items(), reference, strict=True):
        _compare(axes, x, values, fine, f"5a: {name}")


def relativistic_tube(figure: Figure, full: bool) -> Iterator[Check]:
    """The relativistic hydrodynamic shock tube."""
    state = finished_tube("relativistic")
    x = state.grid.x
    ours = state.density, state.pressure, state.velocity[0] / state.lorentz_factor
    exact = hydrodynamic_solution(TUBES["relativistic"], x, state.time)
    middles = np.array([0.44, 0.77]) * state.time  # on either side of the contact
    figure.set_size_inches(11, 3.3)
    names = ("density", "pressure", "velocity")
    for axes, name, values, truth in zip(figure.subplots(1, 3), names, ours, exact, strict=True):
        worst = np.abs(np.interp(middles, x, values) / np.interp(middles, x, truth) - 1).max()
        yield Check(f"{name} in the middle of the plateaus", worst, PLATEAU, "exact solution")
        _compare(axes, x, values, truth, name)


def _halved(values: Array) -> Array:
    return (values[::2] + values[1::2]) / 2


def _single_shock(name: str, state: State, speed: float) -> tuple[Check, Array]:
    tube, x = TUBES[name], state.grid.x
    left, right = tube.left["density"], tube.right["density"]
    position = x[np.argmax(state.density > (left + right) / 2)] - (x[1] - x[0]) / 2
    error = abs(position / (speed * state.time) - 1)
    check = Check(f"{name}: speed", error, 0.04, "its states give 2%, and a cell 2%")
    return check, np.where(x < speed * state.time, float(left), float(right))


def _converging(name: str, state: State) -> tuple[Check, Array]:
    tube = TUBES[name]
    finer = finished_tube(name, 2 * tube.cells)
    if name == "komissarov_1":  # the field is along the tube and exerts no force
        truth = [hydrodynamic_solution(tube, run.grid.x, run.time)[0] for run in (state, finer)]
        best = truth[0]
    else:
        truth = [_halved(finer.density), _halved(finished_tube(name, 4 * tube.cells).density)]
        best = _halved(truth[1])
    order = math.log2(mean_error(state.density, truth[0]) / mean_error(finer.density, truth[1]))
    return Check(f"{name}: order", order, 0.5, "a contact gives 1/2 to 2/3", at_least=True), best


def komissarov(figure: Figure, full: bool) -> Iterator[Check]:
    """Komissarov's seven magnetised shock tubes."""
    shock_speeds = {"komissarov_fast_shock": 0.2, "komissarov_slow_shock": 0.5}
    figure.set_size_inches(13, 5.5)
    panels = figure.subplots(2, 4).ravel()
    panels[-1].remove()
    names = [name for name in TUBES if name.startswith("komissarov_")]
    for axes, name in zip(panels, names, strict=False):
        state = finished_tube(name)
        if name in shock_speeds:
            check, reference = _single_shock(name, state, shock_speeds[name])
        else:
            check, reference = _converging(name, state)
        yield check
        _compare(axes, state.grid.x, state.density, reference, "density")
        axes.set_title(name, fontsize="medium")


def orszag_tang(figure: Figure, full: bool) -> Iterator[Check]:
    """The Orszag-Tang vortex of the paper's Section 4.3."""
    simulation = vortex.orszag_tang(640 if full else 64)
    before = simulation.measure()
    state = advanced(simulation, 50)
    density, after = state.density, simulation.measure()
    yield Check("div B", state.divergence(), ROUND_OFF, "round-off")
    for total in ("mass", "energy"):
        yield Check(
            f"change of {total}", abs(after[total] / before[total] - 1), ROUND_OFF, "round-off"
        )
    asymmetry = np.abs(density / density[::-1, ::-1] - 1).max()
    yield Check("point symmetry", asymmetry, 1e-8, "round-off, grown by the flow")

    figure.set_size_inches(11, 4.5)
    left, right = figure.subplots(1, 2)
    x, y = state.grid.x, state.grid.y
    figure.colorbar(left.pcolormesh(x, y, density, rasterized=True), label="density")
    left.contour(x, y, state.b_squared, 6, colors="white", linewidths=0.4)
    left.axhline(0.75, color="black", linestyle="--")
    left.set(xlabel="x", ylabel="y", aspect="equal", title="contours: magnetic pressure")
    row = 3 * len(density) // 4
    right.plot(x[:, 0], 4 * math.pi * density[:, row - 1 : row + 1].mean(axis=1))
    right.set(xlabel="x", ylabel=r"$4\pi\rho$ at y = 0.75")
