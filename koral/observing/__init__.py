"""Ray tracing: images, spectra, beaming and light curves, by geodesics from a camera."""

from koral import _aliases
from koral.observing.camera import Camera
from koral.observing.observation import observe
from koral.observing.products import beaming, image, light_curve, spectrum
from koral.observing.quality import Quality
from koral.observing.results import Beaming, Image, LightCurve, Spectrum

__all__ = [
    "Beaming",
    "Camera",
    "Image",
    "LightCurve",
    "Quality",
    "Spectrum",
    "beaming",
    "image",
    "light_curve",
    "observe",
    "spectrum",
]

_aliases.keep_attributes(__name__)
