"""A run's ray-traced image, spectrum, beaming and light curve, written to a folder."""

import os
from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from koral import _checks
from koral.diagnostics.poloidal import RunOrFolder, as_run
from koral.diagnostics.scales import Scales
from koral.errors import ObservingWarning, warn
from koral.observing import files, tracing
from koral.observing.camera import Camera, spiral
from koral.observing.colours import checked_band
from koral.observing.photons.monte_carlo import prepared
from koral.observing.photons.products import contents_of, summary_of
from koral.observing.photons.result import MonteCarloSpectrum
from koral.observing.products import checked_camera
from koral.observing.quality import GUESS
from koral.observing.results import DPI, Beaming, Image, LightCurve, Spectrum, checked_distance
from koral.observing.setting import LUMINOSITY_UNITS
from koral.observing.source import Source
from koral.output import disk
from koral.output.folder import Folder
from koral.output.products import OBSERVED
from koral.parallel import world
from koral.settings.radiation import Radiation

MOST_OVER_WHOLE = 1.1  # the image's luminosity over that of the whole grid
MISSED = (
    "The image is brighter than the rays that take in the whole grid, so those miss a small "
    "source. Give `spectrum` and `light_curve` a camera, whose pixels are refined."
)


class _Traced(NamedTuple):
    image: Image
    spectrum: Spectrum | None
    beaming: Beaming
    light_curve: LightCurve
    folder: Path


class Observation(_Traced):
    """The results of `observe`, and their folder. Without a physical scale there is no spectrum.

    It unpacks into image, spectrum, beaming, light_curve and folder. `monte_carlo` is None unless
    photons were asked for.
    """

    monte_carlo: MonteCarloSpectrum | None = None

    def summary(self, distance: float | None = None) -> str:
        """The luminosities, each with its quality, in a few lines."""
        unit = LUMINOSITY_UNITS[self.image.setting.units]
        lines = []
        for name, result in (("In the image", self.image), ("Whole grid", self.light_curve)):
            flux = f", or {np.mean(result.flux(distance)):.3g} erg/s/cm^2" if distance else ""
            lines.append(
                f"{name}: L_iso = {np.mean(result.luminosity):.3g} {unit}{flux} ({result.quality})"
            )
        if self.monte_carlo:
            lines.append(summary_of(self.monte_carlo, self.image.setting.band))
        elif spectrum := self.spectrum:
            peak = spectrum.energy[spectrum.luminosity.argmax()]
            lines.append(f"nu L_nu peaks at {peak:.2g} keV. {GUESS * spectrum.is_guess}".strip())
        return "\n".join(lines)


@_checks.spell_checked
def observe(
    run: RunOrFolder,
    radiation: Radiation | None = None,
    camera: Camera | None = None,
    *,
    band: tracing.Band = None,
    travel_time: bool = False,
    photons: float | None = None,
    seed: int = 0,
    distance: float | None = None,
    start: float | None = None,
    end: float | None = None,
    units: str | None = None,
    output: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    progress: bool = True,
    executor: Executor | None = None,
) -> Observation:
    """Write a run's image, spectrum, beaming and light curve, as figures and as FITS and ECSV.

    The spectrum and the light curve are those of the whole grid, from the camera's direction.

    photons, seed: add the polarised spectrum of `monte_carlo`, and its table models for XSPEC.
    distance: in parsecs, adds fluxes to the files.
    units: the units of the results and their figures; by default Eddington's, if the run has a
        scale.
    output: a folder, by default "observed" in the run's. Earlier results there are replaced.

    Other arguments are as for `image` and `light_curve`.
    """
    run, camera, band = as_run(run), checked_camera(camera), checked_band(band)
    source = Source(run, radiation, start, end, threads, progress, executor)
    units = Scales(units or ("eddington" if source.units else "code"), source.units).system
    travel_time = _checks.flag("travel_time", travel_time)
    distance = None if distance is None else checked_distance(distance, source.units)
    folder = Folder(
        run.folder / OBSERVED.place if output is None else _checks.path("output", output)
    )
    folder.check_writable()
    if not files.can_write():
        warn(f"Only figures will be written. {files.NEEDS_ASTROPY}")

    counter = None
    if photons is not None:
        counter = prepared(
            run, radiation, photons=photons, seed=seed, start=start, end=end, units=units,
            threads=threads, progress=progress, executor=executor,
        )  # fmt: skip

    sky = spiral(source.grid, camera.inclination, camera.azimuth)
    light_curve = tracing.trace_light_curve(source, sky, travel_time, band, units)
    found = Observation(
        tracing.trace_image(source, camera, band, units),
        tracing.trace_spectrum(source, sky, None, units) if source.units else None,
        tracing.trace_beaming(source, None, camera.azimuth, band, units),
        light_curve,
        folder.path,
    )
    contents, doubts = {}, dict[str, list[str]]()
    for name, result in zip(found._fields, found[:4], strict=False):
        if result is not None:
            contents[f"{name}.png"] = result.plot().encoded("png", DPI)
            if files.can_write():
                contents[name + result.suffix] = result._encoded(distance)
            for doubt in result.quality.doubts:
                doubts.setdefault(doubt, []).append(name.replace("_", " "))
    if counter:
        found.monte_carlo = counter.counted()
        contents |= contents_of(found.monte_carlo, distance)
        for doubt in found.monte_carlo.quality.doubts:
            doubts.setdefault(doubt, []).append("photons")
    if world().is_root:
        disk.write_together({folder.path / name: content for name, content in contents.items()})
        for path in OBSERVED.files(folder.path):  # of an earlier observation
            if path.name not in contents:
                path.unlink()
    if not travel_time and found.image.luminosity > MOST_OVER_WHOLE * light_curve.luminosity.mean():
        doubts[MISSED] = ["spectrum", "beaming", "light curve"][not found.spectrum :]
    for doubt, names in doubts.items():
        warn(f"{', '.join(names).capitalize()}: {doubt}", ObservingWarning)
    return found
