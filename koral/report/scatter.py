"""One column of a table against another, with error bars."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from koral.plotting.figure import Figure
from koral.plotting.style import colours, new_figure
from koral.report.labels import as_text
from koral.report.numbers import NUMBERS
from koral.report.table_files import GIVEN, LATEX_UNITS, Columns

WIDE = 20  # the ratio of values beyond which an axis is logarithmic


def _label(columns: Columns, units: Mapping[str, str], name: str) -> str:
    title = NUMBERS[name].title if name in NUMBERS else as_text(name.replace("_", " "))
    unit = units.get(name)
    beyond = np.any(columns.get(f"{name}_beyond_equilibrium", False))
    words = f"{title} ({LATEX_UNITS.get(unit, unit)})" if unit else title
    return words + "\nfrom beyond inflow equilibrium" * bool(beyond)


def _bars(
    axes: Any, columns: Columns, names: Mapping[str, str], rows: list[int], colour: str
) -> None:
    for row in rows:
        place = [columns[name][row] for name in names.values()]
        for axis, name in names.items():
            if (errors := columns.get(f"{name}_error")) is not None and np.isfinite(errors[row]):
                drawn = axes.errorbar(
                    *place,
                    **{f"{axis}err": errors[row]},
                    fmt="none",
                    color=colour,
                    capsize=2,
                    linewidth=1,
                )
                drawn.lines[2][0].set_linestyle(":" if columns[f"{name}_too_short"][row] else "-")


def scatter(
    columns: Columns, units: Mapping[str, str], varied: Sequence[str], x: str, y: str
) -> Figure:
    """As `Table.plot` says."""
    if columns[x].dtype.kind == "U":
        columns = {**columns, x: np.array(list(map(as_text, columns[x])))}
    along = [name for name in varied if name.removeprefix(GIVEN) == x.removeprefix(GIVEN)]
    others = [name for name in varied if name not in (along or varied[-1:])]
    lines: dict[str, list[int]] = {}
    for row in np.flatnonzero(np.isfinite(columns[y])).tolist():
        words = (f"{name.removeprefix(GIVEN)} = {_word(columns[name][row])}" for name in others)
        lines.setdefault(as_text(", ".join(words)), []).append(row)

    figure = new_figure(6.5, 4.4)
    axes, is_sound = figure.subplots(), columns["verdict"] == "sound"
    is_limit = columns.get(f"{y}_lower_limit", np.zeros_like(is_sound))
    for (label, rows), colour in zip(lines.items(), colours(), strict=False):
        rows.sort(key=columns[(along or [x])[0]].__getitem__)
        across, up = columns[x][rows], columns[y][rows]
        axes.plot(
            across,
            up,
            "-" if varied else "",
            color=colour,
            linewidth=0.8 * bool(varied),
            label=label or None,
        )
        _bars(axes, columns, {"x": x, "y": y}, rows, colour)
        faces = np.where(is_sound[rows], colour, "white")
        for marker, kept in (("o", ~is_limit[rows]), ("^", is_limit[rows])):
            axes.scatter(
                across[kept], up[kept], 50, faces[kept], marker=marker, edgecolors=colour, zorder=3
            )
    shown = [row for rows in lines.values() for row in rows]
    if not is_sound[shown].all():
        axes.plot(
            [], [], "o", color="grey", markerfacecolor="white", label="not sound and resolved"
        )
    if is_limit[shown].any():
        axes.plot([], [], "^", color="grey", label="lower limit")
    if any(np.any(columns.get(f"{name}_too_short", is_sound & False)[shown]) for name in (x, y)):
        axes.plot([], [], ":", color="grey", label="too short for a firm error")
    for axis, name in (("x", x), ("y", y)):
        values = columns[name][shown]
        if shown and values.dtype.kind in "iuf" and 0 < WIDE * values.min() < values.max():
            axes.set(**{f"{axis}scale": "log"})
    axes.set(xlabel=_label(columns, units, x), ylabel=_label(columns, units, y))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")
    return figure


def _word(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
