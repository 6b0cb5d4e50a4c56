"""Slowly rotating gas that falls onto a black hole from its Bondi radius."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from koral import _checks
from koral._types import Array
from koral.composition import SOLAR, Composition
from koral.errors import ArgumentError
from koral.grid.spacetimes import Kerr
from koral.problems._roots import bisect
from koral.problems._schwarzschild import radial_velocity
from koral.problems.disc_parts import GAMMA, RADIATION, Atmosphere, horizon_grid
from koral.problems.radiative_torus import DEFAULT_SCHEME
from koral.problems.torus_equilibrium import disc_cells
from koral.settings.choices import Fields, amended
from koral.setups import ready, simulation_of
from koral.simulation import Simulation
from koral.state import State
from koral.units import Units

EXTENT = 4.0  # the grid's, in Bondi radii
SCHEME = amended("scheme", DEFAULT_SCHEME, {"most_substeps": 2**20})
COLOUR_CEILING = 1e10  # thin, hot gas shines in X-rays that are very dilute
FAINT = 1e-6  # the first radiation energy, over the gas's pressure


def _bondi_time(arguments: Mapping[str, Any]) -> float:
    return float(f"{_checks.number('bondi_radius', arguments['bondi_radius'], above=0) ** 1.5:.2g}")


def _output(arguments: Mapping[str, Any]) -> dict[str, float]:
    time = _bondi_time(arguments)
    return {"snapshot_every": time / 20, "history_every": time / 200}


class Michel:
    """Steady, adiabatic inflow with rho = 1 far away (Michel 1972)."""

    def __init__(self, bondi_radius: float) -> None:
        self.far_heat = 1 / (GAMMA * bondi_radius)  # p / rho
        self.far_enthalpy = self._enthalpy(self.far_heat)
        self.sonic_heat = float(np.exp(bisect(self._sonic, math.log(self.far_heat), 0.0)))
        speed_squared = self._sound(self.sonic_heat) / (1 + 3 * self._sound(self.sonic_heat))
        self.sonic_radius = 1 / (2 * speed_squared)
        self.flux = self.sonic_radius**2 * self._density(self.sonic_heat) * math.sqrt(speed_squared)

    def _enthalpy(self, heat: Any) -> Any:
        return 1 + GAMMA / (GAMMA - 1) * heat

    def _sound(self, heat: Any) -> Any:
        """Its speed, squared."""
        return GAMMA * heat / self._enthalpy(heat)

    def _density(self, heat: Any) -> Any:
        return (heat / self.far_heat) ** (1 / (GAMMA - 1))

    def _sonic(self, log_heat: Array) -> Any:
        heat = np.exp(log_heat)
        return self._enthalpy(heat) ** 2 / (1 + 3 * self._sound(heat)) - self.far_enthalpy**2

    def solve(self, r: Array) -> tuple[Array, Array, Array]:
        """Density, pressure and u^r."""

        def unbound(log_heat: Array) -> Array:
            speed = self.flux / (r**2 * self._density(heat := np.exp(log_heat)))
            return self._enthalpy(heat) ** 2 * (1 - 2 / r + speed**2) - self.far_enthalpy**2

        # Gas that kept its sonic Mach number divides the supersonic root from the subsonic.
        dividing = math.log(self.sonic_heat) + np.log(self.sonic_radius / r) * 4 * (GAMMA - 1) / (
            GAMMA + 1
        )
        heat = np.exp(bisect(unbound, dividing + np.where(r < self.sonic_radius, -9, 9), dividing))
        return (
            self._density(heat),
            self._density(heat) * heat,
            -self.flux / (r**2 * self._density(heat)),
        )


@ready(until=_bondi_time, output=_output)
def bondi_inflow(
    accretion_rate: float = 0.1,
    bondi_radius: float = 1e4,
    circularisation_radius: float = 4.0,
    *,
    mass: float = 1e4,
    spin: float = 0.0,
    shape: Sequence[int] = (80, 16),
    inner_radius: float | None = None,
    radiative: bool = True,
    composition: Composition | Fields = SOLAR,
    **options: Any,
) -> Simulation:
    """Bondi accretion with rotation and radiation, from far beyond the black hole.

    It starts as steady, adiabatic, spherical inflow, and the gas beyond four Bondi radii stays as
    it was. Where the gas within cools, the rate rises. By default it runs for one Bondi time,
    bondi_radius^1.5.

    accretion_rate: the rate of that inflow, in units of the Eddington rate.
    bondi_radius: GM over the squared speed of sound far away, which sets the temperature there.
    circularisation_radius: the radius at which gas on the equator would orbit. The angular
        momentum falls as sin^2(theta) towards the poles. Beyond about 12 gas piles up in a torus.
    mass: the black hole's mass, in solar masses.
    spin: the black hole's spin, between -1 and 1.
    shape: cells in (r, theta) or (r, theta, phi).
    inner_radius: ends the grid there, outside the horizon. The cost falls in proportion, but the
        radiation from within is missing.
    radiative: without radiation the flow is adiabatic.
    composition: the gas's composition; by default the Sun's.

    `options` go to Simulation. Its own are the radiation and the scheme of `disc`, with no limit
    on `most_substeps`.
    """
    parameters = {name: value for name, value in locals().items() if name != "options"}
    number, hole = _checks.number, Kerr(spin)
    units = Units(mass, composition=_checks.instance("composition", composition, Composition))
    far = number("bondi_radius", bondi_radius, at_least=30, at_most=1e8)
    circular = number("circularisation_radius", circularisation_radius, at_least=0, below=far / 4)
    rate = number("accretion_rate", accretion_rate, above=0) * units.eddington_rate
    radiative = _checks.flag("radiative", radiative)
    if not radiative and options.get("radiation") is not None:
        raise ArgumentError("radiation needs radiative=True. Leave one of them out.")
    cells, flow = disc_cells(shape), Michel(far)
    grid = horizon_grid(hole, cells, EXTENT * far, 1.0)
    if inner_radius is not None:
        inner = number(
            "inner_radius, between the orbits of the gas and its sonic point,", inner_radius,
            above=max(2 * circular, 2), below=flow.sonic_radius,
        )  # fmt: skip
        grid = replace(grid, axes=(replace(grid.axes[0], low=inner), *grid.axes[1:]))
    scale = rate / (4 * math.pi * flow.flux)

    air = Atmosphere(scale * float(flow.solve(np.array(2.0))[0]))

    def velocity(r: Array, *_: Array) -> tuple[Array, float, Array]:
        """Near the black hole no gas can have that angular momentum yet."""
        turning = math.sqrt(circular) / (r**2 + (2 * circular) ** 2)
        return radial_velocity(r, flow.solve(r)[2])[0], 0.0, turning

    state = State(
        grid,
        gamma=GAMMA,
        units=units,
        density=lambda r, *_: scale * flow.solve(r)[0],
        pressure=lambda r, *_: scale * flow.solve(r)[1],
        velocity=velocity,
        radiation_energy=(lambda r, *_: FAINT * scale * flow.solve(r)[1]) if radiative else None,
    )
    return simulation_of(
        state,
        options,
        boundaries={"r": ("outflow", "fixed")},
        radiation=RADIATION if radiative else None,
        scheme=SCHEME,
        floors=replace(air.floors, colour=COLOUR_CEILING),
        parameters={"problem": "bondi_inflow", **parameters},
    )
