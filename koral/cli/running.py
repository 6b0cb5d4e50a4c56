"""`koral run`: a torus from the command line."""

import inspect
import math
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import koral
from koral import _checks
from koral.cli import overrides
from koral.cli.common import (
    Every,
    Overwrite,
    Perturbation,
    Seed,
    Threads,
    WallMinutes,
    Wedge,
    advance,
    cells_in,
)
from koral.errors import ArgumentError
from koral.parallel import world
from koral.settings.processes import SETS

PROBLEMS: dict[str, Any] = {
    "torus": koral.problems.torus,
    "fishbone_moncrief": koral.problems.fishbone_moncrief,
}
CADENCES = ("snapshot_every", "history_every", "checkpoint_every", "overwrite")
OF_THE_RUN = (
    "context",
    "problem",
    "output",
    "until",
    "dry_run",
    "changes",
    "wall_minutes",
    *CADENCES,
)
DISC, GRID, PHYSICS, FISHBONE = "The disc", "The grid", "Physics", "Fishbone-Moncrief alone"


def _option(panel: str, text: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel=panel, show_default=False)


def run(
    context: typer.Context,
    problem: Annotated[str, Argument(help="torus, which is the paper's, or fishbone_moncrief")],
    output: Annotated[Path | None, Option(help="The folder to write to.")] = None,
    until: Annotated[float, Option(help="The end time, in GM/c^3.")] = 12000,
    dry_run: Annotated[bool, Option("--dry-run", help="Only describe the run.")] = False,
    spin: Annotated[float | None, _option(DISC, "By default 0.9, or 0.9375.")] = None,
    mass: Annotated[float | None, _option(DISC, "Of the hole; by default 10 solar masses.")] = None,
    peak_density: Annotated[float | None, _option(DISC, "In g/cm^3; the paper has 0.03.")] = None,
    peak_radius: Annotated[float | None, _option(DISC, "The paper has 26.")] = None,
    inner_edge: Annotated[float | None, _option(DISC, "By default 15, or 6.")] = None,
    break_radii: Annotated[
        tuple[float, float] | None, _option(DISC, "By default 31.75 200.")
    ] = None,
    keplerian_fraction: Annotated[float | None, _option(DISC, "By default 0.9.")] = None,
    entropy: Annotated[
        float | None, _option(DISC, "By default 1500; density goes as its -3rd power.")
    ] = None,
    pressure_factor: Annotated[
        float | None, _option(DISC, "1, the default, is equilibrium; the paper's runs used 2.")
    ] = None,
    beta: Annotated[float, _option(DISC, "Pressure over magnetic pressure; by default 100.")] = 100,
    loops: Annotated[int | None, _option(DISC, "Of the field, with alternating sign.")] = None,
    field_cutoff: Annotated[float | None, _option(DISC, "By default 0.02.")] = None,
    atmosphere_density: Annotated[float | None, _option(DISC, "By default 1e-24.")] = None,
    atmosphere_temperature: Annotated[float | None, _option(DISC, "By default 1e10 K.")] = None,
    atmosphere_radiation: Annotated[float | None, _option(DISC, "By default 1e-26.")] = None,
    floor_fraction: Annotated[
        float | None, _option(DISC, "Of the atmosphere; by default 1e-4.")
    ] = None,
    shape: Annotated[
        str | None,
        _option(GRID, "Cells in r, theta and perhaps phi; by default 300x200, or 128x128."),
    ] = None,
    inner_radius: Annotated[float | None, _option(GRID, "By default inside the horizon.")] = None,
    outer_radius: Annotated[float | None, _option(GRID, "By default 500, or 50.")] = None,
    hemisphere: Annotated[bool | None, _option(GRID, "The north alone.", "--hemisphere")] = None,
    hslope: Annotated[
        float | None, _option(GRID, "Midplane cells over uniform ones; by default 1, or 0.3 in 3D.")
    ] = None,
    polar_gap: Annotated[
        float | None, _option(GRID, "0.005 gives the paper's grid and polar fix.")
    ] = None,
    wedge: Wedge = None,
    perturbation: Perturbation = None,
    seed: Seed = 0,
    gamma: Annotated[float | None, _option(PHYSICS, "By default 5/3.")] = None,
    radiative: Annotated[
        bool | None, _option(PHYSICS, "By default it is.", "--radiative/--no-radiative")
    ] = None,
    opacity: Annotated[
        str | None,
        _option(PHYSICS, "solar, hot, or the file of a table; by default Kramers's law."),
    ] = None,
    absorption: Annotated[
        float | None, _option(PHYSICS, "The coefficient of that law; by default 6.4e22.")
    ] = None,
    scattering: Annotated[float | None, _option(PHYSICS, "In cm^2/g; by default 0.34.")] = None,
    comptonisation: Annotated[
        str | None, _option(PHYSICS, "blackbody or photon_conserving")
    ] = None,
    viscosity: Annotated[float | None, _option(PHYSICS, "Of the radiation; 0.1 is usual.")] = None,
    dynamo: Annotated[bool, _option(PHYSICS, "Keep a 2D disc turbulent.", "--dynamo")] = False,
    electrons: Annotated[
        bool, _option(PHYSICS, "Give them their own temperature.", "--electrons")
    ] = False,
    changes: Annotated[list[str] | None, _option(PHYSICS, overrides.HELP, "--set")] = None,
    tilt: Annotated[float | None, _option(FISHBONE, "Of the disc, in degrees; needs 3D.")] = None,
    field: Annotated[str | None, _option(FISHBONE, "sane, the default, or mad")] = None,
    snapshot_every: Every = 100,
    history_every: Every = 10,
    checkpoint_every: Every = None,
    wall_minutes: WallMinutes = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
) -> None:
    """Describe a torus, and run it. Of two defaults, the second is Fishbone-Moncrief's."""
    options = dict(locals())
    problem = _checks.choice("problem", problem.replace("-", "_"), PROBLEMS)
    if output is None and not dry_run:
        context.fail("Missing option '--output'.")
    until = _checks.number("--until", until, above=0)
    given = {name: x for name, x in options.items() if name not in OF_THE_RUN and x is not None}
    arguments, settings = _arguments(problem, given), overrides.parsed(changes or [])

    with tempfile.TemporaryDirectory() as nowhere:
        folder = output or Path(nowhere)
        arguments["output"] = koral.Output(folder, **{name: options[name] for name in CADENCES})
        simulation = overrides.built(PROBLEMS[problem], arguments, settings)
        description = simulation.describe(until)
    if world().is_root:
        print(description, flush=True)
    if not dry_run:
        advance(simulation, until, wall_minutes, folder)


def _arguments(problem: str, given: dict[str, Any]) -> dict[str, Any]:
    """The options as the problem's function takes them."""
    names = {"peak_radius": "centre"} if problem == "fishbone_moncrief" else {}
    known = {*inspect.signature(PROBLEMS[problem]).parameters, "threads", "dynamo", "electrons"}
    makers: dict[str, Any] = {
        "shape": cells_in,
        "tilt": math.radians,
        "opacity": lambda name: name if name in SETS else koral.OpacityTable.read(name),
        "absorption": koral.Kramers,
        "scattering": koral.Thomson,
        "dynamo": lambda on: koral.Dynamo() if on else None,
        "electrons": lambda on: koral.Electrons() if on else None,
    }
    arguments = {}
    for option, value in given.items():
        if (name := names.get(option, option)) not in known:
            raise ArgumentError(f"{problem} has no --{option.replace('_', '-')}. Leave it out.")
        arguments[name] = makers[name](value) if name in makers else value
    return arguments
