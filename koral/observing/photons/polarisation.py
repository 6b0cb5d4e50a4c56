"""Linear polarisation from a tally, with its errors and upper limits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from koral._types import Array
from koral.observing.photons.tally import GYRATING, INTENSITY, STOKES_Q, STOKES_U, Tally
from koral.observing.setting import LUMINOSITY_UNITS, Setting

DETECTION = 3  # errors
NOISIEST = 0.35  # the relative error of I beyond which a ratio's own error means little
MOST_SYNCHROTRON = 0.03  # of I, which could hold a degree of 2%


def stokes_ratios(
    tally: Tally, summed: Callable[[Array], Array]
) -> tuple[Array, Array, Array, Array]:
    """Q / I, its error, U / I and its error, in the bins that `summed` makes of a tally's."""
    power, error = tally.estimate(lambda sums: summed(sums)[..., INTENSITY])
    ratios = tally.estimate(
        lambda sums: summed(sums)[..., [STOKES_Q, STOKES_U]] / summed(sums)[..., [INTENSITY]]
    )
    gyrating = summed(tally.stokes.sum(axis=0))[..., GYRATING] / tally.chunks.sum()
    known = ((error < NOISIEST * power) & (gyrating < MOST_SYNCHROTRON * power))[..., None]
    (q, u), (q_error, u_error) = (np.moveaxis(np.where(known, x, np.nan), -1, 0) for x in ratios)
    return q, q_error, u, u_error


@dataclass(frozen=True, repr=False, eq=False)
class Polarisation:
    """The luminosity and linear polarisation in one band, for each bin of `inclinations`.

    degree: as a fraction. Where it is below three errors, `is_upper_limit` is True and it holds
        that limit: the measured degree plus three errors, or NaN if q and u are not known.
    angle: of the electric vector, in radians from 0 to pi, anticlockwise from the projected spin
        axis. It is NaN beside an upper limit.
    luminosity, q, u: as for the spectrum, but summed over the band.

    Each of these has an `_error`. Print it for a table.
    """

    band: tuple[float, float] | None
    inclinations: Array
    luminosity: Array
    luminosity_error: Array
    q: Array
    q_error: Array
    u: Array
    u_error: Array
    degree: Array
    degree_error: Array
    angle: Array
    angle_error: Array
    is_upper_limit: npt.NDArray[np.bool_]
    units: str

    @classmethod
    def _of(
        cls, tally: Tally, shares: Array, setting: Setting, band: tuple[float, float] | None
    ) -> "Polarisation":
        def summed(sums: Array) -> Array:
            return (sums[1:-1] * shares[:, None]).sum(axis=1)

        isotropic = setting.scale() / tally.bins.sky_shares
        luminosity = tally.estimate(lambda sums: isotropic * summed(sums)[:, INTENSITY])
        q, q_error, u, u_error = ratios = stokes_ratios(tally, summed)
        degree, error = np.hypot(q, u), np.sqrt((q_error**2 + u_error**2) / 2)
        is_limit = ~(degree > DETECTION * error)
        detected = np.where(is_limit, np.nan, degree)
        return cls(
            band, tally.bins.inclinations, *luminosity, *ratios,
            np.where(is_limit, np.minimum(degree + DETECTION * error, 1), degree), error,
            np.where(is_limit, np.nan, np.arctan2(u, q) / 2 % np.pi), error / (2 * detected),
            is_limit, setting.units,
        )  # fmt: skip

    def __repr__(self) -> str:
        band = "All energies" if self.band is None else "{:g} to {:g} keV".format(*self.band)
        rows = [(band, f"L_iso ({LUMINOSITY_UNITS[self.units]})", "degree (%)", "angle (°)")]
        for view, (low, high) in enumerate(
            np.degrees([self.inclinations[:-1], self.inclinations[1:]]).T
        ):
            degree, error = 100 * self.degree[view], 100 * self.degree_error[view]
            angle, turn = np.degrees([self.angle[view], self.angle_error[view]])
            found = f"{degree:.2f} ± {error:.2f}", f"{angle:.1f} ± {turn:.1f}"
            limit = "not known" if np.isnan(degree) else f"< {degree:.2g}"
            rows.append((
                f"i = {low:.3g}° to {high:.3g}°",
                f"{self.luminosity[view]:.3g} ± {self.luminosity_error[view]:.2g}",
                *((limit, "") if self.is_upper_limit[view] else found),
            ))  # fmt: skip
        widths = [max(map(len, column)) + 3 for column in zip(*rows, strict=True)]
        return "\n".join("".join(map(str.ljust, row, widths)).rstrip() for row in rows)
