"""How far a Monte Carlo spectrum can be trusted."""

import math
from dataclasses import dataclass
from typing import Any

from koral.observing.quality import FAIR_RATIOS, UNSOUND

MOST_DEPTH_CHANGE, MOST_RESIDUAL, MOST_FUNNEL, MOST_EDGE, MOST_LOST = 0.15, 0.2, 0.25, 0.05, 1e-4
MOST_PAIRS = 0.25
SIGMAS = 2  # by which a noisy figure must pass its limit


@dataclass(frozen=True)
class MonteCarloQuality:
    """How far a Monte Carlo spectrum can be trusted. A figure that does not apply is NaN.

    depth_change: the relative change of the luminosity if the opaque core begins at half its depth.
    luminosity_ratio: the luminosity in all directions over the run's own.
    residual: the energy that the photons gain from the gas beyond what the run's radiation did,
        over that or over the luminosity, whichever is more.
    funnel_share: the share of the run's own heating of its radiation that is beyond `emission_cut`.
    pair_share: the heat, over the luminosity, that gas could give the photons only at temperatures
        at which it would make pairs. It is left out.
    opaque_edge: the share of the sky in which the grid ends below the photosphere.
    passes: how many it took to solve for the gas temperature, at most.
    photons, scatterings, lost: the packets that were sent, their scatterings, and the packets that
        could not be followed.
    is_guess: whether the core's colour is a guess, since the run did not count photons.
    is_sound: the verdict of its run, if it is from one.
    is_complete: False after Ctrl-C.

    The first three each have an `_error`.
    """

    depth_change: float
    depth_change_error: float
    luminosity_ratio: float
    luminosity_ratio_error: float
    residual: float
    residual_error: float
    funnel_share: float
    pair_share: float
    opaque_edge: float
    passes: int
    photons: int
    scatterings: int
    lost: int
    is_guess: bool
    is_sound: bool
    is_complete: bool

    @property
    def doubts(self) -> list[str]:
        """A sentence or two for each thing that puts the result in doubt."""
        doubts, ratio = [], self.luminosity_ratio
        if abs(self.depth_change) > MOST_DEPTH_CHANGE + SIGMAS * self.depth_change_error:
            doubts.append(
                f"The luminosity changes by {self.depth_change:+.0%} if the core begins at half "
                "its depth. The photosphere may be too coarse, or the flow not steady. Average "
                "over more snapshots, or try a larger core_depth."
            )
        slack = SIGMAS * self.luminosity_ratio_error
        if ratio < FAIR_RATIOS[0] - slack or ratio > FAIR_RATIOS[1] + slack:
            doubts.append(
                f"The photons carry {ratio:.2g} times the run's own luminosity. The flow may "
                "change faster than radiation leaves it, so average over a longer time; or its "
                "photosphere may be too coarse."
            )
        if abs(self.residual) > MOST_RESIDUAL + SIGMAS * self.residual_error:
            doubts.append(
                "The gas temperature has not converged: the photons' gain of energy is off by "
                f"{self.residual:+.0%}. Give more photons, or a smaller core_depth."
            )
        if self.funnel_share > MOST_FUNNEL:
            doubts.append(
                f"The run's radiation got {self.funnel_share:.0%} of its heat in the funnel, where "
                "that is numerical, and the core's photons carry it too. Run with "
                "Radiation(emission_cut=1)."
            )
        if self.pair_share > MOST_PAIRS:
            doubts.append(
                f"Heat that is worth {self.pair_share:.0%} of the luminosity is left out, since it "
                "is in gas so hot and thin that it would make pairs. The hard X-rays are a lower "
                "limit. Most such gas is in a jet's sheath, which emission_cut=0.1 leaves out."
            )
        if self.opaque_edge > MOST_EDGE:
            doubts.append(
                f"The grid ends below the photosphere on {self.opaque_edge:.0%} of the sky, so the "
                "spectrum lacks what lies beyond. Run with a larger outer radius."
            )
        if self.lost > MOST_LOST * self.photons:
            doubts.append(f"{self.lost} packets met values that are not finite, or never ended.")
        if not self.is_complete:
            doubts.append(
                f"Ctrl-C ended the count after {self.photons} photons, so any later snapshots are "
                "left out. With too few photons the errors are NaN."
            )
        return doubts + [UNSOUND] * (not self.is_sound)

    def _keywords(self) -> dict[str, tuple[Any, str]]:
        words = {
            "DEPTHCHG": (self.depth_change, "of the luminosity, at half the core's depth"),
            "DEPTHERR": (self.depth_change_error, "its error"),
            "LRATIO": (self.luminosity_ratio, "Monte Carlo over simulated luminosity"),
            "LRATERR": (self.luminosity_ratio_error, "its error"),
            "RESIDUAL": (self.residual, "of the gas's energy balance"),
            "RESIDERR": (self.residual_error, "its error"),
            "FUNNEL": (self.funnel_share, "its share of the run's heating"),
            "PAIRS": (self.pair_share, "heat left out, over the luminosity"),
            "EDGE": (self.opaque_edge, "share of the sky with an opaque edge"),
            "PHOTONS": (self.photons, "packets that were sent"),
            "LOST": (self.lost, "packets that could not be followed"),
            "GUESS": (self.is_guess, "whether the colours are a guess"),
            "SOUND": (self.is_sound, "the verdict of the run"),
            "COMPLETE": (self.is_complete, "false after Ctrl-C"),
        }
        return {key: (None if math.isnan(x) else x, note) for key, (x, note) in words.items()}

    def __str__(self) -> str:
        parts = {
            f"{self.photons:,} photons": 0,
            f"{self.luminosity_ratio:.2f} of the run's luminosity": self.luminosity_ratio,
            f"half the core's depth {self.depth_change:+.0%} ± {self.depth_change_error:.0%}": (
                self.depth_change
            ),
            f"residual {self.residual:+.0%} ± {self.residual_error:.0%}": self.residual,
            f"heat left to pairs {self.pair_share:.0%}": 0 if self.pair_share > 0.005 else math.nan,
            "cut short": math.nan if self.is_complete else 0,
            "colours are a guess": 0 if self.is_guess else math.nan,
        }
        return "; ".join(text for text, value in parts.items() if not math.isnan(value))
