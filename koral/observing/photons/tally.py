"""Tally: the packets that have escaped, by batch, inclination and energy, and their errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from koral import units as cgs
from koral._types import Array
from koral.observing.photons.scene import Arrivals, Flown

BATCHES, FEWEST_BATCHES = 32, 16  # fewer give no error that could be trusted
WELL_COUNTED = 0.25  # a relative error
ELECTRON_KEV = cgs.ELECTRON_MASS * cgs.SPEED_OF_LIGHT**2 / cgs.KILOELECTRONVOLT
INTENSITY, STOKES_Q, STOKES_U, NUMBER, GYRATING = range(
    5
)  # the last: unscattered synchrotron light


@dataclass(frozen=True, eq=False)
class Bins:
    """The edges of inclinations and of energies in keV, and the square of the images."""

    inclinations: Array
    energies: Array
    width: float
    pixels: int

    @property
    def is_folded(self) -> bool:
        """Whether the southern hemisphere counts as the northern one's mirror image."""
        return bool(self.inclinations[-1] <= np.pi / 2 * (1 + 1e-6))

    @property
    def sky_shares(self) -> Array:
        """That of each inclination."""
        return -np.diff(np.cos(self.inclinations)) / (1 if self.is_folded else 2)


class Tally:
    """Sums over chunks, each of which is a sample of the whole luminosity.

    `stokes` is (batch, inclination, energy, kind), with a bin beyond each end of the two axes.
    """

    def __init__(self, bins: Bins) -> None:
        self.bins, views = bins, len(bins.inclinations) + 1
        self.chunks = np.zeros(BATCHES)
        self.stokes = np.zeros((BATCHES, views, len(bins.energies) + 1, 5))
        self.images = np.zeros((2, views, bins.pixels, bins.pixels))  # and their squares
        self.imaged = np.zeros((2, views))  # likewise, of all pixels together
        self.packets = self.scatterings = self.lost = 0

    def add(self, flown: Flown, births: int, synchrotron: range = range(0)) -> None:
        """The next chunk, with the places among its births of those from synchrotron emission."""
        bins, batch = self.bins, int(self.chunks.sum()) % BATCHES
        seen = flown.arrivals.folded() if bins.is_folded else flown.arrivals
        view, power = np.searchsorted(-np.cos(bins.inclinations), -seen.cosine), seen.power
        colour = np.searchsorted(bins.energies, ELECTRON_KEV * seen.energy)
        kinds = [power, power * seen.stokes.real, power * seen.stokes.imag, seen.photons]
        is_own = (seen.ancestor >= synchrotron.start) & (seen.ancestor < synchrotron.stop)
        kinds.append(power * is_own * (seen.scatterings == 0))
        np.add.at(self.stokes[batch], (view, colour), np.transpose(kinds))
        self._expose(seen, view)
        self.chunks[batch] += 1
        self.packets += births
        self.scatterings += flown.scatterings
        self.lost += flown.lost

    def _expose(self, seen: Arrivals, view: npt.NDArray[np.intp]) -> None:
        pixel = (np.array([seen.beta, seen.alpha]) / self.bins.width + 0.5) * self.bins.pixels
        inside = ((pixel >= 0) & (pixel < self.bins.pixels)).all(axis=0)
        place = np.ravel_multi_index(
            (view[inside], *pixel[:, inside].astype(int)), self.images.shape[1:]
        )
        lit, which = np.unique(place, return_inverse=True)
        self.images.reshape(2, -1)[:, lit] += np.bincount(which, seen.power[inside]) ** [[1], [2]]
        self.imaged += np.bincount(view[inside], seen.power[inside], len(self.imaged[0])) ** [
            [1],
            [2],
        ]

    def include(self, other: "Tally") -> None:
        """That of another snapshot."""
        for name in vars(self).keys() - {"bins"}:
            setattr(self, name, getattr(self, name) + getattr(other, name))

    def estimate(self, measure: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Its value and the jackknife's error. `measure` takes one batch's worth of `stokes`."""
        chunks, stokes = self.chunks[self.chunks > 0], self.stokes[self.chunks > 0]
        whole, count = stokes.sum(axis=0), chunks.sum()
        with np.errstate(divide="ignore", invalid="ignore"):
            others = np.array(
                [
                    measure((whole - own) / (count - n))
                    for own, n in zip(stokes, chunks, strict=True)
                ]
            )
            error = np.sqrt((len(chunks) - 1) * others.var(axis=0))
            return measure(whole / count), error * (1 if len(chunks) >= FEWEST_BATCHES else np.nan)

    def among_chunks(self, sums: Array) -> tuple[Array, Array]:
        """The mean and its error, from a sum and that of the squares, as the images have them."""
        (mean, squares), count = sums / self.chunks.sum(), self.chunks.sum()
        spread = np.sqrt(np.maximum(squares - mean**2, 0))
        return mean, spread / (math.sqrt(count - 1) if count >= FEWEST_BATCHES else math.nan)

    @property
    def luminosity(self) -> tuple[float, float]:
        """In all directions, and its error."""
        value, error = self.estimate(lambda stokes: stokes[..., INTENSITY].sum())
        return float(value), float(error)


def well_counted(power: Array, error: Array) -> npt.NDArray[np.intp]:
    """The edges between which bins must be joined for that. What lies beyond them is too noisy."""
    middle = int(np.argmax(power - 2 * np.nan_to_num(error)))
    edges = [middle]
    for places in (range(middle, len(power)), range(middle - 1, -1, -1)):
        total = variance = 0.0
        for place in places:
            total, variance = total + power[place], variance + error[place] ** 2
            if total and not variance > (WELL_COUNTED * total) ** 2:
                edges.append(place + (places.step > 0))
                total = variance = 0.0
    return np.sort(edges)
