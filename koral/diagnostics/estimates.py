"""The error of the mean of a correlated time series."""

import math
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError

FEWEST_SAMPLES = 4
FEWEST_INDEPENDENT = 10  # with 5, one short series in nine would miss by two errors in silence


class Estimate(NamedTuple):
    """A mean over time, with its standard error.

    correlation_time: the integrated autocorrelation time, or the time between independent samples.
    too_short: the series spans fewer than ten of those, or its two halves disagree. Its error
        is then rough, and leaves out any variation that is slower than the series.
    """

    value: float
    error: float
    correlation_time: float
    too_short: bool


@_checks.spell_checked
def mean_with_error(series: npt.ArrayLike, spacing: float = 1.0) -> Estimate:
    """The mean of evenly spaced samples, and its error from their autocorrelation time.

    spacing: the time between two samples.

    Fewer than four samples have no error, and give NaN for it.
    """
    spacing = _checks.number("spacing", spacing, above=0)
    values = np.asarray(series)
    is_real = values.dtype.kind in "biuf" and np.isfinite(values).all()
    if values.ndim != 1 or not values.size or not is_real:
        raise ArgumentError("series must be a list of finite numbers. Leave out any NaN.")
    whole = _estimate(values, spacing)
    if whole.too_short:
        return whole
    first, second = (_estimate(half, spacing) for half in np.array_split(values, 2))
    drifts = abs(first.value - second.value) > 2 * math.hypot(first.error, second.error)
    return whole._replace(too_short=drifts)


def _estimate(values: Array, spacing: float) -> Estimate:
    mean, count = float(values.mean()), len(values)
    if count < FEWEST_SAMPLES:
        return Estimate(mean, math.nan, math.nan, True)
    if values.min() == values.max():
        return Estimate(mean, 0.0, spacing, False)
    size = float(np.abs(values - mean).max())
    change = (values - mean) / size  # squares of code units could underflow
    samples = _samples_apart(change)
    # The variance about the series' own mean lacks that of the mean itself.
    error = size * math.sqrt(np.mean(change**2) * samples / (count - samples))
    return Estimate(mean, error, spacing * samples, count < FEWEST_INDEPENDENT * samples)


def _samples_apart(change: Array) -> float:
    """1 + 2 times the sum of the autocorrelations, by the larger of two estimates.

    Geyer's (1992) sum over falling, positive pairs of lags sees slow variations, but is biased low
    in a short series. An AR(1) process with Kendall's (1954) correction is not, but sees one lag.
    """
    count = len(change)
    power = np.abs(np.fft.rfft(change, 2 * count)) ** 2
    covariance = np.fft.irfft(power)[: count - count % 2]
    correlation = covariance / covariance[0]
    pairs = np.minimum.accumulate(correlation[::2] + correlation[1::2]).clip(min=0)
    first = min((count * correlation[1] + 1) / (count - 3), 1 - 1 / count)
    return float(np.clip(max(2 * pairs.sum() - 1, (1 + first) / (1 - first)), 1, count / 2))
