"""`koral survey` and `koral converge`."""

import inspect
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import koral
from koral import _checks
from koral.cli import flags, overrides
from koral.cli.common import Every, Scheduler, WallMinutes
from koral.cli.running import recipe_of
from koral.errors import ArgumentError
from koral.parallel.pools import chosen_pool
from koral.setups.entries import overlaid
from koral.surveys.convergence import FACTORS
from koral.surveys.engine import Engine
from koral.surveys.planning import planned
from koral.surveys.recipes import Typed, nested
from koral.surveys.surveying import carried_out

TABLE = "table.ecsv"
Workers = Annotated[
    int | None, Option(help="How many runs go at once; by default enough to fill the cores.")
]
Threads = Annotated[int, Option(help="The threads of each run.")]
DryRun = Annotated[
    bool, Option("--dry-run", help="Only check the set-ups, and give the total cost.")
]
Settings = list[str] | None


def survey(
    context: typer.Context,
    problem: Annotated[str, Argument(help="A TOML file or a problem, as for `koral run`.")],
    output: Annotated[Path | None, Option(help="The folder, which gets one for each run.")] = None,
    until: Annotated[
        float | None, Option(help="The end time, in GM/c^3; by default the problem's own.")
    ] = None,
    dry_run: DryRun = False,
    changes: Annotated[
        Settings, Option("--set", help="Change a setting for all runs, as for `koral run`.")
    ] = None,
    varied: Annotated[
        Settings, Option("--vary", help="Vary a setting, as in scheme.courant=0.4,0.8. Repeat it.")
    ] = None,
    snapshot_every: Every = None,
    history_every: Every = None,
    checkpoint_every: Every = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    threads: Threads = 1,
    wall_minutes: WallMinutes = None,
    **arguments: Any,
) -> None:
    """Run a problem at each combination of the flags that have several values, as --spin 0,0.9.

    The same command again finishes what is left, and adds any new points.
    """
    if output is None and not dry_run:
        context.fail("Missing option '--output'.")
    vary, fixed = _sorted_out(arguments, varied or [])
    cadences = {
        "snapshot_every": snapshot_every, "history_every": history_every,
        "checkpoint_every": checkpoint_every,
    }  # fmt: skip
    fixed["output"] = {name: every for name, every in cadences.items() if every is not None}
    fixed = overlaid(fixed, overrides.parsed(changes or [], arguments))
    for name in vary.keys() & map(_name_in, changes or []):
        raise ArgumentError(f"{name} is both set and varied; keep one.")
    fixed |= {} if until is None else {"until": until}

    def recipe_for(values: dict[str, Any]) -> Typed:
        return recipe_of(problem, overlaid(fixed, nested(values)))

    def end_of(recipe: Any) -> float:
        if (end := recipe.setup().until if until is None else until) is None:
            raise ArgumentError("The set-up has no end time; give one with --until.")
        return _checks.number("--until", end, above=0)

    place = _checks.path("--output", output or "koral_survey")
    runs = planned(place, vary, recipe_for, end_of)
    with _pool(workers, scheduler, dry_run) as executor:
        found = carried_out(
            place, runs, Engine.checked(executor, workers, threads, wall_minutes, True), dry_run
        )
    if dry_run:
        print(found)
        return
    table = koral.analysis.table(place)
    print(table, f"The whole table is {table.write(place / TABLE)}", sep="\n")
    if found.failed or found.unfinished:
        left = len(found.failed) + len(found.unfinished)
        print(f"{left} of {len(runs)} runs have not finished. The same command goes on with them.")
    if found.failed:
        raise typer.Exit(1)


def _pool(
    workers: int | None, scheduler: str | None, is_dry: bool
) -> AbstractContextManager[Executor | None]:
    """Without a scheduler the engine has its own."""
    return chosen_pool(workers, scheduler) if scheduler and not is_dry else nullcontext()


def _sorted_out(
    arguments: Mapping[str, Any], varied: list[str]
) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """What is varied, and what is fixed. A flag with one value is varied if no other is."""
    lists, fixed = {}, {}
    for name, given in arguments.items():
        if isinstance(given, str):
            lists[name] = _values(flags.flag_of(name), given)
        elif given is not None and given != []:
            fixed[name] = given[0] if name in flags.REPEATED and len(given) == 1 else given
    vary = {name: values for name, values in lists.items() if len(values) > 1}
    for item in varied:
        overrides.parsed([item], arguments)  # refuses an unknown name
        if (name := _name_in(item)) in (*vary, *lists, *fixed):
            raise ArgumentError(f"--vary {name} is given twice; put all of its values in one list.")
        vary[name] = _values("--vary", item.partition("=")[2])
    if not (vary := vary or lists):
        raise ArgumentError("Nothing is varied. Give a flag several values, as in --spin 0,0.9.")
    return vary, fixed | {name: values[0] for name, values in lists.items() if name not in vary}


def _name_in(item: str) -> str:
    return item.partition("=")[0].strip().replace("-", "_")


def _values(flag: str, text: str) -> list[Any]:
    if not all(part.strip() for part in text.split(",")):
        raise ArgumentError(f"{flag} has an empty value in {text!r}. Write no spaces after commas.")
    return list(map(overrides.value_of, text.split(",")))


def converge(
    folder: Path,
    span: Annotated[
        float | None, Option(help="How long each grid runs; by default half the run's time.")
    ] = None,
    factors: Annotated[
        str | None, Option(help="Multiply the cells along each axis; by default 0.67,1.5.")
    ] = None,
    transport: Annotated[
        str | None, Option(help="Other closures to try as well, such as directions or m1,24x24.")
    ] = None,
    output: Annotated[
        Path | None, Option(help="The folder to write to; by default FOLDER/converge_TIME.")
    ] = None,
    dry_run: DryRun = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    threads: Threads = 1,
    wall_minutes: WallMinutes = None,
) -> None:
    """Continue a run on coarser and finer grids, and say of each number whether it has settled."""
    with _pool(workers, scheduler, dry_run) as executor:
        found = koral.converge(
            folder, output, span=span, executor=executor, workers=workers, threads=threads,
            factors=FACTORS if factors is None else _values("--factors", factors),
            transport=transport.replace(" ", "").split(",") if transport else None,
            wall_minutes=wall_minutes, dry_run=dry_run,
        )  # fmt: skip
    print(found)
    if found.table is not None:
        print(f"The table is {found.table.write(found.folder / TABLE)}")
        if "failed" in found.table["verdict"]:
            raise typer.Exit(1)


_every = [*list(inspect.signature(survey).parameters.values())[:-1], *flags.parameters(True)]
survey.__signature__ = inspect.Signature(_every)  # type: ignore[attr-defined]
survey.__annotations__ = {parameter.name: parameter.annotation for parameter in _every}
