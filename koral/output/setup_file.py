"""Writes a run's set-up into its folder as TOML, for `koral run` to repeat it."""

import hashlib
import itertools
import math
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import tomlkit

from koral._version import __version__
from koral.errors import warn
from koral.output import disk
from koral.output.course import Course
from koral.output.records import Record

FORMAT, FORMAT_VERSION = "koral setup", 1
NONE = "none"  # TOML has no word for it
SEAL = "# koral keeps this file up to date until it is edited. Checksum: "
REPEATS = "# `koral run FILE --output FOLDER` repeats this run. To change it, edit a copy.\n"
DOES_NOT_REPEAT = (
    "# No file can hold what `not_stored` names, so only Python can repeat this run.\n"
)
INLINE = {"kind", "radians", "code_units"}  # a table with such a key is one value
WIDTH = 90


def _plain(record: Any) -> Any:
    """A record in TOML's terms, which have an infinity and no None."""
    if isinstance(record, list):
        return [_plain(item) for item in record]
    if isinstance(record, dict):
        if record.get("kind") == "infinity":
            return record["sign"] * math.inf
        return {key: _plain(item) for key, item in record.items()}
    if isinstance(record, str):  # a file's name may hold bytes that are no text
        return record.encode(errors="replace").decode()
    return NONE if record is None else record


def _item(value: Any, depth: int) -> Any:
    """Tables are inline from `depth` on, and a long list has a line for each of its lists."""
    if isinstance(value, dict):
        table = tomlkit.table() if depth > 0 else tomlkit.inline_table()
        table.update({key: _item(item, depth - 1) for key, item in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend([_item(item, 0) for item in value])
        is_nested = any(isinstance(item, list | dict) for item in value)
        return array.multiline(is_nested and len(array.as_string()) > WIDTH)
    return value


def _text(entries: Record) -> str:
    """Long values, such as opacity tables, come last among those that have no heading."""
    entries = _plain(entries)
    order = sorted(entries, key=lambda key: len(str(entries[key])) > 10 * WIDTH)
    is_section = {key: isinstance(x, dict) and not x.keys() & INLINE for key, x in entries.items()}
    return tomlkit.dumps({key: _item(entries[key], int(is_section[key])) for key in order})


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _is_unedited(path: Path) -> bool:
    try:
        first, _, rest = path.read_text(encoding="utf-8").partition("\n")
    except (OSError, UnicodeError):
        return False
    return first == SEAL + _checksum(rest)


class SetupFile:
    """It never replaces a file that a user has typed or edited."""

    def __init__(self, folder: Path, course: Course) -> None:
        self.folder, self.course = folder, course
        self.written: tuple[Path, str] | None = None

    @cached_property
    def _setup(self) -> str:
        return _text({key: x for key, x in (self.course.setup or {}).items() if key != "problem"})

    def text(self, until: float | None) -> str:
        """`until` is where the run is headed."""
        course = self.course if self.course.setup else Course(unstored=self.course.unstored)
        until = until if course.setup else None  # without a problem there is nothing to steer
        head = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "koral_version": __version__,
            "not_stored": course.unstored or None,
            "problem": (course.setup or {}).get("problem"),
            "until": until,
            "steps": course.last_step,
            "stops": [time for time in course.stops if time != until] or None,
        }
        parts = [
            DOES_NOT_REPEAT if course.unstored else REPEATS,
            _text({key: value for key, value in head.items() if value is not None}),
            "\n" + self._setup,
            *(f"\n[[changes]]\n{_inline(turn)}" for turn in course.turns),
        ]
        text = re.sub(r"\n+\Z", "\n", "".join(parts))
        return f"{SEAL}{_checksum(text)}\n{text}"

    def write(self, until: float | None) -> None:
        """Unless the folder has it as it is."""
        if self.course.setup is None:
            return
        names = (f"setup{f'_{n}' * (n > 1)}.toml" for n in itertools.count(1))
        places = (self.folder / name for name in names)
        path = next(path for path in places if not path.exists() or _is_unedited(path))
        if path.name != "setup.toml" and not (self.written and self.written[0] == path):
            warn(
                f"{self.folder / 'setup.toml'} was typed or edited, so it is left as it is, and "
                f"the set-up of this run is in {path.name}. A resume reads neither: change its "
                "settings with `koral resume --set`."
            )
        text = self.text(until)
        if self.written != (path, text):
            disk.write_together({path: text.encode()})
            self.written = path, text


def _inline(entries: Record) -> str:
    return tomlkit.dumps({key: _item(value, 0) for key, value in _plain(entries).items()})
