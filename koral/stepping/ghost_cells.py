"""Fills the ghost cells that boundary conditions decide."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from koral._core import ghosts, no_inflow, walls
from koral._core.model import Model, Variable
from koral._types import Array
from koral.errors import ArgumentError, ArgumentTypeError
from koral.grid.layout import SHELL
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.settings.boundaries import MIRRORS, POLES, WALLS, Condition, Sides
from koral.settings.variables import FLUID, Primitive, components, mirror_signs
from koral.stepping.bands import Shells
from koral.stepping.boundary_functions import write_field
from koral.stepping.walls import WallFields, beside_piece, wall_name

Box = dict[str, list[int]]
MOST_PLANS = 256
DARK = 1e-12  # the radiation in the ghosts of a vacuum, over that of the last cell


def halo_sides(piece: Piece, sides: Sides) -> list[tuple[bool, bool]]:
    """For each axis, whether the low and the high ghosts come from another rank."""
    return [
        (True, True) if count > 1 and sides[name][0] == "periodic" else cuts
        for name, count, cuts in zip(piece.grid.names, piece.counts, piece.cuts, strict=True)
    ]


@dataclass(frozen=True)
class Side:
    """One end of one axis."""

    name: str
    axis: int  # in storage
    high: bool
    condition: Condition


class Copy(NamedTuple):
    """What `_core.ghosts.Copies` describes."""

    box: Box
    axis: int
    origin: int
    slope: int
    signs: Array | None = None


class Step(NamedTuple):
    """The ghosts of one side, and the copy with which they start."""

    side: Side
    box: Box
    copy: Copy


Batch = tuple[ghosts.Copies, Step]  # only the last of its steps may need more than the copy


class GhostFiller:
    """Fills ghosts axis by axis, each over the ghosts of the ones before, which fills corners.

    Of the axes that may be cut, periodic ones come last, since halos do.
    """

    def __init__(
        self, piece: Piece, settings: Settings, field: str, model: Model, threading: WallFields
    ) -> None:
        self.layout, self.settings, self.model = piece.layout, settings, model
        self.field, self.variables = field, settings.variables.fields[field]
        self.is_fluid, sides = field == FLUID, settings.boundaries
        axes = zip(
            piece.grid.names, self.layout.storage_axes, halo_sides(piece, sides), strict=True
        )
        self.sides = sorted(
            (
                Side(name, axis, bool(high), condition)
                for name, axis, remote in axes
                for high, condition in enumerate(sides[name])
                if not remote[high]
            ),
            key=lambda side: (side.axis != SHELL and side.condition == "periodic", side.axis),
        )
        self._wall_fields = {
            side: beside_piece(settings, piece, threading[name], piece.grid.names.index(side.name))
            for side in self.sides
            if (name := wall_name(side.name, side.high)) in threading
        }
        self._has_functions = any(callable(side) for pair in sides.values() for side in pair)
        self._done = POLES if len(piece.shape) == 3 else ("axis",)
        self._points = piece.points(piece.ghosts)
        self._plan = functools.lru_cache(maxsize=MOST_PLANS)(self._make_plan)
        self._batches: dict[tuple[int, Shells, bool], list[Batch]] = {}
        self.copies_suffice = all(map(self._is_copy, (s for s in self.sides if s.axis != SHELL)))

    def fill(
        self, primitives: Array, shells: Shells, time: float, with_poles: bool = False
    ) -> None:
        """Fill the ghosts that adjoin these shells. Those at most poles have their own stage."""
        key = id(primitives), shells, with_poles  # a batch keeps its field alive
        if key not in self._batches:
            if len(self._batches) > MOST_PLANS:
                self._batches.clear()
            self._batches[key] = self._batched(primitives, self._plan(shells, with_poles))
        self._run(self._batches[key], primitives, time)

    def _run(self, batches: list[Batch], primitives: Array, time: float) -> None:
        for copies, (side, box, copy) in batches:
            copies.run(copies.shells)
            if callable(side.condition):
                self._call(side, side.condition, box, primitives, time)
            elif not self._is_copy(side):
                self._turn_back(side, copy, primitives)

    def _is_copy(self, side: Side) -> bool:
        if callable(side.condition):
            return False
        return not self.is_fluid or side.condition not in ("no_inflow", "vacuum", "reflecting")

    def _batched(self, field: Array, plan: list[Step]) -> list[Batch]:
        batches, first = [], 0
        for stop, step in enumerate(plan, 1):
            if stop == len(plan) or not self._is_copy(step.side):
                copies = [each.copy for each in plan[first:stop]]
                batches.append((ghosts.Copies(self.model, copies, field), step))
                first = stop
        return batches

    def within_shells(self, field: Array) -> ghosts.Copies:
        """As a task: all that `fill` does to a shell that is no ghost, if `copies_suffice`."""
        plan = self._plan(self.layout.shells, False)
        return ghosts.Copies(self.model, [step.copy for step in plan], field)

    def of_scalars(self, field: Array) -> ghosts.Copies:
        """As a task for any shell, ghosts too: plain copies on all sides."""
        plan = self._plan(self.layout.shells, True)
        return ghosts.Copies(self.model, [step.copy._replace(signs=None) for step in plan], field)

    def _turn_back(self, side: Side, copy: Copy, primitives: Array) -> None:
        """What walls and one-way sides do to their copies."""
        settings, source = self.settings, (copy.box, copy.axis, copy.origin, copy.slope)
        if settings.is_one_way(side.condition):
            walls.reflect(self.model, *source, 2 * side.high - 1, None, primitives)
        elif side.condition == "no_inflow":
            no_inflow.stop_inflow(self.model, copy.box, side.axis, side.high, primitives)
        elif side.condition == "reflecting" and settings.scheme.tight_boundaries:
            shifted = settings.grid.horizon is not None and side.name != "theta"
            if shifted or side in self._wall_fields:
                walls.reflect(self.model, *source, 0, self._wall_fields.get(side), primitives)
        if side.condition == "vacuum" and settings.radiation:
            shells, rows, lanes = map(slice, copy.box["first"], copy.box["stop"])
            primitives[shells, rows, Variable.RADIATION, lanes] *= DARK

    def changed_functions(self, primitives: Array, time: float) -> list[str]:
        """The axes along which a user's function would now fill the ghosts otherwise."""
        if not self._has_functions:
            return []
        layout, changed = self.layout, []
        refilled = layout.copy(primitives)
        self._run(self._batched(refilled, self._plan(layout.shells, False)), refilled, time)
        for side in filter(lambda side: callable(side.condition), self.sides):
            beside = slice(-layout.ghosts, None) if side.high else slice(layout.ghosts)
            inner = slice(layout.ghosts, -layout.ghosts)
            block = (..., *(beside if axis == side.axis else inner for axis in layout.storage_axes))
            old, new = (
                layout.padded(field)[block].reshape(field.shape[2], -1)
                for field in (primitives, refilled)
            )
            scale = _scales(self.variables, np.abs(old).max(axis=1))
            if (np.abs(new - old).max(axis=1) > 1e-6 * scale).any():
                changed.append(side.name)
        return changed

    def wrap(self, field: Array, shells: Shells) -> None:
        """Fill only the periodic ghosts, of any field."""
        plan = self._plan(shells, False)
        periodic = [step.copy for step in plan if step.side.condition == "periodic"]
        copies = ghosts.Copies(self.model, periodic, field)
        copies.run(copies.shells)

    def _make_plan(self, shells: Shells, with_poles: bool) -> list[Step]:
        with_poles |= self._has_functions  # for their corners
        layout = self.layout
        first, stop = list(layout.first), list(layout.stop)
        first[SHELL], stop[SHELL] = shells
        plan = []
        for side in self.sides:
            axis = side.axis
            edge = (layout.stop if side.high else layout.first)[axis]
            if axis == SHELL and shells[side.high] != edge:
                continue
            box = {"first": first.copy(), "stop": stop.copy()}
            box["first"][axis] = edge if side.high else edge - layout.ghosts
            box["stop"][axis] = box["first"][axis] + layout.ghosts
            if side.condition != "fixed" and (side.condition not in self._done or with_poles):
                plan.append(Step(side, box, self._copy(side, box, edge)))
            if side.high:
                stop[axis] += layout.ghosts
            else:
                first[axis] -= layout.ghosts
        return plan

    def _copy(self, side: Side, box: Box, edge: int) -> Copy:
        layout, axis = self.layout, side.axis
        # Copies take the ghosts of later axes along, which is what corners of fixed sides need.
        wide = {"first": box["first"].copy(), "stop": box["stop"].copy()}
        for later in self.sides[self.sides.index(side) :]:
            if later.axis != axis:
                wide["stop" if later.high else "first"][later.axis] += layout.ghosts * (
                    2 * later.high - 1
                )
        cells = layout.stop[axis] - layout.first[axis]
        if side.condition == "periodic" and cells > 1:
            return Copy(wide, axis, -cells if side.high else cells, 1)
        if side.condition in MIRRORS:
            direction = self.settings.grid.spacetime.coordinates.index(side.name)
            signs = mirror_signs(self.variables, direction, wall=side.condition in WALLS)
            return Copy(wide, axis, 2 * edge - 1, -1, signs)
        return Copy(wide, axis, edge - side.high, 0)

    def _call(
        self, side: Side, function: Callable[..., Any], box: Box, primitives: Array, time: float
    ) -> None:
        layout = self.layout
        block = tuple(
            slice(
                *(box[end][axis] - layout.first[axis] + layout.ghosts for end in ("first", "stop"))
            )
            for axis in layout.storage_axes
        )
        points = self._points[block]
        cells = layout.padded(primitives)[(slice(None), *block)]
        given = function(time, *points.coordinates)
        label = f"The function in boundaries[{side.name!r}]"
        if not isinstance(given, Mapping):
            raise ArgumentTypeError(f"{label} must return a dict of fields by name, not {given!r}.")
        try:
            write_field(self.field, given, cells, points, self.settings)
        except ValueError as error:
            raise ArgumentError(f"{label}, at t = {time:g}: {error}") from None

    def driven_box(self, shells: Shells) -> Box:
        """These shells, and the first ghosts wherever those can send in faster signals."""
        layout = self.layout
        box = {"first": list(layout.first), "stop": list(layout.stop)}
        box["first"][SHELL], box["stop"][SHELL] = shells
        for side in self.sides:
            at_edge = side.axis != SHELL or shells[side.high] == layout.shells[side.high]
            if at_edge and (side.condition == "fixed" or callable(side.condition)):
                box["stop" if side.high else "first"][side.axis] += 1 if side.high else -1
        return box


def _scales(variables: Sequence[Primitive], largest: Array) -> Array:
    """The sizes against which changes of the variables count."""
    scales = largest.copy()
    for index, each in enumerate(variables):
        if each.direction is not None:  # a velocity of zero is so only to rounding
            scales[index] = largest[components(each)].max() + 1e-6 * (each.carrier is not None)
        scales[index] += each.slot == Variable.ENTROPY  # a logarithm
    return scales
