"""Each public docstring, and each text of `--help`, stands by itself and in the field's terms."""

import inspect
import re
import typing

import pytest
import typer

import koral
from koral import cli

PUBLIC = (koral, koral.analysis, koral.observing, koral.problems)
# An opening that leans on a name or on the text before it, which `help` may show elsewhere.
DANGLING = re.compile(
    r"(The same|Likewise|Otherwise|Its?|They|Their|That|Those|These|Of|In|With|From|For|To be|"
    r"Along|Such as|By default)\b|\S+$|$"
)
PRIVATE_WORDS = re.compile(
    r"(?i)\b(likewise|rungs?|seams?|radial bands?|flux limiting|edge fields?|(?<!black )holes?|"
    r"(?<!speed of )(?<!slow )(?<!fast )light(?! curve)|(?<!magnetically )arrested)\b"
)


def docstrings(name, thing, seen):
    """Of a class or function, its public members, and the classes of koral that they return."""
    wrapped = [
        getattr(thing, part) for part in ("fget", "func", "__func__") if hasattr(thing, part)
    ]
    source = wrapped[0] if wrapped else thing
    if not (inspect.isclass(source) or inspect.isfunction(source)):
        return
    if source in seen or not source.__module__.startswith("koral."):
        return
    seen.add(source)
    yield name, thing.__doc__ or ""
    if inspect.isclass(source):
        for member in dir(source):
            if not member.startswith("_"):
                found = inspect.getattr_static(source, member)
                yield from docstrings(f"{name}.{member}", found, seen)
    else:
        returned = source.__annotations__.get("return")
        for kind in (returned, *typing.get_args(returned)):
            yield from docstrings(getattr(kind, "__name__", ""), kind, seen)


@pytest.fixture(scope="module")
def texts():
    found, seen = {}, set()
    for module in PUBLIC:
        found[module.__name__] = module.__doc__
        for name in module.__all__:
            found |= docstrings(name, getattr(module, name), seen)
    for name, command in typer.main.get_command(cli.app).commands.items():
        found[f"koral {name}"] = command.help
        options = [option for option in command.params if option.param_type_name == "option"]
        found |= {f"koral {name} {option.opts[0]}": option.help or "" for option in options}
    return {name: " ".join(text.split()) for name, text in found.items()}


def test_methods_properties_results_and_flags_are_all_read(texts):
    kinds = {"Disc.tilt", "Grid.kerr", "Run.verdict", "Description", "koral run --spin"}
    assert kinds <= texts.keys()


def test_each_text_opens_with_its_subject(texts):
    assert not {name: text for name, text in texts.items() if DANGLING.match(text)}


def test_each_text_uses_the_fields_terms(texts):
    assert not {
        name: word[0] for name, text in texts.items() if (word := PRIVATE_WORDS.search(text))
    }


def test_each_numbered_equation_comes_with_its_paper(texts):
    assert not [name for name, text in texts.items() if "Eq. " in text and "et al." not in text]
