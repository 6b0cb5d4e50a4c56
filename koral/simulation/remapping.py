"""Carries primitives from one grid to another, one axis at a time.

Flux-CT's divergence is that of fluxes through the faces of cells that are centred on the corners.
Those fluxes are interpolated along their normal, and their running sums across it, by the same
rule. That commutes with the divergence, so the new field has none either.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from koral._core.model import Variable
from koral._types import Array
from koral.grid.axes import Axis
from koral.grid.pieces import Piece
from koral.grid.points import Points
from koral.settings import Settings
from koral.settings.boundaries import MIRRORS, WALLS, Condition
from koral.settings.variables import FIELD, components
from koral.state.inputs import write_entropy
from koral.stepping.walls import wall_name

MARGIN = 8  # old cells by which the field is continued beyond each end


class Weights(NamedTuple):
    """Matrices from the old cells of an axis, with their ghosts, to the new ones with theirs."""

    point: Array  # for a value at the centre
    normal: Array  # for sqrt(-g) B along this axis
    across: Array  # for its other components


def remapped(
    source: Any,
    names: Sequence[str],
    settings: Settings,
    piece: Piece,
    threaded: Collection[str] = (),
) -> Array:
    """A piece's storage. `source`, an array or a dataset, has the named variables with ghosts.

    `threaded` has the `wall_name` of each wall that the field crosses, as it does an open side.
    """
    old, variables = settings.grid, settings.variables
    sides = {
        name: [
            "outflow" if wall_name(name, bool(high)) in threaded else condition
            for high, condition in enumerate(pair)
        ]
        for name, pair in settings.boundaries.items()
    }
    new, ghosts = piece.grid, piece.ghosts
    weights = [
        Weights(*(matrix[own] for matrix in _weights(before, after, sides[name], ghosts)))
        for name, before, after, own in zip(
            old.names, old.axes, new.axes, piece.padded_block(ghosts), strict=False
        )
    ]
    used = [np.flatnonzero(np.any(each, axis=(0, 1))) for each in weights]
    used[:-1] = [np.arange(cells[0], cells[-1] + 1) for cells in used[:-1]]  # HDF5 takes one list
    weights = [
        Weights(*(matrix[:, cells] for matrix in each))
        for each, cells in zip(weights, used, strict=True)
    ]
    given = source[(slice(None), *(slice(c[0], c[-1] + 1) for c in used[:-1]), used[-1])]
    given = given[[names.index(row.name) for row in variables]]
    code = [axis.code_centres(ghosts)[cells] for axis, cells in zip(old.axes, used, strict=True)]
    before, after = Points(old.spacetime, old.axes, code), piece.points(ghosts)

    def carried(values: Array, matrices: Sequence[Array]) -> Array:
        values = along_axes(matrices, values)
        return values if len(new.axes) == len(old.axes) else values[..., None]

    storage = piece.layout.allocate(len(variables))
    cells, linear = piece.layout.padded(storage), [each.point for each in weights]
    for row in variables:  # a carrier comes before what it carries, which is weighted by it
        slots = components(row)
        if row.direction or slots == FIELD:
            continue
        if row.carrier is None:
            cells[row.slot] = carried(given[row.slot], linear)
            continue
        is_vector = row.direction is not None
        values = before.code_frame.to_frame(given[slots]) if is_vector else given[slots]
        means = np.array([carried(part, linear) for part in given[row.carrier] * values])
        means = means / cells[row.carrier]
        cells[slots] = after.code_frame.from_frame(means) if is_vector else means
    for row in variables.passive:  # rounding must not take it out of its range
        ends = piece.team.maximum([-given[row.slot].min(), given[row.slot].max()])
        cells[row.slot] = cells[row.slot].clip(-ends[0], ends[1])
    write_entropy(cells, settings.gamma)
    for direction in range(3):
        matrices = [
            each.normal if axis.direction == direction else each.across
            for each, axis in zip(weights, old.axes, strict=True)
        ]
        flux = carried(given[Variable.FIELD + direction] * before.code_frame.sqrtg, matrices)
        cells[Variable.FIELD + direction] = flux / after.code_frame.sqrtg
    return storage


def along_axes(matrices: Sequence[Array], values: Array) -> Array:
    """Multiply by one matrix along each."""
    from scipy.sparse import csr_array  # its sums do not depend on the shape, as those of BLAS do

    for axis, matrix in enumerate(matrices):
        values = np.moveaxis(values, axis, 0)
        product = csr_array(matrix) @ values.reshape(len(values), -1)
        values = np.moveaxis(product.reshape(-1, *values.shape[1:]), 0, axis)
    return values


def _weights(old: Axis, new: Axis, ends: Sequence[Condition], ghosts: int) -> Weights:
    from scipy.interpolate import CubicHermiteSpline

    identity = np.eye(old.cells + 2 * ghosts)
    if old == new:
        return Weights(identity, identity, identity)

    def place(code: Array) -> Array:
        """In old cells, from the centre of the first."""
        return (old.map.to_code(new.map.to_user(code)) - old.start) / old.spacing - 0.5

    centres, nodes = place(new.code_centres(ghosts)), np.arange(len(identity)) - ghosts
    point = np.array([np.interp(centres, nodes, row) for row in identity]).T

    normal, across = _extended(identity[ghosts:-ghosts], ends)
    nodes = np.arange(len(normal)) - (len(normal) - old.cells) // 2
    faces = place(new.code_faces(ghosts)).clip(nodes[0], nodes[-1])

    def on_faces(values: Array) -> Array:
        return CubicHermiteSpline(nodes, values, np.gradient(values, axis=0))(faces)

    normal = on_faces(normal)
    running = on_faces(np.concatenate([np.zeros_like(across[:1]), across.cumsum(axis=0)]))
    across = np.diff(running, axis=0) * old.spacing / new.spacing
    return Weights(point, (normal[1:] + normal[:-1]) / 2, across)


def _extended(cells: Array, ends: Sequence[Condition]) -> tuple[Array, Array]:
    """Normal fluxes at the centres and the others between them, continued without divergence."""

    def between(values: Array) -> Array:
        return (values[1:] + values[:-1]) / 2

    if ends[0] == "periodic":
        normal = cells[np.arange(-MARGIN, len(cells) + MARGIN) % len(cells)]
        return normal, between(normal)
    margin, beyond = min(MARGIN, len(cells) - 1), []
    for end, way in zip(ends, (1, -1), strict=True):
        inward = cells[::way][: margin + 1]
        if end in MIRRORS:  # on the face
            sign = 1 if end in WALLS else -1
            mirrored = np.concatenate([inward[:1], sign * inward[:-1]])
            outward = -sign * inward[:-1], between(mirrored)
        else:  # a reflection through the last centre
            outward = 2 * inward[0] - inward[1:], between(inward)
        beyond.append([values[::-way] for values in outward])
    normal, across = (
        np.concatenate(parts)
        for parts in zip(beyond[0], (cells, between(cells)), beyond[1], strict=True)
    )
    return normal, across
