"""HDF5 files that are written whole or not at all, and that say what they are."""

import hashlib
import io
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from koral._version import __version__
from koral.errors import FileFormatError
from koral.parallel import SOLO, Spread, Team

FORMAT_VERSIONS = {"snapshot": 2, "history": 2, "average": 2, "checkpoint": 2}
UNFINISHED = ".partial"
# A checkpoint starts with a block that HDF5 skips, holding the SHA-256 of all that follows.
SEAL, SEAL_BYTES = b"koral sha256 ", 512
CHUNK = 2**16  # numbers under one Fletcher checksum, at least


class NewerFormatError(FileFormatError):
    """The file is sound, so nothing may treat it as damaged."""


class _PatientFile(io.FileIO):
    """Keeps a failed write to itself, since the HDF5 library does not recover well from one."""

    error: OSError | None = None

    def write(self, content: Any) -> int:
        rest = content = memoryview(content).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


def write(
    path: Path,
    kind: str,
    settings: Mapping[str, Any],
    contents: Mapping[str, Any],
    attributes: Mapping[str, Any] | None = None,
    team: Team = SOLO,
) -> None:
    """A new file of this kind, which appears at `path` once all of it has reached the disk.

    Each of `contents` is a value, a Spread, or a dict of values that keep their order. The root
    writes, and the other ranks hand it their parts of each Spread.
    """
    with team.together():
        if team.is_root:
            with _writing(path, kind, settings) as file:
                file.attrs.update(attributes or {})
                for name, value in contents.items():
                    _store(file, name, value, checked=kind == "snapshot")
        else:
            for value in contents.values():
                if isinstance(value, Spread):
                    list(value.slabs())


def _store(group: h5py.Group, name: str, value: Any, checked: bool) -> None:
    if isinstance(value, Mapping):
        group.create_group(name, track_order=True).update(value)
    elif isinstance(value, Spread):
        first, *rest = value.shape
        chunks = (min(first, math.ceil(CHUNK / math.prod(rest))), *rest) if checked else None
        dataset = group.create_dataset(name, value.shape, "f8", chunks=chunks, fletcher32=checked)
        for block, values in value.slabs():
            dataset[block] = values
    else:
        group[name] = value


@contextmanager
def _writing(path: Path, kind: str, settings: Mapping[str, Any]) -> Iterator[h5py.File]:
    partial, sealed = path.with_name(path.name + UNFINISHED), kind == "checkpoint"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _PatientFile(partial, "w+") as raw:
            with h5py.File(raw, "w", userblock_size=SEAL_BYTES if sealed else 0) as file:
                file.attrs["format"] = f"koral {kind}"
                file.attrs["format_version"] = FORMAT_VERSIONS[kind]
                file.attrs["koral_version"] = __version__
                file.attrs["settings"] = json.dumps(settings)
                yield file
            if sealed:
                seal = _seal_for(raw)
                raw.seek(0)
                raw.write(seal)
            if raw.error:
                raise raw.error
            os.fsync(raw.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(
            error.errno, f"Could not write {path}: {error.strerror}. Earlier files are intact."
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def _seal_for(file: io.FileIO) -> bytes:
    file.seek(SEAL_BYTES)
    digest = hashlib.file_digest(file, "sha256").hexdigest()
    return (SEAL + digest.encode() + b"\n").ljust(SEAL_BYTES, b"\0")


@contextmanager
def reading(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open a file of this kind; whatever is wrong with it becomes a FileFormatError."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no {kind} file {path}.")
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


def check_seal(path: Path) -> None:
    """Refuse a checkpoint whose checksum does not hold."""
    with io.FileIO(path) as file:
        seal = file.read(SEAL_BYTES)
        if seal != _seal_for(file):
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


def settings_of(file: h5py.File) -> dict[str, Any]:
    """The settings of the run that wrote a file."""
    return dict(json.loads(file.attrs["settings"]))
