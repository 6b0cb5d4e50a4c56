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
SHORTEST = 1000  # a source shortens the step by this much at most; the kernel limits a faster sink
NUDGE = 0.01  # of what a cell holds, which shows how fast a function restores that
FORESIGHT = 0.618 ** np.array([1, 3, 6, 9])  # of a step; a wave might vanish at simple fractions
HELD = {"heating": Variable.ENERGY, "mass": Variable.DENSITY, "radiation": Variable.RADIATION}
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
    _code_volume = 1.0

    @property
    def tracers(self) -> Mapping[str, Array]:
        """As they were when the step began."""
        return MappingProxyType({name: self._result(x) for name, x in self._tracers.items()})

    @property
    def shape(self) -> tuple[int, ...]:
        """That of each scalar field."""
        return self._points.shape

    @property
    def volume(self) -> Array:
        """As `Grid.volume`."""
        return np.broadcast_to(self._points.code_frame.sqrtg * self._code_volume, self.shape)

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
        self.code_volume = settings.grid.code_volume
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
        cells._code_volume = self.code_volume
        if self.space.tracers:
            fractions = self.space.layout.view(self.space.tracers.fractions)[:, part]
            cells._tracers = dict(zip(settings.tracers, fractions, strict=True))
        return cells

    def _fill(self, work: StageWork) -> None:
        stage, self.kernel.returned = work.stages[0], 0
        with self.piece.team.deferring():  # a function may fail on one rank alone
            found = self._summed(work.start, self._cells(stage.solve.guess, work.shells))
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
            now = self._summed(time, cells)
            for name, size in self._foreseen(
                now, time, 1 / max(rates.min(), 1e-300), cells
            ).items():
                rate = self._pushing if name == "force" else self._changing
                values = rate(name, now.get(name, 0 * size), size, time, cells, shells)
                own = fastest[int(name == "force")]
                np.maximum(own, values.reshape(len(own), -1).max(axis=1), out=own)
        changes, pushes = PER_CHANGE * self.piece.team.maximum(fastest)
        return np.maximum(rates, np.maximum(np.minimum(changes, SHORTEST * rates), pushes))

    def _foreseen(self, now: Rates, time: float, span: float, cells: Cells) -> Rates:
        """The largest size of each rate within a span. One look shows if they depend on time."""
        sizes = {name: np.abs(values) for name, values in now.items()}
        for look, share in enumerate(FORESIGHT):
            soon = self._summed(time + share * span, cells)
            if not look and all(np.array_equal(soon.get(x, 0), now.get(x, 0)) for x in soon | now):
                break
            sizes |= {x: np.maximum(np.abs(values), sizes.get(x, 0)) for x, values in soon.items()}
        return sizes

    def _changing(
        self, name: str, now: Array, size: Array, time: float, cells: Cells, shells: Shells
    ) -> Array:
        """How fast they change or restore what a cell holds. At a floor it has nothing to give."""
        slot, floors = HELD[name], self._block(shells).floors
        held = cells._cells[slot]
        floor = floors[name == "radiation"]
        if name == "heating":
            floor = self.settings.floors.coldest * cells._cells[Variable.DENSITY]
        if name == "radiation":  # which is linear, so no gain is too fast
            size = np.where(now < 0, size, 0)
        restoring = self._response(name, now, slot, NUDGE * held, time, cells) / NUDGE
        return np.asarray(np.maximum(size, restoring) / held * ((held > 2 * floor) | (now >= 0)))

    def _pushing(
        self, name: str, now: Array, size: Array, time: float, cells: Cells, shells: Shells
    ) -> Array:
        """How fast a force takes gas across a cell, or restores its velocity."""
        (density, energy), first = cells._cells[THERMAL], self.piece.layout.shells[0]
        inertia = density + self.settings.gamma * energy
        per_length = self.light_rates[shells[0] - first : shells[1] - first, None]
        crossing = np.sqrt((size.max(axis=0) / inertia).reshape(len(per_length), -1) * per_length)
        speed = np.abs(cells._in_frame(Variable.VELOCITY)).max(axis=0) + np.sqrt(energy / inertia)
        nudge = cells._points.code_frame.from_frame(np.array([NUDGE * speed] * 3))
        drag = self._response(name, now, VELOCITY, nudge, time, cells).max(axis=0)
        drag /= NUDGE * speed * inertia
        return np.maximum(2 * crossing / PER_CHANGE, drag.reshape(crossing.shape))

    def _response(
        self, name: str, now: Array, slots: Any, nudge: Array, time: float, cells: Cells
    ) -> Array:
        """How much a rate changes when some primitives do."""
        values = cells._cells[slots]
        kept = values.copy()
        try:
            values += nudge
            nudged = self._summed(time, cells).get(name, 0.0)
        finally:
            values[...] = kept
        return np.asarray(np.abs(nudged - now))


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
