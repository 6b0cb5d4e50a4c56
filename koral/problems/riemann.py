"""The exact solution of a relativistic hydrodynamic shock tube."""

import numpy as np
import scipy

from koral._types import Array
from koral.problems.shock_tubes import Tube


def hydrodynamic_solution(tube: Tube, x: Array, time: float) -> tuple[Array, Array, Array]:
    """Density, pressure and three-velocity, for gas at rest that the left side pushes."""
    gamma = tube.gamma
    (rho_l, p_l), (rho_r, p_r) = ((s["density"], s["pressure"]) for s in (tube.left, tube.right))

    def rarefaction(p: Array | float) -> tuple[Array, Array, Array]:
        rho = rho_l * np.divide(p, p_l) ** (1 / gamma)
        sound = np.sqrt(gamma * p / (rho + gamma * p / (gamma - 1)))
        root = np.sqrt(gamma - 1)
        return rho, sound, 2 / root * np.arctanh(sound / root)  # the last plus rapidity is constant

    def rarefied_speed(p: Array | float) -> Array:
        return np.tanh(rarefaction(p_l)[2] - rarefaction(p)[2])

    def shock(p: float) -> tuple[float, float]:
        """Density and speed behind it, from the Taub adiabat."""
        h_r = 1 + gamma / (gamma - 1) * p_r / rho_r
        k = (gamma - 1) * (p - p_r) / (gamma * p)
        h = max(np.roots([1 - k, k, -h_r * ((p - p_r) / rho_r + h_r)]))
        rho = gamma * p / ((gamma - 1) * (h - 1))
        e, e_r = rho * h - p, rho_r * h_r - p_r
        return rho, np.sqrt((p - p_r) * (e - e_r) / ((e_r + p) * (e + p_r)))

    p_star = scipy.optimize.brentq(
        lambda p: rarefied_speed(p) - shock(p)[1], p_r * 1.001, p_l, rtol=1e-14
    )
    rho_shocked, v_star = shock(p_star)
    carried = rho_shocked / np.sqrt(1 - v_star**2)
    shock_speed = carried * v_star / (carried - rho_r)

    p = np.geomspace(p_l, p_star, 4001)
    (rho, sound, _), v = rarefaction(p), rarefied_speed(p)
    characteristic = (v - sound) / (1 - v * sound)
    xi = (x - sum(tube.extent) / 2) / time
    density, pressure, speed = (
        np.select(
            [xi > shock_speed, xi > v_star], [ahead, behind], np.interp(xi, characteristic, fan)
        )
        for ahead, behind, fan in ((rho_r, rho_shocked, rho), (p_r, p_star, p), (0, v_star, v))
    )
    return density, pressure, speed
