"""Problem: what a ready problem takes, as its function's signature and docstring say."""

import dataclasses
import inspect
import re
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import UnionType
from typing import Any

from koral import _checks
from koral.composition import Composition
from koral.errors import ArgumentError
from koral.opacity.files import completed, with_tables
from koral.output.records import KINDS
from koral.settings.choices import CHOICES, CLASSES, amended, field_names

FOR_ALL = (*CHOICES, "tracers", "output", "threads", "parameters")  # every problem takes these
DESCRIBED = re.compile(r"^(\w+(?:, \w+)*): (.*(?:\n    .*)*)", re.MULTILINE)


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The types of which an annotation allows one."""
    is_union = typing.get_origin(annotation) in (typing.Union, UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)


@dataclass(frozen=True)
class Problem:
    """`usual` has what a file or the command takes for entries that are left out.

    Its `until` and its `output` may be functions of all the arguments, by name.
    """

    function: Callable[..., Any]
    usual: Mapping[str, Any]

    @property
    def name(self) -> str:
        """That of its function."""
        return self.function.__name__

    @cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """Its own, without FOR_ALL."""
        every = inspect.signature(self.function).parameters.values()
        return {p.name: p for p in every if p.name not in FOR_ALL and p.kind != p.VAR_KEYWORD}

    @cached_property
    def classes(self) -> dict[str, type]:
        """Those of the parameters that a file gives as a table of fields, such as [composition]."""
        return {
            name: kind
            for name, parameter in self.parameters.items()
            for kind in alternatives(parameter.annotation)
            if dataclasses.is_dataclass(kind) and isinstance(kind, type)
            if kind is Composition or kind not in KINDS.values()
        }

    @cached_property
    def meanings(self) -> dict[str, str]:
        """Of the parameters that its docstring lists."""
        return {
            name: " ".join(text.split())
            for names, text in DESCRIBED.findall(inspect.getdoc(self.function) or "")
            for name in names.split(", ")
        }

    def rehomed(self, arguments: Mapping[str, Any], may_replace: bool = False) -> dict[str, Any]:
        """A field of the radiation that is also an argument, such as `opacity`, becomes that."""
        arguments, fields = dict(arguments), arguments.get("radiation")
        if not isinstance(fields, Mapping):
            return arguments
        shared = [name for name in fields if name in self.parameters]
        for name in shared:
            if name in arguments and not may_replace:
                raise ArgumentError(f"{name} is given twice, also under radiation; keep one.")
            arguments[name] = fields[name]
        arguments["radiation"] = {name: x for name, x in fields.items() if name not in shared}
        if shared and not arguments["radiation"]:
            del arguments["radiation"]
        return arguments

    def resolved(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Checked as far as can be before anything is built, and with opacity files read."""
        arguments = self.rehomed(arguments)
        for name, kind in (CLASSES | self.classes).items():
            if isinstance(fields := arguments.get(name), Mapping):
                for field in fields:
                    _checks.choice(f"A field of {name}", field, field_names(kind))
                if name in CLASSES and name != "radiation":  # whose fields need each other
                    amended(name, None, fields)
                elif name in self.classes and kind is not Composition:
                    arguments[name] = kind(**fields)
        return self._with_tables(arguments)

    def _with_tables(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """One composition chooses the tables, and takes from them what it leaves open."""
        given, opacity = arguments.get("composition"), None
        usual = getattr(self.parameters.get("composition"), "default", None)
        whole = given if isinstance(given, Composition) else usual
        fractions = dict(vars(whole) if whole else {})
        if isinstance(given, Mapping):
            for name, fraction in given.items():
                fractions[name] = _checks.number(name, fraction, at_least=0, at_most=1)
        if "opacity" in arguments:
            opacity = arguments["opacity"] = with_tables(arguments["opacity"], fractions)
        if isinstance(fields := arguments.get("radiation"), Mapping) and "opacity" in fields:
            opacity = with_tables(fields["opacity"], fractions)
            arguments["radiation"] = {**fields, "opacity": opacity}
        if isinstance(given, Mapping):
            arguments["composition"] = completed(fractions, opacity)
        return arguments


PROBLEMS: dict[str, Problem] = {}  # `ready` fills it
