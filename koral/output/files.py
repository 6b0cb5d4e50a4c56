"""HDF5 files that are written whole or not at all, and that say what they are."""

import hashlib
import io
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from koral._version import __version__
from koral.errors import FileFormatError

FORMAT_VERSIONS = {"snapshot": 1, "history": 1, "average": 1, "checkpoint": 1}
UNFINISHED = ".partial"
# A checkpoint starts with a block that HDF5 skips, holding the SHA-256 of all that follows.
SEAL, SEAL_BYTES = b"koral sha256 ", 512


@contextmanager
def writing(path: Path, kind: str, settings: Mapping[str, Any]) -> Iterator[h5py.File]:
    """A new file of this kind, which appears at `path` once it is complete."""
    # Built in memory, since the HDF5 library does not recover well from a full disk.
    buffer = io.BytesIO()
    sealed = kind == "checkpoint"
    with h5py.File(buffer, "w", userblock_size=SEAL_BYTES if sealed else 0) as file:
        file.attrs["format"] = f"koral {kind}"
        file.attrs["format_version"] = FORMAT_VERSIONS[kind]
        file.attrs["koral_version"] = __version__
        file.attrs["settings"] = json.dumps(settings)
        yield file
    content = buffer.getbuffer()
    if sealed:
        content[:SEAL_BYTES] = _seal(hashlib.sha256(content[SEAL_BYTES:]))
    write_whole(path, content)


def _seal(digest: Any) -> bytes:
    return (SEAL + digest.hexdigest().encode() + b"\n").ljust(SEAL_BYTES, b"\0")


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """Replace `path` in one move, after the content has reached the disk."""
    partial = path.with_name(path.name + UNFINISHED)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise OSError(
            error.errno, f"Could not write {path}: {error.strerror}. Earlier files are intact."
        ) from None


@contextmanager
def reading(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open a file of this kind; whatever is wrong with it becomes a FileFormatError."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no {kind} file {path}.")
    if kind == "checkpoint":
        _check_seal(path)
    if not h5py.is_hdf5(path):
        raise FileFormatError(f"{path} is not a koral {kind}: it is empty or not an HDF5 file.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            _check_format(path, kind, file.attrs)
            yield file
    except (FileFormatError, PermissionError):
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        cause = "truncated" if "truncated" in str(error) else "damaged"
        raise FileFormatError(f"{path} is {cause}: {error}") from None


def _check_seal(path: Path) -> None:
    with path.open("rb") as file:
        seal = file.read(SEAL_BYTES)
        if seal != _seal(hashlib.file_digest(file, "sha256")):
            cause = "its checksum is wrong" if seal.startswith(SEAL) else "it has no checksum"
            raise FileFormatError(f"{path} is damaged, truncated or no checkpoint: {cause}.")


def _check_format(path: Path, kind: str, attributes: Mapping[str, Any]) -> None:
    found = str(attributes.get("format", ""))
    if found != f"koral {kind}":
        actual = f"a {found}" if found.startswith("koral ") else "an HDF5 file of another program"
        raise FileFormatError(f"{path} is not a koral {kind}, but {actual}.")
    if attributes["format_version"] > FORMAT_VERSIONS[kind]:
        raise NewerFormatError(
            f"{path} has format version {attributes['format_version']}, from koral "
            f"{attributes.get('koral_version')}. This is koral {__version__}, which reads up to "
            f"version {FORMAT_VERSIONS[kind]}; install a newer release."
        )


class NewerFormatError(FileFormatError):
    """The file is sound, so nothing may treat it as damaged."""


def settings_of(file: h5py.File) -> dict[str, Any]:
    """The settings of the run that wrote a file."""
    return dict(json.loads(file.attrs["settings"]))
