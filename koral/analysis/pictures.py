"""The disc as the paper draws it: radiation on the left, gas and field on the right."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from koral import _checks
from koral._checks import Array
from koral.analysis.disc import Flow, as_average, field_lines, optical_depth
from koral.output import Average, Run
from koral.radiation import Radiation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEPTH_CONTOURS = {1: "white", 10: "#9ecae1", 100: "#3182bd", 1000: "#08306b"}
DECADES = 7


def _in_cgs(average: Average, name: str, quantity: str) -> Array:
    return average.units.to_cgs(average[name], quantity) if average.units else average[name]


def _halves(average: Average) -> list[tuple[str, Array, str]]:
    """The label, values and colour map of the left and the right half."""
    light, gas = (" (erg cm$^{-3}$)", " (g cm$^{-3}$)") if average.units else ("", "")
    left = "radiation_energy" if "radiation_energy" in average.quantities else "pressure"
    return [
        (left.replace("_", " ") + light, _in_cgs(average, left, "energy_density"), "inferno"),
        ("density" + gas, _in_cgs(average, "density", "density"), "viridis"),
    ]


def draw_disc(
    axes: Any,
    flow: Flow,
    radiation: Radiation | None = None,
    extent: float = 60.0,
    reference: Flow | None = None,
) -> list[Any]:
    """Draw one panel on Matplotlib axes, and return the two halves' meshes for colour bars.

    Left: radiation energy, with optical depths 1 (white), 10, 100 and 1000. Right: density, with
    field lines. Colours and field lines are scaled to `reference`, by default the flow itself.
    """
    from matplotlib.colors import LogNorm
    from matplotlib.patches import Circle

    extent = _checks.number("extent", extent, above=0)
    average, grid = as_average(flow, radiation), flow.grid
    scale = average if reference is None else as_average(reference, radiation)
    r, theta = np.ix_(grid.faces("r"), grid.faces("theta"))
    meshes = []
    for side, (label, values, colours), (_, model, _) in zip(
        (-1, 1), _halves(average), _halves(scale), strict=True
    ):
        norm = LogNorm(2 * model.max() / 10**DECADES, 2 * model.max())
        mesh = axes.pcolormesh(
            side * r * np.sin(theta),
            r * np.cos(theta),
            values,
            cmap=colours,
            norm=norm,
            label=label,
        )
        meshes.append(mesh)

    r, theta = np.sqrt(r[1:] * r[:-1]), (theta[:, 1:] + theta[:, :-1]) / 2
    x, z = r * np.sin(theta), r * np.cos(theta)
    if "extinction" in average.quantities:
        levels, colours = list(DEPTH_CONTOURS), list(DEPTH_CONTOURS.values())  # type: ignore[assignment]
        axes.contour(-x, z, optical_depth(average), levels, colors=colours, linewidths=0.9)
    if strongest := np.abs(field_lines(scale)[r[:, 0] < extent]).max(initial=0):
        steps = strongest * np.linspace(0.08, 1, 12) ** 2
        axes.contour(
            x, z, field_lines(average), [*-steps[::-1], *steps],
            colors="white", linewidths=0.5, linestyles="solid",
        )  # fmt: skip
    axes.add_patch(Circle((0, 0), grid.horizon or 0, color="black", zorder=3))
    when = f"t = {average.end:g}"
    if average.start != average.end:
        when = f"mean from t = {average.start:g} to {average.end:g}"
    axes.set(xlim=(-extent, extent), ylim=(-extent, extent), aspect="equal", title=when)
    axes.set(xlabel="$x$ ($GM/c^2$)", ylabel="$z$ ($GM/c^2$)", facecolor="black")
    return meshes


def picture(run: Run, path: str | os.PathLike[str] | None = None, extent: float = 60.0) -> "Figure":
    """The first snapshot, the last, and the mean over the second half of the run, side by side."""
    from matplotlib.figure import Figure

    first, last = run.snapshots[0], run.snapshots[-1]
    panels: Sequence[Flow] = [first, last]
    if run.windows(halfway := (first.time + last.time) / 2):
        panels = [*panels, run.average(halfway)]
    figure = Figure(figsize=(4.4 * len(panels), 5.6), layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=[6, 1])
    maps, keys = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    for axes, flow in zip(maps.subplots(1, len(panels), sharey=True), panels, strict=True):
        meshes = draw_disc(axes, flow, run.radiation, extent, reference=first)
        axes.label_outer()
    for mesh, axes in zip(meshes, keys.subplots(1, 2), strict=True):
        keys.colorbar(mesh, cax=axes, label=mesh.get_label(), orientation="horizontal")
    if path is not None:
        figure.savefig(path, dpi=110)
    return figure
