"""A TOML file that a user has typed, however it was saved, with the line of each key."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from koral._text import decoded
from koral.errors import FileFormatError

Key = Sequence[str | int]  # the way to an entry, through tables and lists
MOST_BYTES = 50_000_000
# What word processors and web pages put in place of plain characters
TYPOGRAPHY = str.maketrans(
    "\u201c\u201d\u201e\u2018\u2019\u2212\u2013\u00a0\u202f\u2009", '"""\'\'--   ', "\u200b\ufeff"
)
HINTS = {  # by what the line holds
    r'"[^"]*\\': "Write a path with / or in single quotes.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
    r"=\s*None\b": 'Write "none", or leave the line out.',
    r"=\s*\(": "Write a list in square brackets, such as [300, 200].",
    r"=\s*-?\d+,\d": "Write a number with a decimal point, and a list in square brackets.",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "A number needs a digit on each side of its point.",
    r"=\s*(?!true|false|inf|nan)[A-Za-z/~]|=\s*\d+x\d": "Put text in quotes.",
    r"^\s*[\w.-]+\s*:": "Write key = value.",
}


class TypedFile:
    """`entries` are what it holds."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise FileNotFoundError(f"There is no set-up file {path}.")
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
        text = decoded(content).rstrip("\x1a\0")  # old editors mark the end
        if len(content) > MOST_BYTES or "\0" in text or text.startswith("{\\rtf"):
            raise FileFormatError(f"{path} is not plain text, as a set-up in TOML must be.")
        self.lines = re.split(r"\r\n|\r|\n", text)
        try:
            self.entries = self._parsed()
        except tomllib.TOMLDecodeError:
            self.lines = [line.translate(TYPOGRAPHY) for line in self.lines]
            try:
                self.entries = self._parsed()
            except tomllib.TOMLDecodeError as error:
                raise self._syntax_error(str(error)) from None

    def _parsed(self, lines: int | None = None) -> dict[str, Any]:
        return tomllib.loads("\n".join(self.lines[:lines]) + "\n")

    def _syntax_error(self, message: str) -> FileFormatError:
        cause, _, place = message.rpartition(" (at ")
        found = re.match(r"line (\d+)", place)
        last = max(number for number, line in enumerate(self.lines, start=1) if line.strip())
        number = min(int(found[1]), last) if found else last
        line = self.lines[number - 1].strip()
        if "overwrite" in cause or "twice" in cause:
            hint = "It is given twice; keep one."
        else:
            hints = [hint for pattern, hint in HINTS.items() if re.search(pattern, line)]
            hint = hints[0] if hints else f"{cause}."
        return FileFormatError(f"{self.path}, line {number}: {line[:60]!r} is not TOML. {hint}")

    def place(self, key: Key) -> str | None:
        """The file and the line, if it has this key. A hyphen counts as an underscore."""
        if not _has(self.entries, key):
            return None
        complete = 0  # the lines so far that are TOML by themselves
        for count in range(1, len(self.lines) + 1):
            try:
                if _has(self._parsed(count), key):
                    break
                complete = count
            except tomllib.TOMLDecodeError:
                continue
        return f"{self.path}, line {complete + 1}"


def _has(entries: Any, key: Key) -> bool:
    for part in key:
        if isinstance(entries, list):
            entries = dict(enumerate(entries))
        elif isinstance(entries, dict):
            entries = {name.replace("-", "_"): value for name, value in entries.items()}
        if not isinstance(entries, dict) or part not in entries:
            return False
        entries = entries[part]
    return True
