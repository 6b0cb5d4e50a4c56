"""A Monte Carlo spectrum, and the polarisation and images that are taken from it."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError
from koral.observing import figures as ray_figures
from koral.observing import files
from koral.observing.camera import Camera, checked_inclination
from koral.observing.colours import checked_band
from koral.observing.photons import figures
from koral.observing.photons.polarisation import Polarisation, stokes_ratios
from koral.observing.photons.quality import MonteCarloQuality
from koral.observing.photons.tally import INTENSITY, Tally
from koral.observing.results import Image, Result
from koral.observing.setting import Setting
from koral.plotting.style import new_figure

if TYPE_CHECKING:
    from koral.plotting.figure import Figure

FAINTEST, NOISIEST = 1e-5, 0.7  # of the peak, and the relative error, of the default's end bins


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarloImage(Image):
    """An image of the photons in one bin of inclination, with the errors of their noise.

    It is a mean over all azimuths. No pixel is `captured` or `cut`.
    """

    luminosity_error: float
    intensity_error: Array

    def _extensions(self) -> dict[str, Array]:
        return {"error": self.intensity_error * self.setting.to_cgs("energy_flux")}


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarloSpectrum(Result):
    """A spectrum with its linear polarisation. Its arrays are indexed [inclination, energy].

    luminosity: the isotropic-equivalent nu L_nu, as a mean over each bin.
    q, u: Stokes Q / I and U / I. A positive q lies along the projected spin axis, and a positive u
        45 degrees anticlockwise from it. They are NaN where there are too few photons, or where
        unscattered synchrotron radiation matters, whose own polarisation is not known.
    total: the isotropic-equivalent luminosity at each inclination, over all energies.
    inclinations, energies: the edges of the bins, in radians and in keV.

    The first four each have an `_error`: one standard deviation of the Monte Carlo noise.
    """

    quality: MonteCarloQuality
    luminosity_error: Array
    q: Array
    q_error: Array
    u: Array
    u_error: Array
    total: Array
    total_error: Array
    inclinations: Array
    energies: Array
    _tally: Tally = field(repr=False)

    @classmethod
    def _of(
        cls, tally: Tally, quality: MonteCarloQuality, setting: Setting, trim: bool
    ) -> "MonteCarloSpectrum":
        bins = tally.bins
        isotropic = setting.scale() / bins.sky_shares
        kept = _with_light(tally) if trim else slice(1, len(bins.energies))
        energies = bins.energies[kept.start - 1 : kept.stop]
        per_bin = isotropic[:, None] / np.diff(np.log(energies))
        luminosity, error = tally.estimate(lambda sums: per_bin * sums[1:-1, kept, INTENSITY])
        ratios = stokes_ratios(tally, lambda sums: sums[1:-1, kept])
        return cls(
            luminosity, quality, setting, error, *ratios,
            *tally.estimate(lambda sums: isotropic * sums[1:-1, :, INTENSITY].sum(axis=1)),
            bins.inclinations, energies, tally,
        )  # fmt: skip

    @property
    def energy(self) -> Array:
        """The geometric centre of each bin of energy, in keV."""
        return np.sqrt(self.energies[1:] * self.energies[:-1])

    @property
    def inclination(self) -> Array:
        """The centre of each bin of inclination, by solid angle, in radians."""
        cosines = np.cos(self.inclinations)
        return np.arccos((cosines[1:] + cosines[:-1]) / 2)

    def flux_error(self, distance: float) -> Array:
        """The error of `flux`."""
        return self.luminosity_error * self._per_area(distance)

    @_checks.spell_checked
    def polarisation(self, band: tuple[float, float] | None = None) -> Polarisation:
        """The luminosity and polarisation in a band, at each inclination.

        band: (low, high) in keV; by default all energies. IXPE's is (2, 8).
        """
        band, edges = checked_band(band), self._tally.bins.energies
        shares = np.ones(len(edges) + 1)
        if band is not None:
            if band[0] < edges[0] * (1 - 1e-9) or band[1] > edges[-1] * (1 + 1e-9):
                raise ArgumentError(
                    f"band must lie within the energies that were counted, {edges[0]:g} to "
                    f"{edges[-1]:g} keV, but is {band}."
                )
            shares = np.pad(np.diff(np.log(edges.clip(*band))) / np.diff(np.log(edges)), 1)
        return Polarisation._of(self._tally, shares, self.setting, band)

    def _view_of(self, inclination: Any, name: str = "inclination") -> int:
        angle, edges = checked_inclination(inclination, name), self.inclinations
        if not edges[0] <= angle <= edges[-1]:
            raise ArgumentError(
                f"{name} must lie within those that were counted, {edges[0]:.3g} to "
                f"{edges[-1]:.3g} radians, but is {angle:g}."
            )
        return int(np.searchsorted(edges[1:-1], angle))

    @_checks.spell_checked
    def image(self, inclination: float = Camera.inclination) -> MonteCarloImage:
        """The image at all energies, from the bin that holds this inclination, in radians."""
        view, tally, setting = self._view_of(inclination), self._tally, self.setting
        camera = Camera(float(self.inclination[view]), tally.bins.width, tally.bins.pixels)
        sky, (mean, error) = camera._sky(), tally.among_chunks(tally.images[:, 1 + view])
        isotropic = 1 / tally.bins.sky_shares[view]
        per_pixel = isotropic * setting.scale("energy_flux") / (4 * math.pi * sky.area[0])
        whole, whole_error = map(float, tally.among_chunks(tally.imaged[:, 1 + view]))
        nowhere = np.zeros(mean.shape, bool)
        return MonteCarloImage(
            luminosity=isotropic * setting.scale() * whole, quality=self.quality, setting=setting,
            luminosity_error=isotropic * setting.scale() * whole_error, camera=camera,
            intensity=per_pixel * mean, intensity_error=per_pixel * error, captured=nowhere,
            cut=nowhere, alpha=sky.alpha.reshape(mean.shape), beta=sky.beta.reshape(mean.shape),
        )  # fmt: skip

    def plot(self, axes: Any = None, inclinations: npt.ArrayLike | None = None) -> "Figure":
        """Draw the spectrum over the degree and angle of its polarisation, and return the figure.

        axes: Matplotlib axes for the spectrum alone, or three for all of it.
        inclinations: in radians, whose bins are drawn; by default three.
        """
        if inclinations is None:
            count = len(self.total)
            views = sorted({min(1, count - 3) * (count > 3), count // 2 + (count > 5), count - 1})
        else:
            views = [self._view_of(each, "inclinations") for each in np.ravel(inclinations)]
        if axes is None:
            axes = new_figure(5.2, 7).subplots(3, sharex=True, height_ratios=(2, 1, 1))
        panels = list(np.ravel(axes))
        if len(panels) not in (1, 3):
            raise ArgumentError(f"axes must be one or three, not {len(panels)}.")
        figures.draw(panels, self, views)
        ray_figures.add_quality(panels[-1], self.quality)
        return panels[0].figure

    def _encoded(self, distance: float | None) -> bytes:
        def rows(values: Array) -> Array:
            return np.broadcast_to(values, self.luminosity.shape).ravel()

        degrees, to_cgs = np.degrees(self.inclinations)[:, None], self.setting.to_cgs()
        columns: list[files.Column] = [
            ("inclination_low", degrees[:-1], "deg"),
            ("inclination_high", degrees[1:], "deg"),
            ("energy_low", self.energies[:-1], "keV"),
            ("energy_high", self.energies[1:], "keV"),
            ("nu_L_nu", self.luminosity * to_cgs, "erg / s"),
            ("nu_L_nu_error", self.luminosity_error * to_cgs, "erg / s"),
            *((name, getattr(self, name), None) for name in ("q", "q_error", "u", "u_error")),
        ]
        if distance:
            columns.append(("nu_F_nu", self.flux(distance), "erg / (s cm2)"))
            columns.append(("nu_F_nu_error", self.flux_error(distance), "erg / (s cm2)"))
        return files.ecsv_table(
            self._header(distance), *((name, rows(values), unit) for name, values, unit in columns)
        )


def _with_light(tally: Tally) -> slice:
    """The bins of energy from the first to the last that is bright and well counted."""
    power, error = tally.estimate(lambda sums: sums[1:-1, 1:-1, INTENSITY].sum(axis=0))
    (good,) = np.nonzero((power > FAINTEST * power.max()) & ~(error > NOISIEST * power))
    return slice(1 + good[0], 2 + good[-1]) if len(good) else slice(1, 1 + len(power))
