"""Sources that are functions of the user's, which each stage calls on the shells that it moves."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from koral import _checks
from koral._core import sources
from koral._core.model import Variable
from koral._types import Array
from koral.errors import ArgumentError, ArgumentTypeError
from koral.grid import geometry
from koral.grid.pieces import Piece
from koral.grid.points import Points
from koral.options.option import Option
from koral.options.supplies import PER_CHANGE, gas_slots
from koral.settings import Settings
from koral.settings.sources import SourceFunction
from koral.settings.variables import THERMAL
from koral.state.fields import Fields
from koral.stepping.bands import Shells
from koral.stepping.levels import light_crossing_rates
from koral.stepping.tasks import Call, Pace, Place, Placed, Source, StageWork
from koral.stepping.workspace import Workspace

Given = sources.Given
SLOTS: dict[str, Any] = {
    "heating": int(Given.HEATING),
    "force": slice(Given.FORCE, Given.MASS),
    "mass": int(Given.MASS),
    "radiation": int(Given.EMISSION),
}
BITS = {name: 1 << getattr(slot, "start", slot) for name, slot in SLOTS.items()}
SHORTEST = 1000  # a sink shortens the step by this much at most; the kernel limits a faster one
NUDGE = 0.01  # of a cell's heat or velocity, which shows how fast a function restores them
VELOCITY = slice(Variable.VELOCITY, Variable.FIELD)
Rates = dict[str, Array]


class Block(NamedTuple):
    """The cells of some shells."""

    part: slice  # of the grid's first axis
    points: Points
    floors: tuple[Array, Array]  # on the density and the radiation's energy


class Cells(Fields):
    """Some of the grid's cells, with the fields of a State, and their coordinates by name."""

    _tracers: Mapping[str, Array] = MappingProxyType({})

    @property
    def tracers(self) -> Mapping[str, Array]:
        """As they were when the step began."""
        return MappingProxyType({name: self._result(x) for name, x in self._tracers.items()})

    @property
    def shape(self) -> tuple[int, ...]:
        """That of each scalar field."""
        return self._points.shape

    def __getattr__(self, name: str) -> Array:
        names = self._points.spacetime.coordinates
        if name not in names:
            fields = [each for each in dir(Fields) if not each.startswith("_")]
            raise AttributeError(
                f"cells has no {name!r}. {_checks.suggestion(name, [*names, *fields])}"
            )
        return np.broadcast_to(self._points.position[names.index(name)], self.shape)


