"""Fills the ghost cells that boundary conditions decide."""

import functools
from collections.abc import Sequence

import numpy as np

from koral._core import ghosts
from koral._core.model import Model, Variable
from koral._types import Array
from koral.grid.layout import SHELL
from koral.grid.pieces import Piece
from koral.settings import Settings
from koral.settings.boundaries import Sides
from koral.settings.variables import Primitive, components
from koral.stepping.bands import Shells
from koral.stepping.boundaries import Box, Function, Periodic, Side, Step, side_of
from koral.stepping.walls import WallFields

MOST_PLANS = 256


def halo_sides(piece: Piece, sides: Sides) -> list[tuple[bool, bool]]:
    """For each axis, whether the low and the high ghosts come from another rank."""
    return [
        (True, True) if count > 1 and sides[name][0] == "periodic" else cuts
        for name, count, cuts in zip(piece.grid.names, piece.counts, piece.cuts, strict=True)
    ]


Batch = tuple[ghosts.Copies, Step]  # only the last of its steps may need more than the copy


class GhostFiller:
    """Fills ghosts axis by axis, each over the ghosts of the ones before, which fills corners.

    Of the axes that may be cut, periodic ones come last, since halos do.
    """

    def __init__(
        self, piece: Piece, settings: Settings, field: str, model: Model, threading: WallFields
    ) -> None:
        self.layout, self.model, sides = piece.layout, model, settings.boundaries
        self.variables = settings.variables.fields[field]
        self.sides = sorted(
            (
                side_of(settings, piece, field, name, high, threading)
                for name, remote in zip(piece.grid.names, halo_sides(piece, sides), strict=True)
                for high in (False, True)
                if not remote[high]
            ),
            key=lambda side: (side.axis != SHELL and isinstance(side, Periodic), side.axis),
        )
        self._has_functions = any(callable(side) for pair in sides.values() for side in pair)
        self._plan = functools.lru_cache(maxsize=MOST_PLANS)(self._make_plan)
        self._batches: dict[tuple[int, Shells, bool], list[Batch]] = {}
        self.copies_suffice = all(side.is_copy for side in self.sides if side.axis != SHELL)

    def fill(
        self, primitives: Array, shells: Shells, time: float, with_poles: bool = False
    ) -> None:
        """Fill the ghosts that adjoin these shells. Those at most poles have their own stage."""
        self._run(self.batches(primitives, shells, with_poles), primitives, time)

    def batches(self, primitives: Array, shells: Shells, with_poles: bool = False) -> list[Batch]:
        """In which `fill` does so."""
        key = id(primitives), shells, with_poles  # a batch keeps its field alive
        if key not in self._batches:
            if len(self._batches) > MOST_PLANS:
                self._batches.clear()
            self._batches[key] = self._batched(primitives, self._plan(shells, with_poles))
        return self._batches[key]

    def _run(self, batches: list[Batch], primitives: Array, time: float) -> None:
        for copies, step in batches:
            copies.run(copies.shells)
            if not step.side.is_copy:
                step.side.finish(self.model, step, primitives, time)

    def _batched(self, field: Array, plan: list[Step]) -> list[Batch]:
        batches, first = [], 0
        for stop, step in enumerate(plan, 1):
            if stop == len(plan) or not step.side.is_copy:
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

    def changed_functions(self, primitives: Array, time: float) -> list[str]:
        """The axes along which a user's function would now fill the ghosts otherwise."""
        if not self._has_functions:
            return []
        layout, changed = self.layout, []
        refilled = layout.copy(primitives)
        self._run(self._batched(refilled, self._plan(layout.shells, False)), refilled, time)
        for side in filter(lambda side: isinstance(side, Function), self.sides):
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
        periodic = [step.copy for step in plan if isinstance(step.side, Periodic)]
        copies = ghosts.Copies(self.model, periodic, field)
        copies.run(copies.shells)

    def _make_plan(self, shells: Shells, with_poles: bool) -> list[Step]:
        with_poles |= self._has_functions  # for their corners
        layout = self.layout
        first, stop = list(layout.first), list(layout.stop)
        first[SHELL], stop[SHELL] = shells
        plan = []
        for side in self.sides:
            axis, edge = side.axis, side.edge
            if axis == SHELL and shells[side.high] != edge:
                continue
            box = {"first": first.copy(), "stop": stop.copy()}
            box["first"][axis] = edge if side.high else edge - layout.ghosts
            box["stop"][axis] = box["first"][axis] + layout.ghosts
            if side.is_filled(with_poles):
                plan.append(Step(side, box, side.copy(self._widened(side, box))))
            if side.high:
                stop[axis] += layout.ghosts
            else:
                first[axis] -= layout.ghosts
        return plan

    def _widened(self, side: Side, box: Box) -> Box:
        """Copies take the ghosts of later axes along, which is what corners of fixed sides need."""
        wide = {"first": box["first"].copy(), "stop": box["stop"].copy()}
        for later in self.sides[self.sides.index(side) :]:
            if later.axis != side.axis:
                outward = self.layout.ghosts * (2 * later.high - 1)
                wide["stop" if later.high else "first"][later.axis] += outward
        return wide

    def driven_box(self, shells: Shells) -> Box:
        """These shells, and the first ghosts wherever those can send in faster signals."""
        layout = self.layout
        box = {"first": list(layout.first), "stop": list(layout.stop)}
        box["first"][SHELL], box["stop"][SHELL] = shells
        for side in self.sides:
            at_edge = side.axis != SHELL or shells[side.high] == layout.shells[side.high]
            if at_edge and side.drives:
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
