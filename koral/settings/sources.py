"""The sources of a run: cooling, feeds of gas, and functions of the user's."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from koral import _checks
from koral.errors import ArgumentError, ArgumentTypeError
from koral.units import Units

HOLD = "hold"
RATE_UNITS = ("code", "cgs", "eddington")
THICKEST = 0.5


@_checks.settings_class
@dataclass(frozen=True)
class Cooling:
    """Optically thin cooling towards a target thickness (Noble, Krolik & Hawley 2009).

    It keeps a disc without radiation thin. Bound gas with b^2 < rho cools within about an orbit
    wherever it is hotter than a disc of that thickness.

    thickness: the H/R that is aimed at, as the mean angle from the midplane, weighted by density.
    strength: multiplies the rate of cooling.
    """

    thickness: float = 0.05
    _: KW_ONLY
    strength: float = 1.0

    def __post_init__(self) -> None:
        _checks.set_fields(
            self,
            thickness=_thickness(self.thickness),
            strength=_checks.number("strength", self.strength, above=0),
        )


@_checks.settings_class
@dataclass(frozen=True)
class Ring:
    """A ring in the midplane that feeds a disc with gas in circular motion.

    rate: the mass that it adds in unit time, to the whole sphere. "hold" adds what is needed to
        keep the disc's mass as it was when the ring began.
    radius: where it lies. All its gas has the angular momentum of a circular orbit there.
    thickness: its H/R, which sets its size and its temperature. It is at least four cells wide.
    beta: its gas's pressure over that of the loops of field that it adds; infinity for no field.
        With "hold" that is all the gas in the ring, so the loops go on while no mass is needed.
    period: the time after which the loops have the same sign again; by default two orbits. With
        infinity they keep their sign, and magnetic flux piles up.
    within: with "hold", the radius inside which the mass is held; by default the whole grid.
    units: those of `rate`: "code", "cgs" or "eddington".
    temperature: in place of that which suits the thickness; in kelvin if the state has units,
        and else as p / rho.
    tracers: the values of the state's tracers in its gas, by name; by default zero.
    """

    rate: float | str
    _: KW_ONLY
    radius: float = 40.0
    thickness: float = 0.2
    beta: float = 30.0
    period: float | None = None
    within: float | None = None
    units: str = "code"
    temperature: float | None = None
    tracers: Any = ()

    def __post_init__(self) -> None:
        if isinstance(self.rate, str):
            _checks.choice("rate, if it is no number,", self.rate, [HOLD])
        else:
            _checks.set_fields(self, rate=_checks.number("rate", self.rate, at_least=0))
        _check_feed(self)
        if self.within is not None:
            if self.rate != HOLD:
                raise ArgumentError("within says which mass rate='hold' keeps. Leave it out.")
            within = _checks.number("within, beyond the radius,", self.within, above=self.radius)
            _checks.set_fields(self, within=within)


@_checks.settings_class
@dataclass(frozen=True)
class Stream:
    """A stream of gas on an eccentric orbit in the midplane, as from a disrupted star.

    rate: the mass that it adds in unit time, at t = 0.
    radius, phi: where it starts, on its way in.
    pericentre, eccentricity: those of its geodesic. The apocentre is (1 + e) / (1 - e) times the
        pericentre, so 1 is a parabolic orbit.
    thickness: its H/R at the start, which sets its size and its temperature. It is at least four
        cells wide.
    beta: its gas's pressure over that of the field along it; infinity for no field.
    period: the time after which that field has the same sign again; by default it keeps its sign.
    decay_time: makes the rate fall as (1 + t / decay_time)^(-5/3).
    units, temperature, tracers: as for `Ring`.
    """

    rate: float
    _: KW_ONLY
    radius: float = 200.0
    phi: float = 0.0
    pericentre: float = 10.0
    eccentricity: float = 0.99
    thickness: float = 0.05
    beta: float = math.inf
    period: float | None = None
    decay_time: float | None = None
    units: str = "code"
    temperature: float | None = None
    tracers: Any = ()

    def __post_init__(self) -> None:
        number = _checks.number
        _check_feed(self)
        _checks.set_fields(
            self,
            rate=number("rate", self.rate, at_least=0),
            phi=number("phi (in radians)", self.phi),
            pericentre=number("pericentre", self.pericentre, above=0, below=self.radius),
            eccentricity=number("eccentricity", self.eccentricity, above=0, at_most=1),
        )
        if self.decay_time is not None:
            _checks.set_fields(self, decay_time=number("decay_time", self.decay_time, above=0))


Feed = Ring | Stream
SourceFunction = Callable[[float, Any], Mapping[str, Any]]
Source = Cooling | Feed | SourceFunction
SOURCES: dict[str, type] = {"cooling": Cooling, "ring": Ring, "stream": Stream}


def rate_unit(feed: Feed, units: Units) -> float:
    """That of its rate, in code units."""
    sizes = {"code": 1.0, "cgs": 1 / units.size("mass_rate"), "eddington": units.eddington_rate}
    return sizes[feed.units]


def _thickness(value: Any) -> float:
    return _checks.number("thickness (H/R)", value, above=0, at_most=THICKEST)


def _check_feed(feed: Feed) -> None:
    number = _checks.number
    _checks.set_fields(
        feed,
        radius=number("radius", feed.radius, above=0),
        thickness=_thickness(feed.thickness),
        beta=number("beta", feed.beta, above=0, infinite=True),
        units=_checks.choice("units", feed.units, RATE_UNITS),
        tracers=_fractions(feed.tracers),
    )
    if feed.period is not None:
        _checks.set_fields(feed, period=number("period", feed.period, above=0, infinite=True))
    if feed.temperature is not None:
        _checks.set_fields(feed, temperature=number("temperature", feed.temperature, above=0))


def _fractions(tracers: Any) -> tuple[tuple[str, float], ...]:
    """As pairs, which unlike a dict cannot change."""
    try:
        pairs = dict(tracers).items()
    except (TypeError, ValueError):
        raise ArgumentTypeError(
            f"tracers must be a dict of numbers by name, such as {{'fed': 1}}, not {tracers!r}."
        ) from None
    return tuple((str(name), _checks.number(f"tracers[{name!r}]", x)) for name, x in pairs)


def checked_sources(given: Any) -> tuple[Source, ...]:
    """One source stands for a list of it, and False for none."""
    if given is False:
        return ()
    sources = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    for source in sources:
        if isinstance(source, type) or not (callable(source) or isinstance(source, Cooling | Feed)):
            raise ArgumentTypeError(
                "sources must be a list of functions and of koral.Cooling(...), koral.Ring(...) "
                f"and koral.Stream(...), but it has {source!r}. In a set-up file, each is a table "
                '[[sources]] with kind = "cooling", "ring" or "stream".'
            )
    return tuple(sources)
