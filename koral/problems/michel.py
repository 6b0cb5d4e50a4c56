"""Michel's steady spherical accretion onto a non-rotating black hole, along a radial field."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError
from koral.grid import Grid
from koral.problems._roots import bisect
from koral.problems._schwarzschild import radial_velocity
from koral.setups import ready, simulation_of
from koral.simulation import Simulation
from koral.state import State

GAMMA, SONIC_RADIUS, INNER, OUTER = 4 / 3, 8.0, 1.9, 20.0
# With p = rho^(4/3), at the sonic point u^r = -1/4 and p / rho = 3/40.
_SONIC_SPEED, _SONIC_HEAT = 0.25, 0.075
_MASS_FLUX = SONIC_RADIUS**2 * _SONIC_HEAT**3 * _SONIC_SPEED
ACCRETION_RATE = 4 * math.pi * _MASS_FLUX


def _bernoulli(heat: Any, r: Any) -> Any:
    return (1 + 4 * heat) ** 2 * (1 - 2 / r + (_MASS_FLUX / (r**2 * heat**3)) ** 2)


def exact_solution(r: Array) -> tuple[Array, Array, Array]:
    """Density, pressure and u^r."""
    # Gas that kept its sonic speed would be hotter than the flow inside and colder outside.
    dividing = _SONIC_HEAT * (SONIC_RADIUS / r) ** 0.5
    target = _bernoulli(_SONIC_HEAT, SONIC_RADIUS)
    heat = bisect(
        lambda heat: _bernoulli(heat, r) - target, np.where(r < SONIC_RADIUS, 1e-3, 1), dividing
    )
    return heat**3, heat**4, -_MASS_FLUX / (r**2 * heat**3)


@ready(until=100)
def michel_flow(
    shape: Sequence[int] = (64, 32), magnetisation: float = 10.0, **options: Any
) -> Simulation:
    """Michel's steady spherical accretion onto a non-rotating black hole, along a radial field.

    shape: the cells in r, and perhaps theta and phi.
    magnetisation: b^2 / rho at the inner edge. `Floors.magnetisation` limits half of that.

    `options` go to Simulation.
    """
    _checks.number("magnetisation", magnetisation, at_least=0)
    if not 1 <= len(shape) <= 3:
        raise ArgumentError(f"shape must give the cells along one to three axes, not {shape!r}.")
    spans = {"r": (INNER, OUTER), "theta": (0, math.pi), "phi": (0, 2 * math.pi)}
    axes: Any = {name: (*spans[name], cells) for name, cells in zip(spans, shape, strict=False)}
    monopole = INNER**2 * math.sqrt(magnetisation * exact_solution(np.array(INNER))[0])
    state = State(
        Grid.kerr(0, **axes),
        gamma=GAMMA,
        density=lambda r, *_: exact_solution(r)[0],
        pressure=lambda r, *_: exact_solution(r)[1],
        velocity=lambda r, *_: radial_velocity(r, exact_solution(r)[2]),
        magnetic_field=lambda r, *_: (monopole / r**2, 0, 0),
    )
    return simulation_of(state, options, boundaries={"r": "fixed"})
