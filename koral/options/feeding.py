"""Rings and streams, which add gas and field in the volume.

Their rates stay the same through a step of the whole grid. So every band adds the same multiple of
a pattern without divergence, and div B stays at round-off where bands meet.
"""

import math
from collections.abc import Iterator

import numpy as np

from koral import _checks
from koral._core import sources
from koral._core.model import Variable
from koral._types import Array
from koral.errors import ArgumentError, warn
from koral.grid.layout import SHELL, aligned_zeros
from koral.grid.pieces import Piece
from koral.options.feed_shapes import Shape
from koral.options.option import Option
from koral.options.supplies import check_gas_moves, gas_slots, pace_of
from koral.settings import Settings
from koral.settings.sources import HOLD, Feed, Ring, Stream, rate_unit
from koral.settings.variables import FIELD
from koral.stepping.model import horizon_face
from koral.stepping.tasks import Call, Place, Placed, Source, WholeStep
from koral.stepping.workspace import Workspace

REFILL_TIME = 100.0  # in which a ring that holds a mass makes up for what is missing
QUANTUM = 2.0**-32  # sums of its multiples are exact, and so the same however the grid is cut
UNHEARD_OF = 1e9  # Eddington rates


class Feeding(Option):
    """`Simulation(sources=[Ring(), Stream()])`"""

    def __init__(self, settings: Settings, piece: Piece) -> None:
        super().__init__(settings, piece)
        self.feeders = [Feeder(feed, settings, piece) for feed in settings.feeds]

    @staticmethod
    def is_on(settings: Settings) -> bool:
        return bool(settings.feeds)

    def tasks(self, space: Workspace) -> Iterator[Placed]:
        for feeder in self.feeders:
            yield from feeder.tasks(space)

        def begin(step: WholeStep) -> None:
            for feeder in self.feeders:
                feeder.begin(step, space)
            if space.tracers:
                self._tell_tracers(step, space.tracers.fed)

        yield Place.BEFORE_STEP, Call("feeds", "set their rates for this step", begin)

    def _tell_tracers(self, step: WholeStep, fed: Array | None) -> None:
        """The mass that each cell is to get, and its fractions."""
        assert fed is not None
        for feeder in self.feeders:
            fed[feeder.shells] = 0
        for feeder in self.feeders:
            own, mass = fed[feeder.shells], feeder.pattern[:, :, :1]
            mass = step.dt * feeder.kernel.mass_rate * mass
            own[:, :, :1] += mass
            share = np.divide(mass, own[:, :, :1], out=np.zeros_like(mass), where=mass > 0)
            own[:, :, 1:] += share * (feeder.fractions[:, None] - own[:, :, 1:])


