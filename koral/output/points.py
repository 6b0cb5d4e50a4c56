"""Point: which run of a survey a folder holds, and how its last attempt ended."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from koral._version import __version__
from koral.errors import FileFormatError
from koral.output import disk, files
from koral.output.cadence import same_time
from koral.output.checkpoints import progress_of
from koral.output.folder import Folder
from koral.output.history import read_history
from koral.output.records import Record

NAME, FORMAT, FORMAT_VERSION = "point.json", "koral survey point", 1


@dataclass(frozen=True)
class Point:
    """`arguments` are all that the run was given, and `varied` those that the survey varied.

    `usual` has the problem's defaults, for when a later call varies one of those.
    """

    problem: str
    arguments: Record
    varied: Record
    until: float
    usual: Record = field(default_factory=dict)
    failure: str | None = None

    def value(self, name: str) -> Any:
        """Of an argument, or of a field such as "scheme.courant"; None if it is not known."""
        given, (owner, _, part) = self.usual | self.arguments | self.varied, name.partition(".")
        fields = given.get(owner)
        return given.get(name, fields.get(part) if part and isinstance(fields, dict) else None)

    def write(self, folder: Path) -> None:
        """Into the run's folder."""
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "koral_version": __version__}
        disk.write_together({folder / NAME: json.dumps(head | asdict(self), indent=1).encode()})

    @classmethod
    def read(cls, folder: Path) -> "Point | None":
        """None if the folder is no survey's run."""
        if not (path := folder / NAME).is_file():
            return None
        try:
            stored = json.loads(disk.patiently(path, path.read_bytes))
            if stored["format"] != FORMAT:
                return None
            if stored["format_version"] > FORMAT_VERSION:
                raise FileFormatError(f"{path} is from a newer koral; install that release.")
            failure = None if stored["failure"] is None else str(stored["failure"])
            return cls(
                str(stored["problem"]), dict(stored["arguments"]), dict(stored["varied"]),
                float(stored["until"]), dict(stored.get("usual", {})), failure,
            )  # fmt: skip
        except FileFormatError:
            raise
        except (ValueError, KeyError, TypeError, OverflowError) as error:
            raise FileFormatError(
                f"{path} is damaged ({error!r}). Delete it, or move the run away."
            ) from None


def points_in(folder: Path) -> dict[Path, Point]:
    """The runs of the survey in a folder, in the order of their values; none if it has none."""
    places = sorted(path.parent for path in folder.glob(f"*/{NAME}"))
    points = {place: point for place in places if (point := Point.read(place))}

    names = dict.fromkeys(name for point in points.values() for name in point.varied)

    def order(place: Path) -> list[tuple[float, str]]:
        values = map(points[place].value, names)
        return [(x, "") if isinstance(x, int | float) else (0, str(x)) for x in values]

    return {place: points[place] for place in sorted(points, key=order)}


def time_reached(place: Path) -> float | None:
    """That of which both the newest checkpoint and the history are whole, if there is one."""
    folder = Folder(place)
    try:
        with files.reading(list(folder.series("checkpoint").values())[-1], "checkpoint") as file:
            saved = progress_of(file).time
        return min(saved, float(read_history(folder.history)["time"][-1]))
    except (IndexError, FileNotFoundError, FileFormatError):
        return None


def has_reached(place: Path, until: float) -> bool:
    """Whether the run in a folder needs no more work."""
    time = time_reached(place)
    return time is not None and (time >= until or same_time(time, until))
