"""One zone of hot, scattering gas that cools on colder radiation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy
from matplotlib.figure import Figure

from koral import units as constants
from koral._types import Array
from koral.grid import Grid
from koral.opacity.laws import PowerLaw, Thomson
from koral.settings.radiation import Radiation
from koral.simulation import Simulation
from koral.state import State
from koral.units import Units
from koral.verification.checks import ROUND_OFF, Check, advanced, order_check

UNITS = Units(mass=10)
DENSITY, GAS_KELVIN, LIGHT_KELVIN, SCATTERING = 1e-3, 2e9, 1e7, 0.34  # cgs
TIMES = np.linspace(0, 0.012, 13)  # GM/c^3
A_RAD = 4 * constants.STEFAN_BOLTZMANN_CONSTANT / constants.SPEED_OF_LIGHT


def integrated(photons: bool, coefficient: float) -> Array:
    """The two temperatures at TIMES, from the equations in cgs."""
    c, k = constants.SPEED_OF_LIGHT, constants.BOLTZMANN_CONSTANT
    capacity, mean = 1.5 * DENSITY * k / constants.PROTON_MASS, constants.PLANCK_MEAN_ENERGY * k

    def colour(energy: Any, number: Any) -> Any:
        return energy / (mean * number) if photons else (energy / A_RAD) ** 0.25

    def rates(_: float, values: Array) -> list[float]:
        gas, energy, number = values
        theta, light = k * np.array([gas, colour(energy, number)]) / constants.ELECTRON_MASS / c**2
        factor = (1 + 3.683 * theta + 4 * theta**2) / (1 + theta)
        absorption = coefficient / gas**3
        heating = SCATTERING * energy * 4 * (light - theta) * factor
        heating = c * DENSITY * (heating + absorption * (energy - A_RAD * gas**4))
        return [
            heating / capacity,
            -heating,
            c * DENSITY * absorption * (A_RAD * gas**3 / mean - number),
        ]

    start = [GAS_KELVIN, A_RAD * LIGHT_KELVIN**4, A_RAD * LIGHT_KELVIN**3 / mean]
    seconds = UNITS.to_cgs(TIMES, "time")
    gas, energy, number = scipy.integrate.solve_ivp(
        rates, seconds[[0, -1]], start, "DOP853", seconds, rtol=1e-11
    ).y
    return np.array([gas, colour(energy, number)])


def one_zone(form: str, absorption: float, size: float, **options: Any) -> Simulation:
    """Its size sets the time step, and its absorption opacity is `absorption` / T^3."""
    density = UNITS.from_cgs(DENSITY, "density")
    state = State(
        Grid.cartesian(x=(0, size, 1)),
        gamma=5 / 3,
        units=UNITS,
        density=density,
        pressure=density * GAS_KELVIN / UNITS.kelvin,
        radiation_energy=UNITS.from_cgs(A_RAD * LIGHT_KELVIN**4, "energy_density"),
    )
    radiation = Radiation(
        absorption=PowerLaw(absorption, temperature_power=-3),
        scattering=Thomson(SCATTERING),
        comptonisation=form,
    )
    return Simulation(state, radiation=radiation, **options)


def comptonisation(figure: Figure, full: bool) -> Iterator[Check]:
    """Compton cooling of one zone, against an independent integration."""
    cases = [("blackbody", 0.0), ("photon_conserving", 0.0), ("photon_conserving", 2e19)]
    steps = [16, 32, 64] if full else [16, 32]  # about, between two of the times
    for (form, absorption), axes in zip(cases, figure.subplots(1, 3, sharey=True), strict=True):
        name = form + " with emission" * (absorption > 0)
        exact, errors = integrated(form != "blackbody", absorption), []
        for count in steps:
            simulation = one_zone(form, absorption, 0.73 * TIMES[1] / count)
            states = [advanced(simulation, time) for time in TIMES]
            found = np.array([[s.temperature[0], s.radiation_temperature[0]] for s in states]).T
            errors.append(np.abs(found / exact - 1).max())
        yield order_check(f"{name}: temperatures", steps, errors)
        yield Check(f"{name}: their error", errors[-1], 1e-3, "the fit to K_3 / K_2 has 1e-2")
        energy = [s.internal_energy[0] + s.radiation_energy[0] for s in states]
        yield Check(f"{name}: change of energy", np.ptp(energy) / energy[0], ROUND_OFF, "round-off")
        if name == "photon_conserving":
            number = [s.radiation_energy[0] / s.radiation_temperature[0] for s in states]
            change = np.ptp(number) / number[0]
            yield Check(f"{name}: change of photon number", change, ROUND_OFF, "round-off")
        axes.semilogy(TIMES, exact.T, "k-", linewidth=0.8)
        axes.semilogy(TIMES, found.T, ".", label=["gas", "radiation"])
        axes.set(xlabel="t", ylabel="T (K)", title=name, xticks=TIMES[::4])
        axes.legend()
