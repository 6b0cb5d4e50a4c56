"""Turns the fields that users give, as numbers, arrays or functions, into primitives."""

import string
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

from koral import _checks
from koral._core import pointwise
from koral._core.model import Variable
from koral._core.on_cells import on_cells
from koral._types import Array
from koral.errors import ArgumentError, ArgumentTypeError
from koral.grid.pieces import Piece
from koral.grid.points import Points
from koral.settings.variables import FIELD, THERMAL, Variables
from koral.state.fields import Fields, beaming, boost
from koral.units import Units

Field = npt.ArrayLike | Callable[..., Any] | tuple[Any, ...]
SCALARS = ("density", "pressure", "radiation_energy", "electron_fraction")
VECTORS = ("velocity", "magnetic_field", "radiation_flux")
NARROWEST_BEAM = 1 - 1e-12  # flux over energy; at 1 the radiation has no rest frame


def _called(given: Any, points: Points) -> Any:
    with np.errstate(all="ignore"):  # ghost cells may lie where a formula does not hold
        return given(*(np.array(values) for values in points.coordinates))


def scalar_values(name: str, given: Any, points: Points, piece: Piece | None = None) -> Array:
    """One value for each point.

    If the points are a `piece` with its ghosts, an array is of the grid, whose edges they copy.
    """
    if callable(given):
        given, piece = _called(given, points), None
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise ArgumentTypeError(
            f"{name} must be a real number, an array or a function, not {given!r}."
        )
    if values.ndim == 0:
        return np.full(points.shape, values, dtype=np.float64)
    shape = piece.grid.shape if piece else points.shape
    if values.shape != shape:
        raise ArgumentError(f"{name} has shape {values.shape}; it must be a number or of {shape}.")
    return (values[np.ix_(*piece.nearest_cells(piece.ghosts))] if piece else values).astype(
        np.float64
    )


def vector_values(name: str, given: Any, points: Points, piece: Piece | None = None) -> Array:
    """Three values for each point."""
    if callable(given):
        given, piece = _called(given, points), None
    parts = _checks.items(name, given, "(first, second, third component)")
    return np.array(
        [scalar_values(f"{name}[{i}]", part, points, piece) for i, part in enumerate(parts)]
    )


def checked_values(
    given: Mapping[str, Any], points: Points, piece: Piece | None = None
) -> dict[str, Array]:
    """The named fields as arrays over the points."""
    return {
        name: (scalar_values if name in SCALARS else vector_values)(name, field, points, piece)
        for name, field in given.items()
    }


def check_potential(potential: Any, field: Any) -> None:
    """It takes the field's place."""
    if field is not None:
        raise ArgumentError("Give magnetic_field or vector_potential, not both.")
    if not callable(potential):
        raise ArgumentTypeError("vector_potential must be a function that returns (A_1, A_2, A_3).")


def check_intensity(given: Mapping[str, Any]) -> None:
    """It takes the place of the moments."""
    for name in ("radiation_energy", "radiation_flux"):
        if given.get(name) is not None:
            raise ArgumentError(f"Give intensity or {name}, not both: it sets that as well.")


def tracer_names(tracers: Any) -> tuple[str, ...]:
    """They become the names of datasets and of the history's columns."""
    if not isinstance(tracers, Mapping):
        raise ArgumentTypeError(
            f"tracers must be a dict of fields by name, such as {{'wind': 0}}, not {tracers!r}."
        )
    for name in tracers:
        if not isinstance(name, str):
            raise ArgumentError(f"tracers: a name must be text, such as 'wind', not {name!r}.")
        if name.isidentifier():
            continue
        rest = name.lstrip(string.digits)
        example = (rest or "tracer") + name.removesuffix(rest)
        if name and example.isidentifier():
            raise ArgumentError(
                f"tracers: a name cannot begin with a digit, as {name!r} does. Write {example!r}."
            )
        raise ArgumentError(
            f"tracers: name each with letters, digits and underscores, not {name!r}."
        )
    return tuple(map(str, tracers))


