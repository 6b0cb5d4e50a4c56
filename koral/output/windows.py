"""The window of time averages that a run is still summing."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import h5py
import numpy as np

from koral._types import Array
from koral.errors import ArgumentError
from koral.grid.pieces import Piece
from koral.opacity.compiled_processes import CompiledProcesses
from koral.output import averages, files
from koral.output.options import Averaged
from koral.output.records import Record
from koral.state import State

SAMPLES_PER_WINDOW = 20


class Sampled(Protocol):
    """What a window asks of the simulation."""

    def _live_state(self) -> State: ...
    def _shell_sums(self) -> dict[str, Array]: ...


class Sampler(NamedTuple):
    """What is averaged: the usual quantities, and the user's `own`."""

    opacities: CompiledProcesses | None
    own: Mapping[str, Averaged]

    def parts(self, state: State) -> Iterator[averages.Part]:
        """As `averages.parts`. If a user's function fails, it does so before the first."""
        own = {name: _own_cells(name, function, state) for name, function in self.own.items()}
        for part in averages.parts(state, self.opacities):
            if part[0] in own:
                raise ArgumentError(f"averages[{part[0]!r}] is built in; choose another name.")
            yield part
        for name, values in own.items():
            place = (slice(None),) * (values.ndim - len(state.grid.shape) + 1)
            yield name, place, averages.share_of_mean(state.grid, values)

    def shares(self, state: State) -> dict[str, Array]:
        """This rank's, of each quantity."""
        return averages.shares(state, self.parts(state))


def _own_cells(name: str, function: Averaged, state: State) -> Array:
    piece, shape = state._piece, state.grid.shape
    with piece.team.together():
        values = np.asarray(function(state))
        if values.shape[-len(shape) :] != shape or values.dtype.kind not in "biuf":
            raise ArgumentError(
                f"averages[{name!r}] must return real numbers in the grid's shape, {shape}, with "
                f"any components first. It gave {values.dtype} in the shape {values.shape}. For a "
                "single number, use Output(columns=)."
            )
    block: tuple[Any, ...] = (..., *piece.block)
    return values[block].astype(float)


@dataclass
class OpenWindow:
    """Samples are summed by the trapezoid rule. The scheme's own sums need only their two ends."""

    piece: Piece  # `latest` and `integral` are its share
    start: float
    time: float  # of the latest sample
    latest: dict[str, Array]
    integral: dict[str, Array]
    opening: dict[str, Array]  # the scheme's sums at the start; an older checkpoint has none

    @classmethod
    def starting_with(cls, source: Sampled, sampler: Sampler) -> "OpenWindow":
        """An empty window."""
        state = source._live_state()
        window = cls(state._piece, state.time, state.time, sampler.shares(state), {}, {})
        window.restart(source)
        return window

    def add(self, source: Sampled, sampler: Sampler) -> None:
        """Extend the window to the present."""
        state = source._live_state()
        half = (state.time - self.time) / 2
        for name, place, values in sampler.parts(state):
            if name in self.integral:
                self.integral[name][place] += (self.latest[name][place] + values) * half
            self.latest[name][place] = values
        self.time = state.time

    def restart(self, source: Sampled) -> None:
        """Begin the next window at the latest sample, which is of the present."""
        self.start, self.opening = self.time, source._shell_sums()
        self.integral = {name: np.zeros_like(values) for name, values in self.latest.items()}

    def keep_up(self, source: Sampled, sampler: Sampler) -> None:
        """Drop the quantities that the run no longer has. New ones begin with the next window."""
        state = source._live_state()
        present = sampler.shares(state)
        kept = {
            name: values
            for name, values in self.latest.items()
            if name in present and present[name].shape == values.shape
        }
        self.latest = present | kept
        self.integral = {name: self.integral[name] for name in kept if name in self.integral}
        if self.start == state.time:
            self.restart(source)

    def contents(self) -> dict[str, Any]:
        """For a checkpoint."""
        sums = {f"window/opening/{name}": values for name, values in sorted(self.opening.items())}
        return {"window/times": [self.start, self.time], **sums} | {
            f"window/{part}/{name}": averages.spread(self.piece, share)
            for part, shares in (("latest", self.latest), ("integral", self.integral))
            for name, share in shares.items()
        }

    @classmethod
    def stored(cls, group: h5py.Group, piece: Piece) -> "OpenWindow | None":
        """The window in a checkpoint, if it has one. The first piece along phi takes it over."""
        if "window" not in group:
            return None
        block, weight = piece.block, 1.0
        if "phi" in piece.grid.names:
            block, weight = block[:-1], float(piece.place[-1] == 0)
        latest, integral = (
            {name: weight * dataset[(..., *block)] for name, dataset in group[part].items()}
            for part in ("window/latest", "window/integral")
        )
        opening = {name: dataset[...] for name, dataset in group.get("window/opening", {}).items()}
        start, time = group["window/times"][...].tolist()
        return cls(piece, start, time, latest, integral, opening)

    def extended(self, source: Sampled, sampler: Sampler) -> "OpenWindow":
        """A copy that reaches to the present."""
        latest, integral = copy.deepcopy((self.latest, self.integral))
        longer = replace(self, latest=latest, integral=integral)
        longer.add(source, sampler)
        return longer

    def write(
        self, source: Sampled, path: Path, settings: Record, attributes: Mapping[str, Any]
    ) -> None:
        """The averages up to the present, as a file."""
        span, closing = self.time - self.start, source._shell_sums()
        contents: dict[str, Any] = {"start": self.start, "end": self.time}
        for name, total in sorted(self.integral.items()):
            contents[f"quantities/{name}"] = averages.spread(self.piece, total / span)
        for name, before in sorted(self.opening.items()):
            contents[f"exact/{name}"] = (closing[name] - before) / span
        files.write(path, "average", settings, contents, attributes, self.piece.team)
