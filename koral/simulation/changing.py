"""Says how a run's settings have changed: in words for its history, and as data to repeat it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from koral.errors import warn
from koral.output import Output
from koral.output.changes import differ, differences, differing_fields, fields_of, in_words
from koral.output.course import Course
from koral.output.options import CADENCES
from koral.output.records import Record, functions_in, to_record
from koral.parallel import world
from koral.settings import Settings
from koral.settings.choices import CHOICES, CLASSES, amended, with_choices

Difference = tuple[str, Any, Any]  # a setting, and its values before and after


def cadences(output: Output | None) -> dict[str, float | None]:
    """They cut steps short, and so bear on the last bits of a result."""
    return {name: getattr(output, name, None) for name in CADENCES}


def all_differences(
    before: Settings, after: Settings, functions: Sequence[str] = ()
) -> Iterator[Difference]:
    """`functions` are the settings, such as "boundaries.x", whose function gives other values."""
    for name in CHOICES:
        old, new = getattr(before, name), getattr(after, name)
        found = list(differences(name, old, new))
        yield from found
        for setting in functions:
            owner, field = setting.split(".")
            if owner == name and setting not in [each[0] for each in found]:
                words = (in_words(fields_of(each)[field]) for each in (old, new))
                yield setting, next(words), f"{next(words)}, which gives other values"


def as_turn(before: Settings, after: Settings) -> Record:
    """What to give `with_choices` to get from the one to the other, as a record."""
    turn: dict[str, Any] = {}
    for name in CHOICES:
        old, new = getattr(before, name), getattr(after, name)
        if isinstance(new, tuple):
            turn |= {name: new} if differ(old, new) else {}
        elif new is None or old is None:
            if new is not old:
                turn[name] = False if new is None else fields_of(new)
        elif fields := differing_fields(old, new):
            drags_others = name in CLASSES and differing_fields(amended(name, old, fields), new)
            turn[name] = fields_of(new) if drags_others else fields
    return dict(to_record(turn))


def note_turn(course: Course, time: float, turn: Record, functions: Sequence[str] = ()) -> None:
    """A function that comes in with it can be named, but not stored."""
    unstored = list(functions)
    if functions_in(turn.get("sources")):
        unstored.append("sources")
        del turn["sources"]
    for name, fields in turn.items():
        if not isinstance(fields, dict):
            continue
        for field in [field for field, value in fields.items() if functions_in(value)]:
            unstored.append(f"{name}.{field}")
            del fields[field]
    course.unstored += [
        f"{name} from t = {time:.9g} on, a function" for name in sorted({*unstored})
    ]
    course.turned(time, turn)


def warn_of_reversals(course: Course, given: Mapping[str, Any]) -> None:
    """Where what the user has just given will be changed again by the set-up."""
    for turn in course.ahead if world().is_root else ():
        for name in turn.keys() & given.keys() - {"time"}:
            planned, own = turn[name], given[name]
            are_fields = isinstance(planned, Mapping) and isinstance(own, Mapping)
            if own is not None and (not are_fields or planned.keys() & own.keys()):
                warn(
                    f"What you gave for {name} lasts only until t = {turn['time']:.9g}, when the "
                    "set-up's [[changes]] change it again."
                )


def after_turn(
    settings: Settings, output: Output | None, turn: Mapping[str, Any]
) -> tuple[Settings, Output | None]:
    """A turn has choices by their names, and cadences under "output"."""
    return with_choices(settings, turn), output and replace(output, **turn.get("output", {}))