def tracer_values(
    tracers: Mapping[str, Any], points: Points, piece: Piece | None = None
) -> dict[str, Array]:
    """The `finite_values` of each."""
    return {
        name: finite_values(f"tracers[{name!r}]", given, points, piece)
        for name, given in tracers.items()
    }


def finite_values(label: str, given: Any, points: Points, piece: Piece | None = None) -> Array:
    """A scalar over the points. In a ghost where it is not finite, it is the nearest cell's."""
    ghosts = piece.ghosts if piece else 0
    inner = tuple(slice(ghosts, cells - ghosts) for cells in points.shape)
    values = scalar_values(label, given, points, piece)
    check_physical({label: values[None]}, points, ghosts)
    return np.where(np.isfinite(values), values, np.pad(values[inner], ghosts, "edge"))


def check_physical(values: Mapping[str, Array], points: Points, ghosts: int = 0) -> None:
    """Refuse values that no gas or radiation can have, outside the ghosts."""
    inner = tuple(slice(ghosts, cells - ghosts) for cells in points.shape)

    def require(good: Any, name: str, rule: str) -> None:
        if not good[inner].all():
            index = np.argwhere(~good[inner])[0] + ghosts
            value = values[name][(..., *index)]
            raise ArgumentError(
                f"{name} must be {rule}, but is {value} at {points.describe(index)}."
            )

    for name, field in values.items():
        if name in SCALARS:
            require(np.isfinite(field) & (field > 0), name, "positive and finite")
        else:
            require(np.isfinite(field).all(axis=0), name, "finite")
    if "electron_fraction" in values:
        require(values["electron_fraction"] < 1, "electron_fraction", "below 1, as it is u_e / u")
    if "radiation_flux" in values:
        flux = np.linalg.norm(values["radiation_flux"], axis=0)
        within = flux <= values["radiation_energy"] * (1 + 1e-12)
        require(within, "radiation_flux", "no larger than radiation_energy")


def write_primitives(
    cells: Array, values: Mapping[str, Array], points: Points, gamma: float
) -> None:
    """Fill `cells`, (variable, *points.shape), from named fields."""
    cells[Variable.DENSITY] = values["density"]
    cells[Variable.ENERGY] = values["pressure"] / (gamma - 1)
    cells[Variable.VELOCITY : Variable.FIELD] = points.to_code(values["velocity"])
    cells[FIELD] = points.to_code(values["magnetic_field"])
    write_entropy(cells, gamma)
    if "radiation_energy" not in values:
        return
    with np.errstate(all="ignore"):
        energy = values["radiation_energy"]
        flux = values["radiation_flux"] / energy
        flux *= np.minimum(1, NARROWEST_BEAM / np.linalg.norm(flux, axis=0))
        rest = on_cells(pointwise.rest_frames, [np.ones_like(energy), *flux], 4)
        velocity = boost(rest[1:], points.frame.to_frame(values["velocity"]))
        cells[Variable.RADIATION] = energy * rest[0] * beaming(velocity)
        cells[Variable.RADIATION_VELOCITY : Variable.PHOTONS] = points.code_frame.from_frame(
            velocity
        )


def write_entropy(cells: Array, gamma: float) -> None:
    """From the density and the internal energy."""
    cells[Variable.ENTROPY] = on_cells(pointwise.entropies, cells[THERMAL], 1, gamma)[0]


def write_blackbody_photons(cells: Array, points: Points, gamma: float, units: Units) -> None:
    """Give the radiation in `cells` the photons that a blackbody of its energy has."""
    fields = Fields(points, cells, Variables(radiative=True, photons=True), gamma, units)
    cells[Variable.PHOTONS] = 1
    with np.errstate(all="ignore"):
        cells[Variable.PHOTONS] = fields.radiation_temperature / fields._blackbody_temperature()
