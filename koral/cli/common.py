"""What several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

import koral
from koral.errors import ArgumentError

Threads = Annotated[int | None, Option(help="By default OMP_NUM_THREADS, or all cores.")]
WallMinutes = Annotated[float | None, Option(help="Stop and save after this long.")]
Every = Annotated[float | None, Option(help="In GM/c^3.")]
Shape = Annotated[str, Option(help="Cells in r, theta and perhaps phi.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Delete the folder's results.")]
Wedge = Annotated[float | None, Option(help="The extent in phi, in radians; by default 2 pi.")]
Perturbation = Annotated[
    float | None, Option(help="Noise in the pressure; by default 0.02 for a new 3D grid.")
]
Seed = Annotated[int, Option(help="Of that noise.")]


def cells_in(shape: str) -> list[int]:
    """Such as "300x200"."""
    counts = shape.lower().split("x")
    if not all(count.strip().isdecimal() for count in counts):
        raise ArgumentError(f"--shape must look like 300x200 or 96x48x32, not {shape!r}.")
    return [int(count) for count in counts]


def advance(
    simulation: koral.Simulation, until: float | None, minutes: float | None, folder: Path
) -> None:
    """Run, and say how it went."""
    if simulation.run(until, wall_minutes=minutes):
        print(f"Reached t = {simulation.time:g}. The results are in {folder}.")
    if not simulation.verdict.sound:
        print(f"{simulation.verdict.headline} `koral report` says how.")
