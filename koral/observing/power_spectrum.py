"""The power spectrum of a light curve."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError
from koral.plotting.style import COLOURS, new_figure

if TYPE_CHECKING:
    from koral.plotting.figure import Figure

SHORTEST = 4  # points in a segment
EVEN = 0.05  # of the spacing, by which a time may be off; a run's outputs wait for a step's end


@dataclass(frozen=True, eq=False)
class PowerSpectrum:
    """The power spectral density of a light curve, whose integral is the squared fractional rms.

    frequency: in hertz for cgs, and else in c^3/GM. The mean's zero frequency is left out.
    power, power_error: for each unit of that frequency.
    """

    frequency: Array
    power: Array
    power_error: Array
    units: str

    @classmethod
    def _of(cls, time: Array, luminosity: Array, segments: Any, units: str) -> "PowerSpectrum":
        import scipy.signal  # which is slow to import

        segments = _checks.integer("segments", segments, at_least=1)
        if (length := len(time) // segments) < SHORTEST:
            raise ArgumentError(
                f"segments is {segments}, but each needs {SHORTEST} points, and the curve has "
                f"{len(time)}. Give fewer segments, or write more snapshots."
            )
        spacing = (time[-1] - time[0]) / (len(time) - 1)
        if np.abs(time - np.linspace(time[0], time[-1], len(time))).max() > EVEN * spacing:
            raise ArgumentError(
                f"A power spectrum needs evenly spaced times, but these are "
                f"{np.diff(time).min():g} to {np.diff(time).max():g} apart. Give light_curve a "
                "start and an end between which the snapshots are."
            )
        used = luminosity[: segments * length]
        if not used.mean() > 0:
            raise ArgumentError("This light curve is dark. Try another band or inclination.")
        frequency, power = scipy.signal.welch(used / used.mean(), 1 / spacing, "boxcar", length, 0)
        freedom = np.full(len(power), segments, float)
        freedom[-1] /= 1 if length % 2 else 2  # Nyquist's amplitude is real
        return cls(frequency[1:], power[1:], (power / np.sqrt(freedom))[1:], units)

    @property
    def rms(self) -> float:
        """The fractional rms variability at these frequencies."""
        return float(np.sqrt(self.power.sum() * self.frequency[0]))

    def plot(self, axes: Any = None) -> "Figure":
        """Draw frequency times power on Matplotlib axes, or in a figure of its own."""
        axes = new_figure(5.2, 3.8).subplots() if axes is None else axes
        values, errors = self.frequency * self.power, self.frequency * self.power_error
        axes.errorbar(self.frequency, values, errors, fmt=".-", color=COLOURS[0])
        unit = "Hz" if self.units == "cgs" else "$c^3/GM$"
        axes.set(xscale="log", yscale="log", xlabel=f"$f$ ({unit})", ylabel="$f P$ (rms/mean)$^2$")
        return axes.figure
