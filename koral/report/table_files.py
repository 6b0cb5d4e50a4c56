"""A table as ECSV, CSV and LaTeX. Users' text stays text in each."""

import csv as comma_separated
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy.typing as npt

from koral._version import __version__
from koral.report import wording

FORMAT, FORMAT_VERSION = "koral table", 1
GIVEN = "given_"  # before a varied argument that has the name of another column
Columns = Mapping[str, npt.NDArray[Any]]
DATATYPES = {"b": "bool", "i": "int64", "f": "float64", "U": "string"}
FORMULA = tuple("=+-@\t\r")  # a spreadsheet runs a cell that starts so
IN_LATEX = {
    **{each: "\\" + each for each in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}",
    "\n": " ", "\r": " ",
}  # fmt: skip
LATEX_UNITS = {
    "Mdot_Edd": r"$\dot M_{\rm Edd}$", "L_Edd": r"$L_{\rm Edd}$", "GM/c^2": "$GM/c^2$",
    "GM/c^3": "$GM/c^3$", "c": "$c$", "solMass": r"$M_\odot$",
}  # fmt: skip
LATEX_MARKS = {wording.TOO_SHORT: r"\ast", wording.BEYOND: r"\dagger", wording.LIMIT: r"\uparrow"}
NUMBER = re.compile(r"(-?[\d.]+)(?:e([-+]\d+))?")


class Cell(NamedTuple):
    """For people to read."""

    text: str
    marks: str


class Sheet(NamedTuple):
    """The columns that people read."""

    columns: Mapping[str, list[Cell]]
    units: Mapping[str, str]
    notes: Sequence[str]

    def rows(self) -> list[list[str]]:
        """Of plain text, with the names and the units first."""
        cells = zip(*self.columns.values(), strict=True)
        rows = [[f"{text} {marks}".strip() for text, marks in row] for row in cells]
        return [list(self.columns), [self.units.get(name, "") for name in self.columns], *rows]

    @property
    def marks(self) -> str:
        """Those of all cells."""
        return "".join(cell.marks for cells in self.columns.values() for cell in cells)

    def footnotes(self) -> list[str]:
        """What the marks mean, and the notes."""
        return [*wording.footnotes(self.marks), *self.notes]


def _lines(rows: Iterable[Sequence[Any]], **dialect: Any) -> str:
    stream = io.StringIO()
    comma_separated.writer(stream, **dialect).writerows(rows)
    return stream.getvalue()


def _rows(columns: Columns) -> Iterable[tuple[Any, ...]]:
    return zip(*(values.tolist() for values in columns.values()), strict=True)


def _yaml(record: Any) -> str:
    """As JSON, which is YAML but for how it escapes a character beyond 16 bits."""
    text = json.dumps(record, ensure_ascii=False)
    return "".join(each if each < "\x7f" else f"\\U{ord(each):08x}" for each in text)


def ecsv(columns: Columns, units: Mapping[str, str], notes: Sequence[str]) -> str:
    """As astropy's APE 6 has it."""
    kinds = [
        {"name": name, "datatype": DATATYPES[values.dtype.kind]}
        | ({"unit": units[name]} if units.get(name) else {})
        for name, values in columns.items()
    ]
    meta = {"format": FORMAT, "format_version": FORMAT_VERSION, "koral_version": __version__}
    head = [
        "%ECSV 1.0", "---", f"meta: {_yaml(meta | {'notes': list(notes)})}", "datatype:",
        *(f"- {_yaml(kind)}" for kind in kinds),
    ]  # fmt: skip
    quoted = comma_separated.QUOTE_NONNUMERIC  # or a row that starts with # would be a comment
    body = _lines(
        [list(columns), *_rows(columns)], delimiter=" ", lineterminator="\n", quoting=quoted
    )
    return "".join(f"# {line}\n" for line in head) + body


def csv(columns: Columns, units: Mapping[str, str]) -> str:
    """With units in the headings, and the format in the last column."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" + value if value.startswith(FORMULA) else value
        return "" if value != value else value

    head = [f"{name} [{units[name]}]" if units.get(name) else name for name in columns]
    rows = [[*head, "format"], *([*row, f"{FORMAT} {FORMAT_VERSION}"] for row in _rows(columns))]
    return _lines([list(map(cell, row)) for row in rows])


def _as_text(text: str) -> str:
    return "".join(IN_LATEX.get(each, each) for each in text)


def _latex_cell(cell: Cell) -> str:
    numbers = [NUMBER.fullmatch(part) for part in cell.text.split(" ± ")]
    if not all(numbers):
        return "--" if cell.text == "-" else _as_text(cell.text)
    parts = [x[1] + (rf" \times 10^{{{int(x[2])}}}" if x[2] else "") for x in numbers if x]
    marks = "".join(map(LATEX_MARKS.__getitem__, cell.marks))
    return "$" + r" \pm ".join(parts) + (f"{{}}^{{{marks}}}" if marks else "") + "$"


def latex(sheet: Sheet) -> str:
    """A tabular and its notes, which need no package."""
    units = [sheet.units.get(name, "") for name in sheet.columns]
    head = [
        [_as_text(name.replace("_", " ")) for name in sheet.columns],
        [LATEX_UNITS.get(unit) or _as_text(unit) for unit in units],
    ]
    body = [list(map(_latex_cell, row)) for row in zip(*sheet.columns.values(), strict=True)]
    notes = [
        f"$^{{{LATEX_MARKS[mark]}}}$ {words}"
        for mark, words in wording.MARKS.items()
        if mark in sheet.marks
    ]
    lines = [
        f"% {FORMAT}, format version {FORMAT_VERSION}, from koral {__version__}",
        rf"\begin{{tabular}}{{{'l' * len(sheet.columns)}}}",
        *(
            line
            for rows in (head, body)
            for line in (r"\hline", *(" & ".join(row) + r" \\" for row in rows))
        ),
        r"\hline",
        r"\end{tabular}",
        *(rf"\par{{\footnotesize {note}}}" for note in (*notes, *map(_as_text, sheet.notes))),
    ]
    return "\n".join(lines) + "\n"
