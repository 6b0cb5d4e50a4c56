"""The flags of `koral run`, which follow from the signatures and docstrings of the problems."""

import inspect
from collections.abc import Iterator
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

from koral.setups.problem import PROBLEMS, Problem, alternatives
from koral.setups.spelling import OTHER_NAMES, SPELLINGS

PAIR = tuple[float, float]
REPEATED = ("opacity",)  # each adds to a list


def flag_of(name: str) -> str:
    """Such as --peak-density."""
    return "--" + name.replace("_", "-")


def problem_named(word: str) -> Problem | None:
    """With hyphens or underscores."""
    return PROBLEMS.get(word.replace("-", "_"))


def _kind(problem: Problem, name: str) -> Any:
    """What a flag takes; None for an argument that is only a table of fields."""
    kinds = alternatives(problem.parameters[name].annotation)
    simple = [kind for kind in (bool, int, float, PAIR, str) if kind in kinds]
    return simple[0] if simple else None if name in problem.classes else str


OWNERS: dict[str, list[Problem]] = {}  # of each flag, the problem with the most arguments first
for _problem in sorted(PROBLEMS.values(), key=lambda problem: -len(problem.parameters)):
    for _name in _problem.parameters:
        if _kind(_problem, _name):
            OWNERS.setdefault(_name, []).append(_problem)
# These take a word for one problem and a number for another.
MIXED = {name for name, owners in OWNERS.items() if len({_kind(p, name) for p in owners}) > 1}


def _help(problem: Problem, name: str) -> str:
    meaning = getattr(SPELLINGS.get(name), "meaning", None) or problem.meanings.get(name, "")
    default = problem.usual.get(name, problem.parameters[name].default)
    if isinstance(default, tuple) and default:
        default = "x".join(map(str, default))
    if isinstance(default, bool):
        default = "on" if default else "off"
    shown = f"{default:g}" if isinstance(default, int | float) else default
    text = meaning[:1].upper() + meaning[1:] if meaning[1:2].islower() else meaning
    return f"{text} By default {shown}.".strip() if isinstance(shown, str) else text


def parameters(as_lists: bool = False) -> Iterator[inspect.Parameter]:
    """One for each name that any problem has, for the signature that typer reads.

    With `as_lists` each takes text, which may hold several values. Switches stay as they are.
    """
    for name, (first, *_) in OWNERS.items():
        kind = list[str] if name in REPEATED else str if name in MIXED else _kind(first, name)
        kind = str if as_lists and kind not in (bool, PAIR, list[str]) else kind
        flag = flag_of(name) + f"/--no-{flag_of(name)[2:]}" * (kind is bool)
        option = Option(
            flag, help=_help(first, name), rich_help_panel=first.name, show_default=False
        )
        yield inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, option],
        )


class RunCommand(TyperCommand):
    """Once a problem is named, the help lists that problem's flags alone."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if problem := next(filter(None, map(problem_named, args)), None):
            for option in self.params:
                if option.name in OWNERS:
                    _show_for(problem, option)
        return super().parse_args(ctx, args)


def _show_for(problem: Problem, option: Any) -> None:
    option.rich_help_panel, other = problem.name, OTHER_NAMES.get(option.name)
    if option.name in problem.parameters:
        option.help = _help(problem, option.name)
    elif other in problem.parameters:
        option.help = f"Another name for --{other}."
    else:
        option.hidden = True
