"""Images, spectra, beaming curves and light curves."""

import math
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import numpy.typing as npt

from koral import _checks
from koral import units as cgs
from koral._types import Array
from koral.diagnostics.scales import Scales
from koral.errors import ArgumentError
from koral.observing.camera import Camera
from koral.observing.quality import Quality
from koral.output import disk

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


@dataclass(frozen=True)
class Setting:
    """How a result was taken. `record` has all that it depends on, as plain data."""

    units: str
    physical: cgs.Units | None
    span: tuple[float, float]  # of the snapshots' times, in GM/c^3
    band: tuple[float, float] | None  # in keV
    record: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def scale(self, kind: str = "luminosity") -> float:
        """From code units to the result's."""
        return Scales(self.units, self.physical)[kind]

    def to_cgs(self, kind: str = "luminosity") -> float:
        """From the result's units to cgs, or without a physical scale to code units."""
        return self.physical.size(kind) / self.scale(kind) if self.physical else 1.0


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """luminosity: isotropic equivalent, in the units that were asked for.

    quality: how far to trust it.
    """

    luminosity: Any
    quality: Quality
    setting: Setting
    suffix: ClassVar[str] = ".ecsv"

    def flux(self, distance: float) -> Any:
        """The luminosity as erg/s/cm^2, at so many parsecs."""
        centimetres = cgs.PARSEC * checked_distance(distance, self.setting.physical)
        return self.luminosity * self.setting.to_cgs() / (4 * math.pi * centimetres**2)

    def plot(self, axes: Any = None) -> "Figure":
        """Draw it on Matplotlib axes, or in a figure of its own, and return the figure."""
        from koral.observing import figures  # Matplotlib is slow to import

        return figures.drawn(self, axes)

    def write(self, path: str | os.PathLike[str], distance: float | None = None) -> None:
        """An image as .fits, the others as .ecsv, in cgs; or the figure, as .png or .pdf.

        distance: in parsecs, adds fluxes and angles on the sky.
        """
        from koral.observing import files

        place = _checks.path("path", path)
        if distance is not None:
            distance = checked_distance(distance, self.setting.physical)
        if place.suffix.lower() == self.suffix:
            disk.write_together({place: files.encoded(self, distance)})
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
    """Maps are indexed [up, right], from the bottom left. `luminosity` is that of the whole field.

    intensity: the mean over each pixel, per steradian; in Eddington units, L_Edd per (GM/c^2)^2.
    captured: the pixels most of whose rays, over their area and the snapshots, end on the horizon.
    cut: likewise those whose rays begin on the grid's cut edge.
    alpha, beta: the pixels' places to the right and up, in GM/c^2.
    """

    camera: Camera
    intensity: Array
    captured: npt.NDArray[np.bool_]
    cut: npt.NDArray[np.bool_]
    alpha: Array
    beta: Array
    suffix = ".fits"

    @property
    def inclination(self) -> float:
        """The camera's."""
        return self.camera.inclination


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Result):
    """`luminosity` is nu L_nu at each `energy`, in keV. `total` is its integral over ln nu."""

    inclination: float
    energy: Array
    total: float

    @property
    def frequency(self) -> Array:
        """In hertz."""
        return self.energy * cgs.KILOELECTRONVOLT / cgs.PLANCK_CONSTANT

    @property
    def is_guess(self) -> bool:
        """Whether the run did not count photons, so that its colours are not known."""
        return self.quality.is_guess


@dataclass(frozen=True, repr=False, eq=False)
class Beaming(Result):
    """`luminosity` and `cut_share` at each `inclination`, in radians."""

    inclination: Array
    cut_share: Array


@dataclass(frozen=True, repr=False, eq=False)
class LightCurve(Result):
    """`luminosity` at each `time`, which is in seconds for cgs, and else in GM/c^3."""

    inclination: float
    time: Array
    travel_time: bool
