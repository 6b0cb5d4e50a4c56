"""Traces a `Source` into each kind of result."""

import functools
import math

import numpy as np

from koral._types import Array
from koral.diagnostics.scales import Scales
from koral.errors import ArgumentError
from koral.observing import colours, mosaic
from koral.observing.camera import SPIRAL_RAYS, Camera, Sky, spiral, spiral_error
from koral.observing.medium import Medium
from koral.observing.mosaic import Mosaic
from koral.observing.provenance import recorded
from koral.observing.quality import Tally
from koral.observing.rays import Fate, Rays
from koral.observing.results import Beaming, Image, LightCurve, Spectrum
from koral.observing.setting import Setting
from koral.observing.source import Source

Band = tuple[float, float] | None
View = Camera | Sky
MOST_UNRECORDED = 0.05  # of a light curve's point, from before the first snapshot or after the last
INCLINATIONS = np.radians([0, 5, 10, 15, 20, 30, 45, 60, 75, 90])
FROM_POLE_TO_POLE = np.concatenate([INCLINATIONS, math.pi - INCLINATIONS[-2::-1]])


def _setting(source: Source, units: str, band: Band = None) -> Setting:
    return Setting(Scales(units, source.units).system, source.units, source.span, band)


def _inclination(view: View) -> float:
    return float(np.ravel(view.inclination)[0])


def _refined(tiles: Mosaic, source: Source, medium: Medium, response: Array | None) -> Array:
    """Each tile's intensity and fate.

    Bands take the tiles of all light, so that they add up, unless their own light needs far finer.
    """
    seen = tiles.refine(lambda sky: source.rays(sky).through(medium).outcome, mosaic.ALL_LIGHT)
    if response is None:
        return seen
    return tiles.refine(
        lambda sky: source.rays(sky).through(medium, response).outcome, mosaic.ONE_BAND
    )


def _luminosity(
    view: View, response: Array | None, source: Source, medium: Medium
) -> tuple[float, Tally]:
    if isinstance(view, Sky):
        rays = source.rays(view).through(medium, response)
        return rays.luminosities()[0], _tally(view, None, *rays.outcome)
    tiles = Mosaic(view, source.grid)
    (intensity, fate), sky = _refined(tiles, source, medium, response), tiles.sky()
    return 4 * math.pi * (intensity * sky.area).sum(), Tally.of(sky, fate, tiles.error(intensity))


def _sky_for(source: Source, view: View, medium: Medium) -> tuple[Sky, Mosaic | None]:
    """Rays that resolve all of its light, and a camera's tiles."""
    if isinstance(view, Sky):
        return view, None
    tiles = Mosaic(view, source.grid)
    _refined(tiles, source, medium, None)
    return tiles.sky(), tiles


def _tally(sky: Sky, tiles: Mosaic | None, intensity: Array, fate: Array) -> Tally:
    return Tally.of(sky, fate, tiles.error(intensity) if tiles else spiral_error(sky, intensity))


def _pixels(
    camera: Camera, response: Array | None, source: Source, medium: Medium
) -> tuple[list[Array], Tally]:
    tiles = Mosaic(camera, source.grid)
    intensity, fate = _refined(tiles, source, medium, response)
    means = [tiles.means(each) for each in (intensity, fate == Fate.CAPTURED, fate == Fate.CUT)]
    return means, Tally.of(tiles.sky(), fate, tiles.error(intensity))


def _colours(view: View, source: Source, medium: Medium) -> tuple[Array, Tally]:
    sky, tiles = _sky_for(source, view, medium)
    rays = source.rays(sky)
    return rays.colours_through(medium), _tally(sky, tiles, *rays.outcome)


def _by_angle(
    skies: list[Sky], response: Array | None, source: Source, medium: Medium
) -> tuple[list[Array], Tally]:
    sky = Sky.joined(skies)
    rays = source.rays(sky).through(medium, response)
    light = rays.luminosities(len(skies))
    errors = light * list(map(spiral_error, skies, rays.intensity.reshape(len(skies), -1)))
    tally = Tally.of(sky, rays.outcome[1], float(errors.max() / (light.max() or 1)))
    return [light, rays.share(Fate.CUT, len(skies))], tally


@recorded
def trace_image(source: Source, camera: Camera, band: Band, units: str) -> Image:
    """The mean over the chosen states."""
    setting, response = _setting(source, units, band), source.response(band)
    sums, tallies = np.zeros((3, camera.pixels, camera.pixels)), []
    for means, tally in source.each("image", functools.partial(_pixels, camera, response)):
        sums += means
        tallies.append(tally)
    (intensity, captured, cut), sky = sums / len(tallies), camera._sky()
    return Image(
        luminosity=setting.scale() * 4 * math.pi * float(intensity.sum() * sky.area[0]),
        quality=source.quality(tallies, band is not None),
        setting=setting,
        camera=camera,
        intensity=setting.scale("energy_flux") * intensity,
        captured=captured > 0.5,
        cut=cut > 0.5,
        alpha=sky.alpha.reshape(cut.shape),
        beta=sky.beta.reshape(cut.shape),
    )


