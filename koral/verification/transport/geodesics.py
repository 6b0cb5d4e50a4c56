"""Where the photons of orbiting gas end up, by null geodesics of the Kerr metric."""

import math
from typing import NamedTuple

import numpy as np

from koral._types import Array
from koral.grid.points import Frame
from koral.grid.spacetimes import Kerr

STEP, LONGEST = 0.02, 6.0  # in Mino time, in which an orbit of a photon takes about 1


class Photons(NamedTuple):
    """Each has unit energy in the frame of the gas that emits it."""

    energy: Array  # -p_t
    angular_momentum: Array  # p_phi
    cosine: Array  # of theta where it escapes, and NaN if it does not


def orbiting(frame: Frame, omega: float) -> Array:
    """The three-velocity that the normal observer measures, of gas that circles at this rate."""
    return (
        frame.to_frame(np.array([frame.shift[0], 0 * frame.lapse, frame.shift[2] + omega]))
        / frame.lapse
    )


def emitted(hole: Kerr, r: Array, theta: Array, omega: float, n: Array, edge: float) -> Photons:
    """Follow photons that set off along n in the gas's frame, to the horizon or to r = edge."""
    frame = Frame.of(hole.metric(r, theta))
    v = orbiting(frame, omega)
    lorentz, along = 1 / np.sqrt(1 - (v**2).sum(axis=0)), (v * n).sum(axis=0)
    p = np.array(
        [lorentz * (1 + along), *(n + lorentz * v * (1 + along * lorentz / (lorentz + 1)))]
    )
    p_t, _, p_theta, p_phi = frame.one_form(p)
    a, cosine, sine = hole.spin, np.cos(theta), np.sin(theta)
    carter = p_theta**2 + cosine**2 * ((p_phi / sine) ** 2 - (a * p_t) ** 2)

    # For y = 1 / r and for y = cos(theta), y'^2 is a quartic. So y'' = c1 y + c2 y^2 + c3 y^3.
    linear = (a * p_t) ** 2 - p_phi**2 - carter
    c = np.array([
        [linear, linear],
        [3 * (carter + (p_phi + a * p_t) ** 2), 0 * r],
        [-2 * a**2 * carter, -2 * (a * p_t) ** 2],
    ])  # fmt: skip
    y = np.array([1 / r, cosine])
    rate = np.array([-(1 + (a * cosine / r) ** 2) * frame.vector(p)[1], -sine * p_theta])
    final, flying = np.full(len(r), np.nan), np.arange(len(r))
    for _ in range(math.ceil(LONGEST / STEP)):
        before = y
        y, rate = _stepped(y, rate, c)
        out = y[0] < 1 / edge
        start, way = before[:, out], (y - before)[:, out]
        final[flying[out]] = start[1] + way[1] * (1 / edge - start[0]) / way[0]
        on = ~out & (y[0] < 1 / hole.horizon)
        flying, y, rate, c = flying[on], y[:, on], rate[:, on], c[..., on]
    return Photons(-p_t, p_phi, final)


def _stepped(y: Array, rate: Array, c: Array) -> tuple[Array, Array]:
    """By the fourth-order method of Runge, Kutta and Nystrom."""

    def kick(y: Array) -> Array:
        return STEP * y * (c[0] + y * (c[1] + y * c[2]))

    first = kick(y)
    second = kick(y + STEP * (rate / 2 + first / 8))
    third = kick(y + STEP * (rate + second / 2))
    return y + STEP * (rate + (first + 2 * second) / 6), rate + (first + 4 * second + third) / 6
