"""Athena++'s tables: a folder of files with bare numbers, which only their names tell apart."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from koral.errors import FileFormatError, warn
from koral.opacity.tables import edges
from koral.opacity.tables.sheet import Content, Sheet
from koral.opacity.tables.text import Line, check_axis, check_whole, read_lines, uncommented

NAMES = ("aveopacity.txt", "PlanckOpacity.txt", "logT.txt", "logRhoT.txt")
BACKUP = re.compile(r"(~|\.(bak|backup|bk|old|orig|save|sw[op]|tmp|part)\d*|\.txt\.\d+)$", re.I)
NO_TABLE = re.compile(r"(\.(png|jpg|pdf|svg|eps|py|ipynb|np[yz]|md|log|csv|zip)|:.*)$", re.I)


def _numbers(lines: Sequence[Line]) -> Sequence[Line]:
    """Without the titles above them and the notes below."""
    lines = uncommented(lines)
    kept = [index for index, line in enumerate(lines) if not line.is_prose]
    return lines[kept[0] : kept[-1] + 1] if kept else []


def recognises(lines: Sequence[Line]) -> bool:
    """Whether it is such a file."""
    first = _numbers(lines)[:3]
    return bool(first) and all(line.is_numeric for line in first)


def _read_numbers(path: Path) -> Sequence[Line]:
    lines = read_lines(path)
    if numbers := _numbers(lines):
        return numbers
    raise lines[0].error("a file of Athena++ holds rows of numbers, but this has none")


def _named(folder: Path, start: str) -> list[Path]:
    """Backups count only if there is nothing else."""
    paths = sorted(
        path
        for path in folder.iterdir()
        if path.name.lower().startswith(start) and not (path.is_dir() or NO_TABLE.search(path.name))
    )
    return [path for path in paths if not BACKUP.search(path.name)] or paths


def has_axes(path: Path) -> bool:
    """Whether they lie beside this file."""
    return all(_named(path.parent, start) for start in ("logt", "logrhot"))


def _tag(path: Path) -> str:
    """What sets it apart from the usual name, such as _z0.02."""
    return re.sub(r"aveopacity|planckopacity|_?planck|logrhot|logt|\.txt", "", path.name.lower())


def _chosen(paths: Sequence[Path], partner: Path | None) -> Path:
    """The only one, or the one that is named like `partner`."""
    alike = [path for path in paths if partner and _tag(path) == _tag(partner)]
    names = " and ".join(path.name for path in paths)
    if len(paths) > 1 and len(alike) != 1:
        raise FileFormatError(
            f"{paths[0].parent} has several files for one purpose: {names}. "
            f"{'Move' if partner else 'Name the file to read, or move'} the others away."
        )
    (chosen,) = alike or paths
    if BACKUP.search(chosen.name) or (len(paths) > 1 and not _tag(chosen)):
        warn(f"{chosen.parent} has {names}. {chosen.name} is taken; leave only the one you mean.")
    return chosen


def read(path: Path) -> Content:
    """The folder's two means. A table that `path` names stands for its own."""
    folder = path if path.is_dir() else path.parent
    is_table = path.is_file() and not path.name.lower().startswith(("logt", "logrho"))
    named = path if is_table else None
    sheets = {}
    if named:
        is_planck = "planck" in named.name.lower()
        sheets[is_planck] = _sheet(named, is_planck)
    for is_planck, start in ((False, "aveopacity"), (True, "planck")):
        if is_planck not in sheets and (paths := _named(folder, start)):
            sheets[is_planck] = _sheet(_chosen(paths, named), is_planck)
    if not sheets:
        raise FileFormatError(
            f"{folder} has no table of Athena++, whose files are {', '.join(NAMES)}. For any "
            "other format, name the file."
        )
    return Content(sheets.get(False), sheets.get(True))


def _sheet(path: Path, is_planck: bool) -> Sheet:
    lines = _read_numbers(path)
    check_whole(lines[-1])
    columns = max(len(line.words) for line in lines[:3])
    temperatures = _axis(lines, "logT", len(lines), "rows", is_planck)
    values = np.array([line.numbers(columns) for line in lines])
    ratios = _axis(lines, "logRhoT", columns, "columns", is_planck)
    if (values < 0).any():
        raise lines[int((values < 0).any(axis=1).argmax())].error(
            "an opacity is negative, but Athena++'s tables hold no logarithms"
        )
    sheet = Sheet.of(temperatures, ratios, True, np.log10(np.where(values > 0, values, np.nan)))
    return _without_filling(sheet, path) if is_planck else sheet


def _without_filling(sheet: Sheet, path: Path) -> Sheet:
    hottest, faults = sheet.array[-1], []
    if np.ptp(hottest) == 0 and 0.1 < (sheet.array == hottest[0]).mean() < 0.9:
        sheet = replace(sheet, padding=float(hottest[0]))
        faults.append(f"is padded with {10 ** hottest[0]:g} in hot gas")
    if spans := edges.spans(sheet):
        sheet = replace(sheet, spans=spans)
        faults.append("repeats the edges of its data")
    if faults and (is_data := np.isfinite(sheet.data)).any():
        density, kelvin = 10 ** sheet.log_densities[is_data], 10 ** sheet.dense_edge[0][-1]
        warn(
            f"{path} {' and '.join(faults)}. A run takes only the values from {density.min():.0e} "
            f"to {density.max():.0e} g/cm^3 and up to {kelvin:.2g} K, and continues those. For "
            "other gas take the Planck mean from TOPS, with table.with_planck(other)."
        )
    return sheet


def _axis(table: Sequence[Line], name: str, count: int, what: str, is_planck: bool) -> list[float]:
    """Planck means may have axes of their own."""
    paths = _named(table[0].path.parent, name.lower())
    own = [path for path in paths if ("planck" in path.name.lower()) == is_planck]
    fitting, sizes = {}, []
    for path in own or paths:
        lines = _read_numbers(path)
        check_whole(lines[-1], lines[-2] if len(lines) > 1 else None)
        places = [(line, value) for line in lines for value in line.numbers()]
        sizes.append(f"{path.name} has {len(places)} values, up to line {lines[-1].number}")
        if len(places) == count:
            fitting[path] = [value for _, value in places]
            check_axis(fitting[path], [line for line, _ in places], name)
    if fitting:
        agree = len(set(map(tuple, fitting.values()))) == 1
        return fitting[_chosen(list(fitting)[: 1 if agree else None], table[0].path)]
    if not sizes:
        raise table[0].error(
            f"bare numbers are taken for a table of Athena++, but {name}.txt is not beside them. "
            "If they are a list of points, put a heading such as 'rho T kappa' above them"
        )
    raise table[-1].error(
        f"the table has {count} {what}, but {' and '.join(sizes)}, so one of them is cut off"
    )
