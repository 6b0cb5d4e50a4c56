"""From what a survey varies to its runs: their folders, and the checks before any starts."""

import hashlib
import itertools
import json
import re
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from koral.errors import ArgumentError, ArgumentTypeError, warn
from koral.output.folder import Folder
from koral.output.points import Point, has_reached, points_in, time_reached
from koral.output.records import Record
from koral.setups.spelling import OTHER_NAMES
from koral.simulation.costs import Costs, costs_of
from koral.surveys.recipes import Recipe, plain

LONGEST_WORD = 24
WAY_OUT = "Give the same as before, vary what differs too, or choose another folder."


class Planned(NamedTuple):
    """One run."""

    folder: Path
    point: Point
    recipe: Recipe


def combinations(vary: Any) -> list[dict[str, Any]]:
    """Of each name's values with all the others'. The last name changes fastest."""
    if not (isinstance(vary, Mapping) and vary and all(isinstance(name, str) for name in vary)):
        raise ArgumentTypeError(
            f"vary must be a dict of lists, such as {{'spin': [0, 0.9]}}, not {vary!r}."
        )
    lists = {}
    for name, values in vary.items():
        if isinstance(values, str | Mapping | set) or not isinstance(values, Iterable):
            raise ArgumentTypeError(f"vary[{name!r}] must be a list of values, not {values!r}.")
        lists[name] = [each.tolist() if hasattr(each, "tolist") else each for each in values]
        if not lists[name]:
            raise ArgumentError(f"vary[{name!r}] has no values; give at least one.")
    return [dict(zip(lists, each, strict=True)) for each in itertools.product(*lists.values())]


def _word(value: Any) -> str:
    """For a folder's name. What would not do there is given by a checksum."""
    if isinstance(value, list) and value:
        word = "x".join(map(_word, value))
    else:
        word = repr(float(value)).removesuffix(".0") if type(value) in (int, float) else str(value)
    if re.fullmatch(rf"[\w.+-]{{1,{LONGEST_WORD}}}", word, re.ASCII):
        return word
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:8]


def _name(varied: Record) -> str:
    return "_".join(f"{_word(name)}={_word(value)}" for name, value in varied.items())


def planned(
    folder: Path,
    vary: Any,
    recipe_for: Callable[[dict[str, Any]], Recipe],
    until: float | Callable[[Any], float],
) -> list[Planned]:
    """A point that the folder has already keeps its place, whatever was varied then.

    `until` may be a function of each recipe.
    """
    Folder(folder).check_writable()
    if Folder(folder).results():
        raise ArgumentError(f"folder: {folder} holds a single run. Choose another for the survey.")
    known, runs = points_in(folder), list[Planned]()
    for values in combinations(vary):
        recipe, varied = recipe_for(values), plain(values)
        with _named(varied):
            point = recipe.identity().point(varied, until(recipe) if callable(until) else until)
        places = [place for place, old in known.items() if _is_same(old, point)]
        place = places[0] if places else folder / _name(varied)
        if any(place == run.folder or _is_same(run.point, point) for run in runs):
            raise ArgumentError(
                f"vary gives the run {_name(varied)} twice, or values that no file can tell apart, "
                "such as functions. Give each once, or vary a word that your own problem looks up."
            )
        check_free(place, point)
        runs.append(Planned(place, point, recipe))
    _check_alike(known, runs[0].point)
    return runs


def _flat(arguments: Record) -> Record:
    """With "scheme.courant" for a field in a dict."""
    flat: Record = {}
    for name, value in arguments.items():
        is_table = isinstance(value, dict) and "kind" not in value
        flat |= {f"{name}.{key}": x for key, x in value.items()} if is_table else {name: value}
    return flat


def _differences(one: Point, other: Point, varied: Collection[str] = ()) -> list[str]:
    if one.problem != other.problem:
        return ["problem"]
    first, second = _flat(one.arguments), _flat(other.arguments)
    return [
        name
        for name in sorted(first.keys() | second.keys())
        if first.get(name) != second.get(name) and {name, name.partition(".")[0]}.isdisjoint(varied)
    ]


def _check_alike(known: Mapping[Path, Point], point: Point) -> None:
    """Or the folder's table would mix runs that differ in what none of its columns shows."""
    varied = {
        OTHER_NAMES.get(name, name) for each in (point, *known.values()) for name in each.varied
    }
    for place, old in known.items():
        if (names := _differences(old, point, {*varied, *point.varied})) and Folder(
            place
        ).results():
            raise ArgumentError(
                f"{place} holds a run that differs in {', '.join(names)}. {WAY_OUT}"
            )


def _is_same(one: Point, other: Point) -> bool:
    return (one.problem, one.arguments) == (other.problem, other.arguments)


def check_free(place: Path, point: Point) -> None:
    """Refuse a folder that holds another run."""
    old = Point.read(place)
    if not Folder(place).results() or (old and _is_same(old, point)):
        return
    why = f"differs in {', '.join(_differences(old, point))}" if old else "is no survey's"
    raise ArgumentError(f"{place} holds a run that {why}. {WAY_OUT}")


@contextmanager
def _named(varied: Record) -> Iterator[None]:
    """An error says at which point it arose."""
    point = ", ".join(f"{name} = {value}" for name, value in varied.items())
    try:
        yield
    except (ArgumentError, ArgumentTypeError) as error:
        kind = ArgumentTypeError if isinstance(error, TypeError) else ArgumentError
        raise kind(f"With {point}: {error} No run has been started.") from None
    except Exception as error:
        error.add_note(f"That was with {point}. No run has been started.")
        raise


def checked(runs: Sequence[Planned], threads: int, with_costs: bool) -> dict[str, Costs]:
    """Build each unfinished run once, without writing. Returns what is left to do, if asked."""
    costs = {}
    with warnings.catch_warnings(record=True) as caught, tempfile.TemporaryDirectory() as nowhere:
        warnings.simplefilter("always")
        for place, point, recipe in runs:
            if has_reached(place, point.until):
                continue
            with _named(point.varied):
                simulation = recipe.simulation(Path(nowhere), threads)
                if point.until <= simulation.time:
                    raise ArgumentError(f"until must be after the start, t = {simulation.time:g}.")
            if with_costs:
                behind = (time_reached(place) or simulation.time) - simulation.time
                costs[place.name] = costs_of(simulation, point.until - behind)
    for message, kind in dict.fromkeys((str(each.message), each.category) for each in caught):
        warn(message, kind)
    return costs
