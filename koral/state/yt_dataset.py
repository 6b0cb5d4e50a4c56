"""A state as a dataset of yt."""

import math
from typing import Any

import numpy as np

from koral._types import Array
from koral.state.catalogue import UNITS, catalogue, faces_in_3d, in_3d
from koral.state.stored import StoredState

COPIES = 2  # along a coordinate that is no axis, since yt selects little in fewer dimensions


def as_dataset(state: StoredState) -> Any:
    """As `State.to_yt` describes."""
    try:
        import yt
    except ImportError:
        raise ImportError('to_yt needs yt: run `pip install ".[yt]"` in the clone.') from None

    grid, spherical = state.grid, state.grid.spacetime.spherical
    whole = (1.0, math.pi, math.tau) if spherical else (1.0, 1.0, 1.0)
    faces = [
        np.linspace(0, end, COPIES + 1) if own is None else own
        for own, end in zip(faces_in_3d(grid), whole, strict=True)
    ]
    shape = tuple(len(each) - 1 for each in faces)

    def filled(values: Array, kind: str | None) -> tuple[Array, str]:
        size = state.units.size(kind) if state.units and kind else 1
        unit = UNITS[kind][bool(state.units)] if kind else "dimensionless"
        return size * np.broadcast_to(in_3d(grid, values), shape), unit

    fields: dict[str, tuple[Array, str]] = {}
    for name, entry in catalogue(state).items():
        names = [f"{name}_{axis}" for axis in grid.spacetime.coordinates]
        parts = zip(names, entry.read(), strict=True) if entry.is_vector else [(name, entry.read())]
        fields |= {part: filled(values, entry.kind) for part, values in parts}
    # yt would take the volumes of flat space, and the density for that of the grid's frame.
    volume = grid.volume * state.four_velocity[0] * math.prod(grid.shape) / math.prod(shape)
    for name, values in (("volume", volume), ("mass", volume * state.density)):
        fields |= dict.fromkeys([name, f"cell_{name}"], filled(values, name))

    scales = {"length": 1.0, "mass": 1.0, "time": 1.0, "velocity": 1.0}
    gauss = math.sqrt(4 * math.pi)
    if units := state.units:
        scales, gauss = {name: units.size(name) for name in scales}, units.size("magnetic_field")
    options: dict[str, Any] = {f"{name}_unit": size for name, size in scales.items()}
    dataset = yt.load_uniform_grid(
        {("gas", name): field for name, field in fields.items()},
        shape,
        bbox=np.array([each[[0, -1]] for each in faces]),
        cell_widths=[np.diff(each) for each in faces] if spherical else None,
        geometry="spherical" if spherical else "cartesian",
        periodicity=(False, False, spherical),
        sim_time=state.time,
        magnetic_unit=gauss,
        unit_system="cgs" if units else "code",
        dataset_name="koral",
        **options,
    )
    dataset.gamma = state.gamma  # for yt's sound speed and Mach number
    return dataset
