"""Tells the formats apart, and names what none of them is."""

import re
from collections.abc import Sequence
from pathlib import Path

from koral.errors import FileFormatError
from koral.opacity.tables import athena, columns, mesa, opal, tops
from koral.opacity.tables.fractions import Fractions
from koral.opacity.tables.sheet import Content
from koral.opacity.tables.text import Line, read_lines, uncommented

AS_COLUMNS = (
    "List its points under a heading such as 'rho, T, kappa', or give its arrays to "
    "koral.OpacityTable.from_arrays"
)
# What a line shows a file to be, and the remedy
UNREADABLE = {
    r"(?i)(photon energy|frequency|wavelength|lambda|\bnu\b).*(kappa|opa)|multigroup": (
        "opacities by frequency. A run needs Rosseland or Planck means against rho and T"
    ),
    r"(?i)^log ?T\W+-?\d+\.\d+\W+-?\d+\.\d": (
        "a grid like OPAL's without its title. If its columns are log R, put a line such as "
        f"'TABLE # 1 X=0.7 Z=0.02' above it. {AS_COLUMNS} otherwise"
    ),
    r"TOPS Opacities|TOPS results": (
        "a page of TOPS without its table. Save the page of results, which starts 'Number of T'"
    ),
}


def content_of(path: Path, given: Fractions) -> Content:
    """`given` chooses among the tables of a file that has several."""
    if path.is_dir():
        return athena.read(path)
    lines = read_lines(path)
    plain = uncommented(lines)
    if opal.recognises(plain):
        return opal.read(plain, given)
    if mesa.recognises(plain):
        return mesa.read(plain)
    if tops.recognises(plain):
        return tops.read(plain)
    is_athenas = athena.recognises(lines)
    if is_athenas and athena.has_axes(path) and not columns.fit(lines):
        return athena.read(path)
    if columns.recognises(lines):
        return columns.read(lines)
    _refuse_if_known(lines)
    if is_athenas:
        return athena.read(path)
    raise _unknown(lines[0])


def _refuse_if_known(lines: Sequence[Line]) -> None:
    for line in lines[: columns.MOST_TITLES]:
        for sign, what in UNREADABLE.items():
            if re.search(sign, line.text[:200]):
                raise line.error(f"this is {what}")


def _unknown(first: Line) -> FileFormatError:
    if first.is_of_a_page:
        return first.error(
            "this is a web page without a table of TOPS. Save the page of results, or the raw file"
        )
    return first.error(
        f"{first.text[:40]!r} starts no table of OPAL, MESA, LANL TOPS or Athena++, or one that is "
        f"cut off within its heading, and names no columns. {AS_COLUMNS}"
    )
