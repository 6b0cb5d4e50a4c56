"""Time averages of the flow, in windows that can be joined. They are averaged over phi as well."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from koral._checks import Array
from koral.fields import Fields
from koral.grid import Grid
from koral.output import files
from koral.output.records import Record, from_record
from koral.radiation import Radiation
from koral.state import State
from koral.units import Units

SAMPLES_PER_WINDOW = 20


@dataclass(frozen=True)
class Average:
    """The mean from `start` to `end` of each quantity, by name: `average["mass_current"]`."""

    grid: Grid
    gamma: float
    units: Units | None
    start: float
    end: float
    quantities: Mapping[str, Array]

    def __getitem__(self, name: str) -> Array:
        if name not in self.quantities:
            raise KeyError(f"No average of {name!r}; there are {', '.join(self.quantities)}.")
        return self.quantities[name]

    @classmethod
    def joined(cls, windows: Sequence["Average"]) -> "Average":
        """The average over successive windows."""
        first, span = windows[0], sum(window.end - window.start for window in windows)
        quantities = {
            name: np.asarray(sum(w[name] * ((w.end - w.start) / span) for w in windows))
            for name in first.quantities
        }
        return cls(first.grid, first.gamma, first.units, first.start, windows[-1].end, quantities)


def _quantities(fields: Fields, radiation: Radiation | None) -> dict[str, Array]:
    density, pressure, u = fields.density, fields.pressure, fields.four_velocity
    stress = fields.gas_stress
    quantities = {
        "density": density,
        "pressure": pressure,
        "b_squared": fields.b_squared,
        "magnetic_field": fields.magnetic_field,
        "b_theta_magnitude": np.abs(fields.magnetic_four_vector[2]),
        "mass_current": density * u,
        "momentum_density": density * fields.covariant_velocity,
        "gas_energy_current": -stress[:, 0],
        "gas_angular_momentum_current": stress[:, 3],
    }
    if fields.radiative:
        stress = fields.radiation_stress
        quantities |= {
            "radiation_energy": fields.radiation_energy,
            "radiation_energy_current": -stress[:, 0],
            "radiation_angular_momentum_current": stress[:, 3],
        }
    if radiation is not None:
        opacity = radiation.total_opacity(density, pressure, fields.units)
        quantities["extinction"] = density * u[0] * opacity
    return quantities


def _pieces(
    state: State, radiation: Radiation | None
) -> Iterator[tuple[str, tuple[slice, ...], Array]]:
    """Each quantity's name, a place in its array, and the values there."""
    for part, fields in state._blocks():
        for name, values in _quantities(fields, radiation).items():
            components = [slice(None)] * (values.ndim - len(state.grid.shape))
            yield (
                name,
                (*components, part),
                values.mean(axis=-1) if "phi" in state.grid.names else values,
            )


def sample(state: State, radiation: Radiation | None) -> dict[str, Array]:
    """The averaged quantities at one instant."""
    result: dict[str, Array] = {}
    for name, place, values in _pieces(state, radiation):
        if name not in result:
            shape = list(values.shape)
            shape[len(place) - 1] = state.grid.shape[0]
            result[name] = np.empty(shape)
        result[name][place] = values
    return result


@dataclass
class OpenWindow:
    """A window that is still being summed, by the trapezoid rule over its samples."""

    start: float
    time: float  # of the latest sample
    latest: dict[str, Array]
    integral: dict[str, Array]

    @classmethod
    def starting_with(cls, state: State, radiation: Radiation | None) -> "OpenWindow":
        """An empty window."""
        first = sample(state, radiation)
        zeros = {name: np.zeros_like(values) for name, values in first.items()}
        return cls(state.time, state.time, first, zeros)

    def add(self, state: State, radiation: Radiation | None) -> None:
        """Extend the window to a later state."""
        half = (state.time - self.time) / 2
        for name, place, values in _pieces(state, radiation):
            self.integral[name][place] += (self.latest[name][place] + values) * half
            self.latest[name][place] = values
        self.time = state.time

    def restart(self) -> None:
        """Begin the next window at the latest sample."""
        self.start = self.time
        for total in self.integral.values():
            total[...] = 0

    def store(self, group: h5py.Group) -> None:
        """For a checkpoint."""
        group["window/times"] = [self.start, self.time]
        for name in self.latest:
            group[f"window/latest/{name}"] = self.latest[name]
            group[f"window/integral/{name}"] = self.integral[name]

    @classmethod
    def stored(cls, group: h5py.Group) -> "OpenWindow | None":
        """The window that `store` wrote, if it did."""
        if "window" not in group:
            return None
        start, time = group["window/times"][...].tolist()
        return cls(start, time, _arrays(group["window/latest"]), _arrays(group["window/integral"]))

    def write(self, path: Path, settings: Record) -> None:
        """The window's averages, as a file."""
        with files.writing(path, "average", settings) as file:
            file["start"], file["end"] = self.start, self.time
            for name, total in sorted(self.integral.items()):
                file[f"quantities/{name}"] = total / (self.time - self.start)


def _arrays(group: h5py.Group) -> dict[str, Array]:
    return {name: dataset[...] for name, dataset in group.items()}


def window_times(path: Path) -> tuple[float, float]:
    """The start and end of a file's window, without reading its fields."""
    with files.reading(path, "average") as file:
        return float(file["start"][()]), float(file["end"][()])


def read_average(path: Path) -> Average:
    """The window in one file."""
    with files.reading(path, "average") as file:
        record = files.settings_of(file)
        grid, gamma, units = (from_record(record[name]) for name in ("grid", "gamma", "units"))
        start, end = float(file["start"][()]), float(file["end"][()])
        return Average(grid, gamma, units, start, end, _arrays(file["quantities"]))
