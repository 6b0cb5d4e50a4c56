"""Time averages of the flow, in windows that can be joined. They are averaged over phi as well."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from koral._types import Array
from koral.grid import Grid
from koral.grid.pieces import Piece
from koral.opacity.compiled_processes import CompiledProcesses
from koral.output import files
from koral.output.records import Record, from_record
from koral.parallel import Spread
from koral.settings.radiation import Radiation
from koral.settings.variables import TRACER
from koral.state import State
from koral.state.fields import Fields
from koral.units import Units

SAMPLES_PER_WINDOW = 20


@dataclass(frozen=True)
class Average:
    """Time averages from `start` to `end`, by name, as in `average["mass_current"]`."""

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

    @property
    def tracers(self) -> dict[str, Array]:
        """The time average of each passive scalar (tracer), by its own name."""
        names = (name for name in self.quantities if name.startswith(TRACER))
        return {name.removeprefix(TRACER): self[name] for name in names}

    def __repr__(self) -> str:
        return (
            f"<koral.Average from t = {self.start:g} to {self.end:g} on {self.grid.shape} cells: "
            f"{len(self.quantities)} quantities>"
        )

    @classmethod
    def joined(cls, windows: Sequence["Average"]) -> "Average":
        """The average over successive windows, of the quantities that all of them have."""
        first = last = windows[0]
        span, quantities = first.end - first.start, first.quantities
        for last in windows[1:]:
            span += last.end - last.start
            share = (last.end - last.start) / span
            quantities = {
                name: (1 - share) * mean + share * last[name]
                for name, mean in quantities.items()
                if name in last.quantities
            }
        return cls(first.grid, first.gamma, first.units, first.start, last.end, quantities)


def _quantities(fields: Fields, opacities: CompiledProcesses | None) -> dict[str, Array]:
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
    if opacities is not None:
        quantities["extinction"] = u[0] * fields._extinction(opacities)
    if fields.two_temperatures:
        quantities["density_electron_temperature"] = density * fields.electron_temperature
        quantities["density_ion_temperature"] = density * fields.ion_temperature
    for name, fraction in fields.tracers.items():
        quantities[TRACER + name] = fraction
        quantities[f"density_of_{name}"] = fraction * density
        quantities[f"mass_current_of_{name}"] = fraction * quantities["mass_current"]
    return quantities | fields._extras()


def _parts(
    state: State, opacities: CompiledProcesses | None
) -> Iterator[tuple[str, tuple[slice, ...], Array]]:
    """Each quantity's name, a place in this rank's array, and its share of the mean there."""
    grid = state.grid
    for part, fields in state._blocks():
        for name, values in _quantities(fields, opacities).items():
            place = (*[slice(None)] * (values.ndim - len(grid.shape)), part)
            yield name, place, values.sum(axis=-1) / grid.shape[-1] if _has_phi(grid) else values


def _has_phi(grid: Grid) -> bool:
    return "phi" in grid.names


def _spread(piece: Piece, share: Array) -> Spread:
    return piece.spread(share, axes=len(piece.shape) - _has_phi(piece.grid))


def _shares(state: State, opacities: CompiledProcesses | None) -> dict[str, Array]:
    result: dict[str, Array] = {}
    for name, place, values in _parts(state, opacities):
        if name not in result:
            shape = list(values.shape)
            shape[len(place) - 1] = state._piece.shape[0]
            result[name] = np.empty(shape)
        result[name][place] = values
    return result


def sample(state: State, radiation: Radiation | None) -> dict[str, Array]:
    """The averaged quantities at one instant."""
    opacities = None
    if radiation:
        laws = radiation._compiled(state.units, state._table_ranges())
        opacities = radiation._compiled_processes(state.units, laws, state.grid)
    shares = _shares(state, opacities)
    return {name: _spread(state._piece, share).whole() for name, share in shares.items()}


@dataclass
class OpenWindow:
    """A window that is still being summed, by the trapezoid rule over its samples."""

    piece: Piece  # the arrays are its share
    start: float
    time: float  # of the latest sample
    latest: dict[str, Array]
    integral: dict[str, Array]

    @classmethod
    def starting_with(cls, state: State, opacities: CompiledProcesses | None) -> "OpenWindow":
        """An empty window."""
        first = _shares(state, opacities)
        zeros = {name: np.zeros_like(values) for name, values in first.items()}
        return cls(state._piece, state.time, state.time, first, zeros)

    def add(self, state: State, opacities: CompiledProcesses | None) -> None:
        """Extend the window to a later state."""
        half = (state.time - self.time) / 2
        for name, place, values in _parts(state, opacities):
            if name in self.integral:
                self.integral[name][place] += (self.latest[name][place] + values) * half
            self.latest[name][place] = values
        self.time = state.time

    def restart(self) -> None:
        """Begin the next window at the latest sample."""
        self.start = self.time
        self.integral = {name: np.zeros_like(values) for name, values in self.latest.items()}

    def keep_up(self, state: State, opacities: CompiledProcesses | None) -> None:
        """Drop the quantities that the run no longer has. New ones begin with the next window."""
        present = _shares(state, opacities)
        self.latest = {name: self.latest.get(name, values) for name, values in present.items()}
        self.integral = {name: self.integral[name] for name in present if name in self.integral}
        if self.start == state.time:
            self.restart()

    def contents(self) -> dict[str, Any]:
        """For a checkpoint."""
        return {"window/times": [self.start, self.time]} | {
            f"window/{part}/{name}": _spread(self.piece, share)
            for part, shares in (("latest", self.latest), ("integral", self.integral))
            for name, share in shares.items()
        }

    @classmethod
    def stored(cls, group: h5py.Group, piece: Piece) -> "OpenWindow | None":
        """The window in a checkpoint, if it has one. The first piece along phi takes it over."""
        if "window" not in group:
            return None
        block, weight = piece.block, 1.0
        if _has_phi(piece.grid):
            block, weight = block[:-1], float(piece.place[-1] == 0)
        latest, integral = (
            {name: weight * dataset[(..., *block)] for name, dataset in group[part].items()}
            for part in ("window/latest", "window/integral")
        )
        start, time = group["window/times"][...].tolist()
        return cls(piece, start, time, latest, integral)

    def extended(self, state: State, opacities: CompiledProcesses | None) -> "OpenWindow":
        """A copy that reaches to a later state."""
        latest, integral = copy.deepcopy((self.latest, self.integral))
        longer = replace(self, latest=latest, integral=integral)
        longer.add(state, opacities)
        return longer

    def write(self, path: Path, settings: Record, attributes: Mapping[str, Any]) -> None:
        """The window's averages, as a file."""
        contents: dict[str, Any] = {"start": self.start, "end": self.time}
        for name, total in sorted(self.integral.items()):
            contents[f"quantities/{name}"] = _spread(self.piece, total / (self.time - self.start))
        files.write(path, "average", settings, contents, attributes, self.piece.team)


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
        quantities = {name: dataset[...] for name, dataset in file["quantities"].items()}
        return Average(grid, gamma, units, start, end, quantities)
