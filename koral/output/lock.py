"""Keeps a second simulation out of a folder.

`flock` may be seen by one node alone. So there is also a file, which every node sees, and which
names its owner. Whether that owner has died can be known only on the owner's own node.
"""

import errno
import fcntl
import json
import os
import shlex
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

from koral.errors import FolderInUseError
from koral.output import disk

NAME = "lock.json"


def _text(path: str) -> str:
    try:
        return Path(path).read_text(errors="replace").strip()
    except OSError:
        return ""


def _birth(process: int) -> str | None:
    """Tells a process from a later one of the same number. None if it has ended."""
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return None
    except PermissionError:
        pass
    status = _text(f"/proc/{process}/stat").rpartition(")")[2].split()
    if not status:
        return ""
    return None if status[0] in "ZX" else status[19]


def _this_process(folder: Path) -> dict[str, Any]:
    return {
        "format": "koral lock",
        "format_version": 1,
        "host": socket.gethostname(),
        "boot": _text("/proc/sys/kernel/random/boot_id"),
        "namespace": Path("/proc/self/ns/pid").resolve().name,
        "process": os.getpid(),
        "birth": _birth(os.getpid()),
        "job": os.environ.get("SLURM_JOB_ID") or os.environ.get("PBS_JOBID"),
        "folder": str(folder.resolve()),
        "inode": folder.stat().st_ino,
    }


def _is_gone(owner: dict[str, Any], own: dict[str, Any], flocked: bool) -> bool | None:
    """None where that cannot be known from here."""
    if not owner.keys() >= own.keys():
        return None
    if owner["folder"] != own["folder"] and owner["inode"] != own["inode"]:
        return True  # this is a copy of the owner's folder
    if owner["boot"] == own["boot"] and owner["namespace"] != own["namespace"]:
        return flocked or None  # another container, under the kernel that keeps our flock
    if owner["host"] != own["host"]:
        return None
    if owner["boot"] != own["boot"]:
        return True
    birth = _birth(int(owner["process"]))
    return birth is None or birth not in ("", owner["birth"])


class Lock:
    """Within `with`, this process is the folder's only writer. Its forks are not."""

    _descriptors: ClassVar[set[int]] = set()

    def __init__(self, folder: Path, force: bool = False) -> None:
        """`force` takes the folder from an owner of whom nothing can be known."""
        self.folder, self.path, self.force = folder, folder / NAME, force

    def __enter__(self) -> "Lock":
        self.folder.mkdir(parents=True, exist_ok=True)
        self._own = _this_process(self.folder)
        self._descriptor = os.open(self.folder, os.O_RDONLY)
        self._descriptors.add(self._descriptor)
        try:
            flocked = self._flock()
            while not self._create():
                self._clear(flocked)
        except BaseException:
            self._close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        if os.getpid() == self._own["process"]:
            with suppress(OSError):
                if self._owner() == self._own:
                    self.path.unlink()
            self._close()

    def check(self) -> None:
        """Before each write, since the folder may have been unlocked and taken meanwhile."""
        if os.getpid() != self._own["process"] or self._owner() != self._own:
            raise FolderInUseError(
                f"This process no longer holds {self.path}, so another simulation may be running "
                "there. Nothing more was written. Continue with Simulation.resume."
            )
        with suppress(OSError):
            os.utime(self.path)

    def _flock(self) -> bool:
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise self._refusal(self._owner() or {}, alive=True) from None
            return False
        return True

    def _close(self) -> None:
        with suppress(OSError):
            fcntl.flock(self._descriptor, fcntl.LOCK_UN)  # a new fork may not yet have closed it
        self._descriptors.discard(self._descriptor)
        os.close(self._descriptor)

    def _create(self) -> bool:
        try:
            with self.path.open("x") as file:  # atomic on NFS too, since its version 3
                json.dump(self._own, file, indent=1)
        except FileExistsError:
            return False
        except OSError as error:
            with suppress(OSError):
                if not self.path.stat().st_size:
                    self.path.unlink()
            raise OSError(error.errno, f"Could not write {self.path}: {error.strerror}.") from None
        return True

    def _owner(self) -> dict[str, Any] | None:
        """None if there is none, and empty if the file does not say."""
        try:
            return dict(json.loads(disk.patiently(self.path, self.path.read_bytes)))
        except FileNotFoundError:
            return {} if self.path.is_symlink() else None
        except (ValueError, TypeError):
            return {}

    def _clear(self, flocked: bool) -> None:
        if (owner := self._owner()) is not None:
            gone = _is_gone(owner, self._own, flocked)
            if not (self.force if gone is None else gone):
                raise self._refusal(owner, alive=gone is False)
            self.path.unlink(missing_ok=True)

    def _refusal(self, owner: dict[str, Any], alive: bool) -> FolderInUseError:
        who = "another simulation"
        if {"process", "host"} <= owner.keys():
            who = f"process {owner['process']} on {owner['host']}"
            who += f" (job {owner['job']})" if owner.get("job") else ""
        remedy = "It is still running. Wait for it, or choose another folder."
        if not alive:
            with suppress(OSError):
                who += f", which last wrote on {time.ctime(self.path.stat().st_mtime)}"
            remedy = (
                "Whether it still runs cannot be seen from here. If it has ended, free the folder "
                f"with `koral unlock {shlex.quote(str(self.folder))}`."
            )
        return FolderInUseError(f"{self.folder} is locked by {who}. {remedy}")

    @classmethod
    def _in_child(cls) -> None:
        while cls._descriptors:
            os.close(cls._descriptors.pop())


os.register_at_fork(after_in_child=Lock._in_child)
