"""Boundary conditions: what users may ask for."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from koral import _checks
from koral.errors import ArgumentError, ArgumentTypeError
from koral.grid import Grid
from koral.grid.layout import GHOSTS, MOST_GHOSTS
from koral.grid.pieces import Piece, split
from koral.settings.surface import Surface

Condition = str | Surface | Callable[..., Mapping[str, Any]]
Boundaries = Condition | Mapping[str, Condition | Sequence[Condition]]
Sides = dict[str, tuple[Condition, Condition]]

POLES = ("transmitting", "axis")
WALLS = ("reflecting", *POLES)
KINDS = ("periodic", "outflow", "no_inflow", "vacuum", "symmetric", "fixed", *WALLS)
MIRRORS = (*WALLS, "symmetric")


def resolve(grid: Grid, boundaries: Boundaries | None) -> Sides:
    """A checked (low, high) pair of conditions for each axis."""
    if boundaries is None:
        boundaries = {}
    elif isinstance(boundaries, str) or callable(boundaries):
        boundaries = dict.fromkeys(grid.names, boundaries)
    elif not isinstance(boundaries, Mapping):
        raise ArgumentTypeError(
            f"boundaries must be a word, a function, or a dict such as "
            f"{{{grid.names[0]!r}: (low, high)}}, not {boundaries!r}."
        )
    if "surface" in boundaries:
        boundaries = _with_changed_surface(dict(boundaries))
    for name in boundaries:
        _checks.choice("An axis in boundaries", name, grid.names)

    around = boundaries.get("phi", "periodic")
    has_rings = "phi" not in grid.names or "periodic" in np.ravel(np.array(around, dtype=object))
    defaults: dict[str, Any] = {"r": ("outflow", "no_inflow")}
    defaults["theta"] = [
        "transmitting" if exact and has_rings else "axis" if polar else "reflecting"
        for polar, exact in zip(grid.polar, grid.on_axis, strict=True)
    ]

    sides: Sides = {}
    for name, axis in zip(grid.names, grid.axes, strict=True):
        label = f"boundaries[{name!r}]"
        given = boundaries.get(name, defaults.get(name, "periodic"))
        if any(side is Surface or side == "surface" for side in np.ravel(np.array(given, object))):
            raise ArgumentError(f"{label}: write a star as koral.Surface(), with its brackets.")
        if isinstance(given, str | Surface) or callable(given):
            given = (given, given)
        low, high = (
            side
            if callable(side) or isinstance(side, Surface)
            else _checks.choice(label, side, KINDS)
            for side in _checks.items(label, given, "(low side, high side)")
        )
        if isinstance(high, Surface) or (isinstance(low, Surface) and name != "r"):
            raise ArgumentError(
                f"{label}: a Surface is for the low end of r alone, as in "
                "{'r': (surface, 'vacuum')}."
            )
        if isinstance(low, Surface):
            low._check_on(grid, label)
        if (low == "periodic") != (high == "periodic"):
            raise ArgumentError(f"{label} must be 'periodic' on both sides or on neither.")
        if low == "periodic" and name in ("r", "theta"):
            raise ArgumentError(f"{label} cannot be 'periodic': the metric varies along {name}.")
        wrong_side = (low == "axis" and axis.low >= math.pi / 2) or (
            high == "axis" and axis.high <= math.pi / 2
        )
        if "axis" in (low, high) and (name != "theta" or wrong_side):
            raise ArgumentError(
                f"{label}: 'axis' is for theta at a pole; use 'reflecting' for a wall."
            )
        for end, (side, place) in enumerate(((low, axis.low), (high, axis.high))):
            if side == "transmitting" and not (name == "theta" and grid.on_axis[end] and has_rings):
                raise ArgumentError(
                    f"{label}: 'transmitting' is for theta = 0 and pi, with any phi periodic. "
                    "Use 'axis' for a narrow cone around a pole, or 'reflecting' for a wall."
                )
            if side == "symmetric" and not _is_mirror_plane(grid, name, place):
                raise ArgumentError(
                    f"{label}: 'symmetric' needs a plane about which space is so, such as theta = "
                    f"pi / 2, and {name} = {place:g} is none. Use 'reflecting' for a wall."
                )
        needed = 5 if "axis" in (low, high) else GHOSTS if low in MIRRORS or high in MIRRORS else 1
        needed = max(needed, 2 * (low, high).count("transmitting"))
        if axis.cells < needed:
            raise ArgumentError(
                f"{label} needs at least {needed} cells in {name}, not {axis.cells}."
            )
        sides[name] = low, high
    return sides


def _with_changed_surface(sides: dict[str, Any]) -> dict[str, Any]:
    """The entry "surface" changes some fields of the star's."""
    fields, (star, *outer) = sides.pop("surface"), np.ravel(np.array(sides.get("r"), object))
    if not isinstance(star, Surface) or not isinstance(fields, Mapping):
        raise ArgumentError(
            "surface changes fields of a star's Surface, as in surface.albedo=1. So it needs a "
            "dict, and a run whose boundaries have such a star."
        )
    for name in fields:
        _checks.choice("A field of surface", name, vars(star))
    return sides | {"r": (dataclasses.replace(star, **fields), *outer)}


def _is_mirror_plane(grid: Grid, name: str, place: float) -> bool:
    if name == "theta":
        return math.isclose(place, math.pi / 2, rel_tol=1e-6)
    return name != "r" and (name != "phi" or grid.spin == 0)


def check_stencil(piece: Piece, sides: Sides) -> None:
    """Refuse a grid, or pieces of one, too narrow to fill the ghosts of WENO-Z."""
    grid = piece.grid
    if piece.ghosts == GHOSTS or not (lack := _too_narrow(grid, piece.counts, sides)):
        return
    fewer = (ranks for ranks in range(piece.team.size, 0, -1) if split(grid.layout, ranks))
    enough = next((n for n in fewer if not _too_narrow(grid, split(grid.layout, n), sides)), 0)
    raise ArgumentError(
        f"The scheme's reconstruction has WENO-Z, which needs at least {lack}. "
        f"{f'Start {enough}, or use' if enough else 'Use'} more cells, or a run whose "
        "scheme.reconstruction is 'linear'."
    )


def _too_narrow(grid: Grid, counts: Sequence[int], sides: Sides) -> str:
    """What pieces of these counts lack, if anything."""
    for name, cells, count in zip(grid.names, grid.shape, counts, strict=True):
        copied = any(side in ("periodic", *MIRRORS) for side in sides[name])
        needed = MOST_GHOSTS * (count > 1 or (copied and cells > 1)) + 2 * ("axis" in sides[name])
        if cells // count < needed:
            return f"{needed} cells in {name}{' on each rank' * (count > 1)}, not {cells // count}"
    return ""
