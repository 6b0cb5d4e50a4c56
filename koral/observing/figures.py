"""Draws each kind of result."""

import functools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm

from koral.observing.quality import MOST_CUT
from koral.observing.results import Beaming, Image, LightCurve, Result, Spectrum
from koral.plotting.figure import Figure
from koral.plotting.style import COLOURS, TIME, logarithmic, new_figure, positive

DECADES = 3
LUMINOSITY = {"code": "code units", "cgs": "erg s$^{-1}$", "eddington": r"$L_{\rm Edd}$"}
INTENSITY = {
    "code": "code units",
    "cgs": "erg s$^{-1}$ cm$^{-2}$ sr$^{-1}$",
    "eddington": r"$L_{\rm Edd}\,(GM/c^2)^{-2}$ sr$^{-1}$",
}
CUT_COLOUR = "#b0b0b0"


def _title(result: Result, inclination: float | None = None, timed: bool = True) -> str:
    (first, last), band = result.setting.span, result.setting.band
    parts = [] if inclination is None else [f"$i$ = {math.degrees(inclination):.3g}°"]
    parts += [f"$t$ = {first:g}" + f" to {last:g}" * (last > first)] * timed
    parts += [f"{band[0]:g} to {band[1]:g} keV"] if band else []
    return ", ".join(parts)


def _luminosity_axis(axes: Any, result: Result, symbol: str = r"L_{\rm iso}") -> None:
    axes.set_ylabel(f"${symbol}$ ({LUMINOSITY[result.setting.units]})")


@functools.singledispatch
def draw(result: Result, axes: Any) -> None:
    """On these axes."""
    raise NotImplementedError


@draw.register
def _(image: Image, axes: Any) -> None:
    half, brightest = image.camera.width / 2, image.intensity.max() or 1.0
    place = {"origin": "lower", "extent": (-half, half, -half, half), "interpolation": "nearest"}
    faintest = image.intensity[~image.cut].min(initial=brightest / 10)
    shown = axes.imshow(
        image.intensity, norm=LogNorm(max(faintest, brightest / 10**DECADES), brightest),
        cmap=colormaps["inferno"].with_extremes(bad="black"), **place,
    )  # fmt: skip
    axes.imshow(np.ma.masked_equal(image.cut, 0), cmap=ListedColormap([CUT_COLOUR]), **place)
    axes.figure.colorbar(shown, ax=axes, label=f"$I$ ({INTENSITY[image.setting.units]})")
    axes.set(xlabel=r"$\alpha$ ($GM/c^2$)", ylabel=r"$\beta$ ($GM/c^2$)")
    axes.set_title(_title(image, image.inclination))


@draw.register
def _(spectrum: Spectrum, axes: Any) -> None:
    style = "--" if spectrum.is_guess else "-"
    axes.semilogx(spectrum.energy, positive(spectrum.luminosity), style, color=COLOURS[0])
    logarithmic(axes, DECADES)
    _luminosity_axis(axes, spectrum, r"\nu L_\nu")
    axes.set(xlabel=r"$h\nu$ (keV)", title=_title(spectrum, spectrum.inclination))


@draw.register
def _(beaming: Beaming, axes: Any) -> None:
    degrees, values = np.degrees(beaming.inclination), positive(beaming.luminosity)
    cut = beaming.cut_share > MOST_CUT
    axes.plot(degrees, values, "-", color=COLOURS[0])
    axes.plot(degrees[~cut], values[~cut], "o", color=COLOURS[0])
    if cut.any():
        axes.plot(degrees[cut], values[cut], "^", color=COLOURS[1], label="lower limits")
        axes.legend(frameon=False)
    logarithmic(axes, DECADES + 1)
    _luminosity_axis(axes, beaming)
    axes.set(xlabel="inclination (degrees)", title=_title(beaming))
    axes.set_xticks([tick for tick in range(0, 181, 30) if tick <= degrees.max() + 1e-9])


@draw.register
def _(curve: LightCurve, axes: Any) -> None:
    axes.plot(curve.time, curve.luminosity, ".-", color=COLOURS[0])
    _luminosity_axis(axes, curve)
    title = _title(curve, curve.inclination, timed=False) + ", with travel time" * curve.travel_time
    axes.set(xlabel="$t$ (s)" if curve.setting.units == "cgs" else TIME, title=title)
    axes.set_ylim(bottom=0)


def drawn(result: Result, axes: Any = None) -> Figure:
    """With its quality, in the colour of doubt if there is any."""
    if axes is None:
        axes = new_figure(5.2, 4.3 if isinstance(result, Image) else 3.8).subplots()
    draw(result, axes)
    axes.annotate(
        re.sub("; (?=pixels|colours)", "\n", str(result.quality)), (0.5, 0), xytext=(0, -4),
        xycoords=axes.xaxis.label, textcoords="offset points", ha="center", va="top", size="small",
        color=COLOURS[1] if result.quality.doubts or result.quality.is_guess else "#555555",
    )  # fmt: skip
    return axes.figure


def side_by_side(results: Sequence[Result]) -> Figure:
    """A panel for each."""
    figure = new_figure(4.6 * len(results), 4.2)
    for result, axes in zip(
        results, figure.subplots(1, len(results), squeeze=False)[0], strict=True
    ):
        drawn(result, axes)
    return figure
