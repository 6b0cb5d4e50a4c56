"""Checkpoints: all that a run needs to continue bit for bit."""

import json
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy.typing as npt

from koral.errors import FileFormatError
from koral.output import files
from koral.output.averages import OpenWindow
from koral.output.folder import Folder
from koral.output.history import History, stored_columns
from koral.output.records import Record


@dataclass
class Progress:
    """How far a run has come, in the numbers that are no arrays."""

    time: float
    steps: int = 0
    zone_cycles: int = 0
    wall_seconds: float = 0.0
    until: float | None = None  # where the latest `run` was headed
    snapshots: int = 0  # files written
    averages: int = 0
    snapshot_time: float | None = None


@dataclass
class Checkpoint:
    """The content of a checkpoint file."""

    settings: Record
    progress: Progress
    arrays: dict[str, npt.NDArray[Any]]
    history: History
    window: OpenWindow | None

    def write(self, path: Path) -> None:
        """Write it whole, with a checksum."""
        with files.writing(path, "checkpoint", self.settings) as file:
            file.attrs["progress"] = json.dumps(vars(self.progress))
            for name, values in self.arrays.items():
                file[f"arrays/{name}"] = values
            self.history.store(file)
            if self.window:
                self.window.store(file)

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        """Read it, if its checksum holds."""
        with files.reading(path, "checkpoint") as file:
            return cls(
                files.settings_of(file),
                Progress(**json.loads(file.attrs["progress"])),
                {name: dataset[...] for name, dataset in file["arrays"].items()},
                History(stored_columns(file)),
                OpenWindow.stored(file),
            )


def newest_sound_checkpoint(folder: Folder) -> Checkpoint:
    """Damaged ones are named in a warning and passed over."""
    problems: list[str] = []
    for path in reversed(folder.series("checkpoint").values()):
        try:
            checkpoint = Checkpoint.read(path)
        except files.NewerFormatError:
            raise
        except FileFormatError as error:
            problems.append(str(error))
            continue
        if problems:
            warnings.warn(f"{' '.join(problems)} Resuming from {path.name}.", stacklevel=4)
        return checkpoint
    if problems:
        raise FileFormatError(f"No checkpoint can be used. {' '.join(problems)}")
    raise FileNotFoundError(
        f"{folder.path} holds no checkpoint. Give the folder that was passed to koral.Output."
    )
