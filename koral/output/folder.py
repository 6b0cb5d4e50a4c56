"""A run's folder: the names of its files, and who may write to it."""

import errno
import fcntl
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from koral.errors import FolderInUseError
from koral.output.files import UNFINISHED

SERIES = {
    "snapshot": "dumps/dump",
    "average": "averages/average",
    "checkpoint": "checkpoints/checkpoint",
}


class Folder:
    """Snapshots and averages are numbered from zero, checkpoints by their step."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        self.history = self.path / "history.h5"
        self.last_good = self.path / "last_good.h5"

    def file(self, kind: str, number: int) -> Path:
        """The name of one file of a series."""
        return self.path / f"{SERIES[kind]}_{number:08d}.h5"

    def series(self, kind: str) -> dict[int, Path]:
        """The files that exist, by rising number."""
        found = {
            int(match[1]): path
            for path in self.path.glob(f"{SERIES[kind]}_*.h5")
            if (match := re.fullmatch(r"[a-z]+_([0-9]+)", path.stem))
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

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only writer. The lock is the kernel's, so it dies with the process."""
        self.path.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise FolderInUseError(
                        f"Another simulation is running in {self.path}, which is locked. "
                        "Wait for it, or choose another folder."
                    ) from None
                warnings.warn(
                    f"The file system cannot lock {self.path} ({error.strerror}), so nothing "
                    "keeps a second simulation out of it.",
                    stacklevel=1,
                )
            yield
        finally:
            os.close(descriptor)
