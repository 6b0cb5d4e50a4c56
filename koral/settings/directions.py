"""Transport along discrete directions, in place of the M1 closure."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from koral import _checks
from koral._core.model import SphereSize
from koral._types import Array
from koral.errors import ArgumentError
from koral.grid import Grid
from koral.grid.quadrature import Quadrature

M1 = "m1"
MOST_RINGS = 128
# The default radiation_lorentz. The fit would turn what a lower one cuts off into backscatter.
BEAM_LORENTZ = 500.0
RINGS_BY_AZIMUTHS = re.compile("([0-9]{1,4})[x\N{MULTIPLICATION SIGN}]([0-9]{1,4})")


@_checks.settings_class
@dataclass(frozen=True, kw_only=True)
class Directions:
    """Full radiation transport: the transfer equation along discrete directions (ordinates).

    rings: circles of directions around the first axis, which is x or the radius.
    azimuths: the directions on each ring; a multiple of 4.
    precision: that of the intensities, "single" or "double". The second takes twice the time and
        memory, and is needed only for very small perturbations.
    spacing: "radial" rings crowd around the outward direction, in which radiation travels far from
        its source. "gauss" rings are those of Gauss-Legendre quadrature. By default a grid has the
        second if it is Cartesian or has a wall in r.
    """

    rings: int = 16
    azimuths: int = 16
    precision: str = "single"
    spacing: str | None = None

    def __post_init__(self) -> None:
        _checks.number("rings", self.rings, at_least=4, at_most=MOST_RINGS)
        _checks.number("azimuths", self.azimuths, at_least=4, at_most=SphereSize.MOST_AZIMUTHS)
        _checks.set_fields(
            self,
            rings=_checks.integer("rings", self.rings, at_least=4),
            azimuths=_checks.integer("azimuths", self.azimuths, at_least=4),
            precision=_checks.choice("precision", self.precision, ["single", "double"]),
        )
        if self.azimuths % 4:
            raise ArgumentError(
                f"azimuths must be a multiple of 4, so that each direction has its mirror images, "
                f"not {self.azimuths}."
            )
        if self.spacing is not None:
            _checks.choice("spacing", self.spacing, ["radial", "gauss"])

    def nearest(self, grid: Grid, vector: npt.ArrayLike) -> Array:
        """The unit vector of the direction that is closest to `vector`. A beam must lie along one.

        Both are in the normal observer's orthonormal frame. For a wall in r, give `spacing`.
        """
        parts = _checks.items("vector", vector, "(first, second, third component)")
        wanted = np.array([_checks.number("vector", part) for part in parts])
        if not wanted.any():
            raise ArgumentError("vector must have a direction, but all its components are zero.")
        quadrature = self._on(_checks.instance("grid", grid, Grid))
        return _checks.read_only(quadrature.vectors[quadrature.nearest(wanted)])

    def beam(self, grid: Grid, vector: npt.ArrayLike, n: npt.ArrayLike) -> float:
        """The intensity along n of a beam of unit energy density, which lies nearest to `vector`.

        It is zero for every other direction. Use it in a function that gives an `intensity`.
        """
        quadrature, along = self._on(grid), self.nearest(grid, vector)
        return np.allclose(n, along) / float(quadrature.solid_angles[quadrature.nearest(along)])

    def _on(self, grid: Grid, has_wall: bool = False) -> Quadrature:
        usual = "radial" if grid.spacetime.spherical and not has_wall else "gauss"
        return Quadrature(self.rings, self.azimuths, (self.spacing or usual) == "radial")


def as_transport(value: Any) -> Directions | str:
    """From any of the ways to name one."""
    if isinstance(value, Directions):
        return value
    if isinstance(value, Mapping):
        return Directions(**value)
    if isinstance(value, str) and (counts := RINGS_BY_AZIMUTHS.fullmatch(value)):
        return Directions(rings=int(counts[1]), azimuths=int(counts[2]))
    label = "transport, if it is no koral.Directions(...) or a size such as '24x16',"
    return M1 if _checks.choice(label, value, [M1, "directions"]) == M1 else Directions()
