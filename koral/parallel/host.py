"""The cores and the memory that this process may use: in a job or container, not the machine's."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from koral._core import machine

PROCESS = Path("/proc/self")


def usable_cores() -> set[int]:
    """OpenMP's if it binds threads, since it has then tied this one to a single place."""
    if hasattr(os, "sched_getaffinity"):
        return machine.bound_cores() or os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def processor_quota() -> float:
    """How many cores' worth of time the control groups allow."""
    least = math.inf
    for group in _control_groups("cpu"):
        match _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                least = min(least, quota / period)
    return least


def machine_memory() -> int:
    """In bytes."""
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def memory_quota() -> float:
    """How many bytes the control groups allow."""
    names = "memory.max", "memory.limit_in_bytes"
    limits = (n for group in _control_groups("memory") for n in _numbers(group, *names))
    return min(limits, default=math.inf)


def _numbers(group: Path, *names: str) -> list[int]:
    """In those of the files that exist. No limit is "max" in version 2 and -1 in version 1."""
    words = []
    for name in names:
        with suppress(OSError):
            words += (group / name).read_text().split()
    return [int(word) for word in words if word.isdecimal()]


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, whose limits hold too."""
    try:
        memberships, mounts = (
            (PROCESS / name).read_text(errors="replace").splitlines()
            for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    paths = {}
    for line in memberships:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in mounts:
        mount, _, system = line.partition(" - ")
        (root, point), (kind, *_, options) = mount.split()[3:5], system.split()
        if kind in paths and (kind == "cgroup2" or controller in options.split(",")):
            # A container may have its own group mounted as the top.
            own = paths[kind].relative_to(root) if paths[kind].is_relative_to(root) else Path()
            yield from (point / part for part in (own, *own.parents))
