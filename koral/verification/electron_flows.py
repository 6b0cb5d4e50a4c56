"""Flows in which the electrons' share of the heating is known. The gas has gamma = 5/3."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from koral import units as cgs
from koral._core.model import Variable
from koral._types import Array
from koral.grid import Grid
from koral.settings.electrons import Electrons
from koral.simulation import Simulation
from koral.state import State
from koral.verification.checks import (
    ROUND_OFF,
    Check,
    advanced,
    mean_error,
    order_check,
    plot_convergence,
    relative_error,
)
from koral.verification.plasma import GAMMA, electron_energy


def _booked(name: str, before: dict[str, float], after: dict[str, float]) -> Check:
    """For a flow through open ends, from two of its measures."""
    lost = abs(after["energy"] + after["escaped_energy"] - before["energy"])
    return Check(f"{name}: change of energy", lost / after["energy"], ROUND_OFF, "round-off")


def _hubble(cells: int, electrons: Electrons, cooled: bool) -> tuple[State, Array, Check]:
    """At t = 2, with the exact u_e and the energy's budget. It is v = x / t, in own time tau."""
    heat = 2 * electron_energy(1.0) * cgs.ELECTRON_MASS / cgs.PROTON_MASS

    def exact(time: float, x: Array) -> dict[str, Any]:
        tau = np.sqrt(time**2 - x**2)
        total = heat * tau ** (-2 if cooled else -GAMMA)
        if electrons.gamma:
            steady = cooled * float(electrons.heating) * (GAMMA - 2) / (electrons.gamma - 2)
            own = heat * (steady / tau**2 + (0.5 - steady) / tau**electrons.gamma)
        else:  # e (e + 2) goes as rho^(2/3)
            start = electron_energy(1.0)
            own = 0.5 * heat / start / tau * (np.sqrt(1 + start * (start + 2) / tau ** (2 / 3)) - 1)
        return {
            "density": 1 / tau,
            "pressure": (GAMMA - 1) * total,
            "velocity": (x / tau, 0, 0),
            "electron_fraction": own / total,
        }

    def at_start(name: str) -> Any:
        return lambda x: exact(1.0, x)[name]

    grid = Grid.cartesian(x=(-0.5, 0.5, cells))
    fields = {name: at_start(name) for name in exact(1.0, grid.x)}
    state = State(grid, gamma=GAMMA, time=1, **fields)
    simulation = Simulation(state, boundaries=exact, electrons=electrons)
    before = simulation.measure()
    for time in np.linspace(1, 2, 2 * cells + 1)[1:]:
        if cooled:  # the four-force (gamma - 2) u_0 u^mu / tau^3, as dissipation
            middle = (simulation.time + time) / 2
            force = (time - simulation.time) * (GAMMA - 2) * heat / (middle**2 - grid.x**2) ** 2
            conserved = grid.layout.view(simulation._space.conserved)
            conserved[Variable.ENERGY] += force * middle
            before["energy"] += (force * middle).sum() * grid.code_volume
            conserved[Variable.VELOCITY] += force * grid.x
        simulation.run(time, progress=False)
    end = exact(2.0, grid.x)
    budget = _booked("cooled" if cooled else "adiabatic", before, simulation.measure())
    return simulation.state, end["electron_fraction"] * end["pressure"] / (GAMMA - 1), budget


def hubble_flow(figure: Figure, full: bool) -> Iterator[Check]:
    """Electrons in an expanding flow: on their adiabat, and with negative dissipation."""
    left, right = figure.subplots(1, 2)
    cells = [64, 128, 256, 512] if full else [128, 256]
    errors = []
    for count in cells:
        state, exact, budget = _hubble(count, Electrons(heating=0.5), cooled=False)
        errors.append(mean_error(state.electron_fraction * state.internal_energy / exact, 1))
    yield order_check("adiabatic: u_e", cells, errors)
    yield budget
    plot_convergence(left, cells, errors, "adiabatic")
    theta = state.electron_temperature[count // 2] * cgs.PROTON_MASS / cgs.ELECTRON_MASS / 2
    yield Check(
        "adiabatic: error of theta_e = 0.77316", relative_error(theta, 0.77316), 1e-3, "0.1%"
    )

    state, exact, budget = _hubble(cells[-1], Electrons(heating=0.5, gamma=4 / 3), cooled=True)
    found = state.electron_fraction * state.internal_energy
    yield Check("cooled: error of u_e", relative_error(found, exact), 1e-2, "1%, which needs Q < 0")
    yield budget
    right.plot(state.grid.x, exact, "k-", state.grid.x[::4], found[::4], ".")
    right.set(xlabel="x", ylabel="$u_e$", title="cooled, at t = 2")


def noh_shock(figure: Figure, full: bool) -> Iterator[Check]:
    """Cold gas hits a wall, and the electrons get their share of the shock's heat."""
    speed, share = 0.01, 0.5
    grid = Grid.cartesian(x=(0, 1, 800 if full else 200))
    state = State(
        grid, gamma=GAMMA, density=1, pressure=(GAMMA - 1) * 1e-8, velocity=(-speed, 0, 0),
        electron_fraction=0.01,
    )  # fmt: skip
    behind, axes = (grid.x > 0.15) & (grid.x < 0.4), figure.subplots()
    for gamma, name in ((GAMMA, "5/3"), (4 / 3, "4/3")):
        simulation = Simulation(
            state,
            boundaries={"x": ("reflecting", "fixed")},
            electrons=Electrons(share, gamma=gamma),
        )
        before = simulation.measure()
        end, after = advanced(simulation, 1.5 / speed), simulation.measure()
        axes.plot(grid.x, end.electron_fraction, label=rf"$\gamma_e$ = {name}")
        if gamma == GAMMA:
            error = relative_error(end.electron_fraction[behind], share)
            yield Check("u_e / u behind the shock: error", error, 0.01, "1%, away from the wall")
            yield Check(
                "density there: error", relative_error(end.density[behind], 4), 0.01, "likewise"
            )
        yield _booked(f"gamma_e = {name}", before, after)
    axes.plot([0, 0.5], [share] * 2, "k-", [0, 0.5], [0.3786] * 2, "k:", linewidth=0.8)
    axes.set(xlabel="x (dotted: a viscous shock, which this is not)", ylabel="$u_e / u$")
    axes.legend()
