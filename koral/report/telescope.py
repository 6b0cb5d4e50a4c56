"""The sections of a report with the ray-traced views, and with the Monte Carlo spectrum."""

import math
from typing import NamedTuple

from koral.diagnostics.interval import Interval
from koral.diagnostics.poloidal import stored_opacities
from koral.errors import ArgumentError
from koral.observing import tracing
from koral.observing.camera import Camera
from koral.observing.lattice import check_grid
from koral.observing.photons.counting import Counter
from koral.observing.photons.monte_carlo import prepared
from koral.observing.quality import GUESS
from koral.observing.results import Result
from koral.observing.source import Source
from koral.plotting.figure import Figure
from koral.plotting.style import new_figure

CAMERA = Camera(math.radians(2), width=200, pixels=160)
CAPTION = (
    "Ray tracing of one snapshot: the image down the funnel, with rays that begin "
    "on the grid's cut edge in grey, the spectrum, and the isotropic-equivalent "
    "luminosity against inclination. `koral observe` takes any view, and means over time."
)
PHOTONS = (
    "The Monte Carlo spectrum at three inclinations, with its linear polarisation. Bands and bars "
    "are the noise of the photons, and triangles are upper limits. An angle of 0 is along the spin "
    "axis. `koral observe --photons` writes the numbers, and tables for XSPEC."
)


class View(NamedTuple):
    """A figure, with words that hold its doubts."""

    figure: Figure
    caption: str


def _side_by_side(results: list[Result]) -> Figure:
    figure = new_figure(4.6 * len(results), 4.2)
    panels = figure.subplots(1, len(results), squeeze=False)[0]
    for result, axes in zip(results, panels, strict=True):
        result.plot(axes)
    return figure


def telescope_view(interval: Interval) -> View | None:
    """The ray-traced view of the interval's last snapshot, if that can be observed."""
    state = interval.snapshot_near() if interval.radiative and interval.run.snapshots else None
    if not (state and (radiation := stored_opacities(state))):
        return None
    try:
        check_grid(interval.mean.grid)
    except ArgumentError:
        return None
    source = Source(state, radiation, None, None, None, progress=False)
    image = tracing.trace_image(source, CAMERA, None, interval.units)
    results: list[Result] = [image]
    if source.units:
        results.append(tracing.trace_spectrum(source, CAMERA, None, interval.units))
    results.append(tracing.trace_beaming(source, tracing.INCLINATIONS, 0, None, interval.units))
    guess = [GUESS] * any(result.quality.is_guess for result in results)
    return View(_side_by_side(results), " ".join([CAPTION, *image.quality.doubts, *guess]))


def photon_counter(interval: Interval, photons: float) -> Counter:
    """For the interval's snapshots."""
    span = {"start": interval.mean.start, "end": interval.mean.end}
    return prepared(interval.run, photons=photons, units=interval.units, **span)


def photon_view(counter: Counter) -> View:
    """Its spectrum and polarisation."""
    found, figure = counter.counted(), new_figure(13.8, 4.2)
    found.plot(figure.subplots(1, 3, sharex=True))
    guess = [GUESS] * found.quality.is_guess
    return View(figure, " ".join([PHOTONS, *found.quality.doubts, *guess]))
