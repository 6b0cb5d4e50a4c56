"""A table's file as numbered lines of words, however it was saved."""

import codecs
import gzip
import math
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from koral.errors import FileFormatError

MOST_BYTES = 200_000_000
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
# Fortran lets a number run into the next one if that is negative.
JOINED = re.compile(r"(?<=\d)(?=-\d+\.)")


class Line(NamedTuple):
    """One that is not blank."""

    path: Path
    number: int
    text: str  # with single spaces
    ended: bool  # by a line break

    @property
    def words(self) -> list[str]:
        """Between the spaces."""
        return JOINED.sub(" ", self.text).split()

    @property
    def is_numeric(self) -> bool:
        """Whether it starts with a number."""
        return bool(NUMBER.fullmatch(self.words[0]))

    def error(self, problem: str) -> FileFormatError:
        """To be raised."""
        return FileFormatError(f"{self.path}, line {self.number}: {problem}.")

    def value(self, word: str) -> float:
        """Of one of its words."""
        value = float(word.lower().replace("d", "e")) if NUMBER.fullmatch(word) else math.nan
        if not math.isfinite(value):
            raise self.error(f"{word[:30]!r} stands where a number should")
        return value

    def numbers(self, count: int | None = None, skip: int = 0) -> list[float]:
        """Its words after the first `skip`, of which there must be `count`."""
        words = self.words[skip:]
        if count is not None and len(words) != count:
            cause = "ragged" if self.ended else "cut off"
            raise self.error(f"it has {len(words)} numbers, not {count}, so the file is {cause}")
        return [self.value(word) for word in words]


def check_whole(last: Line, before: Line | None = None) -> None:
    """Refuse a file that ends inside a number, which then has fewer places than the others."""
    words = [*(before.words if before else ()), *last.words]
    places = [len(word.partition(".")[2]) for word in words[-4:]]
    if not last.ended and len(set(places[:-1])) == 1 and places[-1] < places[0]:
        raise last.error(f"the file is cut off within the number {words[-1]!r}")


def check_axis(values: Sequence[float], lines: Sequence[Line], name: str) -> None:
    """`lines` has the line of each value."""
    if len(values) < 2:
        raise lines[0].error(f"a table needs at least two values of {name}")
    for before, value, line in zip(values, values[1:], lines[1:], strict=False):
        if not -100 < before < value < 100:
            raise line.error(f"the values of {name} must rise, and be those of a real gas")


def read_lines(path: Path) -> list[Line]:
    """At least one."""
    texts = re.split(r"\r\n|\r|\n", _decoded(_content(path)))
    lines = [
        Line(path, number, " ".join(words), number < len(texts))
        for number, text in enumerate(texts, start=1)
        if (words := text.replace("\N{MINUS SIGN}", "-").replace("\ufeff", "").split())
    ]
    if not lines:
        raise FileFormatError(f"{path}, line 1: the file is empty.")
    return lines


def _content(path: Path) -> bytes:
    too_large = FileFormatError(
        f"{path} holds over {MOST_BYTES // 10**6} MB, which no table of mean opacities does."
    )
    if not path.is_file():
        raise FileNotFoundError(f"There is no opacity file {path}.")
    if path.stat().st_size > MOST_BYTES:
        raise too_large
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        try:
            content = (gzip.GzipFile(fileobj=file) if zipped else file).read(MOST_BYTES + 1)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise FileFormatError(f"{path} is a cut-off or damaged gzip file: {error}.") from None
    if len(content) > MOST_BYTES:
        raise too_large
    return content


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")
