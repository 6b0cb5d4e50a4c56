"""Draws a Monte Carlo spectrum on Matplotlib axes."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from koral._types import Array
from koral.observing.figures import luminosity_axis, title_of
from koral.observing.photons.tally import well_counted
from koral.plotting.style import colours, logarithmic, positive

DECADES = 3
WIDE = 1e7  # a spectrum that spans more, as a hot flow's does, gets twice the decades
BANDS = 8  # of polarisation, across the energies that are shown
NOISIEST_LIMIT = 0.15  # a higher upper limit says nothing


def draw(panels: Sequence[Any], light: Any, views: Sequence[int]) -> None:
    """nu L_nu with a band for its error; and on two more axes, if given, the polarisation."""
    spectrum, degrees = panels[0], np.degrees(light.inclinations)
    for view, colour in zip(views, colours(), strict=False):
        energy, values, error = _joined(light, view)
        label = f"$i$ = {degrees[view]:.3g}° to {degrees[view + 1]:.3g}°"
        style = "--" if light.quality.is_guess else "-"
        spectrum.semilogx(energy, positive(values), style, color=colour, label=label)
        spectrum.fill_between(
            energy, values - error, values + error, color=colour, alpha=0.3, linewidth=0
        )
    logarithmic(spectrum, DECADES * (1 + (light.energies[-1] > WIDE * light.energies[0])))
    luminosity_axis(spectrum, light.setting, r"\nu L_\nu")
    spectrum.legend(frameon=False, loc="lower center", fontsize="small")
    spectrum.set_title(title_of(light.setting))
    edges = _shown_edges(spectrum, light.energies)
    spectrum.set_xlim(edges[0], edges[-1])
    for axes in panels:
        if (place := axes.get_subplotspec()) is None or place.is_last_row():
            axes.set_xlabel(r"$h\nu$ (keV)")
    if len(panels) == 3:
        _draw_polarisation(panels[1], panels[2], light, views, edges[:: -(-len(edges) // BANDS)])


def _joined(light: Any, view: int) -> tuple[Array, Array, Array]:
    """Noisy bins are joined, lest one heavy packet look like a line. Noisy ends are left out."""
    logs = np.log(light.energies)
    power, error = (x[view] * np.diff(logs) for x in (light.luminosity, light.luminosity_error))
    ends = well_counted(power, error)
    sums, variances = (np.diff(np.append(0, x.cumsum())[ends]) for x in (power, error**2))
    widths = np.diff(logs[ends])
    return np.exp(logs[ends[1:]] - widths / 2), sums / widths, np.sqrt(variances) / widths


def _shown_edges(spectrum: Any, edges: Array) -> Array:
    points = np.concatenate([line.get_xydata() for line in spectrum.get_lines()])
    shown = points[points[:, 1] >= spectrum.get_ylim()[0], 0]
    if not len(shown):
        return edges
    first, last = np.searchsorted(edges, [shown.min(), shown.max()])
    return edges[max(first - 1, 0) : last + 1]


def _draw_polarisation(
    degree: Any, angle: Any, light: Any, views: Sequence[int], edges: Array
) -> None:
    for low, high in itertools.pairwise(edges):
        found = light.polarisation((low, high))
        for place, (view, colour) in enumerate(zip(views, colours(), strict=False)):
            energy = low * (high / low) ** (0.35 + 0.3 * (place + 0.5) / len(views))
            style = {"color": colour, "markersize": 4, "elinewidth": 0.7}
            style["xerr"] = [[energy - low], [high - energy]]
            value, error = 100 * found.degree[view], 100 * found.degree_error[view]
            if not found.is_upper_limit[view]:
                degree.errorbar(energy, value, error, fmt="o", **style)
                turn = np.degrees([found.angle[view], found.angle_error[view]])
                angle.errorbar(energy, (turn[0] + 45) % 180 - 45, turn[1], fmt="o", **style)
            elif found.degree[view] < NOISIEST_LIMIT:
                degree.errorbar(energy, value, fmt="v", markerfacecolor="white", **style)
    degree.set(ylabel="degree (%)", xscale="log", ylim=(0, None))
    angle.set(ylabel="angle (°)", ylim=(-45, 135), xscale="log", yticks=[-45, 0, 45, 90, 135])
