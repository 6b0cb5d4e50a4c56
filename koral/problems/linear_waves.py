"""Linear waves in radiating, magnetised gas: the paper's Section 4.1."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError
from koral.grid import Grid
from koral.settings.directions import M1, Directions, as_transport
from koral.settings.radiation import Radiation
from koral.setups import ready, simulation_of
from koral.simulation import Simulation
from koral.state import State

GAMMA = 5 / 3
WAVENUMBER = 2 * math.pi
VARIABLES = ("rho", "u", "ux", "uy", "By", "E", "Fx", "Fy")  # E and F in the gas's frame
TRAVELLING = 1e-9  # the least real part of a frequency that is not rounding
TOLERANCE, MOST_ITERATIONS = 1e-9, 200  # for the frequency with transfer


@_checks.settings_class
@dataclass(frozen=True)
class LinearWave:
    """A linear wave of unit length that moves along +x through gas at rest with unit density.

    mode: "sonic" (without a field), "fast" or "slow".
    pressure_ratio: radiation over gas pressure; zero leaves radiation out.
    field: (B^x, B^y); by default the paper's, both 0.1 sqrt(rho + Gamma u).
    transport: as for `Radiation`. With directions the wave is that of the transfer equation, and
        not of M1. Small amplitudes need their double precision, which a word or a size gets here.
    """

    mode: str = "sonic"
    absorption: float = 0.0
    scattering: float = 0.0
    pressure_ratio: float = 0.0
    sound_speed: float = 0.1
    field: tuple[float, float] | None = None
    amplitude: float = 1e-6
    transport: Directions | str = M1

    def __post_init__(self) -> None:
        _checks.choice("mode", self.mode, ["sonic", "fast", "slow"])
        _checks.number("sound_speed", self.sound_speed, above=0, below=math.sqrt(GAMMA - 1))
        for name in ("absorption", "scattering", "pressure_ratio", "amplitude"):
            _checks.number(name, getattr(self, name), at_least=0)
        if (self.absorption or self.scattering) and not self.pressure_ratio:
            raise ArgumentError("An opacity needs radiation: give pressure_ratio as well.")
        transport = as_transport(self.transport)
        if isinstance(transport, Directions):
            if not self.pressure_ratio:
                raise ArgumentError("transport needs radiation: give pressure_ratio as well.")
            if isinstance(self.transport, str):
                transport = replace(transport, precision="double")
        _checks.set_fields(self, transport=transport)
        if self.field is not None:
            _checks.items("field", self.field, "(Bx, By)")
            if self.mode == "sonic" or not all(self.field):
                raise ArgumentError(
                    "field is for the fast and slow modes, and needs both components."
                )

    @cached_property
    def background(self) -> dict[str, float]:
        """The unperturbed value of each variable by name, and of Bx."""
        energy = self.sound_speed**2 / (GAMMA * (GAMMA - 1 - self.sound_speed**2))
        strength = 0.0 if self.mode == "sonic" else 0.1 * math.sqrt(1 + GAMMA * energy)
        bx, by = self.field or (strength, strength)
        light = 3 * self.pressure_ratio * (GAMMA - 1) * energy
        return dict.fromkeys(VARIABLES, 0.0) | {
            "rho": 1,
            "u": energy,
            "Bx": bx,
            "By": by,
            "E": light,
        }

    def _equations(self) -> tuple[Array, Array, Array]:
        """The matrices of the linearised equations, A dq/dt + B dq/dx = C q."""
        rho, u, ux, uy, by, e, fx, fy = np.eye(len(VARIABLES))
        u0, bx0, by0, e0 = (self.background[name] for name in ("u", "Bx", "By", "E"))
        inertia = 1 + GAMMA * u0 + bx0**2 + by0**2
        b_t = bx0 * ux + by0 * uy
        heating = self.absorption * (e - 4 * e0 * (u / u0 - rho))
        chi = self.absorption + self.scattering
        equations = [
            (rho, ux, 0 * rho),
            (u, GAMMA * u0 * ux, heating),
            (inertia * ux - bx0 * b_t, (GAMMA - 1) * u + by0 * by, chi * fx),
            (inertia * uy - by0 * b_t, -bx0 * by, chi * fy),
            (by, by0 * ux - bx0 * uy, 0 * rho),
            (e, fx + 4 / 3 * e0 * ux, -heating),
            (fx + 4 / 3 * e0 * ux, e / 3, -chi * fx),
            (fy + 4 / 3 * e0 * uy, 0 * rho, -chi * fy),
        ]
        a, b, c = np.array(equations).swapaxes(0, 1)
        return a, b, c

    def _sources(self) -> Array:
        """s in (i omega - i k n_x + chi) 4 pi dI = s.(1, n_x, n_y), as rows over the variables."""
        _, _, ux, uy, _, e, _, _ = np.eye(len(VARIABLES))
        chi, heating = self.absorption + self.scattering, self._equations()[2][VARIABLES.index("u")]
        doppler = 4 * chi * self.background["E"]
        return np.array([chi * e - heating, doppler * ux, doppler * uy])

    def _modes_with_transfer(self, frequency: complex) -> tuple[Any, Any]:
        """With the stress beyond E / 3 that the intensities have at this frequency."""
        rate = 1j * frequency + self.absorption + self.scattering
        # m_j is the mean of mu^j / (rate - i k mu). This form does not cancel in opaque gas.
        z, odd = 1j * WAVENUMBER / rate, np.array([1, 3, 5])
        m0, m2, m4 = scipy.special.hyp2f1(1, odd / 2, odd / 2 + 1, z**2) / (odd * rate)
        m1, m3 = z * m2, z * m4
        even, along, across = self._sources()
        a, b, c = self._equations()
        stress = np.zeros(b.shape, complex)
        stress[VARIABLES.index("Fx")] = (m2 - m0 / 3) * even + (m3 - m1 / 3) * along
        stress[VARIABLES.index("Fy")] = (m1 - m3) / 2 * across
        return scipy.linalg.eig(WAVENUMBER * (b + stress) - 1j * c, a)

    @cached_property
    def _eigenmode(self) -> tuple[complex, Any]:
        frequency, vector = self._mode_of_m1()
        if self.transport != M1 and (self.absorption or self.scattering):
            for _ in range(MOST_ITERATIONS):
                frequencies, vectors = self._modes_with_transfer(frequency)
                nearest = np.abs(frequencies - frequency).argmin()
                change = abs(frequencies[nearest] / frequency - 1)
                frequency, vector = frequencies[nearest], vectors[:, nearest]
                if change < TOLERANCE:
                    break
            if change >= TOLERANCE or frequency.real < TRAVELLING:
                raise ArgumentError(
                    f"With these opacities the transfer equation has no travelling {self.mode} "
                    "mode near that of M1. Change them, or give transport='m1'."
                )
        return frequency, vector * self.amplitude / vector[0]

    def _mode_of_m1(self) -> tuple[complex, Any]:
        a, b, c = self._equations()
        frequencies, vectors = scipy.linalg.eig(WAVENUMBER * b - 1j * c, a)
        # The others that travel are waves of radiation, which hardly move the gas.
        kinetic = (np.abs(vectors[2:4]) ** 2).sum(axis=0)
        radiative = (np.abs(vectors[6:]) ** 2).sum(axis=0) / (self.background["E"] or 1)
        travelling = np.flatnonzero(frequencies.real > TRAVELLING)
        gas_share = kinetic[travelling] / (kinetic + radiative)[travelling]
        wanted = 1 if self.mode == "sonic" else 2
        if len(travelling) < wanted:
            raise ArgumentError(
                f"With these opacities the {self.mode} mode decays without travelling."
            )
        gas_modes = travelling[np.argsort(gas_share)[-wanted:]]
        by_speed = gas_modes[np.argsort(frequencies[gas_modes].real)]
        chosen = by_speed[0 if self.mode == "slow" else -1]
        return frequencies[chosen], vectors[:, chosen]

    @property
    def frequency(self) -> complex:
        """The complex frequency omega in exp(i (omega t - k x)), whose imaginary part damps."""
        return complex(self._eigenmode[0])

    @property
    def period(self) -> float:
        """The time in which the wave crosses its domain."""
        return 2 * math.pi / self.frequency.real

    @property
    def perturbation(self) -> dict[str, complex]:
        """The complex amplitude of each variable, by name."""
        return dict(zip(VARIABLES, self._eigenmode[1].tolist(), strict=True))

    def fields(self, x: Array, time: float = 0.0) -> dict[str, Any]:
        """The exact solution, under the names that State takes."""
        phase = np.exp(1j * (self.frequency * time - WAVENUMBER * x))
        q = {
            name: self.background[name] + (d * phase).real for name, d in self.perturbation.items()
        }
        fields = {
            "density": q["rho"],
            "pressure": (GAMMA - 1) * q["u"],
            "velocity": (q["ux"], q["uy"], 0),
            "magnetic_field": (self.background["Bx"], q["By"], 0),
        }
        if self.pressure_ratio:
            fields |= {"radiation_energy": q["E"], "radiation_flux": (q["Fx"], q["Fy"], 0)}
        return fields

    def intensity(self, x: Array, n: Array, time: float = 0.0) -> Array:
        """The exact intensity along the unit vector n, if the wave's transport is not M1."""
        if self.transport == M1:
            raise ArgumentError("A wave of M1 has no intensity: give transport='directions'.")
        source = np.array([1, n[0], n[1]]) @ self._sources() @ self._eigenmode[1]
        rate = 1j * (self.frequency - WAVENUMBER * n[0]) + self.absorption + self.scattering
        phase = np.exp(1j * (self.frequency * time - WAVENUMBER * x))
        return (self.background["E"] + (source / rate * phase).real) / (4 * math.pi)

    @property
    def radiation(self) -> Radiation | None:
        """The opacities, and the emission that keeps the background in equilibrium."""
        if not self.pressure_ratio:
            return None
        constant = self.background["E"] / ((GAMMA - 1) * self.background["u"]) ** 4
        return Radiation(
            absorption=self.absorption,
            scattering=self.scattering,
            constant=constant,
            transport=self.transport,
        )


def _checked(wave: Any) -> LinearWave:
    return _checks.optional("wave", wave, LinearWave) or LinearWave()


@ready(until=lambda given: _checked(given["wave"]).period)
def linear_wave(wave: LinearWave | None = None, cells: int = 64, **options: Any) -> Simulation:
    """A linear wave of radiation MHD, with one wavelength in a periodic box.

    wave: a LinearWave; by default LinearWave().
    cells: the number of cells in the wavelength.

    `options` go to Simulation.
    """
    wave = _checked(wave)
    grid = Grid.cartesian(x=(0, 1, cells))
    fields = wave.fields(grid.x)
    if wave.transport != M1:
        del fields["radiation_energy"], fields["radiation_flux"]
        fields |= {"intensity": wave.intensity, "directions": wave.transport}
    state = State(grid, gamma=GAMMA, **fields)
    return simulation_of(state, options, boundaries="periodic", radiation=wave.radiation)
