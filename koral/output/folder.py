"""A run's folder: the names of its files."""

import os
import re
import tempfile
from pathlib import Path

from koral import _checks
from koral.output.disk import UNFINISHED, patiently

SERIES = {
    "snapshot": "dumps/dump",
    "average": "averages/average",
    "checkpoint": "checkpoints/checkpoint",
    "particles": "particles/particles",
}


class Folder:
    """Snapshots, averages and particles are numbered from zero, checkpoints by their step."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = _checks.path("folder", path)
        self.history = self.path / "history.h5"
        self.last_good = self.path / "last_good.h5"
        self.set_aside = self.path / "set_aside"

    def file(self, kind: str, number: int) -> Path:
        """The name of one file of a series."""
        return self.path / f"{SERIES[kind]}_{number:08d}.h5"

    def series(self, kind: str) -> dict[int, Path]:
        """The files that exist, by rising number."""
        stem = self.path / SERIES[kind]
        try:  # `glob` would take a folder that cannot be read for an empty one
            paths = patiently(stem.parent, lambda: list(stem.parent.iterdir()))
        except (FileNotFoundError, NotADirectoryError):
            return {}
        found = {
            int(match[1]): path
            for path in paths
            if (match := re.fullmatch(rf"{stem.name}_([0-9]+)\.h5", path.name))
        }
        return dict(sorted(found.items()))

    def results(self) -> list[Path]:
        """Every file that a run wrote here."""
        single = [path for path in (self.history, self.last_good) if path.exists()]
        return [path for kind in SERIES for path in self.series(kind).values()] + single

    def remove_unfinished(self) -> None:
        """Delete what a killed run had only begun to write."""
        for stem in (*SERIES.values(), self.history.stem, self.last_good.stem):
            for path in self.path.glob(f"{stem}*.h5{UNFINISHED}"):
                path.unlink()

    def check_writable(self) -> None:
        """Fail now rather than at the first output, and leave nothing behind."""
        existing = next(path for path in (self.path, *self.path.parents) if os.path.lexists(path))
        try:
            tempfile.TemporaryFile(dir=existing).close()
        except OSError as error:
            raise type(error)(
                f"output: cannot write to the folder {self.path} ({error.strerror}: {existing}). "
                "Choose another folder."
            ) from None
