"""Processes and two temperatures, in single zones whose answers are known.

The gas is hydrogen with gamma = 5/3. References are integrated here in cgs, with Bessel functions.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy
from matplotlib.figure import Figure

from koral import units as cgs
from koral._types import Array
from koral.composition import HYDROGEN
from koral.grid import Grid
from koral.opacity.laws import Thomson
from koral.opacity.processes import FreeFree, KleinNishina, SolarFit, Synchrotron
from koral.settings.electrons import Electrons
from koral.settings.floors import Floors
from koral.settings.radiation import Radiation
from koral.simulation import Simulation
from koral.state import State
from koral.units import Units
from koral.verification.checks import (
    ROUND_OFF,
    Check,
    advanced,
    order_check,
    relative_error,
)

GAMMA, UNITS = 5 / 3, Units(mass=10, composition=HYDROGEN)
C, K, SIGMA = cgs.SPEED_OF_LIGHT, cgs.BOLTZMANN_CONSTANT, cgs.THOMSON_CROSS_SECTION
A_RAD = 4 * cgs.STEFAN_BOLTZMANN_CONSTANT / C
REST = cgs.ELECTRON_MASS * C**2
NO_FLOORS = Floors(coldest=0, hottest=np.inf, magnetisation=np.inf)
FITS = "the fits to Bessel functions have about 1e-2"


def electron_energy(theta: Any) -> Any:
    """Over the rest energy, in the gas of Taub and Mathews."""
    return 1.5 * theta + np.sqrt(1 + 2.25 * theta**2) - 1


def electron_theta(energy: Any) -> Any:
    """Its inverse."""
    return energy * (energy + 2) / (3 * (energy + 1))


def one_zone(
    number: float,
    kelvins: tuple[float, float],
    step: float,
    light: float | None = None,
    gauss: float = 0.0,
    flux: float = 0.0,
    **options: Any,
) -> Simulation:
    """`kelvins` are those of electrons and ions, `step` is about the time step, and all is cgs."""
    own = number * REST * electron_energy(K * kelvins[0] / REST)
    heat = own + 1.5 * number * K * kelvins[1]
    fields: dict[str, Any] = {}
    if light is not None:
        energy = UNITS.from_cgs(light, "energy_density")
        fields = {"radiation_energy": energy, "radiation_flux": (0, 0, flux * energy)}
    sound = 3**-0.5 if light else np.sqrt(heat / (number * cgs.PROTON_MASS)) / C
    state = State(
        Grid.cartesian(x=(0, UNITS.from_cgs(step, "time") * sound / 0.8, 1)),
        gamma=GAMMA,
        units=UNITS,
        density=UNITS.from_cgs(number * cgs.PROTON_MASS, "density"),
        pressure=UNITS.from_cgs((GAMMA - 1) * heat, "pressure"),
        magnetic_field=(0, 0, UNITS.from_cgs(gauss, "magnetic_field")),
        electron_fraction=own / heat,
        **fields,
    )
    return Simulation(state, floors=NO_FLOORS, **options)


def _history(simulation: Simulation, seconds: Array) -> list[State]:
    return [advanced(simulation, UNITS.from_cgs(time, "time")) for time in seconds]


def _conserved(name: str, states: list[State]) -> Check:
    totals = [-(state.gas_stress + state.radiation_stress)[0, 0, 0] for state in states]
    heats = [(state.internal_energy + state.radiation_energy)[0] for state in states]
    is_at_rest = all(state.lorentz_factor[0] == 1 for state in states)
    energy = heats if is_at_rest else totals  # without the rest mass, if that can be
    return Check(f"{name}: change of energy", np.ptp(energy) / energy[0], ROUND_OFF, "round-off")


def opacity_means(figure: Figure, full: bool) -> Iterator[Check]:
    """Bremsstrahlung opacities, Kirchhoff's law for every process, and a beam into cold gas."""
    left, right = figure.subplots(1, 2)
    means = Radiation(opacity=FreeFree()).means(UNITS, 1e-6, 1e7, 1e6)
    found = means.emission, means.absorption, means.extinction - means.scattering
    error = relative_error(found, (8.576e-7, 1.332e-4, 1.559e-5))
    yield Check("free-free's three means", error, 5e-4, "the four digits of the reference")
    colours = np.geomspace(1e5, 1e9, 100)
    means = Radiation(opacity=FreeFree()).means(UNITS, 1e-6, 1e7, colours)
    curves = np.array([means.emission, means.absorption, means.extinction - means.scattering])
    left.loglog(colours, curves.T, label=["emission", "absorption", "flux"])
    left.set(xlabel="$T_r$ (K)", ylabel="cm$^2$/g", title="free-free at $10^7$ K")
    left.legend()

    for process, kelvin in ((FreeFree(), 1e5), (SolarFit(), 1e5), (Synchrotron(damped=False), 1e8)):
        radiation = Radiation(opacity=[process, KleinNishina()], comptonisation="photon_conserving")
        simulation = one_zone(
            1e22, (kelvin, kelvin), 1e-6, A_RAD * kelvin**4, 1e9, radiation=radiation,
            electrons=Electrons(coulomb=True),
        )  # fmt: skip
        state = advanced(simulation, UNITS.from_cgs(2e-5, "time"))
        drift = relative_error([state.electron_temperature, state.radiation_temperature], kelvin)
        yield Check(f"{type(process).__name__}: drift from equilibrium", drift, 1e-9, "Kirchhoff")

    # Hot light meets 30 times as much absorption as extinction, scattering being off.
    radiation = Radiation(opacity=FreeFree(), scattering=Thomson(0))
    simulation = one_zone(1e22, (1e4, 1e4), 1e-17, A_RAD * 3e4**4, flux=0.99, radiation=radiation)
    states = _history(simulation, seconds := np.linspace(0, 3e-16, 31))
    beaming = np.array([s.radiation_flux[2, 0] / s.radiation_energy[0] for s in states])
    yield Check(
        "beam into cold gas: largest |F| / E",
        beaming.max(),
        0.99 + 1e-6,
        "its start, and 1e-8 for each solve",
    )
    yield Check("beam into cold gas: radiation limits", _light_limits(simulation), 0, "exact")
    yield _conserved("beam into cold gas", states)
    energy = np.array([state.radiation_energy[0] for state in states])
    right.plot(seconds, beaming, seconds, energy / energy[0])
    right.set(xlabel="t (s)", title="a beam into cold gas")
    right.legend(["$|F| / E$", "$E / E_0$"])


