"""Writes files whole or not at all, and reads them through passing faults."""

import errno
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

UNFINISHED = ".partial"
PASSING = {errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT, errno.ENOLCK}
PAUSES = (0.05, 0.25, 1.0)  # seconds between attempts
Result = TypeVar("Result")


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    partial = path.with_name(path.name + UNFINISHED)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
    except OSError as error:
        if error.errno is None or str(error.strerror).startswith("Could not"):
            raise
        raise OSError(
            error.errno, f"Could not write {path}: {error.strerror}. Earlier files are intact."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write to. The file appears at `path` once all of it has reached the disk."""
    with _draft(path) as partial:
        yield partial
        _flush(partial)
        partial.replace(path)


def write_together(contents: Mapping[Path, bytes]) -> None:
    """No file is replaced until all have reached the disk."""
    with ExitStack() as stack:
        drafts = {}
        for path, content in contents.items():
            drafts[path] = stack.enter_context(_draft(path))
            drafts[path].write_bytes(content)
            _flush(drafts[path])
        try:
            for path, partial in drafts.items():
                partial.replace(path)
        except KeyboardInterrupt:  # must not leave some old and some new
            for path, partial in drafts.items():
                if partial.exists():
                    partial.replace(path)
            raise


def patiently(path: Path, read: Callable[[], Result]) -> Result:
    """Try again after the errors that a busy or a networked file system gives now and then."""
    pauses = list(PAUSES)
    while True:
        try:
            return read()
        except OSError as error:
            if error.errno is None or str(error.strerror).startswith("Could not"):
                raise
            if error.errno not in PASSING or not pauses:
                raise OSError(
                    error.errno, f"Could not read {path}: {error.strerror}. It is left as it is."
                ) from None
            time.sleep(pauses.pop(0))
