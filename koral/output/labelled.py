"""A run's snapshots, averages or history as a Dataset of xarray."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from koral import _checks
from koral._types import Array
from koral._version import __version__
from koral.errors import ArgumentError
from koral.grid import Grid
from koral.output.cadence import same_time
from koral.state.catalogue import UNITS, catalogue

Variable = tuple[Sequence[str], Array, dict[str, str]]  # its dimensions, values and attributes
Contents = tuple[dict[str, Variable], dict[str, Any]]  # variables and coordinates
TIME, LENGTH = {"units": "GM/c^3"}, {"units": "GM/c^2"}


def dataset(
    run: Any, of: str, fields: Sequence[str] | None, start: float, end: float, units: str | None
) -> Any:
    """As `Run.to_xarray` says."""
    try:
        import xarray
    except ImportError:
        raise ImportError(
            'This needs xarray: run `pip install ".[xarray]"` in the clone.'
        ) from None
    of = _checks.choice("of", of, ["snapshots", "averages", "history"])
    start = start if start == -np.inf else _checks.number("start", start)
    end = _checks.number("end", end, infinite=True)
    if of == "snapshots":
        variables, coordinates = _snapshots(run, fields, _within(run.times, start, end), units)
    elif units not in (None, "code"):
        raise ArgumentError(f"units: the {of} are given in code units only. Leave it out.")
    elif of == "averages":
        variables, coordinates = _averages(run.windows(start, end), fields)
    else:
        variables, coordinates = _history(run.history, fields, start, end)
    about = {"koral_version": __version__, "settings": json.dumps(run.settings)}
    return xarray.Dataset(variables, coordinates, about | {"verdict": str(run.verdict)})


def _within(times: Array, start: float, end: float) -> list[int]:
    found = [
        place
        for place, time in enumerate(times)
        if start <= time <= end or same_time(time, start) or same_time(time, end)
    ]
    if not found:
        raise ArgumentError(f"The run has nothing from start = {start:g} to end = {end:g}.")
    return found


def _chosen(fields: Sequence[str] | None, known: Iterable[str]) -> list[str]:
    known = list(known)
    names = known if fields is None else [fields] if isinstance(fields, str) else fields
    return [_checks.choice("A field", name, known) for name in names]


def _axes(grid: Grid, count: int) -> dict[str, Any]:
    units = {"theta": {"units": "rad"}, "phi": {"units": "rad"}}
    return {
        name: (name, axis.map.to_user(axis.code_centres()), units.get(name, LENGTH))
        for name, axis in zip(grid.names[:count], grid.axes, strict=False)
    }


def _fill(series: dict[str, Array], name: str, place: int, count: int, values: Array) -> None:
    """A field that a change of settings has added or dropped is NaN at the other times."""
    if name not in series:
        series[name] = np.full((count, *values.shape), np.nan)
    series[name][place] = values


def _snapshots(
    run: Any, fields: Sequence[str] | None, places: list[int], units: str | None
) -> Contents:
    last = run.snapshots[places[-1]]
    system = _checks.choice("units", units or ("cgs" if last.units else "code"), ["cgs", "code"])
    if system == "cgs" and not last.units:
        raise ArgumentError('units="cgs" needs a run with a physical scale. Use "code".')
    known, series = catalogue(last), dict[str, Array]()
    names = _chosen(fields, known)
    for row, place in enumerate(places):
        entries = catalogue(run.snapshots[place])
        for name in filter(entries.__contains__, names):
            _fill(series, name, row, len(places), entries[name].read())
    variables: dict[str, Variable] = {}
    for name, values in series.items():
        kind, _, is_vector = known[name]
        values *= last.units.size(kind) if kind and system == "cgs" else 1
        unit = UNITS[kind][system == "cgs"] if kind else "1"
        variables[name] = (
            ["time", *["component"] * is_vector, *last.grid.names],
            values,
            {"units": unit},
        )
    coordinates = {"time": ("time", run.times[places], TIME)} | _axes(last.grid, 3)
    return variables, coordinates | {"component": list(last.grid.spacetime.coordinates)}


def _averages(windows: Sequence[Any], fields: Sequence[str] | None) -> Contents:
    if not windows:
        raise ArgumentError("No whole window of averages lies between start and end.")
    last, series, spans = windows[-1], dict[str, Array](), []
    names, axes = _chosen(fields, last.quantities), [x for x in last.grid.names if x != "phi"]
    for row, window in enumerate(windows):
        spans.append((window.start, window.end))
        for name in filter(window.quantities.__contains__, names):
            _fill(series, name, row, len(windows), window[name])
    variables: dict[str, Variable] = {}
    for name, values in series.items():
        leading = values.shape[1 : values.ndim - len(axes)]
        usual = {(3,): ["component"], (4,): ["mu"]}.get(leading)
        own = usual or [f"{name}_{i}" for i in range(len(leading))]
        variables[name] = (["time", *own, *axes], values, {"units": "code"})
    start, end = np.transpose(spans)
    times = {"time": (start + end) / 2, "start": start, "end": end}
    directions = list(last.grid.spacetime.coordinates)
    coordinates = {name: ("time", values, TIME) for name, values in times.items()}
    return variables, coordinates | _axes(last.grid, len(axes)) | {
        "component": directions,
        "mu": ["t", *directions],
    }


def _history(
    history: Mapping[str, Array], fields: Sequence[str] | None, start: float, end: float
) -> Contents:
    rows = _within(history["time"], start, end)
    names = _chosen(fields, (name for name in history if name != "time"))
    variables: dict[str, Variable] = {
        x: (["time"], history[x][rows], {"units": "code"}) for x in names
    }
    return variables, {"time": ("time", history["time"][rows], TIME)}
