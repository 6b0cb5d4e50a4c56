"""An opacity that rises and falls steeply with the temperature."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

from koral._types import Array
from koral.grid import Grid
from koral.opacity.laws import Kramers, Tabulated, Thomson
from koral.problems import torus
from koral.settings.radiation import Radiation
from koral.simulation import Simulation
from koral.state import State
from koral.units import Units
from koral.verification.checks import Check, advanced

MASS = 1e8


def _absorption(density: Array, temperature: Array) -> Array:
    """Kramers's, and 1 cm^2 / g around 1.8e5 K."""
    return Kramers()(density, temperature) + np.exp(-50 * (np.log10(temperature) - 5.25) ** 2)


def _relaxed(radiation: Radiation, cgs: float, kelvin: Array) -> tuple[float, int]:
    """The temperature's error after ten steps from that of gas and light; and the failed solves."""
    units = Units(mass=MASS)
    density, constant = units.from_cgs(cgs, "density"), units.radiation_constant
    gas, light = kelvin / units.kelvin
    state = State(
        Grid.cartesian(x=(0, 1, 4)), gamma=4 / 3, units=units, density=density,
        pressure=density * gas, radiation_energy=constant * light**4,
    )  # fmt: skip
    simulation = Simulation(state, radiation=radiation)
    simulation.run(steps=10, progress=False)

    def excess(common: float) -> float:
        return float(3 * density * (common - gas) + constant * (common**4 - light**4))

    exact = brentq(excess, gas, light, xtol=1e-20) * units.kelvin
    error = abs(simulation.state.temperature[0] / exact - 1)
    return error, simulation.counters["implicit_failures"]


def iron_bump(figure: Figure, full: bool) -> Iterator[Check]:
    """Gas and radiation equilibrate across an iron opacity bump, and a torus keeps its energy."""
    absorption = Tabulated(_absorption, density=(1e-30, 1), temperature=(1, 1e16))
    radiation = Radiation(absorption=absorption, scattering=Thomson())
    left, right = figure.subplots(1, 2)
    starts, errors, failures = np.geomspace(6e4, 8e5, 24 if full else 4), [], 0
    for cgs, light in ((1e-10, 3e5), (1e-9, 2e5), (1e-8, 2e5)):
        found = np.array([_relaxed(radiation, cgs, np.array([gas, light])) for gas in starts])
        errors.append(found[:, 0].max())
        failures += found[:, 1].sum()
        left.semilogy(
            np.log10(starts), found[:, 0] + 1e-16, "o", label=f"{cgs:g} g/cm³, light at {light:g} K"
        )
    yield Check("boxes: temperature after ten steps", max(errors), 1e-3, "conservation")

    simulation = torus(mass=MASS, shape=(96, 64) if full else (48, 32), absorption=absorption)
    start, times, gains = simulation.measure()["energy"], range(20, 101, 20), []
    for time in times:
        advanced(simulation, time)
        now = simulation.measure()
        gains.append((now["energy"] + now["accreted_energy"] + now["escaped_energy"]) / start - 1)
    yield Check("torus: energy gained by t = 100", abs(gains[-1]), 5e-3, "conservation")
    yield Check("failed solves", failures + simulation.counters["implicit_failures"], 0, "none")
    left.set(xlabel="log of the gas's first temperature in K", ylabel="error of its last")
    left.legend(fontsize="small")
    right.plot(times, gains, "o-")
    right.set(xlabel="t", ylabel="share of energy that the torus has gained")