@recorded
def trace_spectrum(source: Source, view: View, energies: Array | None, units: str) -> Spectrum:
    """Likewise."""
    source.check_colours("A spectrum")
    setting, light, tallies = _setting(source, units), np.zeros(len(colours.TEMPERATURES)), []
    for own, tally in source.each("spectrum", functools.partial(_colours, view)):
        light += own * (setting.scale() / len(source.chosen))
        tallies.append(tally)
    energies = colours.energies_around(light) if energies is None else energies
    return Spectrum(
        luminosity=colours.spread(light, energies),
        quality=source.quality(tallies, coloured=True),
        setting=setting,
        inclination=_inclination(view),
        energy=energies,
        total=float(light.sum()),
    )


@recorded
def trace_beaming(
    source: Source, inclinations: Array | None, azimuth: float, band: Band, units: str
) -> Beaming:
    """Likewise."""
    setting, response = _setting(source, units, band), source.response(band)
    if inclinations is None:
        inclinations = FROM_POLE_TO_POLE if all(source.grid.polar) else INCLINATIONS
    skies = [spiral(source.grid, i, azimuth, SPIRAL_RAYS // 2) for i in inclinations]
    sums, tallies = np.zeros((2, len(inclinations))), []
    for own, tally in source.each("beaming", functools.partial(_by_angle, skies, response)):
        sums += own
        tallies.append(tally)
    luminosity, cut = sums / len(tallies)
    return Beaming(
        luminosity=setting.scale() * luminosity,
        quality=source.quality(tallies, band is not None),
        setting=setting,
        inclination=inclinations,
        cut_share=cut,
    )


@recorded
def trace_light_curve(
    source: Source, view: View, travel_time: bool, band: Band, units: str
) -> LightCurve:
    """A point at the time of each chosen state."""
    setting, response = _setting(source, units, band), source.response(band)
    times = source.times[source.chosen]
    if travel_time:
        times, values, tallies = _with_travel_time(source, view, times, response)
    else:
        points = list(source.each("light curve", functools.partial(_luminosity, view, response)))
        values, tallies = np.array([value for value, _ in points]), [tally for _, tally in points]
    return LightCurve(
        luminosity=setting.scale() * values,
        quality=source.quality(tallies, band is not None),
        setting=setting,
        inclination=_inclination(view),
        time=setting.scale("time") * times,
        travel_time=travel_time,
    )


def _with_travel_time(
    source: Source, view: View, times: Array, response: Array | None
) -> tuple[Array, Array, list[Tally]]:
    """The times that the snapshots cover, with their luminosities and tallies.

    All times share their rays, so a camera takes tiles that are fine enough for each snapshot.
    """
    sky, tiles = view, None
    if isinstance(sky, Camera):
        tiles = Mosaic(sky, source.grid)
        for medium in source.media("pixels"):
            _refined(tiles, source, medium, response)
        sky = tiles.sky()
    rays, unrecorded = _through_time(source, sky, times, response)
    values = rays.luminosities(len(times))
    known = unrecorded <= MOST_UNRECORDED * values
    if not known.any():
        raise ArgumentError(
            f"At each time over {MOST_UNRECORDED:.0%} of the radiation set out before the first "
            "snapshot or after the last. Run for longer, or leave out travel_time."
        )
    tallies = [
        _tally(sky, tiles, intensity, fate)
        for intensity, fate in zip(*rays.outcome.reshape(2, len(times), -1)[:, known], strict=True)
    ]
    return times[known], values[known], tallies


def _through_time(
    source: Source, sky: Sky, times: Array, response: Array | None
) -> tuple[Rays, Array]:
    """The rays of all times go back together, so that two snapshots are in memory at once.

    Also gives the luminosity of each time that set out before the first or after the last.
    """
    rays = source.rays(Sky.joined([sky] * len(times)), np.repeat(times, len(sky.area)))
    media = source.media("light curve", range(len(source.states))[::-1])
    late = next(media)
    rays.back_to(late, late, response)
    after = rays.gathered
    for early in media:
        rays.back_to(early, late, response)
        late = early
    covered = rays.gathered - after
    outside = np.maximum(rays.through(late, response).intensity - covered, 0)
    return rays, rays.luminosities(len(times), outside)
