"""Images, spectra, beaming curves and light curves."""

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import numpy.typing as npt

from koral import _checks
from koral import units as cgs
from koral._types import Array
from koral.errors import ArgumentError
from koral.observing import figures, files
from koral.observing.camera import Camera
from koral.observing.power_spectrum import PowerSpectrum
from koral.observing.setting import Setting
from koral.output import disk
from koral.plotting.style import new_figure

if TYPE_CHECKING:
    from koral.plotting.figure import Figure

DPI = 200


def checked_distance(distance: Any, scale: cgs.Units | None) -> float:
    """In parsecs."""
    if scale is None:
        raise ArgumentError(
            "distance needs a physical scale: give the State units=koral.Units(mass=...)."
        )
    return _checks.number("distance (in parsecs)", distance, above=0)


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What images, spectra, beaming curves and light curves have in common.

    luminosity: the isotropic equivalent, in the units that were asked for.
    quality: how far to trust it.
    """

    luminosity: Any
    quality: Any
    setting: Setting
    suffix: ClassVar[str] = ".ecsv"
    _figure_height: ClassVar[float] = 3.8  # in inches

    def flux(self, distance: float) -> Any:
        """The flux in erg/s/cm^2 at a distance in parsecs."""
        return self.luminosity * self._per_area(distance)

    def _per_area(self, distance: float) -> float:
        centimetres = cgs.PARSEC * checked_distance(distance, self.setting.physical)
        return self.setting.to_cgs() / (4 * math.pi * centimetres**2)

    def plot(self, axes: Any = None) -> "Figure":
        """Draw the result on Matplotlib axes, or in a figure of its own, and return the figure."""
        if axes is None:
            axes = new_figure(5.2, self._figure_height).subplots()
        self._draw(axes)
        figures.add_quality(axes, self.quality)
        return axes.figure

    def _draw(self, axes: Any) -> None:
        raise NotImplementedError

    def _encoded(self, distance: float | None) -> bytes:
        """The content of the result's FITS or ECSV file."""
        raise NotImplementedError

    def _header(self, distance: float | None, inclination: float | None = None) -> files.Header:
        return files.Header(self.setting, self.quality, distance, inclination)

    def _luminosity_columns(
        self, distance: float | None, names: tuple[str, str] = ("luminosity", "flux")
    ) -> list[files.Column]:
        unit = "erg / s" if self.setting.physical else None
        columns: list[files.Column] = [(names[0], self.luminosity * self.setting.to_cgs(), unit)]
        if distance:
            columns.append((names[1], self.flux(distance), "erg / (s cm2)"))
        return columns

    def write(self, path: str | os.PathLike[str], distance: float | None = None) -> None:
        """Write an image as .fits and other results as .ecsv, in cgs; or a .png or .pdf figure.

        distance: in parsecs, adds fluxes and angles on the sky.
        """
        place = _checks.path("path", path)
        if distance is not None:
            distance = checked_distance(distance, self.setting.physical)
        if place.suffix.lower() == self.suffix:
            disk.write_together({place: self._encoded(distance)})
        elif place.suffix.lower() in (".fits", ".ecsv"):
            raise ArgumentError(f"The path of this result must end in {self.suffix}.")
        else:
            self.plot().write(place, DPI)

    def __repr__(self) -> str:
        return (
            f"<koral.observing.{type(self).__name__} in {self.setting.units} units: {self.quality}>"
        )


