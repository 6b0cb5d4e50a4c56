"""An `opacity` that names files, whose tables the run's one composition chooses."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from koral import _checks
from koral.composition import Composition
from koral.errors import ArgumentError
from koral.opacity.processes import SETS, FreeFree, KleinNishina, SolarFit, Synchrotron
from koral.opacity.tables import OpacityTable

NAMED: dict[str, type] = {
    "free_free": FreeFree,
    "solar_fit": SolarFit,
    "synchrotron": Synchrotron,
    "klein_nishina": KleinNishina,
}
NAMES = (*SETS, *NAMED)


def is_file(item: Any) -> bool:
    """Whether this part of an `opacity` stands for a file, and not for a process or a set."""
    return isinstance(item, os.PathLike) or (isinstance(item, str) and item not in NAMES)


def with_tables(opacity: Any, fractions: Mapping[str, float]) -> Any:
    """With one table for all files, and a process for each name. `fractions` are X and Z."""

    def parts_of(item: Any) -> tuple[Any, ...]:
        if is_file(item):
            if not Path(item).expanduser().exists():
                guess = _checks.suggestion(Path(item).name, NAMES).removesuffix(".")
                raise ArgumentError(
                    f"opacity names no process, and there is no opacity file {item}. {guess}, or "
                    "give the path of a table."
                )
            return (
                OpacityTable._read(_checks.path("opacity", item), dict(fractions), is_chosen=True),
            )
        if isinstance(item, str):
            return SETS.get(item) or (NAMED[item](),)
        return (item,)

    if isinstance(opacity, str) and opacity in SETS:  # a set's name implies more than its processes
        return opacity
    items = opacity if isinstance(opacity, list | tuple) else [opacity]
    tables = [parts_of(item)[0] for item in items if is_file(item)]
    others = [part for item in items if not is_file(item) for part in parts_of(item)]
    return (functools.reduce(OpacityTable.joined, tables), *others) if tables else tuple(others)


def completed(fractions: Mapping[str, float], opacity: Any) -> Composition:
    """Of these fractions, and for any other that of the table in `opacity`, or else the Sun's."""
    items = opacity if isinstance(opacity, tuple) else ()
    stated = [each.composition for each in items if isinstance(each, OpacityTable)]
    return Composition(**vars(next(filter(None, stated), Composition())) | dict(fractions))
