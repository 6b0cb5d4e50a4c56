"""Shock tubes: two uniform states that meet in the middle of a line."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from koral import _checks
from koral.grid import Grid
from koral.settings.floors import Floors
from koral.settings.radiation import Radiation
from koral.settings.scheme import Scheme
from koral.setups import ready, simulation_of
from koral.simulation import Simulation
from koral.state import State

Side = Mapping[str, Any]
RYU_JONES_SCALE = 100  # the speed of light in the units of the Newtonian problems


@dataclass(frozen=True)
class Tube:
    """`left` and `right` hold fields under the names that State takes."""

    gamma: float
    left: Side
    right: Side
    extent: tuple[float, float]
    cells: int
    end_time: float
    scheme: Scheme
    radiation: Radiation | None = None

    def __repr__(self) -> str:
        kind = "with" if self.radiation else "without"
        return f"<shock tube {kind} radiation: {self.cells} cells, to t = {self.end_time:g}>"


def _gas(density: float, pressure: float, u: Any = (0, 0, 0), field: Any = (0, 0, 0)) -> Side:
    return {"density": density, "pressure": pressure, "velocity": u, "magnetic_field": field}


def _ryu_jones(left: Side, right: Side, end_time: float) -> Tube:
    powers = {"density": 0, "pressure": 2, "velocity": 1, "magnetic_field": 1}
    left, right = (
        {name: np.divide(side[name], RYU_JONES_SCALE**power) for name, power in powers.items()}
        for side in (left, right)
    )
    return Tube(5 / 3, left, right, (0, 1), 512, end_time, Scheme(limiter_theta=2, courant=0.6))


def _komissarov(bx: float, left: Any, right: Any, end_time: float, courant: float = 0.5) -> Tube:
    left, right = (_gas(rho, p, (ux, uy, 0), (bx, by, 0)) for rho, p, ux, uy, by in (left, right))
    return Tube(4 / 3, left, right, (-2, 2), 400, end_time, Scheme(courant=courant))


def _radiative(
    gamma: float, absorption: float, states: Any, end_time: float, half_width: float = 15
) -> Tube:
    left, right = (
        {**_gas(rho, p, (u, 0, 0)), "radiation_energy": e, "radiation_flux": (0.01 * e, 0, 0)}
        for rho, p, u, e in states
    )
    constant = left["radiation_energy"] / (left["pressure"] / left["density"]) ** 4
    return Tube(
        gamma, left, right, (-half_width, half_width), 800, end_time, Scheme(limiter_theta=1),
        Radiation(absorption=absorption, constant=constant),
    )  # fmt: skip


_GAUSS = 1 / math.sqrt(4 * math.pi)
# (rho, p, u^x, Ehat) on both sides; the right states meet the jump conditions to seven digits.
_STANDING_SHOCKS = {
    1: [(1, 3e-5, 0.015, 1e-8), (2.400978, 1.61209e-4, 6.247455e-3, 2.50911e-7)],
    2: [(1, 4e-3, 0.25, 2e-5), (3.109296, 0.04511862, 0.08040405, 3.463897e-3)],
    3: [(1, 60, 10, 2), (7.996262, 2342.075, 1.250584, 1135.743)],
    4: [(1, 6e-3, 0.69, 0.18), (3.649947, 0.0358774, 0.1890439, 1.296598)],
}

TUBES = {
    "relativistic": Tube(
        5 / 3, _gas(10, 40 / 3), _gas(1, 1e-8), (-50, 50), 500, 50, Scheme(limiter_theta=2)
    ),
    # Ryu & Jones (1995), slowed down for a relativistic code
    "ryu_jones_2a": _ryu_jones(
        _gas(1.08, 0.95, (1.2, 0.01, 0.5), np.multiply((2, 3.6, 2), _GAUSS)),
        _gas(1, 1, (0, 0, 0), np.multiply((2, 4, 2), _GAUSS)),
        end_time=20,
    ),
    "ryu_jones_5a": _ryu_jones(
        _gas(1, 1, field=(0.75, 1, 0)), _gas(0.125, 0.1, field=(0.75, -1, 0)), end_time=10
    ),
    # Komissarov (1999): B^x, then (rho, p, u^x, u^y, B^y) on each side
    "komissarov_fast_shock": _komissarov(
        20, (1, 1, 25, 0, 25.02), (25.48, 367.5, 1.091, 0.3923, 49), 2.5, courant=0.4
    ),
    "komissarov_slow_shock": _komissarov(
        10, (1, 10, 1.53, 0, 18.28), (3.323, 55.36, 0.9571, -0.6822, 14.49), 2
    ),
    "komissarov_switch_off": _komissarov(
        2, (0.1, 1, -2, 0, 0), (0.562, 10, -0.212, -0.59, 4.71), 1
    ),
    "komissarov_switch_on": _komissarov(
        1, (1.78e-3, 0.1, -0.765, -1.386, 1.022), (0.01, 1, 0, 0, 0), 2
    ),
    "komissarov_1": _komissarov(1, (1, 1000, 0, 0, 0), (0.1, 1, 0, 0, 0), 1),
    "komissarov_2": _komissarov(0, (1, 30, 0, 0, 20), (0.1, 1, 0, 0, 0), 1),
    "komissarov_collision": _komissarov(10, (1, 1, 5, 0, 10), (1, 1, -5, 0, -10), 1.22),
    # Farris et al. (2008) and Roedig et al. (2012)
    "radiative_1": _radiative(5 / 3, 0.4, _STANDING_SHOCKS[1], 5000),
    "radiative_2": _radiative(5 / 3, 0.2, _STANDING_SHOCKS[2], 500),
    "radiative_3a": _radiative(2, 0.3, _STANDING_SHOCKS[3], 100),
    "radiative_3b": _radiative(2, 25, _STANDING_SHOCKS[3], 100),
    "radiative_4a": _radiative(5 / 3, 0.08, _STANDING_SHOCKS[4], 100),
    "radiative_4b": _radiative(5 / 3, 0.7, _STANDING_SHOCKS[4], 100),
    "radiative_5": _radiative(2, 1000, [(1, 60, 1.25, 2), (1, 60, 1.1, 2)], 15, half_width=20),
}


def _chosen(tube: str | Tube) -> Tube:
    return tube if isinstance(tube, Tube) else TUBES[_checks.choice("tube", tube, TUBES)]


@ready(until=lambda given: _chosen(given["tube"]).end_time)
def shock_tube(
    tube: str | Tube = "ryu_jones_2a", cells: int | None = None, **options: Any
) -> Simulation:
    """A shock tube: two uniform states that meet, to be run to the tube's `end_time`.

    tube: a name in TUBES, or a Tube of your own.
    cells: the number of cells; by default the tube's.

    `options` go to Simulation.
    """
    tube = _chosen(tube)
    grid = Grid.cartesian(x=(*tube.extent, tube.cells if cells is None else cells))
    is_left = grid.x < sum(tube.extent) / 2
    fields: dict[str, Any] = {
        field: np.where(
            is_left, *(np.array(side[field])[..., None] for side in (tube.left, tube.right))
        )
        for field in tube.left
    }
    return simulation_of(
        State(grid, gamma=tube.gamma, **fields),
        options,
        boundaries="outflow",
        radiation=tube.radiation,
        scheme=tube.scheme,
        floors=Floors(hottest=math.inf, magnetisation=math.inf),
    )