def _light_limits(simulation: Simulation) -> int:
    names = "radiation_floors", "radiation_lorentz_ceilings", "implicit_failures"
    return sum(simulation.counters[name] for name in names)


def coulomb_relaxation(figure: Figure, full: bool) -> Iterator[Check]:
    """Electrons and ions come to one temperature: relativistic ones, and Spitzer's cold ones."""
    left, right = figure.subplots(1, 2)
    electrons, seconds = Electrons(coulomb=True), np.array([0, 1, 10, 100, 1000, 1e4])
    exact = np.array([0.1, 0.4516, 1.1122, 2.5405, 3.4902, 3.49516]) * 1e10
    simulation = one_zone(1e14, (1e9, 1e11), 1e9, electrons=electrons)
    times = np.geomspace(1e-3, 1e4, 1401 if full else 351)
    states = [simulation.state, *_history(simulation, times)]
    found = np.array([[s.electron_temperature[0], s.ion_temperature[0]] for s in states])
    error = relative_error(np.interp(seconds, [0, *times], found[:, 0]), exact)
    yield Check("hot: error of T_e", error, 2e-3, "the fit to F moves it by 1e-3")
    yield _conserved("hot", states)
    left.loglog(times, found[1:], label=["electrons", "ions"])
    left.loglog(seconds[1:], exact[1:], "k.")
    left.set(xlabel="t (s)", ylabel="T (K)")
    left.legend()

    def progress(kelvin: Array) -> Array:
        w = np.sqrt(kelvin / 1e6)
        return np.arctanh(w) - w - w**3 / 3

    steps, ends = [32, 64, 128, 1024], []
    for count in steps:
        simulation = one_zone(1e14, (2e5, 1.8e6), 1e9, electrons=electrons)
        states = _history(simulation, times := np.linspace(0, 7.34e-5, count + 1))
        ends.append(states[-1].electron_temperature[0])
    yield order_check("cold: T_e", steps[:-1], list(np.abs(np.subtract(ends[:-1], ends[-1]))))
    kelvin = np.array([state.electron_temperature[0] for state in states])
    rate = (progress(kelvin)[-1] - progress(kelvin)[0]) / times[-1]
    yield Check(
        "cold: error of Spitzer's rate", relative_error(rate, 7915), 2e-3, "theta_e is 2e-4"
    )
    right.plot(times, progress(kelvin) - progress(kelvin[0]), times, 7915 * times, "k:")
    right.set(xlabel="t (s)", ylabel="artanh $w - w - w^3 / 3$")


