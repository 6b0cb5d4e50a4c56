"""Checks of users' arguments. Each error names the argument and says what would do."""

import dataclasses
import difflib
import functools
import inspect
import math
import numbers
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
import numpy.typing as npt

from koral._types import Array
from koral.errors import ArgumentError, ArgumentTypeError

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    infinite: bool = False,
) -> float:
    """`value` as a float within the bounds; it must be finite unless `infinite` allows +inf."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ArgumentTypeError(f"{name} must be a number, not {value!r}.")
    result = float(value)
    if not (math.isfinite(result) or (infinite and result == math.inf)):
        raise ArgumentError(f"{name} must be a finite number, not {result}.")
    bounds = {"above": above, "at least": at_least, "below": below, "at most": at_most}
    if (
        (above is not None and result <= above)
        or (at_least is not None and result < at_least)
        or (below is not None and result >= below)
        or (at_most is not None and result > at_most)
    ):
        rule = " and ".join(f"{word} {x:g}" for word, x in bounds.items() if x is not None)
        raise ArgumentError(f"{name} must be {rule}, not {result:g}.")
    return result


def integer(name: str, value: Any, *, at_least: int) -> int:
    """`value` as an int; a float with no fraction will do."""
    result = number(name, value, at_least=at_least)
    if not result.is_integer():
        raise ArgumentError(f"{name} must be a whole number, not {result:g}.")
    return int(result)


def flag(name: str, value: Any) -> bool:
    """`value`, if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ArgumentTypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def path(name: str, value: Any) -> Path:
    """`value` as an absolute path, with ~ for the home folder."""
    if not isinstance(value, str | os.PathLike):
        raise ArgumentTypeError(f"{name} must be a path such as 'runs/demo', not {value!r}.")
    return Path(value).expanduser().absolute()


def items(name: str, value: Any, form: str) -> tuple[Any, ...]:
    """`value` as a tuple with one item for each in `form`, such as "(low, high)"."""
    is_sequence = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim)
    if not is_sequence:
        raise ArgumentTypeError(f"{name} must be {form}, not {value!r}.")
    if len(value) != form.count(",") + 1:
        raise ArgumentError(f"{name} must be {form}, but it has {len(value)} items.")
    return tuple(value)


def interval(name: str, value: Any, **bounds: Any) -> tuple[float, float]:
    """A rising pair of numbers within the bounds."""
    low, high = (number(name, end, **bounds) for end in items(name, value, "(low, high)"))
    if low >= high:
        raise ArgumentError(f"{name} must run from low to high, not from {low:g} to {high:g}.")
    return low, high


def instance(name: str, value: Any, kind: type[Result]) -> Result:
    """`value`, if it is of the given class of this package."""
    if not isinstance(value, kind):
        raise ArgumentTypeError(f"{name} must be a koral.{kind.__name__}(...), not {value!r}.")
    return value


def optional(name: str, value: Any, kind: type[Result]) -> Result | None:
    """Like `instance`, but None will do."""
    return None if value is None else instance(name, value, kind)


def closest(word: Any, options: Iterable[str]) -> str | None:
    """The option of which `word` could be a misspelling."""
    return next(iter(difflib.get_close_matches(str(word).lower(), list(options), n=1)), None)


def suggestion(word: Any, options: Iterable[str]) -> str:
    """A sentence that offers the closest option, and all of them."""
    options = list(options)
    guess = f"Did you mean {close!r}? " if (close := closest(word, options)) else ""
    return f"{guess}Choose from: {', '.join(options)}."


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """`value`, if it is one of the options."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise ArgumentError(f"{name} cannot be {value!r}. {suggestion(value, options)}")
    return value


def keywords(owner: str, given: Iterable[str], known: list[str]) -> None:
    """Refuse a keyword that a function or a class does not have."""
    for keyword in given:
        if keyword not in known:
            raise ArgumentTypeError(
                f"{owner} has no option {keyword!r}. {suggestion(keyword, known)}"
            )


def spell_checked(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Answer an unknown keyword with the one that was probably meant."""
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    owner = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        keywords(owner, kwargs, known)
        return function(*args, **kwargs)

    return checked


def _brief_repr(settings: Any) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key!r}: {shown(item)}" for key, item in value.items()) + "}"
        if inspect.isfunction(value):
            return value.__name__
        return repr(os.fspath(value) if isinstance(value, os.PathLike) else value)

    parts = []
    for field in dataclasses.fields(settings):
        value, factory = getattr(settings, field.name), field.default_factory
        if value != (field.default if factory is dataclasses.MISSING else factory()):
            parts.append(f"{field.name}={shown(value)}")
    return f"{type(settings).__name__}({', '.join(parts)})"


def _refuse_assignment(settings: Any, name: str, value: Any) -> None:
    raise dataclasses.FrozenInstanceError(
        f"{name} cannot be assigned, since a {type(settings).__name__} never changes. Make another "
        f"with dataclasses.replace(..., {name}=...), and give it to a new Simulation, or to "
        "Simulation.resume with change=True."
    )


def settings_class(cls: type[Result]) -> type[Result]:
    """Spell-check the constructor of a dataclass, and leave the defaults out of its repr."""
    cls.__setattr__ = _refuse_assignment  # type: ignore[method-assign]
    cls.__repr__ = _brief_repr  # type: ignore[method-assign]
    cls.__init__ = spell_checked(cls.__init__)  # type: ignore[method-assign]
    return cls


def set_fields(settings: object, **values: Any) -> None:
    """Store checked values in a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(settings, name, value)


def read_only(values: npt.ArrayLike) -> Array:
    """A copy that cannot be written to."""
    copy = np.array(values, dtype=np.float64, order="C")
    copy.flags.writeable = False
    return copy
