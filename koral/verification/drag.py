"""Cold gas that radiation brakes by scattering alone, which does no work in the gas's frame."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy
from matplotlib.figure import Figure

from koral._types import Array
from koral.grid import Grid
from koral.settings.floors import Floors
from koral.settings.radiation import Radiation
from koral.settings.scheme import Scheme
from koral.simulation import Simulation
from koral.state import State
from koral.verification.checks import ROUND_OFF, Check, advanced, order_check

GAMMA, DENSITY, HEAT, SPEED = 5 / 3, 1e-9, 1e-9, 3.0  # the radiation has E = 1, and kappa = 1
TIMES = np.linspace(0, 1, 5)
BEAM_FLUX = 1 - 1e-8  # over the energy


def in_bath(time: Array) -> Array:
    """(u_x, u_y) in isotropic radiation."""
    return np.array([0 * time, 1 / np.sinh(np.arcsinh(1 / SPEED) + 4 * time / 3)])


def across_beam(time: Array) -> Array:
    """Likewise in a beam along x (Robertson 1937). With w = u_t - u_x, u_y / w stays constant."""
    first = np.hypot(1, SPEED)
    slope = SPEED / first

    def late(w: float, t: float) -> float:
        return float((w**-3 - first**-3) / 6 + (1 + slope**2) * (1 / w - 1 / first) / 2 - t)

    w = np.array([scipy.optimize.brentq(late, 1e-3, 2 * first, (t,), 1e-15) for t in time])
    return np.array([(1 - w**2 * (1 - slope**2)) / (2 * w), slope * w])


def braked(is_beam: bool, step: float, **options: Any) -> Simulation:
    """One zone that moves along y, with about this time step. The fields are the gas frame's."""
    lorentz = np.hypot(1, SPEED)
    light: dict[str, Any] = {
        "radiation_energy": 1 + 4 / 3 * SPEED**2,
        "radiation_flux": (0, -4 / 3 * SPEED * lorentz, 0),
    }
    if is_beam:
        flux = (BEAM_FLUX * lorentz, -BEAM_FLUX * SPEED * lorentz, 0)
        light = {"radiation_energy": lorentz**2, "radiation_flux": flux}
    state = State(
        Grid.cartesian(x=(0, step, 1)), gamma=GAMMA, density=DENSITY, pressure=HEAT * DENSITY,
        velocity=(0, SPEED, 0), **light,
    )  # fmt: skip
    floors = Floors(coldest=0, radiation_lorentz=1e6)
    return Simulation(state, radiation=Radiation(scattering=1), floors=floors, **options)


def poynting_robertson(figure: Figure, full: bool) -> Iterator[Check]:
    """Poynting-Robertson drag on cold gas, in a bath of radiation and across a beam."""
    steps = [256, 512, 1024] if full else [256, 512]
    motion, heating = figure.subplots(1, 2)
    for name, exact in (("bath", in_bath), ("beam", across_beam)):
        for integrator in ("imex", "three_stage"):
            errors, warmings, scheme = [], [], Scheme(integrator=integrator)
            for count in steps:
                simulation = braked(name == "beam", 1 / count, scheme=scheme)
                before = simulation.measure()["energy"]
                states = [advanced(simulation, time) for time in TIMES]
                found = np.array([state.velocity[:2, 0] for state in states]).T
                errors.append(np.abs(found - exact(TIMES)).max())
                adiabat = np.array([(s.pressure / s.density**GAMMA)[0] for s in states])
                warmings.append(np.abs(np.log(adiabat / adiabat[0])).max())
            case = f"{name}, {integrator}"
            yield order_check(f"{case}: velocity", steps, errors)
            yield Check(
                f"{case}: change of ln(p / rho^Gamma)", max(warmings), np.log(2),
                "no work; the lab frame's error is a hundredfold and more",
            )  # fmt: skip
            change = abs(simulation.measure()["energy"] / before - 1)
            yield Check(f"{case}: change of energy", change, ROUND_OFF, "round-off")
            heating.plot(TIMES, np.log(adiabat / adiabat[0]), "o-", label=case)
        fine = np.linspace(0, TIMES[-1])
        motion.plot(fine, exact(fine).T, "k-", linewidth=0.8)
        motion.plot(TIMES, found.T, "o", label=[f"$u_x$, {name}", f"$u_y$, {name}"])
    motion.set(xlabel="t", ylabel="four-velocity (lines: exact)")
    heating.set(xlabel="t", ylabel=r"change of $\ln(p / \rho^\Gamma)$")
    motion.legend()
    heating.legend()
