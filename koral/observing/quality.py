"""How far a result can be trusted."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from koral._types import Array
from koral.observing.camera import GOLDEN_ANGLE, Sky, spiral
from koral.observing.medium import COLOUR_FACTOR, Medium
from koral.observing.rays import Fate, Rays

MOST_CUT, FAIR_RATIOS, MOST_PIXEL_ERROR = 0.05, (0.8, 1.25), 0.02
DIRECTIONS, RAYS_EACH = 32, 512
GUESS = (
    "The colours are a guess: the run did not count photons, so scattered radiation is given "
    f"{COLOUR_FACTOR} times its blackbody temperature. Run with comptonisation='photon_conserving'."
)
UNSOUND = "The run has gone unsound; `koral report` says how."


class Trust(Protocol):
    """What files and figures need of any kind of quality."""

    @property
    def is_guess(self) -> bool:
        """Whether it depends on colours that the run does not know."""

    @property
    def doubts(self) -> list[str]:
        """A sentence or two for each thing that puts the result in doubt."""

    def _keywords(self) -> dict[str, tuple[Any, str]]: ...


class Tally(NamedTuple):
    """How one set of rays has fared, in the terms of `Quality`."""

    cut_share: float
    lost_rays: int
    pixel_error: float

    @classmethod
    def of(cls, sky: Sky, fate: Array, pixel_error: float) -> "Tally":
        """From the fate of each."""
        cut = sky.area[fate == Fate.CUT].sum() / sky.area.sum()
        return cls(float(cut), int((fate == Fate.LOST).sum()), pixel_error)


@dataclass(frozen=True)
class Quality:
    """How far a ray-traced result can be trusted.

    cut_share: the share of the rays, by area, that begin on the grid's cut edge, where its boundary
        cuts through opaque gas. They are left dark.
    luminosity_ratio: the traced luminosity in all directions over that of M1.
    lost_rays: how many could not be followed. They are left dark too.
    is_guess: whether it depends on colours that the run does not know.
    is_sound: the verdict of its run, if it is from one.
    pixel_error: the share of the luminosity that the spacing of pixels or rays leaves in doubt.
    """

    cut_share: float
    luminosity_ratio: float
    lost_rays: int = 0
    is_guess: bool = False
    is_sound: bool = True
    pixel_error: float = 0.0

    @property
    def doubts(self) -> list[str]:
        """A sentence or two for each thing that puts the result in doubt."""
        doubts = []
        if self.cut_share > MOST_CUT:
            doubts.append(
                f"{self.cut_share:.0%} of the rays begin on the grid's cut edge and are left dark, "
                "so the luminosity is a lower limit. Look down the funnel with a narrower field, "
                "or run on a grid that holds the whole photosphere."
            )
        if not FAIR_RATIOS[0] <= self.luminosity_ratio <= FAIR_RATIOS[1]:
            found = f"The rays carry {self.luminosity_ratio:.2g} times the run's own luminosity"
            if math.isnan(self.luminosity_ratio):
                found = "The run carries no radiation out of the grid, so nothing confirms the rays"
            doubts.append(
                f"{found}. The photosphere may be too coarse or cut by the grid's edge, or the "
                "flow may change faster than radiation leaves it."
            )
        if self.pixel_error > MOST_PIXEL_ERROR:
            doubts.append(
                f"The pixels cannot resolve the source, and leave {self.pixel_error:.0%} of its "
                "luminosity in doubt. Trace it through a camera, whose pixels are refined, as "
                "those of `koral observe`'s image are; or give that a smaller width or more pixels."
            )
        if self.lost_rays:
            doubts.append(f"{self.lost_rays} rays met values that are not finite, or never ended.")
        if not self.is_sound:
            doubts.append(UNSOUND)
        return doubts

    def _keywords(self) -> dict[str, tuple[Any, str]]:
        ratio = self.luminosity_ratio
        return {
            "CUTSHARE": (self.cut_share, "of rays that begin on the grid's edge"),
            "LRATIO": (ratio if math.isfinite(ratio) else None, "traced over simulated luminosity"),
            "GUESS": (self.is_guess, "whether the colours are a guess"),
            "PIXERROR": (self.pixel_error, "share of the light that pixels leave in doubt"),
            "LOSTRAYS": (self.lost_rays, "that could not be followed"),
            "SOUND": (self.is_sound, "the verdict of the run"),
        }

    def __str__(self) -> str:
        coarse = f"; pixels leave {self.pixel_error:.0%} in doubt"
        ratio = f"traced over simulated luminosity {self.luminosity_ratio:.2f}"
        if math.isnan(self.luminosity_ratio):
            ratio = "no simulated luminosity to compare with"
        return (
            f"{self.cut_share:.1%} of rays cut; {ratio}"
            f"{coarse * (self.pixel_error > MOST_PIXEL_ERROR)}"
            f"{'; colours are a guess' * self.is_guess}"
        )


def traced_luminosity(medium: Medium, threads: int) -> float:
    """The mean of the isotropic-equivalent luminosity over all directions."""
    ends = np.linspace(0, math.pi, DIRECTIONS + 1)  # even in the angle, for narrow funnels
    skies = [
        spiral(medium.grid, inclination, GOLDEN_ANGLE * index, RAYS_EACH + index)
        for index, inclination in enumerate((ends[1:] + ends[:-1]) / 2)
    ]
    shares = -np.diff(np.cos(ends)) / 2
    weighted = [sky._replace(area=sky.area * w) for sky, w in zip(skies, shares, strict=True)]
    rays = Rays(Sky.joined(weighted), medium.grid.spin, threads)
    return float(rays.through(medium).luminosities()[0])
