"""The fields that figures, yt and exported files show, with the kind of unit that each has."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from koral._types import Array
from koral.grid import Grid
from koral.grid.points import Points
from koral.settings.variables import TRACER
from koral.state.fields import Fields
from koral.state.stored import StoredState
from koral.units import Units

UNITS = {  # as yt writes them, in code units and in cgs
    "density": ("code_mass/code_length**3", "g/cm**3"),
    "pressure": ("code_pressure", "dyn/cm**2"),
    "energy_density": ("code_pressure", "erg/cm**3"),
    "energy_flux": ("code_mass/code_time**3", "erg/(s*cm**2)"),
    "temperature": ("K", "K"),
    "velocity": ("code_velocity", "cm/s"),
    "magnetic_field": ("code_magnetic", "G"),
    "volume": ("code_length**3", "cm**3"),
    "mass": ("code_mass", "g"),
}
KINDS = {  # of the fields that are no pure numbers
    **{name: name for name in ("density", "pressure", "velocity", "magnetic_field")},
    **dict.fromkeys(("internal_energy", "b_squared", "radiation_energy"), "energy_density"),
    **{f"{of}temperature": "temperature" for of in ("", "radiation_", "electron_", "ion_")},
    "radiation_flux": "energy_flux",
}


class Entry(NamedTuple):
    """`kind` is a quantity of `Units.size`, or None for a pure number."""

    kind: str | None
    read: Callable[[], Array]
    is_vector: bool = False


def kind_of(name: str, units: Units | None) -> str | None:
    """As in an `Entry`."""
    kind = KINDS.get(name)
    return None if kind == "temperature" and not units else kind


def lengths(points: Points) -> Array:
    """Of the coordinates' basis vectors, if the coordinates are drawn as in flat space."""
    r, theta, _ = points.position
    scales = (1.0, r, r * np.sin(theta)) if points.spacetime.spherical else (1.0, 1.0, 1.0)
    return np.array([np.broadcast_to(scale, points.shape) for scale in scales])


def catalogue(state: Fields) -> dict[str, Entry]:
    """What this state has. Vectors are along unit axes, so that streamlines are true."""

    def own(*names: str) -> dict[str, Entry]:
        return {
            name: Entry(kind_of(name, state.units), partial(getattr, state, name)) for name in names
        }

    def vector(name: str, read: Callable[[], Array]) -> dict[str, Entry]:
        points = state.grid.points() if isinstance(state, StoredState) else state._points
        return {name: Entry(KINDS[name], lambda: read() * lengths(points), is_vector=True)}

    def speed() -> Array:
        u = state.four_velocity
        return u[1:] / u[0]

    def beta() -> Array:
        with np.errstate(divide="ignore"):
            return 2 * (state.pressure + state.radiation_energy / 3) / state.b_squared

    entries = own("density", "pressure", "temperature", "internal_energy", "b_squared")
    entries |= own("lorentz_factor") | {
        "magnetisation": Entry(None, lambda: state.b_squared / state.density),
        "plasma_beta": Entry(None, beta),
    }
    entries |= vector("velocity", speed) | vector("magnetic_field", lambda: state.magnetic_field)
    if state.radiative:
        entries |= own("radiation_energy")
        entries |= vector("radiation_flux", lambda: -state.radiation_stress[1:, 0])
        entries |= own("radiation_temperature") if state.units else {}
    if state.two_temperatures:
        entries |= own("electron_temperature", "ion_temperature")
    for name, fraction in state.tracers.items():
        entries[TRACER + name] = Entry(None, fraction.view)
    return entries | {name: Entry(None, values.view) for name, values in state._extras().items()}


def faces_in_3d(grid: Grid) -> list[Array | None]:
    """Along each of the three coordinates; None for one that is no axis."""
    names = grid.spacetime.coordinates
    return [grid.faces(name) if name in grid.names else None for name in names]


def in_3d(grid: Grid, values: Array) -> Array:
    """With a length of one for each coordinate that is no axis."""
    shape = [1 if faces is None else len(faces) - 1 for faces in faces_in_3d(grid)]
    return values.reshape(*values.shape[: values.ndim - len(grid.shape)], *shape)
