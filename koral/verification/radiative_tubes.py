"""The radiative shock tubes.

Their published profiles use the Eddington closure, so the checks are of what any closure must give.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import cumulative_trapezoid

from koral._types import Array
from koral.problems import TUBES, shock_tube
from koral.problems.shock_tubes import Tube
from koral.settings.radiation import Radiation
from koral.state import State
from koral.verification.checks import Check, advanced, mean_error
from koral.verification.tubes import PLATEAU

# rho u^x, (T + R)^tx and (T + R)^xx of each standing shock
STEADY_FLUXES = {
    "1": (0.015, 0.015002813, 2.5502021e-4),
    "2": (0.25, 0.26027791, 0.067133333),
    "3": (10, 12428.346, 12427.333),
    "4": (0.69, 1.0520847, 0.6635055),
}
BETWEEN_SHOCKS = (1.051131, 66.02360, 1.173612, 2.402122)  # rho, p, u^x, Ehat in test 5


def _profiles(state: State) -> Array:
    return np.array([state.density, state.pressure, state.velocity[0], state.radiation_energy])


def _force_balance(state: State, tube: Tube) -> float:
    """How far d_x R^{x nu} = -G^nu is from holding, integrated, as a share of the change in R."""
    u, radiation = state.four_velocity, tube.radiation or Radiation()
    extinction = radiation.total_opacity(state.density, state.pressure, None)
    heating = state.radiation_energy - radiation.emission_constant(None) * state.temperature**4
    force = state.density * extinction * (heating * u[:2] + state.radiation_flux[0] * u[1::-1])
    flux = state.radiation_stress[1, :2] * [[-1], [1]]
    total = flux + cumulative_trapezoid(force, state.grid.x, initial=0)
    return float((np.ptp(total, axis=1) / np.ptp(flux, axis=1)).max())


def _steady_tube(name: str, cells: int) -> State:
    """A standing shock, once it has settled between its asymptotic states.

    The usual set-up does not get there: its copied boundaries keep whatever the first transient
    leaves behind, and the precursor of tube 2 reaches beyond them. Fixed ghost cells set only the
    waves that come in, so the state behind the shock is still the solver's own.
    """
    tube = TUBES[f"radiative_{name}"]
    left, right = ({**side, "radiation_flux": (0, 0, 0)} for side in (tube.left, tube.right))
    half_width = 45 if name == "2" else 15
    tube = replace(tube, left=left, right=right, extent=(-half_width, half_width))
    # Three times as long as the gas takes from the shock to the end.
    time = max(tube.end_time, 3 * half_width / right["velocity"][0])
    return advanced(shock_tube(tube, cells, boundaries="fixed"), time)


def _standing_shock(name: str, state: State, tube: Tube) -> Iterator[Check]:
    stress = state.gas_stress + state.radiation_stress
    fluxes = state.density * state.velocity[0], -stress[1, 0], stress[1, 1]
    error = max(
        mean_error(f / exact, 1) for f, exact in zip(fluxes, STEADY_FLUXES[name[0]], strict=True)
    )
    yield Check(f"{name}: mean error of the three constant fluxes", error, PLATEAU, "steady state")
    sides = [
        [side["density"], side["pressure"], side["velocity"][0], side["radiation_energy"]]
        for side in (tube.left, tube.right)
    ]
    error = np.abs(_profiles(state)[:, [0, -1]].T / sides - 1).max()
    yield Check(f"{name}: end states", error, PLATEAU, "jump conditions")
    if name != "3b":  # whose transition is narrower than a cell
        yield Check(
            f"{name}: four-force", _force_balance(state, tube), 0.05, "a cell of the transition"
        )


def radiative_tubes(figure: Figure, full: bool) -> Iterator[Check]:
    """Radiative shock tubes 1, 2, 3a, 3b, 4a, 4b and 5."""
    names = ["1", "2", "3a", "3b", "4a", "4b", "5"] if full else ["2", "3a", "3b", "4a", "5"]
    figure.set_size_inches(2.1 * len(names), 6)
    for column, name in zip(figure.subplots(3, len(names), sharex="col").T, names, strict=True):
        tube = TUBES[f"radiative_{name}"]
        cells = tube.cells if full else tube.cells // 2
        if name == "5":
            state = advanced(shock_tube(tube, cells), tube.end_time)
            error = np.abs(_profiles(state)[:, cells // 2] / BETWEEN_SHOCKS - 1).max()
            # The jumps are only 5% high, so a percent of them is far less than PLATEAU.
            yield Check("5: state between the shocks", error, 0.05 * PLATEAU, "exact solution")
        else:
            state = _steady_tube(name, cells)
            yield from _standing_shock(name, state, tube)
        curves = state.density, state.radiation_energy, state.radiation_flux[0]
        for axes, curve in zip(column, curves, strict=True):
            axes.plot(state.grid.x, curve)
            axes.ticklabel_format(axis="y", scilimits=(-2, 3))
        column[0].set_title(name)
        column[2].set_xlabel("x")
    for axes, label in zip(
        figure.axes[:: len(names)], ("density", r"$\hat E$", r"$\hat F$"), strict=True
    ):
        axes.set_ylabel(label)
