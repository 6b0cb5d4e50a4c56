"""Athena++'s tables: a folder of files with bare numbers, which only their names tell apart."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from koral.errors import FileFormatError, warn
from koral.settings.tables.sheet import Content, Sheet
from koral.settings.tables.text import Line, check_axis, check_whole, read_lines

NAMES = "aveopacity.txt, PlanckOpacity.txt, logT.txt and logRhoT.txt"


def recognises(lines: Sequence[Line]) -> bool:
    """Whether it is such a file."""
    return all(line.is_numeric for line in lines[:3])


def _named(folder: Path, start: str) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.name.lower().startswith(start))


def read(path: Path) -> Content:
    """The folder's two means. A table that `path` names stands for its own."""
    folder = path if path.is_dir() else path.parent
    files = {mean: _named(folder, mean) for mean in ("aveopacity", "planck")}
    if path.is_file() and not path.name.lower().startswith(("logt", "logrho")):
        files["planck" if "planck" in path.name.lower() else "aveopacity"] = [path]
    if not any(files.values()):
        raise FileFormatError(f"{folder} has no table of Athena++, whose files are {NAMES}.")
    for mean, paths in files.items():
        if len(paths) > 1 and path.is_dir():
            raise FileFormatError(f"{folder} has several tables {mean}*. Name the file to read.")
    rosseland, planck = (
        _sheet(paths[0], mean == "planck") if len(paths) == 1 else None
        for mean, paths in files.items()
    )
    return Content(rosseland, planck)


def _sheet(path: Path, is_planck: bool) -> Sheet:
    lines = read_lines(path)
    check_whole(lines[-1])
    columns = max(len(line.words) for line in lines[:3])
    values = np.array([line.numbers(columns) for line in lines])
    temperatures = _axis(lines, "logT", len(lines), "rows", is_planck)
    ratios = _axis(lines, "logRhoT", columns, "columns", is_planck)
    if (values < 0).any():
        raise lines[int((values < 0).any(axis=1).argmax())].error(
            "an opacity is negative, but Athena++'s tables hold no logarithms"
        )
    sheet = Sheet.of(temperatures, ratios, True, np.log10(np.where(values > 0, values, np.nan)))
    hottest = sheet.array[-1]
    if is_planck and np.ptp(hottest) == 0 and 0.1 < (sheet.array == hottest[0]).mean() < 0.9:
        warn(
            f"{path} is padded with {values[-1, 0]:g} in hot gas, far above the truth. A run will "
            "continue the table's other values there instead."
        )
        return replace(sheet, padding=float(hottest[0]))
    return sheet


def _axis(table: Sequence[Line], name: str, count: int, what: str, is_planck: bool) -> list[float]:
    """Planck means may have axes of their own."""
    paths = _named(table[0].path.parent, name.lower())
    own = [path for path in paths if ("planck" in path.name.lower()) == is_planck]
    sizes = []
    for path in own or paths:
        lines = read_lines(path)
        check_whole(lines[-1], lines[-2] if len(lines) > 1 else None)
        places = [(line, value) for line in lines for value in line.numbers()]
        if len(places) == count:
            values = [value for _, value in places]
            check_axis(values, [line for line, _ in places], name)
            return values
        sizes.append(f"{path.name} has {len(places)} values, up to line {lines[-1].number}")
    if not sizes:
        raise table[0].error(
            f"bare numbers are taken for a table of Athena++, but {name}.txt is not beside them"
        )
    raise table[-1].error(
        f"the table has {count} {what}, but {' and '.join(sizes)}, so one of them is cut off"
    )