@dataclass(frozen=True, repr=False, eq=False)
class Image(Result):
    """A ray-traced image, whose `luminosity` is that of the whole field of view.

    Its maps are indexed [up, right], from the bottom left.

    intensity: the mean over each pixel, per steradian; in Eddington units, L_Edd per (GM/c^2)^2.
    captured: the pixels most of whose rays, over their area and the snapshots, end on the horizon.
    cut: the pixels most of whose rays begin on the grid's cut edge, where its boundary cuts through
        opaque gas.
    alpha, beta: the pixels' places to the right and up, in GM/c^2.
    """

    camera: Camera
    intensity: Array
    captured: npt.NDArray[np.bool_]
    cut: npt.NDArray[np.bool_]
    alpha: Array
    beta: Array
    suffix = ".fits"
    _figure_height = 4.3

    @property
    def inclination(self) -> float:
        """The camera's inclination from the north pole, in radians."""
        return self.camera.inclination

    def _draw(self, axes: Any) -> None:
        figures.draw_image(axes, self.setting, self.camera, self.intensity, self.cut)

    def _encoded(self, distance: float | None) -> bytes:
        totals = {
            "LISO": (self.luminosity * self.setting.to_cgs(), "isotropic-equivalent luminosity")
        }
        if distance:
            totals["FLUX"] = (self.flux(distance), "[erg/s/cm2]")
        header = self._header(distance, self.inclination)
        return files.fits_image(header, self.camera, self.intensity, totals, self._extensions())

    def _extensions(self) -> dict[str, Any]:
        return {"captured": self.captured.astype("u1"), "cut": self.cut.astype("u1")}


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Result):
    """A ray-traced spectrum, whose `luminosity` is nu L_nu at each `energy`, in keV.

    `total` is its integral over ln nu.
    """

    inclination: float
    energy: Array
    total: float

    @property
    def frequency(self) -> Array:
        """The frequency of each `energy`, in hertz."""
        return self.energy * cgs.KILOELECTRONVOLT / cgs.PLANCK_CONSTANT

    @property
    def is_guess(self) -> bool:
        """Whether the run did not count photons, so that its colours are not known."""
        return self.quality.is_guess

    def _draw(self, axes: Any) -> None:
        figures.draw_spectrum(
            axes, self.setting, self.inclination, self.energy, self.luminosity, self.is_guess
        )

    def _encoded(self, distance: float | None) -> bytes:
        return files.ecsv_table(
            self._header(distance, self.inclination),
            ("energy", self.energy, "keV"),
            ("frequency", self.frequency, "Hz"),
            *self._luminosity_columns(distance, ("nu_L_nu", "nu_F_nu")),
        )


@dataclass(frozen=True, repr=False, eq=False)
class Beaming(Result):
    """The beaming pattern: `luminosity` and `cut_share` at each `inclination`, in radians."""

    inclination: Array
    cut_share: Array

    def _draw(self, axes: Any) -> None:
        figures.draw_beaming(axes, self.setting, self.inclination, self.luminosity, self.cut_share)

    def _encoded(self, distance: float | None) -> bytes:
        return files.ecsv_table(
            self._header(distance),
            ("inclination", self.inclination * (180 / math.pi), "deg"),
            ("cut_share", self.cut_share, None),
            *self._luminosity_columns(distance),
        )


@dataclass(frozen=True, repr=False, eq=False)
class LightCurve(Result):
    """A light curve: `luminosity` at each `time`, in seconds for cgs, and else in GM/c^3.

    `travel_time` says whether it was traced with slow light.
    """

    inclination: float
    time: Array
    travel_time: bool

    @_checks.spell_checked
    def power_spectrum(self, segments: int = 8) -> PowerSpectrum:
        """The power spectral density of the luminosity, in the fractional rms normalisation.

        segments: the equal parts of the curve whose spectra are averaged. More give smaller errors,
            and fewer reach lower frequencies. The times must be evenly spaced.
        """
        return PowerSpectrum._of(self.time, self.luminosity, segments, self.setting.units)

    def _draw(self, axes: Any) -> None:
        figures.draw_light_curve(
            axes, self.setting, self.inclination, self.time, self.luminosity, self.travel_time
        )

    def _encoded(self, distance: float | None) -> bytes:
        return files.ecsv_table(
            self._header(distance, self.inclination),
            (
                "time",
                self.time * self.setting.to_cgs("time"),
                "s" if self.setting.physical else None,
            ),
            *self._luminosity_columns(distance),
        )
