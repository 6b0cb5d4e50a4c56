"""What a folder holds of an earlier run, or of a stretch that a resumed run will take again."""

import itertools
import math
import re
import shutil
from collections import Counter
from contextlib import suppress
from pathlib import Path

from koral.errors import FileFormatError, FolderInUseError, warn
from koral.output import files, products
from koral.output.averages import window_times
from koral.output.cadence import same_time
from koral.output.folder import Folder
from koral.output.history import read_history
from koral.output.paths import read_records
from koral.output.progress import Progress
from koral.output.snapshots import snapshot_time

LONG_SERIES = 10


def _time_of(path: Path, kind: str) -> float | None:
    try:
        if kind == "history":
            return float(read_history(path)["time"][-1])
        if kind == "particles":
            return read_records(path)[-1].time
        return snapshot_time(path) if kind == "snapshot" else window_times(path)[1]
    except FileFormatError:
        return None


def set_aside(folder: Folder, progress: Progress) -> None:
    """Move what is later than the checkpoint out of the way, once all of it has been looked at."""
    damaged = [path for step, path in folder.series("checkpoint").items() if step > progress.steps]
    for path in damaged:
        with suppress(files.DamagedError):
            files.check_seal(path)
            raise FolderInUseError(
                f"{path} is sound, and later than this simulation. Continue from it with "
                "Simulation.resume."
            )
    written = {
        "snapshot": progress.snapshots, "average": progress.averages,
        "particles": progress.particles,
    }  # fmt: skip
    times = {
        path: _time_of(path, kind)
        for kind, kept in written.items()
        for number, path in reversed(folder.series(kind).items())
        if number >= kept
    }
    if folder.history.exists():
        times[folder.history] = _time_of(folder.history, "history")
    later = {path: time for path, time in times.items() if time is None or time > progress.time}

    folder.remove_unfinished()
    until = max(progress.time if time is None else time for time in [None, *later.values()])
    names = (folder.set_aside / f"until_{until!r}_{copy}" for copy in itertools.count(1))
    place = next(name for name in names if not name.exists())
    for path in later:
        target = place / path.relative_to(folder.path)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, target)
    for path in damaged:
        path.replace(path.with_name(f"{path.name}.damaged"))


def drop_passed(folder: Folder, time: float) -> None:
    """Delete what was set aside, if the run has come as far again."""
    for place in folder.set_aside.glob("until_*"):
        if match := re.fullmatch(r"until_(-?[0-9.]+(?:e[-+][0-9]+)?)_[0-9]+", place.name):
            until = float(match[1])
            if time >= until or same_time(time, until):
                _delete(Folder(place).results(), up_to=folder.path)


def _delete(paths: list[Path], up_to: Path) -> None:
    """With the folders that this leaves empty."""
    for path in paths:
        path.unlink(missing_ok=True)
        with suppress(OSError):
            for parent in itertools.takewhile(lambda parent: parent != up_to, path.parents):
                parent.rmdir()


def _listed(paths: list[Path], folder: Folder) -> str:
    """A long numbered series stands as one pattern."""
    names = [str(path.relative_to(folder.path)) for path in paths]
    patterns = [re.sub(r"[0-9]{8}(?=[^/]*$)", "*", name) for name in names]
    counts = Counter(patterns)
    shown = (p if counts[p] > LONG_SERIES else n for n, p in zip(names, patterns, strict=True))
    return ", ".join(dict.fromkeys(shown))


def clear(folder: Folder) -> None:
    """Delete a run with its products. Name those that the user has placed."""
    if not (results := folder.results()):
        if stale := products.in_place(folder):
            warn(f"{folder.path} still holds what shows an earlier run: {_listed(stale, folder)}.")
        return
    # The products go first, so that what a stop leaves of them is cleared the next time.
    _delete(products.in_place(folder), up_to=folder.path)
    drop_passed(folder, math.inf)
    for path in (*folder.path.glob("checkpoints/checkpoint_*.h5.damaged"), *results):
        path.unlink()
    if stale := products.anywhere(folder):
        names = _listed(stale, folder)
        warn(f"overwrite has deleted the run in {folder.path}, but not what shows it: {names}.")
