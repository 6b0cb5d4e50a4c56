"""What an observer sees: images and light curves by rays, and polarised spectra by Monte Carlo."""

from koral import _aliases
from koral.observing.camera import Camera
from koral.observing.observation import observe
from koral.observing.photons.monte_carlo import monte_carlo
from koral.observing.photons.polarisation import Polarisation
from koral.observing.photons.quality import MonteCarloQuality
from koral.observing.photons.result import MonteCarloImage, MonteCarloSpectrum
from koral.observing.photons.table_model import table_model
from koral.observing.power_spectrum import PowerSpectrum
from koral.observing.products import beaming, image, light_curve, spectrum
from koral.observing.quality import Quality
from koral.observing.results import Beaming, Image, LightCurve, Spectrum

__all__ = [
    "Beaming",
    "Camera",
    "Image",
    "LightCurve",
    "MonteCarloImage",
    "MonteCarloQuality",
    "MonteCarloSpectrum",
    "Polarisation",
    "PowerSpectrum",
    "Quality",
    "Spectrum",
    "beaming",
    "image",
    "light_curve",
    "monte_carlo",
    "observe",
    "spectrum",
    "table_model",
]

_aliases.keep_attributes(__name__)
