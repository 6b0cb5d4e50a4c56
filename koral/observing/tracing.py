"""Traces a `Source` into each kind of result."""

import math

import numpy as np

from koral._types import Array
from koral.analysis.scales import Scales
from koral.errors import ArgumentError
from koral.observing import colours
from koral.observing.camera import SPIRAL_RAYS, Camera, Sky, spiral
from koral.observing.rays import Fate, Rays
from koral.observing.results import Beaming, Image, LightCurve, Setting, Spectrum
from koral.observing.source import Source, tally

Band = tuple[float, float] | None
MOST_UNRECORDED = 0.05  # of a light curve's point, from before the first snapshot or after the last
INCLINATIONS = np.radians([0, 5, 10, 15, 20, 30, 45, 60, 75, 90])
FROM_POLE_TO_POLE = np.concatenate([INCLINATIONS, math.pi - INCLINATIONS[-2::-1]])


def _setting(source: Source, units: str, band: Band = None) -> Setting:
    return Setting(Scales(units, source.units).system, source.units, source.span, band)


def trace_image(source: Source, camera: Camera, band: Band, units: str) -> Image:
    """The mean over the chosen states."""
    setting, response, sky = _setting(source, units, band), source.response(band), camera._sky()
    sums, tallies = np.zeros((3, len(sky.area))), []
    for medium in source.media("image"):
        rays = source.rays(sky).through(medium, response)
        sums += [rays.intensity, rays.met(Fate.CAPTURED), rays.met(Fate.CUT)]
        tallies.append(tally(rays))
    intensity, captured, cut = sums.reshape(3, camera.pixels, -1) / len(tallies)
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


def trace_spectrum(source: Source, sky: Sky, energies: Array | None, units: str) -> Spectrum:
    """Likewise."""
    source.check_colours("A spectrum")
    setting, light, tallies = _setting(source, units), np.zeros(len(colours.TEMPERATURES)), []
    for medium in source.media("spectrum"):
        rays = source.rays(sky)
        light += rays.colours_through(medium) * (setting.scale() / len(source.chosen))
        tallies.append(tally(rays))
    energies = colours.energies_around(light) if energies is None else energies
    return Spectrum(
        luminosity=colours.spread(light, energies),
        quality=source.quality(tallies, coloured=True),
        setting=setting,
        inclination=float(sky.inclination[0]),
        energy=energies,
        total=float(light.sum()),
    )


def trace_beaming(
    source: Source, inclinations: Array | None, azimuth: float, band: Band, units: str
) -> Beaming:
    """Likewise."""
    setting, response = _setting(source, units, band), source.response(band)
    if inclinations is None:
        inclinations = FROM_POLE_TO_POLE if all(source.grid.polar) else INCLINATIONS
    sky = Sky.joined([spiral(source.grid, i, azimuth, SPIRAL_RAYS // 2) for i in inclinations])
    sums, tallies = np.zeros((2, len(inclinations))), []
    for medium in source.media("beaming"):
        rays = source.rays(sky).through(medium, response)
        sums += [rays.luminosities(len(inclinations)), rays.share(Fate.CUT, len(inclinations))]
        tallies.append(tally(rays))
    luminosity, cut = sums / len(tallies)
    return Beaming(
        luminosity=setting.scale() * luminosity,
        quality=source.quality(tallies, band is not None),
        setting=setting,
        inclination=inclinations,
        cut_share=cut,
    )


def trace_light_curve(
    source: Source, sky: Sky, travel_time: bool, band: Band, units: str
) -> LightCurve:
    """A point at the time of each chosen state."""
    setting, response = _setting(source, units, band), source.response(band)
    times = source.times[source.chosen]
    if travel_time:
        rays, unrecorded = _through_time(source, sky, times, response)
        values, tallies = rays.luminosities(len(times)), [tally(rays)]
        known = unrecorded <= MOST_UNRECORDED * values
        if not known.any():
            raise ArgumentError(
                f"At each time over {MOST_UNRECORDED:.0%} of the light set out before the first "
                "snapshot or after the last. Run for longer, or leave out travel_time."
            )
        times, values = times[known], values[known]
    else:
        values, tallies = np.zeros(len(times)), []
        for index, medium in enumerate(source.media("light curve")):
            rays = source.rays(sky).through(medium, response)
            values[index] = rays.luminosities()[0]
            tallies.append(tally(rays))
    return LightCurve(
        luminosity=setting.scale() * values,
        quality=source.quality(tallies, band is not None),
        setting=setting,
        inclination=float(sky.inclination[0]),
        time=setting.scale("time") * times,
        travel_time=travel_time,
    )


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
    recorded = rays.gathered - after
    outside = np.maximum(rays.through(late, response).intensity - recorded, 0)
    return rays, rays.luminosities(len(times), outside)
