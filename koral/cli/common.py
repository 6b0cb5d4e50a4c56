"""What several commands share."""

from typing import Annotated

from typer import Option

import koral

Threads = Annotated[int | None, Option(help="Threads; by default OMP_NUM_THREADS, or all cores.")]
Workers = Annotated[int | None, Option(help="Share the work among so many local processes.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Share the work among a Dask scheduler's workers.")
]
WallMinutes = Annotated[
    float | None, Option(help="Write a checkpoint and stop after so many minutes.")
]
Every = Annotated[float | None, Option(help="The time between such outputs, in GM/c^3.")]
Shape = Annotated[str, Option(help="Cells in r, theta and perhaps phi.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Delete the folder's results.")]
Wedge = Annotated[float | None, Option(help="The extent in phi, in radians; by default 2 pi.")]
Perturbation = Annotated[
    float | None, Option(help="Noise in the pressure; by default 0.02 for a new 3D grid.")
]
Seed = Annotated[int, Option(help="The seed of the noise in the pressure.")]


def advance(
    simulation: koral.Simulation,
    until: float | None,
    minutes: float | None,
    folder: object,
    steps: int | None = None,
) -> None:
    """Run, and say how it went."""
    earlier = len(simulation.changes)
    if simulation.run(until, steps=steps, wall_minutes=minutes):
        print(f"Reached t = {simulation.time:g}. The results are in {folder}.")
    for change in simulation.changes[earlier:]:
        print(change)
    if not simulation.verdict.sound:
        print(f"{simulation.verdict.headline} `koral report` says how.")


def show_plans(simulation: koral.Simulation) -> None:
    """The changes of settings that lie ahead."""
    for turn in simulation._course.ahead:
        names = ", ".join(name for name in turn if name != "time")
        print(f"{'Planned':15}a change of {names or 'nothing'} at t = {turn['time']:.9g}")
