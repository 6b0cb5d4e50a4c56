"""Where a disc's radiation comes free, and how far out the inflow traps it."""

import math

import numpy as np

from koral._types import Array
from koral.diagnostics.poloidal import radiative_quantity
from koral.errors import ArgumentError
from koral.grid.plane import Plane
from koral.output import Average


def angles(mean: Average, plane: Plane) -> Array:
    """The theta of optical depth 1 against radius, in the north and in the south."""
    thin = plane.thin_share(radiative_quantity(mean, "extinction"))
    poles, inward = plane.faces[[0, -1], None], np.array([[1], [-1]])
    found = poles + inward * (thin * plane.width).sum(axis=2)
    return np.where((thin < plane.sides).any(axis=2), found, np.nan)


def temperature(mean: Average, plane: Plane) -> Array:
    """The radiation's at those angles, in kelvin, as the mean of the sides that have one."""
    if mean.units is None:
        raise ArgumentError("A temperature of the radiation needs units: give State units=.")
    energy = radiative_quantity(mean, "radiation_energy")
    colour = mean.units.kelvin * (energy / mean.units.radiation_constant) ** 0.25
    if "energy_radiation_temperature" in mean.quantities:
        colour = mean["energy_radiation_temperature"] / energy
    shells = zip(angles(mean, plane).T, np.log(colour), strict=True)
    sides = np.exp([np.interp(at, plane.theta, shell) for at, shell in shells])
    return np.ma.masked_invalid(sides).mean(axis=1).filled(np.nan)


def trapping_radius(mean: Average, plane: Plane, thickness: Array, infall: Array) -> float:
    """The first radius at which diffusion over H, in tau H / c, overtakes the inflow, in r / v."""
    across = plane.depths(radiative_quantity(mean, "extinction"))[1]
    depth = across.sum(axis=(0, 2)) / plane.sides.any(axis=(1, 2)).sum()
    outside = plane.r > (mean.grid.horizon or 0)
    r, slowness = plane.r[outside], (depth * thickness * infall)[outside]
    if not (free := int(np.argmax(slowness < 1))):  # trapped nowhere, or everywhere
        return math.nan
    pair = [free, free - 1]
    return float(np.exp(np.interp(1, slowness[pair], np.log(r[pair]))))
