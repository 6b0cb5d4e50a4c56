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
from koral.state.intensities import Intensities
from koral.stepping.walls import wall_name

Sparse = Any  # SciPy's csr_array, which is slow to import
MARGIN = 8  # old cells by which the field is continued beyond each end


class Weights(NamedTuple):
    """Sparse matrices from the old cells of an axis, with their ghosts, to the new with theirs."""

    point: Sparse  # for a value at the centre
    normal: Sparse  # for sqrt(-g) B along this axis
    across: Sparse  # for its other components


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
    used = [np.unique(np.concatenate([m.nonzero()[1] for m in each])) for each in weights]
    used[:-1] = [np.arange(cells[0], cells[-1] + 1) for cells in used[:-1]]
    weights = [
        Weights(*(matrix[:, cells].sorted_indices() for matrix in each))
        for each, cells in zip(weights, used, strict=True)
    ]
    block = [slice(None), *(slice(cells[0], cells[-1] + 1) for cells in used[:-1])]
    stretches = np.split(used[-1], np.flatnonzero(np.diff(used[-1]) > 1) + 1)  # if it is periodic
    given = np.concatenate([source[(*block, slice(c[0], c[-1] + 1))] for c in stretches], axis=-1)
    given = given[[names.index(row.name) for row in variables]]
    code = [axis.code_centres(ghosts)[cells] for axis, cells in zip(old.axes, used, strict=True)]
    before, after = Points(old.spacetime, old.axes, code), piece.points(ghosts)

    # The axes that shrink go first, so that no array on the way outgrows both grids.
    order = sorted(range(len(old.axes)), key=lambda axis: new.shape[axis] > old.shape[axis])

    def carried(values: Array, matrices: Sequence[Sparse]) -> Array:
        values = along_axes(matrices, values, order)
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


def remapped_intensities(source: Any, unit: float, settings: Settings, piece: Piece) -> Intensities:
    """`source` is a checkpoint's. Its ghosts lack their corners, so the edges are repeated."""
    old, new, ghosts = settings.grid, piece.grid, piece.ghosts
    linear = [
        _weights(before, after, settings.boundaries[name], ghosts).point[own]
        for name, before, after, own in zip(
            old.names, old.axes, new.axes, piece.padded_block(ghosts), strict=False
        )
    ]
    inner = [slice(ghosts, -ghosts)] * len(old.axes)
    values = np.empty((len(source), *piece.points(ghosts).shape), source.dtype)
    for direction, target in enumerate(values):
        carried = along_axes(linear, np.pad(source[(direction, *inner)], ghosts, "edge"))
        target[...] = carried if len(new.axes) == len(old.axes) else carried[..., None]
    assert settings.directions
    return Intensities(settings.directions, settings.quadrature, values, ghosts, unit)


def along_axes(matrices: Sequence[Any], values: Array, order: Sequence[int] = ()) -> Array:
    """Multiply by one matrix along each, by default from the first to the last."""
    from scipy.sparse import csr_array  # its sums do not depend on the shape, as those of BLAS do

    for axis in order or range(len(matrices)):
        values = np.moveaxis(values, axis, 0)
        product = csr_array(matrices[axis]) @ values.reshape(len(values), -1)
        values = np.moveaxis(product.reshape(-1, *values.shape[1:]), 0, axis)
    return values


def _matrix(columns: int, *terms: tuple[Any, Any]) -> Sparse:
    """Each term gives every row a column, and the weight of that."""
    from scipy.sparse import csr_array

    rows = np.arange(len(terms[0][0]))
    places, weights = zip(*((at, np.broadcast_to(w, rows.shape)) for at, w in terms), strict=True)
    entries = np.tile(rows, len(terms)), np.concatenate(places)
    return csr_array((np.concatenate(weights), entries), shape=(len(rows), columns), dtype=float)


def _located(places: Array, nodes: int) -> tuple[Any, Array]:
    """Among nodes at 0, 1 and so on: the one below each place, and the way on to the next."""
    places = places.clip(0, nodes - 1)
    below = np.minimum(places.astype(int), nodes - 2)
    return below, places - below


def _between(values: Sparse) -> Sparse:
    return (values[1:] + values[:-1]) / 2


def _weights(old: Axis, new: Axis, ends: Sequence[Condition], ghosts: int) -> Weights:
    from scipy.sparse import csr_array

    padded = old.cells + 2 * ghosts
    identity = _matrix(padded, (np.arange(padded), 1))
    if old == new:
        return Weights(identity, identity, identity)

    def place(code: Array) -> Array:
        """In old cells, from the centre of the first."""
        return (old.map.to_code(new.map.to_user(code)) - old.start) / old.spacing - 0.5

    below, t = _located(place(new.code_centres(ghosts)) + ghosts, padded)
    point = _matrix(padded, (below, 1 - t), (below + 1, t))

    normal, across = _extended(identity[ghosts:-ghosts], ends)
    nodes = normal.shape[0]
    below, t = _located(place(new.code_faces(ghosts)) + (nodes - old.cells) // 2, nodes)
    # Hermite's cubic with centred slopes: its rise from the node below, by the steps between nodes.
    own, next_ = t * (1 - t) ** 2 / 2, t**2 * (t - 1) / 2
    rise = _matrix(
        nodes - 1,
        (np.maximum(below - 1, 0), own),
        (below, t**2 * (3 - 2 * t) + own + next_),
        (np.minimum(below + 1, nodes - 2), next_),
    )
    on_faces = normal[below] + rise @ (normal[1:] - normal[:-1])
    # The steps of a running sum are the fluxes themselves, so it need never be formed.
    passed = np.arange(below[0], below[-1])
    whole = csr_array((np.ones(len(passed)), passed, below - below[0]), (len(t) - 1, nodes - 1))
    across = (whole + rise[1:] - rise[:-1]) @ across * (old.spacing / new.spacing)
    return Weights(point, _between(on_faces), across)


def _extended(cells: Sparse, ends: Sequence[Condition]) -> tuple[Sparse, Sparse]:
    """Normal fluxes at the centres and the others between them, continued without divergence."""
    from scipy.sparse import vstack

    count = cells.shape[0]
    if ends[0] == "periodic":
        normal = cells[np.arange(-MARGIN, count + MARGIN) % count]
        return normal, _between(normal)
    margin, beyond = min(MARGIN, count - 1), []
    for end, way in zip(ends, (1, -1), strict=True):
        inward = cells[::way][: margin + 1]
        if end in MIRRORS:  # on the face
            sign = 1 if end in WALLS else -1
            mirrored = vstack([inward[:1], sign * inward[:-1]], "csr")
            outward = -sign * inward[:-1], _between(mirrored)
        else:  # a reflection through the last centre
            outward = 2 * inward[[0] * margin] - inward[1:], _between(inward)
        beyond.append([values[::-way] for values in outward])
    normal, across = (
        vstack(parts, "csr")
        for parts in zip(beyond[0], (cells, _between(cells)), beyond[1], strict=True)
    )
    return normal, across
