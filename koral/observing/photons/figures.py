"""Draws a Monte Carlo spectrum on Matplotlib axes."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from koral.observing.figures import luminosity_axis, title_of
from koral.plotting.style import colours, logarithmic, positive

DECADES = 3
WIDE = 1e7  # a spectrum that spans more, as a hot flow's does, gets twice the decades
BANDS = 8  # of polarisation, across the energies that are shown
NOISIEST_LIMIT = 0.15  # a higher upper limit says nothing


def draw(panels: Sequence[Any], light: Any, views: Sequence[int]) -> None:
    """nu L_nu with a band for its error; and on two more axes, if given, the polarisation."""
    spectrum, degrees = panels[0], np.degrees(light.inclinations)
    for view, colour in zip(views, colours(), strict=False):
        values, error = light.luminosity[view], light.luminosity_error[view]
        label = f"$i$ = {degrees[view]:.3g}° to {degrees[view + 1]:.3g}°"
        style = "--" if light.quality.is_guess else "-"
        spectrum.semilogx(light.energy, positive(values), style, color=colour, label=label)
        spectrum.fill_between(
            light.energy, values - error, values + error, color=colour, alpha=0.3, linewidth=0
        )
    logarithmic(spectrum, DECADES * (1 + (light.energies[-1] > WIDE * light.energies[0])))
    luminosity_axis(spectrum, light.setting, r"\nu L_\nu")
    spectrum.legend(frameon=False)
    spectrum.set_title(title_of(light.setting))
    (shown,) = np.nonzero(light.luminosity[views].max(axis=0) >= spectrum.get_ylim()[0])
    edges = light.energies[shown[0] : shown[-1] + 2] if len(shown) else light.energies
    spectrum.set_xlim(edges[0], edges[-1])
    for axes in panels:
        if (place := axes.get_subplotspec()) is None or place.is_last_row():
            axes.set_xlabel(r"$h\nu$ (keV)")
    if len(panels) == 3:
        _draw_polarisation(panels[1], panels[2], light, views, edges[:: -(-len(edges) // BANDS)])


def _draw_polarisation(
    degree: Any, angle: Any, light: Any, views: Sequence[int], edges: Any
) -> None:
    for band in itertools.pairwise(edges):
        found = light.polarisation(band)
        for place, (view, colour) in enumerate(zip(views, colours(), strict=False)):
            energy = band[0] * (band[1] / band[0]) ** (0.25 + 0.5 * (place + 0.5) / len(views))
            style = {"color": colour, "markersize": 4}
            value, error = 100 * found.degree[view], 100 * found.degree_error[view]
            if not found.is_upper_limit[view]:
                degree.errorbar(energy, value, error, fmt="o", **style)
                turn = np.degrees([found.angle[view], found.angle_error[view]])
                angle.errorbar(energy, (turn[0] + 45) % 180 - 45, turn[1], fmt="o", **style)
            elif found.degree[view] < NOISIEST_LIMIT:
                degree.plot(energy, value, "v", markerfacecolor="none", **style)
    degree.set(ylabel="degree (%)", xscale="log", ylim=(0, None))
    angle.set(ylabel="angle (°)", ylim=(-45, 135), xscale="log", yticks=[-45, 0, 45, 90, 135])
