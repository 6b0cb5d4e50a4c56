"""Draws each kind of result on Matplotlib axes."""

import math
import re
from typing import Any

import numpy as np
import numpy.typing as npt

from koral._types import Array
from koral.observing.camera import Camera
from koral.observing.quality import MOST_CUT, Trust
from koral.observing.setting import Setting
from koral.plotting.style import COLOURS, TIME, logarithmic, positive

DECADES = 3
LUMINOSITY = {"code": "code units", "cgs": "erg s$^{-1}$", "eddington": r"$L_{\rm Edd}$"}
INTENSITY = {
    "code": "code units",
    "cgs": "erg s$^{-1}$ cm$^{-2}$ sr$^{-1}$",
    "eddington": r"$L_{\rm Edd}\,(GM/c^2)^{-2}$ sr$^{-1}$",
}
CUT_COLOUR = "#b0b0b0"


def title_of(setting: Setting, inclination: float | None = None, timed: bool = True) -> str:
    """The inclination, the times and the band."""
    (first, last), band = setting.span, setting.band
    parts = [] if inclination is None else [f"$i$ = {math.degrees(inclination):.3g}°"]
    parts += [f"$t$ = {first:g}" + f" to {last:g}" * (last > first)] * timed
    parts += [f"{band[0]:g} to {band[1]:g} keV"] if band else []
    return ", ".join(parts)


def luminosity_axis(axes: Any, setting: Setting, symbol: str = r"L_{\rm iso}") -> None:
    """Name it, with its unit."""
    axes.set_ylabel(f"${symbol}$ ({LUMINOSITY[setting.units]})")


def draw_image(
    axes: Any, setting: Setting, camera: Camera, intensity: Array, cut: npt.NDArray[np.bool_]
) -> None:
    """The intensity on a logarithmic scale, with the pixels of `cut` in grey."""
    from matplotlib import colormaps  # Matplotlib is slow to import
    from matplotlib.colors import ListedColormap, LogNorm

    half, brightest = camera.width / 2, intensity.max() or 1.0
    place = {"origin": "lower", "extent": (-half, half, -half, half), "interpolation": "nearest"}
    faintest = intensity[~cut].min(initial=brightest / 10)
    shown = axes.imshow(
        intensity, norm=LogNorm(max(faintest, brightest / 10**DECADES), brightest),
        cmap=colormaps["inferno"].with_extremes(bad="black"), **place,
    )  # fmt: skip
    axes.imshow(np.ma.masked_equal(cut, 0), cmap=ListedColormap([CUT_COLOUR]), **place)
    axes.figure.colorbar(shown, ax=axes, label=f"$I$ ({INTENSITY[setting.units]})")
    axes.set(xlabel=r"$\alpha$ ($GM/c^2$)", ylabel=r"$\beta$ ($GM/c^2$)")
    axes.set_title(title_of(setting, camera.inclination))


def draw_spectrum(
    axes: Any,
    setting: Setting,
    inclination: float,
    energy: Array,
    luminosity: Array,
    is_guess: bool,
) -> None:
    """nu L_nu against energy, dashed if the colours are a guess."""
    style = "--" if is_guess else "-"
    axes.semilogx(energy, positive(luminosity), style, color=COLOURS[0])
    logarithmic(axes, DECADES)
    luminosity_axis(axes, setting, r"\nu L_\nu")
    axes.set(xlabel=r"$h\nu$ (keV)", title=title_of(setting, inclination))


def draw_beaming(
    axes: Any, setting: Setting, inclination: Array, luminosity: Array, cut_share: Array
) -> None:
    """The luminosity against inclination, as a lower limit where many rays are cut."""
    degrees, values = np.degrees(inclination), positive(luminosity)
    cut = cut_share > MOST_CUT
    axes.plot(degrees, values, "-", color=COLOURS[0])
    axes.plot(degrees[~cut], values[~cut], "o", color=COLOURS[0])
    if cut.any():
        axes.plot(degrees[cut], values[cut], "^", color=COLOURS[1], label="lower limits")
        axes.legend(frameon=False)
    logarithmic(axes, DECADES + 1)
    luminosity_axis(axes, setting)
    axes.set(xlabel="inclination (degrees)", title=title_of(setting))
    axes.set_xticks([tick for tick in range(0, 181, 30) if tick <= degrees.max() + 1e-9])


def draw_light_curve(
    axes: Any,
    setting: Setting,
    inclination: float,
    time: Array,
    luminosity: Array,
    travel_time: bool,
) -> None:
    """The luminosity against time."""
    axes.plot(time, luminosity, ".-", color=COLOURS[0])
    luminosity_axis(axes, setting)
    title = title_of(setting, inclination, timed=False) + ", slow light" * travel_time
    axes.set(xlabel="$t$ (s)" if setting.units == "cgs" else TIME, title=title)
    axes.set_ylim(bottom=0)


def add_quality(axes: Any, quality: Trust) -> None:
    """Write it below the axes, in the colour of doubt if there is any."""
    axes.annotate(
        re.sub("; (?=pixels|colours|half|heat)", "\n", str(quality)), (0.5, 0), xytext=(0, -4),
        xycoords=axes.xaxis.label, textcoords="offset points", ha="center", va="top", size="small",
        color=COLOURS[1] if quality.doubts or quality.is_guess else "#555555",
    )  # fmt: skip
