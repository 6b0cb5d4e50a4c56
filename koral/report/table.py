"""Table: the numbers of several runs, with their errors, units and verdicts."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from koral import _checks
from koral.errors import ArgumentError
from koral.output import disk
from koral.output.folder import Folder
from koral.report import table_files, wording
from koral.report.numbers import HEADLINES

if TYPE_CHECKING:
    from koral.plotting.figure import Figure

COMPANIONS = ("error", *wording.FLAGS)  # each measured number has these columns


class Table(Mapping[str, npt.NDArray[Any]]):
    """A row for each run, and columns by name, as in `table["luminosity"]`.

    Each measured NAME comes with NAME_error, NAME_too_short, NAME_beyond_equilibrium and
    NAME_lower_limit. A value that does not exist is NaN. Printing shows the main columns, and
    `pandas.DataFrame(dict(table))` has them all.

    units: of each column that has one.
    varied: the columns of the arguments that a survey has varied.
    notes: what to know of single runs, such as the cause of a failure.
    """

    def __init__(
        self,
        columns: Mapping[str, npt.ArrayLike],
        units: Mapping[str, str],
        varied: Sequence[str] = (),
        notes: Sequence[str] = (),
        shown: Sequence[str] | None = None,
    ) -> None:
        self._columns = {name: np.asarray(values) for name, values in columns.items()}
        self.units, self.varied, self.notes = dict(units), tuple(varied), tuple(notes)
        usual = [*self._labels, *HEADLINES, "verdict"]
        self._shown = [name for name in shown or usual if name in self._columns]

    def __getitem__(self, name: str) -> npt.NDArray[Any]:
        if name not in self._columns:
            raise KeyError(f"The table has no {name!r}. {_checks.suggestion(name, self._names)}")
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    @property
    def _labels(self) -> list[str]:
        """The columns that tell the rows apart."""
        values = {str(row) for row in zip(*(self[name] for name in self.varied), strict=True)}
        return [*["run"] * (len(values) < len(self["run"])), *self.varied]

    def _is_measured(self, name: str) -> bool:
        return f"{name}_error" in self._columns

    def _group(self, name: str) -> list[str]:
        return [name, *(f"{name}_{each}" for each in COMPANIONS if self._is_measured(name))]

    @property
    def _names(self) -> list[str]:
        companions = {each for name in self._columns for each in self._group(name)[1:]}
        return [name for name in self._columns if name not in companions]

    def select(self, names: Iterable[str]) -> "Table":
        """A table with only these columns and their errors, between the runs and their verdicts."""
        names = [names] if isinstance(names, str) else names
        chosen = [_checks.choice("A column", name, self._names) for name in names]
        shown = list(dict.fromkeys([*self._labels, *chosen, "verdict"]))
        kept = [each for name in ("run", *shown) for each in self._group(name)]
        units = {name: unit for name, unit in self.units.items() if name in kept}
        return Table({name: self[name] for name in kept}, units, self.varied, self.notes, shown)

    def _cells(self, name: str) -> list[table_files.Cell]:
        if not self._is_measured(name):
            return [table_files.Cell(_in_words(value), "") for value in self[name].tolist()]
        rows = zip(*(self[each].tolist() for each in self._group(name)), strict=True)
        return [
            table_files.Cell(wording.with_error(value, error), wording.marks(*flags))
            for value, error, *flags in rows
        ]

    def _sheet(self) -> table_files.Sheet:
        columns = {name: self._cells(name) for name in self._shown}
        return table_files.Sheet(columns, self.units, self.notes)

    def write(self, output: str | os.PathLike[str]) -> Path:
        """Write the table as .ecsv, .csv or .tex, and return the file's path.

        LaTeX gets the columns that printing shows, and the other two get all.
        """
        path = checked_path(output)
        if (suffix := path.suffix.lower()) == ".tex":
            text = table_files.latex(self._sheet())
        elif suffix == ".csv":
            text = table_files.csv(self._columns, self.units)
        else:
            text = table_files.ecsv(self._columns, self.units, self.notes)
        disk.write_together({path: text.encode(errors="replace")})
        return path

    def plot(self, x: str, y: str, output: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw one column against another, with error bars, and return the figure.

        A line joins the runs that differ only in what is along x. Open symbols are runs that are
        not sound and resolved, dotted bars the errors of runs that are too short for one, and
        triangles lower limits.

        output: a file to write, such as "efficiency.pdf".
        """
        from koral.report.scatter import scatter  # Matplotlib is slow to import

        x, y = (_checks.choice(axis, name, self._names) for axis, name in (("x", x), ("y", y)))
        if self[y].dtype.kind not in "iuf":
            raise ArgumentError(f"y must be a column of numbers, and {y!r} is none.")
        figure = scatter(self._columns, self.units, self.varied, x, y)
        if output is not None:
            figure.write(_checks.path("output", output), dpi=150)
        return figure

    def __repr__(self) -> str:
        sheet = self._sheet()
        return "\n".join([*wording.aligned(sheet.rows()), *sheet.footnotes()])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def checked_path(output: str | os.PathLike[str]) -> Path:
    """One to which a table can be written."""
    path = _checks.path("output", output)
    _checks.choice("The suffix of output", path.suffix.lower(), (".ecsv", ".csv", ".tex"))
    if path.is_dir():
        raise IsADirectoryError(f"output: {path} is a folder. Name a file.")
    Folder(path.parent).check_writable()
    return path


def _in_words(value: Any) -> str:
    if isinstance(value, float):
        return "-" if np.isnan(value) else f"{value:.5g}"
    return str(value)
