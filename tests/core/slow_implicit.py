"""The paper's implicit equations, in tensors and 60 digits, sharing nothing with the core."""

import mpmath
import numpy as np

ETA = np.array([-1, 1, 1, 1])
METRIC = np.diag(ETA)


def _four_velocity(space):
    return np.array([mpmath.sqrt(1 + sum(x**2 for x in space)), *space])


def _tensors(mass, field, gamma, heat, velocity, energy, light_velocity):
    u, u_light = _four_velocity(velocity), _four_velocity(light_velocity)
    density, pressure = mass / u[0], (gamma - 1) * heat
    b_t = field @ u[1:]
    b = np.array([b_t, *((field + b_t * u[1:]) / u[0])])
    b2 = (ETA * b) @ b
    gas = (density + heat + pressure + b2) * np.outer(u, u) + (pressure + b2 / 2) * METRIC
    light = 4 * energy / 3 * np.outer(u_light, u_light) + energy / 3 * METRIC
    return density, pressure / density, u, gas - np.outer(b, b), light


def _unknowns(state, cell):
    values = [
        np.log(state.internal_energy[cell]),
        *state.velocity[:, cell],
        np.log(state.radiation_rest_energy[cell]),
        *state.radiation_velocity[:, cell],
    ]
    return np.array([mpmath.mpf(float(value)) for value in values])


def slow_solve(before, guess, cell, radiation, dt):
    """(u, velocity, E_R) after the step, from all eight equations at once."""
    with mpmath.workdps(60):
        start = _unknowns(before, cell)
        mass = mpmath.mpf(before.density[cell]) * _four_velocity(start[1:4])[0]
        field = np.array([mpmath.mpf(x) for x in before.magnetic_field[:, cell]])

        def tensors(x):
            x = np.array(x)
            return _tensors(
                mass, field, before.gamma, mpmath.exp(x[0]), x[1:4], mpmath.exp(x[4]), x[5:]
            )

        *_, gas_before, light_before = tensors(start)

        def residuals(*x):
            density, theta, u, gas, light = tensors(x)
            absorption, scattering = (law(density, theta) for law in radiation.laws.values())
            emitted = (radiation.constant or 0) * theta**4
            force = -density * (absorption + scattering) * (light @ (ETA * u)) - density * u * (
                scattering * ((ETA * u) @ light @ (ETA * u)) + absorption * emitted
            )
            gained, lost = gas[0] - gas_before[0], light_before[0] - light[0]
            return [*((gained - dt * force) / mass), *((lost - dt * force) / mass)]

        root = mpmath.findroot(residuals, list(_unknowns(guess, cell)), tol=1e-60, maxsteps=30)
        return float(mpmath.exp(root[0])), [float(x) for x in root[1:4]], float(mpmath.exp(root[4]))
