"""The functions that users call: they check their arguments, and warn of what is poor."""

import math
from concurrent.futures import Executor
from typing import Any, TypeVar

import numpy as np
import numpy.typing as npt

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError, ArgumentTypeError, ObservingWarning, warn
from koral.observing import tracing
from koral.observing.camera import Camera, checked_inclination, spiral
from koral.observing.colours import checked_band
from koral.observing.results import Beaming, Image, LightCurve, Result, Spectrum
from koral.observing.source import Observed, Source
from koral.observing.tracing import Band, View
from koral.settings.radiation import Radiation

Kind = TypeVar("Kind", bound=Result)


def _warned_of(result: Kind) -> Kind:
    for doubt in result.quality.doubts:
        warn(doubt, ObservingWarning)
    return result


def checked_camera(camera: Any) -> Camera:
    """By default one that looks down the funnel."""
    if not isinstance(camera, Camera | None):
        raise ArgumentTypeError(f"camera must be a koral.observing.Camera(...), not {camera!r}.")
    return camera or Camera()


def _view(source: Source, camera: Any, inclination: Any, azimuth: Any) -> View:
    if camera is not None and (inclination is not None or azimuth != 0):
        raise ArgumentError("A camera has its own inclination and azimuth; give it or those.")
    if camera is not None:
        return checked_camera(camera)
    inclination = Camera.inclination if inclination is None else checked_inclination(inclination)
    return spiral(source.grid, inclination, _checks.number("azimuth", azimuth))


def _numbers(name: str, values: Any) -> list[Any]:
    if np.ndim(values) != 1 or not len(values):
        raise ArgumentTypeError(f"{name} must be a list of numbers, not {values!r}.")
    return list(values)


@_checks.spell_checked
def image(
    source: Observed,
    radiation: Radiation | None = None,
    camera: Camera | None = None,
    *,
    band: Band = None,
    start: float | None = None,
    end: float | None = None,
    units: str = "code",
    threads: int | None = None,
    progress: bool = True,
    executor: Executor | None = None,
) -> Image:
    """Trace an image: the mean intensity over each of a camera's pixels.

    source: a State, a snapshot's file, or a run or its folder, whose snapshots are averaged over.
    radiation: the opacities; by default those of the source's run.
    band: (low, high) in keV, as received; by default all energies.
    start, end: the times of a run to use; by default its second half.
    units: "code", "cgs", or "eddington" for luminosities in L_Edd.
    executor: any of `concurrent.futures`, or a Dask client, whose workers share the snapshots,
        by default on one thread each. Slow light needs them in order, and is not shared.
    """
    camera, band = checked_camera(camera), checked_band(band)
    observed = Source(source, radiation, start, end, threads, progress, executor)
    return _warned_of(tracing.trace_image(observed, camera, band, units))


@_checks.spell_checked
def spectrum(
    source: Observed,
    radiation: Radiation | None = None,
    camera: Camera | None = None,
    *,
    inclination: float | None = None,
    azimuth: float = 0.0,
    energies: npt.ArrayLike | None = None,
    start: float | None = None,
    end: float | None = None,
    units: str = "code",
    threads: int | None = None,
    progress: bool = True,
    executor: Executor | None = None,
) -> Spectrum:
    """Trace a first look at a spectrum: the isotropic-equivalent nu L_nu, as a sum of blackbodies.

    It has no Compton tail, so use `monte_carlo` for anything more, and to compare with data. Other
    arguments are as for `image`.

    camera: takes only the radiation in its field of view.
    inclination, azimuth: in its place take all of the grid, seen from there, in radians.
    energies: in keV; by default wherever the spectrum is within 1e-4 of its peak.
    """
    chosen: Array | None = None
    if energies is not None:
        listed = _numbers("energies", energies)
        chosen = np.array([_checks.number("energies (in keV)", each, above=0) for each in listed])
    observed = Source(source, radiation, start, end, threads, progress, executor)
    view = _view(observed, camera, inclination, azimuth)
    return _warned_of(tracing.trace_spectrum(observed, view, chosen, units))


@_checks.spell_checked
def beaming(
    source: Observed,
    radiation: Radiation | None = None,
    inclinations: npt.ArrayLike | None = None,
    *,
    azimuth: float = 0.0,
    band: Band = None,
    start: float | None = None,
    end: float | None = None,
    units: str = "code",
    threads: int | None = None,
    progress: bool = True,
    executor: Executor | None = None,
) -> Beaming:
    """The whole grid's isotropic-equivalent luminosity against inclination. See `image`.

    inclinations: in radians; by default from pole to pole, closer together near those.
    """
    angles: Array | None = None
    if inclinations is not None:
        listed = _numbers("inclinations", inclinations)
        angles = np.array([checked_inclination(each, "inclinations") for each in listed])
    azimuth, band = _checks.number("azimuth", azimuth), checked_band(band)
    observed = Source(source, radiation, start, end, threads, progress, executor)
    return _warned_of(tracing.trace_beaming(observed, angles, azimuth, band, units))


@_checks.spell_checked
def light_curve(
    source: Observed,
    radiation: Radiation | None = None,
    camera: Camera | None = None,
    *,
    inclination: float | None = None,
    azimuth: float = 0.0,
    travel_time: bool = False,
    band: Band = None,
    start: float | None = None,
    end: float | None = None,
    units: str = "code",
    threads: int | None = None,
    progress: bool = True,
    executor: Executor | None = None,
) -> LightCurve:
    """The isotropic-equivalent luminosity at each snapshot's time, by default of the whole run.

    travel_time: slow light, in which rays meet the flow as it was when they passed, between the
        snapshots. Times that the snapshots do not cover are left out. False is fast light.

    Other arguments are as for `spectrum` and `image`.
    """
    travel_time, band = _checks.flag("travel_time", travel_time), checked_band(band)
    start = -math.inf if start is None else start
    observed = Source(source, radiation, start, end, threads, progress, executor)
    view = _view(observed, camera, inclination, azimuth)
    return _warned_of(tracing.trace_light_curve(observed, view, travel_time, band, units))
