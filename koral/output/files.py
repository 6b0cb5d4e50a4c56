"""HDF5 files that are written whole or not at all, and that say what they are."""

import hashlib
import io
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from koral._version import __version__
from koral.errors import FileFormatError
from koral.output import disk
from koral.parallel import SOLO, Spread, Team

FORMAT_VERSIONS = {"snapshot": 4, "history": 4, "average": 4, "checkpoint": 4, "particles": 1}
# A checkpoint starts with a block that HDF5 skips, holding the SHA-256 of all that follows.
SEAL, SEAL_BYTES = b"koral sha256 ", 512
OPEN_FLAG = 20  # the byte of the superblock that HDF5 sets while it has a file open for writing
CHUNK = 2**16  # numbers under one Fletcher checksum, at least
PROVISIONAL = "provisional"  # the attribute of what the end of a `run` leaves between two outputs


class DamagedError(FileFormatError):
    """The file was read, and its checksum does not hold. Nothing else counts as damage."""


class _Source(io.FileIO):
    """Remembers a failed read, which the HDF5 library would report as a broken file."""

    error: OSError | None = None

    def readinto(self, buffer: Any) -> int:
        place = self.tell()

        def read() -> int:
            self.seek(place)
            return io.FileIO.readinto(self, buffer) or 0

        try:
            return disk.patiently(Path(str(self.name)), read)
        except OSError as error:
            self.error = error
            raise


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
        kind = "f4" if value.values.dtype == "f4" else "f8"
        dataset = group.create_dataset(name, value.shape, kind, chunks=chunks, fletcher32=checked)
        for block, values in value.slabs():
            dataset[block] = values
    else:
        group[name] = value


@contextmanager
def _writing(path: Path, kind: str, settings: Mapping[str, Any]) -> Iterator[h5py.File]:
    sealed = kind == "checkpoint"
    with disk.replacing(path) as partial, _PatientFile(partial, "w+") as raw:
        block = SEAL_BYTES if sealed else 0
        with h5py.File(raw, "w", libver="earliest", userblock_size=block) as file:
            file.attrs["format"] = f"koral {kind}"
            file.attrs["format_version"] = FORMAT_VERSIONS[kind]
            file.attrs["koral_version"] = __version__
            file.attrs["settings"] = json.dumps(settings)
            yield file
        if sealed and not raw.error:
            seal, _ = _seal_for(raw)
            raw.seek(0)
            raw.write(seal)
        if raw.error:
            raise raw.error


def _seal_for(file: io.FileIO) -> tuple[bytes, bool]:
    """That of the file once it is closed, and whether it is open for writing."""
    file.seek(SEAL_BYTES)
    start, flag = file.read(OPEN_FLAG), file.read(1)
    is_open = flag == b"\1"
    digest = hashlib.file_digest(file, lambda: hashlib.sha256(start + (b"\0" if is_open else flag)))
    return (SEAL + digest.hexdigest().encode() + b"\n").ljust(SEAL_BYTES, b"\0"), is_open


@contextmanager
def reading(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open a file of this kind. Bytes that make no sense give a FileFormatError.

    HDF5 gets a stream and not the name, so it neither takes nor meets a lock on the file.
    """
    if not disk.patiently(path, path.is_file):
        raise FileNotFoundError(f"There is no {kind} file {path}.")
    with disk.patiently(path, lambda: _Source(path)) as source:
        try:
            with disk.patiently(path, lambda: h5py.File(source, "r")) as file:
                _check_format(path, kind, file.attrs)
                yield file
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            if source.error:
                raise source.error from None
            if isinstance(error, FileFormatError) or getattr(error, "errno", None):
                raise
            if "signature not found" in str(error):
                raise FileFormatError(
                    f"{path} is not a koral {kind}: it is empty or not an HDF5 file."
                ) from None
            cause = "truncated" if "truncated" in str(error) else "damaged"
            raise FileFormatError(f"{path} is {cause}: {error}") from error


def check_seal(path: Path) -> None:
    """Refuse a checkpoint whose checksum does not hold."""
    with disk.patiently(path, lambda: _Source(path)) as file:
        found = disk.patiently(path, lambda: os.pread(file.fileno(), SEAL_BYTES, 0))
        due, is_open = disk.patiently(path, lambda: _seal_for(file))
    if found == due:
        return
    if is_open:
        raise FileFormatError(
            f"{path} is open for writing in some program, which has changed it. Close it there, or "
            "move it out of the folder to resume from the checkpoint before."
        )
    cause = "its checksum is wrong" if found.startswith(SEAL) else "it has no checksum"
    raise DamagedError(f"{path} is damaged, truncated or no checkpoint: {cause}.")


def is_provisional(path: Path, kind: str) -> bool:
    """False for a file that makes no sense, so that whoever reads it gets the error."""
    with suppress(FileFormatError), reading(path, kind) as file:
        return PROVISIONAL in file.attrs
    return False


def _check_format(path: Path, kind: str, attributes: Mapping[str, Any]) -> None:
    found = str(attributes.get("format", ""))
    if found != f"koral {kind}":
        actual = f"a {found}" if found.startswith("koral ") else "an HDF5 file of another program"
        raise FileFormatError(f"{path} is not a koral {kind}, but {actual}.")
    if attributes["format_version"] > FORMAT_VERSIONS[kind]:
        raise FileFormatError(
            f"{path} has format version {attributes['format_version']}, from koral "
            f"{attributes.get('koral_version')}. This is koral {__version__}, which reads up to "
            f"version {FORMAT_VERSIONS[kind]}; install a newer release."
        )


def settings_of(file: h5py.File) -> dict[str, Any]:
    """The settings of the run that wrote a file."""
    return dict(json.loads(file.attrs["settings"]))