class SourceFunctions(Option):
    """`Simulation(sources=[function])`"""

    counters = ("source_limits",)

    def __init__(self, settings: Settings, piece: Piece) -> None:
        super().__init__(settings, piece)
        self.functions = [source for source in settings.sources if callable(source)]
        self.variables = replace(settings.variables, tracers=())
        self._block = functools.lru_cache(maxsize=256)(self._block_of)

    @staticmethod
    def is_on(settings: Settings) -> bool:
        return any(map(callable, settings.sources))

    def tasks(self, space: Workspace) -> Iterator[Placed]:
        self.space, settings, layout = space, self.settings, space.layout
        given = layout.allocate(Given.GIVEN_SLOTS)
        self.given, self.views = layout.view(given), dict[int, Array]()
        self.light_rates = light_crossing_rates(self.piece, settings.chunk_sizes)
        light = settings.variables.groups[1]
        self.kernel = sources.Functions(
            space.model, (*gas_slots(settings), *light["own"], *light["carried"]), layout.shells,
            given=given, source_limits=space.tallies.counter("source_limits"),
        )  # fmt: skip
        names = ", ".join(map(_name_of, self.functions))
        yield Place.IN_TIME_STEP, Pace("source functions", "how fast they act", self._raised)
        yield Place.BEFORE_TRANSPORT, Call("source functions", f"call {names}", self._fill)
        yield Place.IN_TRANSPORT, Source("source functions", "what they return", self.kernel)

    def _block_of(self, shells: Shells) -> Block:
        first = self.piece.layout.shells[0]
        part = slice(shells[0] - first, shells[1] - first)
        part = part if len(self.piece.shape) > 1 else slice(None)
        points, floors = self.piece.points()[(part,)], self.settings.floors
        r = points.position[0] if geometry.is_curved(self.piece.grid) else np.ones(())
        light = floors.radiation_energy * r**floors.radiation_slope
        return Block(part, points, (floors.density * r**floors.density_slope, light))

    def _cells(self, primitives: Array, shells: Shells) -> Cells:
        (part, points, _), settings = self._block(shells), self.settings
        if id(primitives) not in self.views:
            self.views[id(primitives)] = self.space.layout.view(primitives)
        own = self.views[id(primitives)][:, part]
        cells = Cells(points, own, self.variables, settings.gamma, settings.units)
        if self.space.tracers:
            fractions = self.space.layout.view(self.space.tracers.fractions)[:, part]
            cells._tracers = dict(zip(settings.tracers, fractions, strict=True))
        return cells

    def _fill(self, work: StageWork) -> None:
        stage, self.kernel.returned = work.stages[0], 0
        with self.piece.team.deferring():  # a function may fail on one rank alone
            found = self._summed(stage.times[0], self._cells(stage.solve.guess, work.shells))
            for name, values in found.items():
                self.given[SLOTS[name], self._block(work.shells).part] = values
                self.kernel.returned |= BITS[name]

    def _summed(self, time: float, cells: Cells) -> Rates:
        total: Rates = {}
        for function in self.functions:
            for name, values in self._result_of(function, time, cells).items():
                total[name] = total[name] + values if name in total else values
        return total

    def _result_of(self, function: SourceFunction, time: float, cells: Cells) -> Rates:
        try:
            result = function(time, cells)
        except Exception as error:
            error.add_note(f"{_called(function, time)} as {_name_of(function)}(time, cells).")
            raise
        try:
            return self._checked(result, cells)
        except (ArgumentError, ArgumentTypeError) as error:
            raise type(error)(f"{_called(function, time)}. {error}") from None

    def _checked(self, result: Any, cells: Cells) -> Rates:
        if not isinstance(result, Mapping):
            raise ArgumentTypeError(
                f"It must return a dict such as {{'heating': ...}}, not {type(result).__name__}."
            )
        for name in result:
            _checks.choice("A name that it returns", name, SLOTS)
            if name == "radiation" and not self.variables.radiative:
                raise ArgumentError(
                    "It returns radiation, but the state has none. Give State radiation_energy=."
                )
            if name != "radiation" and self.settings.scheme.frozen_gas:
                raise ArgumentError(f"It returns {name}, but frozen_gas holds the gas as it is.")
        return {
            name: _vector(values, cells) if name == "force" else _scalar(name, values, cells)
            for name, values in result.items()
        }

    def _raised(self, shells: Shells, time: float, rates: Array) -> Array:
        if not np.isfinite(rates).all():
            return rates  # the gas has broken down, which is no fault of a function
        fastest = np.zeros((2, len(rates)))
        with self.piece.team.deferring():
            cells = self._cells(self.space.primitives, shells)
            found = self._summed(time, cells)
            for own, changes in zip(fastest, (self._drains, self._pushes), strict=True):
                for values in changes(found, shells, time, cells):
                    np.maximum(own, values.reshape(len(own), -1).max(axis=1), out=own)
        drains, pushes = PER_CHANGE * self.piece.team.maximum(fastest)
        return np.maximum(rates, np.maximum(np.minimum(drains, SHORTEST * rates), pushes))

    def _drains(self, found: Rates, shells: Shells, time: float, cells: Cells) -> Iterator[Array]:
        """How fast they change or restore what a cell holds. At a floor it has nothing to give."""
        density, energy = cells._cells[THERMAL]
        if (heating := found.get("heating")) is not None:
            restoring = self._response("heating", heating, Variable.ENERGY, time, cells)
            is_free = (energy > 2 * self.settings.floors.coldest * density) | (heating > 0)
            yield np.maximum(np.abs(heating), restoring) / energy * is_free
        if (mass := found.get("mass")) is not None:
            yield -mass / density * (density > 2 * self._block(shells).floors[0])
        if (emitted := found.get("radiation")) is not None and emitted.min() < 0:
            held = cells.radiation_energy
            yield -emitted / held * (held > 2 * self._block(shells).floors[1])

    def _pushes(self, found: Rates, shells: Shells, time: float, cells: Cells) -> Iterator[Array]:
        """How fast a force takes gas across a cell, and how fast it restores a velocity."""
        if (force := found.get("force")) is None:
            return
        (density, energy), first = cells._cells[THERMAL], self.piece.layout.shells[0]
        inertia = density + self.settings.gamma * energy
        per_length = self.light_rates[shells[0] - first : shells[1] - first, None]
        pull = (np.abs(force).max(axis=0) / inertia).reshape(len(per_length), -1)
        yield 2 * np.sqrt(pull * per_length) / PER_CHANGE
        drag = self._response("force", force, VELOCITY, time, cells).max(axis=0)
        yield drag / (inertia * np.abs(cells._in_frame(Variable.VELOCITY)).max(axis=0) + 1e-300)

    def _response(self, name: str, usual: Array, slots: Any, time: float, cells: Cells) -> Array:
        """How much a rate changes with the logarithm of some primitives."""
        values = cells._cells[slots]
        kept = values.copy()
        try:
            values *= 1 + NUDGE
            nudged = self._summed(time, cells).get(name, usual)
        finally:
            values[...] = kept
        return np.asarray(np.abs(nudged - usual) / NUDGE)


def _name_of(function: SourceFunction) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def _called(function: SourceFunction, time: float) -> str:
    return f"The source function {_name_of(function)} was called at t = {time:.9g}"


def _scalar(name: str, given: Any, cells: Cells) -> Array:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf":
        raise ArgumentTypeError(f"Its {name} must be real numbers, not {values.dtype}.")
    if values.shape != cells.shape:
        if values.ndim:
            raise ArgumentError(
                f"Its {name} has the shape {values.shape}. It must be a number, or have the shape "
                f"of the cells that it was given, {cells.shape}, which may be part of the grid."
            )
        values = np.broadcast_to(values, cells.shape)
    if not np.isfinite(values).all():
        index = tuple(np.argwhere(~np.isfinite(values))[0])
        where = cells._points.describe(index)
        raise ArgumentError(f"Its {name} must be finite, but is {values[index]} at {where}.")
    return values


def _vector(given: Any, cells: Cells) -> Array:
    parts = _checks.items("Its force", given, "(first, second, third component)")
    return np.array([_scalar(f"force[{i}]", part, cells) for i, part in enumerate(parts)])
