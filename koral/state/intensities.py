"""Intensities: what a state holds of radiation along discrete directions, and their moments."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from koral._core import pointwise
from koral._core.model import Variable
from koral._core.on_cells import on_cells
from koral._types import Array
from koral.errors import ArgumentError, ArgumentTypeError
from koral.grid.pieces import Piece
from koral.grid.points import Points
from koral.grid.quadrature import Quadrature
from koral.settings.directions import Directions
from koral.settings.variables import ANISOTROPY_INDICES
from koral.state import inputs

# No cell may be without radiation. A dark one gets this share of the brightest one's energy.
DARK, ALL_DARK = 1e-20, 1e-40


@dataclass(frozen=True, eq=False)
class Intensities:
    """`values` times `unit` is 4 pi I, as (direction, *a piece's cells with their `ghosts`)."""

    directions: Directions
    quadrature: Quadrature
    values: npt.NDArray[np.floating]
    ghosts: int
    unit: float = 1.0
    function: Callable[..., Any] | None = None  # the user's, which gives them in any direction

    def __reduce__(self) -> tuple[Any, ...]:
        return Intensities, (self.directions, self.quadrature, self.values, self.ghosts, self.unit)

    def copy(self) -> "Intensities":
        """One that no run changes."""
        return replace(self, values=self.values.copy(order="K"))

    def along(self, index: int, ghosts: int = 0) -> Array:
        """4 pi I in one direction, with so many ghosts. Those that it lacks repeat the last."""
        kept = min(ghosts, self.ghosts)
        spare = self.ghosts - kept
        values = self.values[index][tuple(slice(spare, n - spare) for n in self.values.shape[1:])]
        return self.unit * np.pad(values.astype(np.float64), ghosts - kept, "edge")


def evaluated(
    given: Any, quadrature: Quadrature, points: Points, piece: Piece | None = None
) -> Array:
    """4 pi I, from a number, an array, or a function of the coordinates and one direction."""
    if callable(given):
        _check_arguments(given, points)
    is_array = not callable(given) and np.ndim(given) > 0
    if is_array and len(given) != len(quadrature):
        raise ArgumentError(
            f"intensity has {len(given)} entries along its first axis, but there are "
            f"{len(quadrature)} directions. Give a function, or the directions= that it is for."
        )
    values = np.empty((len(quadrature), *points.shape))
    for index, vector in enumerate(quadrature.vectors):
        one = _towards(given, vector) if callable(given) else given[index] if is_array else given
        values[index] = 4 * math.pi * inputs.scalar_values("intensity", one, points, piece)

    ghosts = piece.ghosts if piece else 0
    good = np.isfinite(values) & (values >= 0)
    inner = good[(slice(None), *(slice(ghosts, cells - ghosts) for cells in points.shape))]
    if not inner.all():
        direction, *cell = np.argwhere(~inner)[0]
        cell = [index + ghosts for index in cell]
        raise ArgumentError(
            f"intensity must be finite and not negative, but is "
            f"{values[(direction, *cell)] / (4 * math.pi):g} at {points.describe(cell)}, along "
            f"{quadrature.vectors[direction].round(3)}."
        )
    values[~good] = 0
    return values


def _check_arguments(function: Callable[..., Any], points: Points) -> None:
    names = [points.spacetime.coordinates[axis.direction] for axis in points.axes]
    try:
        inspect.signature(function).bind(*names, "n")
    except TypeError:
        raise ArgumentTypeError(
            f"intensity must be a function of {', '.join(names)} and n, the direction."
        ) from None
    except ValueError:  # a compiled function may have no signature
        pass


def _towards(function: Callable[..., Any], vector: Array) -> Callable[..., Any]:
    return lambda *coordinates: function(*coordinates, vector.copy())


def first_moments(quadrature: Quadrature, values: npt.NDArray[np.floating]) -> Array:
    """E and F. They are summed in one order, whatever the shape of the cells."""
    moments = np.zeros((4, *values.shape[1:]))
    shares = quadrature.solid_angles / (4 * math.pi)
    for share, vector, along in zip(shares, quadrature.vectors, values, strict=True):
        moments += np.multiply.outer(share * np.array([1, *vector]), along)
    return moments


def write_moments(cells: Array, moments: Array, points: Points, darkest: Array | float) -> None:
    """The radiation's primitives, from the E and F that the normal observer sees."""
    energy = np.maximum(moments[0], darkest)
    flux = moments[1:] / energy
    flux *= inputs.NARROWEST_BEAM / np.maximum(np.linalg.norm(flux, axis=0), inputs.NARROWEST_BEAM)
    rest = on_cells(pointwise.rest_frames, [np.ones_like(energy), *flux], 4)
    cells[Variable.RADIATION] = energy
    cells[Variable.RADIATION_VELOCITY : Variable.PHOTONS] = points.code_frame.from_frame(rest[1:])


def write_intensities(
    cells: Array, slot: int, given: Any, directions: Directions, quadrature: Quadrature,
    piece: Piece,
) -> Intensities:  # fmt: skip
    """Give a piece's `cells` their moments, and from `slot` on their anisotropy."""
    points = piece.points(piece.ghosts)
    values = evaluated(given, quadrature, points, piece)
    moments = first_moments(quadrature, values)
    darkest = DARK * float(piece.team.maximum(moments[0].max())) or ALL_DARK
    values += np.maximum(darkest - moments[0], 0)
    write_moments(cells, moments, points, darkest)

    energy, shares = cells[Variable.RADIATION], quadrature.solid_angles / (4 * math.pi)
    velocity = points.code_frame.to_frame(cells[Variable.RADIATION_VELOCITY : Variable.PHOTONS])
    closed = on_cells(pointwise.describe_light, [np.ones_like(energy), *velocity], 4 * 4)
    for offset, (i, j) in enumerate(ANISOTROPY_INDICES):
        weights = shares * quadrature.vectors[:, i] * quadrature.vectors[:, j]
        pressure = sum(weight * along for weight, along in zip(weights, values, strict=True))
        cells[slot + offset] = pressure / energy - closed[4 * (i + 1) + j + 1] / closed[0]
    function = given if callable(given) else None
    return Intensities(directions, quadrature, values, piece.ghosts, function=function)