class Feeder:
    """One feed, on one rank."""

    def __init__(self, feed: Feed, settings: Settings, piece: Piece) -> None:
        self.feed, self.settings, self.piece = feed, settings, piece
        self.shape = shape = Shape(feed, settings)
        check_gas_moves(settings, shape.name)
        self.unit, self.fractions = self._unit(), self._fractions()
        self.shells = slice(0, 1)
        if len(piece.shape) > 1:
            self.shells = slice(
                *(piece.ghosts + x for x in (shape.shells.start, shape.shells.stop))
            )
        self.pattern = self._stored(np.array([shape.mass, *shape.field]))
        self.momentum = self._stored(shape.momentum)

    def _unit(self) -> float:
        feed, units = self.feed, self.settings.units
        if feed.units != "code" and units is None:
            raise ArgumentError(
                f"{self.shape.name} has its rate in {feed.units!r} units, but the state has no "
                "physical scale. Give State units=koral.Units(mass=...), or use code units."
            )
        if units is None:
            return 1.0
        in_code = feed.units == "code" and not isinstance(feed.rate, str) and feed.rate
        if in_code > UNHEARD_OF * units.eddington_rate and self.piece.team.is_root:
            warn(
                f"{self.shape.name} takes its rate in code units, where {in_code:g} is "
                f"{in_code / units.eddington_rate:.2g} times the Eddington rate. Give it "
                "units='eddington' or units='cgs' if you meant those."
            )
        return rate_unit(feed, units)

    def _fractions(self) -> Array:
        given, names = dict(self.feed.tracers), self.settings.tracers
        for name in given:
            if not names:
                raise ArgumentError(
                    f"{self.shape.name} feeds the tracer {name!r}, but the state has none. Give "
                    f"it tracers={{{name!r}: 0}}."
                )
            _checks.choice(f"A tracer of {self.shape.name}", name, names)
        return np.array([given.get(name, 0.0) for name in names])

    def _stored(self, values: Array) -> Array:
        """Values (variable, *the shape's cells) as this rank's part of a field."""
        piece, layout = self.piece, self.piece.layout
        whole = layout.allocate(len(values))
        own = layout.view(whole)
        if len(piece.shape) > 1:
            own[:, self.shape.shells] = values[:, :, *piece.block[1:]]
        else:
            line = np.zeros((len(values), *piece.grid.shape))
            line[:, self.shape.shells] = values
            own[...] = line[:, piece.block[0]]
        part = aligned_zeros(*whole[self.shells].shape)
        part[...] = whole[self.shells]
        return part

    def tasks(self, space: Workspace) -> Iterator[Placed]:
        """Its source, and its signals."""
        shape, name = self.shape, self.shape.name.lower()
        field = range(FIELD.start, FIELD.stop) if self.feed.beta < math.inf else ()
        self.kernel = sources.Feed(
            space.model, (*gas_slots(self.settings), *field),
            (self.shells.start, self.shells.stop), pattern=self.pattern, momentum=self.momentum,
            enthalpy=shape.enthalpy,
        )  # fmt: skip
        about = f"gas{' and field' * bool(field)} around r = {self.feed.radius:g}"
        yield Place.IN_TRANSPORT, Source(name, about, self.kernel)
        rates, cells = np.zeros(self.piece.layout.extent[SHELL]), shape.crossing_rates()
        rates[self.shells] = cells.reshape(len(rates[self.shells]), -1).max(axis=1)
        yield Place.IN_TIME_STEP, pace_of(name, "the signals in its gas", rates)
        if isinstance(self.feed, Ring) and self.feed.rate == HOLD:
            self.held = space.keep(f"mass_within_{self.feed.within}", 1)

    def begin(self, step: WholeStep, space: Workspace) -> None:
        """Each rate is the mean over the step."""
        feed, period = self.feed, self.shape.period
        if isinstance(feed.rate, str):
            rate = self._missing(space) / self.shape.share / max(REFILL_TIME, step.dt)
        else:
            rate = feed.rate * self.unit
        if isinstance(feed, Stream) and feed.decay_time:
            rate *= _mean_decay(max(step.time, 0) / feed.decay_time, step.dt / feed.decay_time)
        self.kernel.mass_rate = rate
        if feed.beta < math.inf:
            if feed.rate == HOLD:  # or a disc that stalls would lose the field that drives it
                there = space.conserved[self.shells, :, Variable.DENSITY][self.pattern[:, :, 0] > 0]
                rate = self._total(there) / self.shape.share / self.shape.dwell
            sign = math.cos(2 * math.pi * (step.time + step.dt / 2) / period)
            self.kernel.field_rate = math.sqrt(rate) * sign * float(np.sinc(step.dt / period))

    def _missing(self, space: Workspace) -> float:
        """Of the mass that it holds, which is that of its first step."""
        assert isinstance(self.feed, Ring)
        grid, lowest = self.piece.grid, self.piece.block[0].start
        stop = np.searchsorted(grid.faces("r")[1:], self.feed.within or math.inf, "right")
        ends = (max(index - lowest, 0) for index in (horizon_face(grid) or 0, int(stop)))
        mass = self._total(space.layout.view(space.conserved)[Variable.DENSITY, slice(*ends)])
        self.held[0] = self.held[0] or mass
        return max(float(self.held[0]) - mass, 0.0)

    def _total(self, masses: Array) -> float:
        """Of conserved ones, over all ranks."""
        unit = QUANTUM * float(self.piece.team.maximum(masses.max(initial=0)))
        quanta = self.piece.team.total(np.rint(masses / unit).astype(np.int64).sum()[None])
        return float(quanta[0]) * unit * self.piece.grid.code_volume


def _mean_decay(start: float, span: float) -> float:
    """Of (1 + t)^(-5/3)."""
    fallen = -math.expm1(-2 / 3 * math.log1p(span / (1 + start)))
    return float(1.5 * (1 + start) ** (-2 / 3) * fallen / span)
