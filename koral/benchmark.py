"""Times the paper's torus. `koral bench` prints the result.

Machines drift, so the cases take turns in short bursts, and each one's best burst counts.
"""

import math
import os
import resource
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from time import perf_counter

from koral.output import open_run
from koral.output.records import from_record
from koral.problems import torus
from koral.scheme import Scheme
from koral.simulation import Simulation

SHAPE = (300, 200)
BURST = 4e5  # zone-cycles, rounded up to whole steps
GLOBAL = Scheme(local_steps=False)
PAPER_END = 12000


@dataclass(frozen=True, order=True)
class Speed:
    """One burst."""

    zone_cycles_per_second: float
    time_per_second: float
    stage_seconds: dict[str, float] = field(compare=False)  # for one zone-cycle


def burst(simulation: Simulation) -> Speed:
    """Run for a moment."""
    stages = simulation._stages.seconds
    stages.clear()
    time, cycles = simulation.time, simulation.zone_cycles
    steps = 1 if simulation._stepper.depth else math.ceil(BURST / math.prod(simulation.grid.shape))
    began = perf_counter()
    simulation.run(steps=steps, progress=False)
    seconds = perf_counter() - began
    cycles = simulation.zone_cycles - cycles
    split = dict(stages) | {"python": seconds - sum(stages.values())}
    return Speed(
        cycles / seconds,
        (simulation.time - time) / seconds,
        {name: part / cycles for name, part in split.items()},
    )


def best_speeds(cases: dict[str, Simulation], rounds: int) -> dict[str, Speed]:
    """Each case's best of so many bursts."""
    bursts = [{name: burst(case) for name, case in cases.items()} for _ in range(rounds)]
    return {name: max(speeds[name] for speeds in bursts) for name in cases}


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def _continued(folder: str | os.PathLike[str], scheme: Scheme, threads: int) -> Simulation:
    run = open_run(folder)
    state = run.snapshots[-1]
    if state.grid.shape != SHAPE:
        raise ValueError(f"--developed needs a torus of {SHAPE} cells, not {state.grid.shape}.")
    floors = from_record(run.settings["floors"])
    return Simulation(state, radiation=run.radiation, floors=floors, scheme=scheme, threads=threads)


def report(
    rounds: int, threads: int, large: bool, developed: str | os.PathLike[str] | None
) -> Iterator[tuple[str, str]]:
    """Rows of (what, value)."""
    began = perf_counter()
    cases = {"bands": torus(shape=SHAPE, threads=1)}
    setup = perf_counter() - began
    cases["bands"].run(steps=1, progress=False)
    memory = peak_megabytes()
    cases["global"] = torus(shape=SHAPE, scheme=GLOBAL, threads=1)
    cases["gas"] = torus(shape=SHAPE, radiative=False, scheme=GLOBAL, threads=1)
    cases["threads"] = torus(shape=SHAPE, threads=threads)
    if large:
        cases["large"] = torus(shape=(949, 632), scheme=GLOBAL, threads=1)
    if developed:
        cases["developed"] = _continued(developed, GLOBAL, 1)
        cases["developed threads"] = _continued(developed, Scheme(), threads)
    speed = best_speeds(cases, rounds)
    rate = {name: each.zone_cycles_per_second for name, each in speed.items()}

    yield "Radiative zone-cycles/s, one core, global steps", f"{rate['global']:.3g}"
    yield "Non-radiative zone-cycles/s, likewise", f"{rate['gas']:.3g}"
    gain = speed["bands"].time_per_second / speed["global"].time_per_second
    yield "Simulated time per second with bands, over global steps", f"{gain:.2f}"
    yield f"{threads} threads over one, with bands", f"{rate['threads'] / rate['bands']:.2f}"
    if developed:
        yield (
            "Rate in the developed state over that at the start",
            f"{rate['developed'] / rate['global']:.2f}",
        )
    if large:
        yield (
            "Rate at ten times the cells over that at 300 x 200",
            f"{rate['large'] / rate['global']:.2f}",
        )
    pace = speed["developed threads" if developed else "threads"].time_per_second
    when = "developed" if developed else "initial"
    yield (
        f"Hours to t = {PAPER_END} on {threads} threads, at the {when} pace",
        f"{PAPER_END / pace / 3600:.2f}",
    )
    yield "Set-up, seconds", f"{setup:.2f}"
    yield "Peak memory of one simulation, MB", f"{memory:.0f}"
    for case, title in (
        ("global", "global steps"),
        ("bands", "bands"),
        ("threads", f"bands, {threads} threads"),
    ):
        stages = speed[case].stage_seconds
        for name, seconds in sorted(stages.items(), key=lambda item: -item[1]):
            yield (
                f"ns per zone-cycle, {title}: {name}",
                f"{seconds * 1e9:.0f} ({seconds * rate[case]:.1%})",
            )
