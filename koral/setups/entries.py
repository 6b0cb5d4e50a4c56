"""The entries of a set-up: which keys there are, and from TOML's values to Python's."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from koral import _checks
from koral.errors import ArgumentError, ArgumentTypeError
from koral.opacity.files import is_file
from koral.opacity.laws import PowerLaw
from koral.output.records import EARLIER_METHODS, KINDS
from koral.output.setup_file import NONE
from koral.settings.choices import CLASSES, SWITCHES, field_names, merged
from koral.settings.sources import SOURCES
from koral.setups.typed_file import Key

Entries = dict[str, Any]
IN_CGS = re.compile(r"(\d+\.?\d*(?:[eE][-+]?\d+)?) *cm(?:\^?2|\N{SUPERSCRIPT TWO})/g")


class EntryError(ArgumentError):
    """It knows its `key`, so that the line of a file can be added."""

    def __init__(self, key: Key, message: str) -> None:
        super().__init__(message)
        self.key = key


def in_python(value: Any, key: Key = ()) -> Any:
    """With None for "none", tuples for lists, and objects for the tables that state a `kind`."""
    if key[:1] == ("parameters",):  # the user's own, which mean nothing to us
        return value
    if isinstance(value, str):
        if re.search(r"[\0-\x1f]", value):
            raise EntryError(
                key,
                f"{value!r} holds a control character. Write a path with / or in single quotes.",
            )
        if key[-1:] in (("absorption",), ("scattering",)) and (in_cgs := IN_CGS.fullmatch(value)):
            return PowerLaw(float(in_cgs[1]))
        if value.lower() == NONE:
            return () if key[-1:] == ("opacity",) else None
        return value
    if value is None and key[-1:] == ("opacity",):
        return ()
    if isinstance(value, list | tuple):
        return tuple(in_python(item, (*key, place)) for place, item in enumerate(value))
    if not isinstance(value, Mapping):
        return value
    parts = {}
    for typed, item in value.items():
        name = typed.replace("-", "_")
        if name in parts:
            raise EntryError((*key, name), f"{name} is given twice; keep one.")
        parts[name] = in_python(item, (*key, name))
    if "kind" not in parts or key[:1] in ((), ("tracers",)):
        return parts
    try:
        is_source = key[-1:] == ("sources",) or key[-2:-1] == ("sources",)
        kind = _checks.choice("kind", parts.pop("kind"), SOURCES if is_source else KINDS)
        return KINDS[kind](**EARLIER_METHODS.get(kind, {}) | parts)
    except (ValueError, TypeError) as error:
        raise EntryError(key, str(error)) from None


def beside(folder: Path, entries: Entries) -> Entries:
    """With the paths in a file taken from that file's folder."""

    def placed(item: Any) -> Any:
        if isinstance(item, tuple):
            return tuple(map(placed, item))
        return folder / Path(item).expanduser() if is_file(item) else item

    entries = dict(entries)
    if "opacity" in entries:
        entries["opacity"] = placed(entries["opacity"])
    if isinstance(entries.get("radiation"), dict):
        entries["radiation"] = beside(folder, entries["radiation"])
    if isinstance(turns := entries.get("changes"), tuple):
        entries["changes"] = tuple(beside(folder, t) if isinstance(t, dict) else t for t in turns)
    if isinstance(output := entries.get("output"), dict) and isinstance(output.get("folder"), str):
        entries["output"] = output | {"folder": folder / Path(output["folder"]).expanduser()}
    return entries


def overlaid(lower: Mapping[str, Any], upper: Mapping[str, Any]) -> Entries:
    """The upper entries win, field by field within a table."""
    entries = dict(lower)
    for name, value in upper.items():
        below = entries.get(name)
        if isinstance(below, Mapping):
            if isinstance(value, Mapping):
                value = merged(name, below, value)
            elif value is True and name in SWITCHES:
                value = below
        entries[name] = value
    return entries


def check_keys(
    entries: Mapping[str, Any],
    known: Iterable[str],
    tables: Mapping[str, Iterable[str]],
    within: Key = (),
) -> None:
    """`tables` has the fields of those entries that are tables with a fixed set of them."""
    known = list(known)

    def refuse(key: Key, what: str, options: Iterable[str]) -> None:
        name = str(key[-1])
        homes = [f"under [{table}]" for table, fields in tables.items() if name in fields]
        homes = ["before the first [table]"] * (name in known) + homes
        advice = f"It belongs {homes[0]}." if homes else _checks.suggestion(name, options)
        raise EntryError((*within, *key), f"{what} has no {name!r}. {advice}")

    for name, value in entries.items():
        if name not in known:
            refuse([name], "A change" if within else "The set-up", known)
        for field in value if isinstance(value, Mapping) and name in tables else ():
            if field not in tables[name]:
                refuse([name, field], name, tables[name])


def setting_tables() -> dict[str, list[str]]:
    """The fields of each setting."""
    return {name: field_names(kind) for name, kind in CLASSES.items()}


def as_choices(entries: Mapping[str, Any]) -> Entries:
    """The settings among them as Simulation takes them: true is a switch's defaults."""
    choices = dict(entries)
    for name in CLASSES.keys() & entries.keys():
        value = entries[name]
        if name in SWITCHES and (value is None or isinstance(value, bool)):
            choices[name] = {} if value else False
        elif not isinstance(value, Mapping | CLASSES[name]):
            switch = ", true or false" * (name in SWITCHES)
            raise ArgumentTypeError(f"{name} must be a table [{name}]{switch}, not {value!r}.")
    return choices
