"""Totals over the cells outside the horizon, and all that has changed them.

For mass and for energy, total + accreted + escaped - floor - fallback - axis is constant.
"""

import numpy as np

from koral._core.model import Gauge, Ledger, Variable
from koral.grid import Grid
from koral.layout import SHELL
from koral.stepping.model import horizon_face
from koral.stepping.stages import Stages

GAUGED = ("mass", "energy", "angular_momentum")


def budget(grid: Grid, stages: Stages) -> dict[str, float]:
    """Energy leaves out the rest mass; it and the momenta are those of gas and radiation."""
    face = horizon_face(grid)
    cells = grid.layout.view(stages.conserved)
    totals = np.array([values[face:].sum() for values in cells])
    if len(cells) > Variable.RADIATION:
        totals[Variable.ENERGY : Variable.FIELD] += totals[Variable.RADIATION :]
    row = {"mass": totals[Variable.DENSITY], "energy": totals[Variable.ENERGY]}
    if grid.spacetime.spherical:
        row["angular_momentum"] = totals[Variable.VELOCITY + 2]
    else:
        row |= {f"momentum_{name}": totals[Variable.VELOCITY + i] for i, name in enumerate("xyz")}

    radial = grid.layout.storage_axes[0]
    first_shell = grid.layout.first[SHELL] + (face or 0) * (radial == SHELL)
    gauges = stages.tallies.gauges[first_shell:].sum(axis=0)
    ends = gauges[: Gauge.HORIZON_GAUGE].reshape(3, 2, -1)
    if face is not None:
        ends[radial, 0] = 0  # inside the horizon
    escaped = (ends[:, 1] - ends[:, 0]).sum(axis=0)
    row |= {f"accreted_{name}": -gauges[Gauge.HORIZON_GAUGE, i] for i, name in enumerate(GAUGED)}
    row |= {f"escaped_{name}": escaped[i] for i, name in enumerate(GAUGED[:2])}
    added = stages.tallies.ledger.sum(axis=0)
    row |= {Ledger(entry).name.lower(): total for entry, total in enumerate(added)}

    row["horizon_flux"] = 0.0
    if face is not None:  # half the integral of |B^r| sqrt(-g), between the cells beside the face
        beside = cells[Variable.FIELD, max(face - 1, 0) : face + 1].mean(axis=0)
        row["horizon_flux"] = np.abs(beside).sum() / (2 * grid.axes[0].spacing)
    return {name: float(value * grid.code_volume) + 0.0 for name, value in row.items()}
