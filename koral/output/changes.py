"""Change: a setting that was given another value in the course of a run."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from koral.output.records import to_record, without_function_names


class Change(NamedTuple):
    """A change of one setting: from `time` and `step` on, it is `after` instead of `before`.

    setting: such as "floors.lorentz", "boundaries.r" or "dynamo".
    before, after: numbers, flags and None as they are, and anything else in words.
    """

    time: float
    step: int
    setting: str
    before: Any
    after: Any

    def __str__(self) -> str:
        before, after = ("none" if value is None else value for value in (self.before, self.after))
        return f"At t = {self.time:.9g}, {self.setting} was changed from {before} to {after}."


def in_words(value: Any) -> Any:
    """For a `Change`."""
    if value is None or isinstance(value, str | bool | int):
        return value
    if isinstance(value, float):
        return value if abs(value) < float("inf") else str(value)  # JSON has no infinity
    if isinstance(value, tuple):
        return f"({', '.join(str(in_words(item)) for item in value)})"
    if function := getattr(value, "function", None if dataclasses.is_dataclass(value) else value):
        return f"the function {getattr(function, '__name__', type(function).__name__)}"
    return repr(value)


def fields_of(setting: Any) -> dict[str, Any]:
    """Of a settings class, or the boundaries by axis."""
    if isinstance(setting, Mapping):
        return dict(setting)
    return {field.name: getattr(setting, field.name) for field in dataclasses.fields(setting)}


def differ(before: Any, after: Any) -> bool:
    """A function counts as the same as any other."""
    return bool(
        without_function_names(to_record(before)) != without_function_names(to_record(after))
    )


def differing_fields(before: Any, after: Any) -> dict[str, Any]:
    """With their new values."""
    old = fields_of(before)
    return {field: value for field, value in fields_of(after).items() if differ(old[field], value)}


def differences(name: str, before: Any, after: Any) -> Iterator[tuple[str, Any, Any]]:
    """The last three parts of each `Change` between two values of a setting."""
    if before is None or after is None or isinstance(after, tuple):
        if to_record(before) != to_record(after):
            yield name, in_words(before), in_words(after)
        return
    for field, value in differing_fields(before, after).items():
        yield f"{name}.{field}", in_words(fields_of(before)[field]), in_words(value)