def _cooling_curve(times: Array) -> Array:
    """theta_e from 10 on, for de/dt = -4 theta K_3 / K_2."""

    def rate(_: float, energy: Array) -> Array:
        theta = electron_theta(energy)
        return -4 * theta * scipy.special.kve(3, 1 / theta) / scipy.special.kve(2, 1 / theta)

    solved = scipy.integrate.solve_ivp(
        rate, (0, 1), [electron_energy(10.0)], t_eval=times, rtol=1e-9
    )
    return electron_theta(solved.y[0])


def _cooled(name: str, axes: Any, full: bool, target: float, **zone: Any) -> Iterator[Check]:
    """`target` is the energy density off which the electrons scatter."""
    times = np.concatenate([[0], np.geomspace(1e-4, 1, 801 if full else 201)])
    exact, simulation = _cooling_curve(times), one_zone(step=1e12, **zone)
    states = _history(simulation, times * cgs.ELECTRON_MASS * C / (SIGMA * target))
    theta = K / REST * np.array([state.electron_temperature[0] for state in states])
    listed = np.interp([0.01, 0.1, 0.3, 1], times, theta), (6.5297, 1.5476, 0.49032, 0.051299)
    yield Check(
        f"{name}: error of theta_e",
        max(relative_error(theta, exact), relative_error(*listed)),
        0.02,
        FITS,
    )
    ions = [state.ion_temperature[0] for state in states]
    yield Check(
        f"{name}: change of T_i", relative_error(ions, ions[0]), 1e-9, "ions do not radiate"
    )
    yield _conserved(name, states)
    axes.loglog(times[1:], exact[1:], "k-", times[1::10], theta[1::10], ".")
    axes.set(xlabel="$t / t_0$", ylabel=r"$\theta_e$", title=name)


def synchrotron_cooling(figure: Figure, full: bool) -> Iterator[Check]:
    """Electrons cool by synchrotron emission in 100 G, and the ions keep their temperature."""
    radiation = Radiation(opacity=Synchrotron(self_absorption=False, damped=False))
    yield from _cooled(
        "synchrotron", figure.subplots(), full, 100**2 / (8 * np.pi), number=1e7,
        kelvins=(10 * REST / K, 1e11), light=1e-3, gauss=100, radiation=radiation,
    )  # fmt: skip


def compton_cooling(figure: Figure, full: bool) -> Iterator[Check]:
    """Electrons Compton-cool on soft photons, to a common temperature if those are conserved."""
    left, right = figure.subplots(1, 2)
    radiation = Radiation(scattering=Thomson(SIGMA / cgs.PROTON_MASS), comptonisation="blackbody")
    light = A_RAD * 1e5**4
    yield from _cooled(
        "Compton", left, full, light, number=1e6, kelvins=(10 * REST / K, 1e11), light=light,
        radiation=radiation,
    )  # fmt: skip

    number, kelvin, colour = 1e18, 2e9, 1e6
    radiation = Radiation(scattering=Thomson(0.4), comptonisation="photon_conserving")
    simulation = one_zone(number, (kelvin, 1e8), 1e9, A_RAD * colour**4, radiation=radiation)
    states = _history(simulation, seconds := np.geomspace(1e-8, 1, 400 if full else 200))
    photons = A_RAD * colour**3  # their energy for each kelvin

    def energy(at: float, light: float) -> float:
        return number * REST * electron_energy(K * at / REST) + photons * light

    end = scipy.optimize.brentq(lambda at: energy(at, at) - energy(kelvin, colour), colour, kelvin)
    found = np.array([[s.electron_temperature[0], s.radiation_temperature[0]] for s in states])
    yield Check(
        "conserved photons: error at the end", relative_error(found[-1], end), 1e-6, "exact"
    )
    yield _conserved("conserved photons", states)
    right.loglog(seconds, found, label=["electrons", "light"])
    right.axhline(end, color="k", linestyle=":")
    right.set(xlabel="t (s)", ylabel="T (K)", title="conserved photons")
    right.legend()
