"""The vertical structure of Novikov & Thorne's (1973) thin disc, as a polytrope at each radius.

With y = 1 - (z / Z)^2 the density goes as y^3 and both pressures as y^4. It has the surface
density, the integrated pressure and the rms height of their uniform slab, which itself would
overturn. The flux grows as z, and is F at the slab's height. The layers above hold too little heat
to add to it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from koral._types import Array
from koral.grid import orbits
from koral.problems._roots import bisect
from koral.state.replacing import equilibrium_temperature

MEAN_PRESSURE = 256 / 315  # the integral of y^4 over z / Z
SLAB = 3**-0.5  # the height of a uniform slab with the same rms height, over Z


class Columns(NamedTuple):
    """Against radius, in code units. The first three are the midplane's."""

    density: Array
    temperature: Array  # p_gas / rho
    pressure: Array  # of gas and radiation
    surface: Array  # Z
    flux: Array  # through one face


def columns(
    r: Array, spin: float, rate: float, alpha: float, constant: float,
    opacity: Callable[[Array, Array], Array],
) -> Columns:  # fmt: skip
    """Outside the last stable orbit. `opacity` takes rho and p / rho, and `constant` is a."""
    flux, gravity = (
        rate * orbits.thin_disc_flux(spin, r),
        orbits.vertical_frequency_squared(spin, r),
    )
    c, d = 1 - 3 / r + 2 * spin / r**1.5, 1 - 2 / r + (spin / r) ** 2
    pressure_column = 4 * flux * c * r**1.5 / (3 * d * alpha * MEAN_PRESSURE)  # the stress makes F

    def midplane(surface: Array) -> tuple[Array, Array, Array]:
        pressure = pressure_column / surface
        density = 8 * pressure / (gravity * surface**2)
        return density, equilibrium_temperature(density, pressure, constant), pressure

    def unbalanced(log_surface: Array) -> Array:
        """The radiation carries its share of the weight."""
        density, heat, pressure = midplane(surface := np.exp(log_surface))
        share = constant * heat**4 / (3 * pressure)
        return share * gravity * SLAB * surface - opacity(density, heat) * flux

    surface = np.exp(bisect(unbalanced, np.log(1e-5 * r), np.log(100 * r)))
    return Columns(*midplane(surface), surface, flux)
