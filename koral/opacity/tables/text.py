"""A table's file as numbered lines of words, however it was saved."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from koral.errors import FileFormatError
from koral.opacity.tables import saved

MOST_BYTES = 200_000_000
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
# Fortran lets a number run into the next one if that is negative.
JOINED = re.compile(r"(?<=\d)(?=-\d+\.)")
COMMENT = re.compile(r"^\s*(?:[#!%]+|//)")
REMARK = re.compile(r"(?<!TABLE)(?<!TABLE )(?:[#!%]|//).*")
STRAY = str.maketrans({"\N{MINUS SIGN}": "-", "\ufeff": "", "\u200b": "", "\x1a": "", "\0": ""})


class Line(NamedTuple):
    """One that is not blank."""

    path: Path
    number: int
    text: str  # with single spaces
    ended: bool  # by a line break
    raw: str  # with its own spaces and tabs
    is_of_a_page: bool

    @property
    def words(self) -> list[str]:
        """Between the spaces."""
        return JOINED.sub(" ", self.text).split()

    @property
    def is_numeric(self) -> bool:
        """Whether it starts with a number."""
        return bool(NUMBER.fullmatch(self.words[0]))

    @property
    def is_prose(self) -> bool:
        """Whether it is a comment, a title or a note, rather than a row that may be spoilt."""
        words = re.findall(r"[^\s,;|\"]+", self.text)
        numbers = sum(bool(re.match(r"[-+]?\.?\d|(nan|inf)$", word, re.I)) for word in words)
        return bool(COMMENT.match(self.text)) or 2 * numbers <= len(words)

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
    whole = saved.decoded(path, saved.content_of(path, MOST_BYTES)).translate(STRAY)
    texts, is_page = saved.numbered(whole), bool(saved.PAGE.match(whole))
    lines = [
        Line(path, number, " ".join(words), count < len(texts), text, is_page)
        for count, (number, text) in enumerate(texts, start=1)
        if (words := text.split())
    ]
    if not lines:
        what = "a web page without text" if is_page else "empty"
        raise FileFormatError(f"{path}, line 1: the file is {what}.")
    return lines


def uncommented(lines: Sequence[Line]) -> list[Line]:
    """Without all that follows #, !, % or //, apart from the number of one of OPAL's tables."""
    kept = []
    for line in lines:
        if remark := REMARK.search(line.text):
            line = line._replace(text=line.text[: remark.start()].rstrip(), ended=True)
        if line.text:
            kept.append(line)
    return kept


def without_notes(lines: Sequence[Line]) -> Sequence[Line]:
    """Up to the last row of numbers, if there is one."""
    last = next((i for i in reversed(range(len(lines))) if not lines[i].is_prose), len(lines))
    return lines[: last + 1]
