"""Checkpoints: all that a run needs to continue bit for bit."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import numpy.typing as npt

from koral._core.model import Ledger
from koral.errors import FileFormatError, warn
from koral.grid.pieces import Piece
from koral.output import files
from koral.output.folder import Folder
from koral.output.history import History, stored_columns
from koral.output.progress import Progress
from koral.output.records import Record
from koral.output.windows import OpenWindow
from koral.parallel import Team
from koral.settings.variables import Variables
from koral.stepping.walls import WALL_PREFIX
from koral.stepping.workspace import KEPT_PREFIX

HAS_GHOSTS = {"primitives": True, "conserved": False, "exchange": False, "intensities": True}
SHARED = (
    WALL_PREFIX,
    KEPT_PREFIX,
    "intensity_unit",
)  # all ranks hold these alike; the rest are sums
# Before format version 3 nothing had a name. Version 1 has only the first of these.
UNLABELLED_COUNTERS = (
    "cell_updates", "imex_fallbacks", "entropy_inversions", "neighbour_averages",
    "cells_without_neighbours", "outside_opacity_table",
    *(
        f"implicit_{rung}{what}"
        for rung in ("gas", "radiation", "other_set", "fluid_frame", "entropy")
        for what in ("", "_iterations")
    ),
    "implicit_failures", "density_floors", "radiation_floors",
    *(
        where + limit
        for limit in (
            "temperature_floors", "temperature_ceilings", "magnetisation_ceilings",
            "lorentz_ceilings", "radiation_lorentz_ceilings",
        )
        for where in ("", "face_")
    ),
    "photon_limits", "viscosity_caps", "weno_fallbacks", "flux_corrections",
    "bracketed_inversions", "bracketed_repairs",
)  # fmt: skip


@dataclass
class Checkpoint:
    """One rank's part of a checkpoint file, which is the same for any number of ranks."""

    settings: Record
    progress: Progress
    arrays: dict[str, npt.NDArray[Any]]
    history: History
    window: OpenWindow | None
    notes: Record  # as `simulation.saving.notes` makes them; none before version 3

    def write(self, path: Path, piece: Piece) -> None:
        """Write it whole, with a checksum."""
        contents: dict[str, Any] = {
            f"arrays/{name}": _stored(name, values, piece) for name, values in self.arrays.items()
        }
        contents |= self.history.contents() | (self.window.contents() if self.window else {})
        attributes = {"progress": json.dumps(vars(self.progress)), "notes": json.dumps(self.notes)}
        files.write(path, "checkpoint", self.settings, contents, attributes, piece.team)

    @classmethod
    def read(cls, path: Path, piece: Piece, labels: dict[str, list[str]]) -> "Checkpoint":
        """With its variables and counters in the order of `labels`. The root takes the sums."""
        with files.reading(path, "checkpoint") as file:
            arrays = {}
            for name, dataset in file["arrays"].items():
                if name in HAS_GHOSTS:
                    arrays[name] = dataset[
                        (slice(None), *piece.padded_block(piece.ghosts * HAS_GHOSTS[name]))
                    ]
                elif name == "ledger_places":  # the first piece along the third axis takes them
                    arrays[name] = dataset[(slice(None), *piece.block[:2])] * (
                        not any(piece.place[2:])
                    )
                elif name == "face_sums":  # likewise
                    arrays[name] = dataset[..., piece.block[1]] * (not any(piece.place[2:]))
                elif piece.team.is_root or name.startswith(SHARED):
                    arrays[name] = dataset[...]
                else:
                    arrays[name] = np.zeros_like(dataset)
            stored = labels_of(file)
            for name in ("primitives", "conserved"):
                arrays[name] = arrays[name][[stored[name].index(row) for row in labels[name]]]
            counts = dict(zip(stored["counters"], arrays["counters"].T, strict=True))
            none = np.zeros_like(counts["cell_updates"])
            arrays["counters"] = np.array([counts.get(name, none) for name in labels["counters"]]).T
            newer = Ledger.LEDGER_ENTRIES - arrays["ledger"].shape[1]
            arrays["ledger"] = np.pad(arrays["ledger"], [(0, 0), (0, newer)])
            return cls(
                files.settings_of(file),
                progress_of(file),
                arrays,
                History(stored_columns(file)),
                OpenWindow.stored(file, piece),
                notes_of(file),
            )


def _stored(name: str, values: npt.NDArray[Any], piece: Piece) -> Any:
    if name in HAS_GHOSTS:
        return piece.spread(values, piece.ghosts * HAS_GHOSTS[name])
    if name == "ledger_places":
        return piece.spread(values, axes=values.ndim - 1)
    if name == "face_sums":
        return piece.spread_on_faces(values)
    return values if name.startswith(SHARED) else piece.team.total(values)


def notes_of(file: h5py.File) -> Record:
    """See `Checkpoint.notes`."""
    return dict(json.loads(file.attrs.get("notes", "{}")))


def labels_of(file: h5py.File) -> dict[str, list[str]]:
    """The names of the variables in `primitives` and `conserved`, and of the `counters`."""
    if labels := notes_of(file).get("labels"):
        return dict(labels)
    names = [row.name for row in Variables.unlabelled(len(file["arrays/primitives"]))]
    counters = list(UNLABELLED_COUNTERS[: file["arrays/counters"].shape[1]])
    return {"primitives": names, "conserved": names, "counters": counters}


def progress_of(file: h5py.File) -> Progress:
    """How far the run had come."""
    return Progress(**json.loads(file.attrs["progress"]))


def newest_sound_checkpoint(folder: Folder, team: Team) -> tuple[Path, Record]:
    """Its path and its settings. Damaged ones are named in a warning and passed over."""
    with team.together():
        return team.everyones(_newest_sound(folder) if team.is_root else (Path(), {}))[0]


def _newest_sound(folder: Folder) -> tuple[Path, Record]:
    problems: list[str] = []
    for path in reversed(folder.series("checkpoint").values()):
        try:
            files.check_seal(path)
        except files.DamagedError as error:
            problems.append(str(error))
            continue
        with files.reading(path, "checkpoint") as file:
            settings = files.settings_of(file)
        if problems:
            warn(f"{' '.join(problems)} Resuming from {path.name}.")
        return path, settings
    if problems:
        raise FileFormatError(f"No checkpoint can be used. {' '.join(problems)}")
    raise FileNotFoundError(
        f"{folder.path} holds no checkpoint. Give the folder that was passed to koral.Output."
    )
