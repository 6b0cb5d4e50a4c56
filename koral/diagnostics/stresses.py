"""The r-phi stresses in the frame of the mean flow, which make a disc's alpha."""

from typing import NamedTuple

import numpy as np

from koral._types import Array
from koral.diagnostics.poloidal import carrier
from koral.grid.plane import Plane
from koral.output import Average


class Alpha(NamedTuple):
    """The Shakura-Sunyaev alpha against radius, by the stress that makes it."""

    maxwell: Array
    reynolds: Array
    radiation: Array

    @property
    def total(self) -> Array:
        """The sum of the three."""
        return self.maxwell + self.reynolds + self.radiation

    def __repr__(self) -> str:
        return f"<Maxwell, Reynolds and radiation alpha at {len(self.maxwell)} radii>"


def comoving_stresses(mean: Average, plane: Plane) -> Array:
    """Maps of Maxwell's, Reynolds's and the radiation's; NaN where the frame does not exist.

    With u along the mean mass current, the frame has e_phi along d_phi - (u_phi / u_t) d_t, and
    e^r along dr + u^r u (Krolik, Hawley & Hirose 2005). So a stress needs only the mean currents
    of energy and of angular momentum.
    """
    g = plane.metric
    upper, lower = mean["mass_current"], mean["momentum_density"]
    with np.errstate(invalid="ignore", divide="ignore"):
        upper, lower = upper / mean["density"], lower / mean["density"]
        norm = np.sqrt(-(upper * lower).sum(axis=0))
        upper, lower = upper / norm, lower / norm
        lag = -lower[3] / lower[0]
        radial = plane.inverse_radial_metric + upper[1] ** 2
        sizes = np.sqrt((g.zz + lag * (2 * g.tz + lag * g.tt)) * radial)

    def stress(energy: Array, angular_momentum: Array) -> Array:
        along = angular_momentum - lag * energy
        return (along[1] + upper[1] * (lower * along).sum(axis=0)) / sizes

    currents = ("energy_current", "angular_momentum_current")
    field = stress(*(carrier(mean, f"magnetic_{name}") for name in currents))
    gas = stress(*(mean[f"gas_{name}"] for name in currents))
    light = stress(*(mean.quantities.get(f"radiation_{name}", 0 * upper) for name in currents))
    return np.array([field, gas - field, light])
