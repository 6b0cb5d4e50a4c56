"""Times the paper's torus. `koral bench` prints the result.

Machines drift, so the cases take turns in short bursts. A rate is the median over the rounds, and a
ratio is the median of the ratios within each round.
"""

import math
import os
import resource
import subprocess
import sys
import tracemalloc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from statistics import median
from time import perf_counter
from typing import Any

from koral.errors import ArgumentError
from koral.output import open_run
from koral.parallel import alone, world
from koral.problems.radiative_torus import DEFAULT_SCHEME, torus
from koral.settings.dynamo import Dynamo
from koral.settings.electrons import Electrons
from koral.settings.scheme import WENO_COURANT, Scheme
from koral.simulation import Simulation

SHAPE, LARGE_SHAPE, SOLID_SHAPE = (300, 200), (949, 632), (96, 48, 32)
RINGED_SHAPE = (96, 48, 128)
BURST = 4e5  # zone-cycles, rounded up to whole steps
GLOBAL = Scheme(local_steps=False, precision=DEFAULT_SCHEME.precision)
WENO = replace(GLOBAL, reconstruction="weno_z", courant=WENO_COURANT)
PAPER_END = 12000
OPTIONS: dict[str, dict[str, Any]] = {
    "blackbody Comptonisation": {"comptonisation": "blackbody"},
    "photon-conserving Comptonisation": {"comptonisation": "photon_conserving"},
    "a table, the solar fit's": {"opacity": "solar"},
    "electrons, synchrotron and Comptonisation": {
        "opacity": "hot",
        "electrons": Electrons(heating="howes", coulomb=True),
    },
    "viscosity": {"viscosity": 0.1},
    "the dynamo": {"dynamo": Dynamo()},
    "HLL": {"scheme": replace(GLOBAL, flux="hll")},
    "WENO-Z": {"scheme": WENO},
    "both": {"scheme": replace(WENO, flux="hll")},
    "the hybrid reconstruction": {"scheme": replace(GLOBAL, reconstruction="hybrid")},
    "double precision": {"scheme": replace(GLOBAL, precision="double")},
    "the bracketed inversion": {"scheme": replace(GLOBAL, bracketed_inversion=True)},
}


@dataclass(frozen=True)
class Speed:
    """One burst."""

    zone_cycles_per_second: float
    time_per_second: float
    stage_seconds: dict[str, float]  # for one zone-cycle


def burst(simulation: Simulation) -> Speed:
    """Run for a moment."""
    stages = simulation._stepper.schedule.seconds
    stages.clear()
    time, cycles = simulation.time, simulation.zone_cycles
    steps = 1 if simulation._stepper.depth else math.ceil(BURST / math.prod(simulation.grid.shape))
    simulation._team.maximum(0)  # wait for the other ranks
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


@contextmanager
def busy_program() -> Iterator[None]:
    """Another process, which keeps one core busy meanwhile."""
    spin = "import os\nparent = os.getppid()\nprint(flush=True)\nwhile os.getppid() == parent: pass"
    with subprocess.Popen([sys.executable, "-c", spin], stdout=subprocess.PIPE) as program:
        try:
            assert program.stdout
            program.stdout.readline()
            yield
        finally:
            program.kill()


def crowded_time(one: Simulation, many: Simulation, rounds: int) -> float:
    """That of `many` threads over that of one. It sums all bursts, since trials are among them."""
    with busy_program():
        pairs = [(burst(many), burst(one)) for _ in range(rounds)]
    slow, base = (sum(1 / pair[which].zone_cycles_per_second for pair in pairs) for which in (0, 1))
    return slow / base


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def bytes_per_cell() -> float:
    """The most that a 3D torus allocates, from its set-up through a step."""
    tracemalloc.start()
    try:
        torus(shape=SOLID_SHAPE, threads=1).run(steps=1, progress=False)
        return tracemalloc.get_traced_memory()[1] / math.prod(SOLID_SHAPE)
    finally:
        tracemalloc.stop()


def _continued(
    folder: str | os.PathLike[str],
    scheme: Scheme,
    threads: int,
    dynamo: Dynamo | None = None,
    electrons: Electrons | None = None,
    **radiative: Any,
) -> Simulation:
    run = open_run(folder)
    state = run.snapshots[-1]
    if state.grid.shape != SHAPE:
        raise ArgumentError(f"--developed needs a torus of {SHAPE} cells, not {state.grid.shape}.")
    if "opacity" in radiative:
        radiative |= {"absorption": 0.0, "scattering": 0.0}
    radiation = run.radiation and replace(run.radiation, **radiative)
    with warnings.catch_warnings():  # the state's molecular weight does not matter to a timing
        warnings.filterwarnings("ignore", "opacity is that of ionised gas")
        return Simulation(
            state, radiation=radiation, electrons=electrons, dynamo=dynamo or False, scheme=scheme,
            threads=threads,
        )  # fmt: skip


def report(
    rounds: int, threads: int, large: bool, developed: str | os.PathLike[str] | None
) -> Iterator[tuple[str, str]]:
    """Rows of (what, value)."""
    began = perf_counter()
    fastest = torus(shape=SHAPE, threads=1)
    setup = perf_counter() - began
    fastest.run(steps=1, progress=False)
    memory = peak_megabytes()
    cases = {
        "threads": torus(shape=SHAPE, threads=threads),
        "three": fastest,
        "bands": torus(shape=SHAPE, scheme=replace(DEFAULT_SCHEME, integrator="imex"), threads=1),
        "global": torus(shape=SHAPE, scheme=GLOBAL, threads=1),
    }
    if developed:
        cases["developed"] = _continued(developed, GLOBAL, 1)
    if large:
        cases["large"] = torus(shape=LARGE_SHAPE, scheme=GLOBAL, threads=1)
    cases["gas"] = torus(shape=SHAPE, radiative=False, scheme=GLOBAL, threads=1)
    cases["solid"] = torus(shape=SOLID_SHAPE, scheme=GLOBAL, threads=1)
    cases["pace"] = cases["threads"]
    if developed:
        cases["pace"] = _continued(developed, DEFAULT_SCHEME, threads)
    bursts = [{name: burst(case) for name, case in cases.items()} for _ in range(rounds)]

    def rate(name: str) -> str:
        return f"{median(each[name].zone_cycles_per_second for each in bursts):.3g}"

    def ratio(name: str, base: str, what: str = "zone_cycles_per_second") -> str:
        return f"{median(getattr(b[name], what) / getattr(b[base], what) for b in bursts):.2f}"

    yield "Radiative zone-cycles/s, one core, global steps", rate("global")
    yield "Non-radiative zone-cycles/s, likewise", rate("gas")
    gain = ratio("bands", "global", "time_per_second")
    yield "Simulated time per second with bands, over global steps", gain
    yield "Likewise with three stages, over two", ratio("three", "bands", "time_per_second")
    yield f"{threads} threads over one, with bands and three stages", ratio("threads", "three")
    crowded = crowded_time(fastest, cases["threads"], rounds)
    yield "Their time over one's, while another program keeps a core busy", f"{crowded:.2f}"
    if developed:
        yield "Rate in the developed state over that at the start", ratio("developed", "global")
    if large:
        yield "Rate at ten times the cells over that at 300 x 200", ratio("large", "global")
    yield f"Rate in 3D, at {SOLID_SHAPE} cells, over that in 2D", ratio("solid", "global")
    yield "Bytes per cell in 3D, with bands and three stages", f"{bytes_per_cell():.0f}"
    hours = PAPER_END / median(each["pace"].time_per_second for each in bursts) / 3600
    when = "developed" if developed else "initial"
    yield f"Hours to t = {PAPER_END} on {threads} threads, at the {when} pace", f"{hours:.2f}"
    yield "Set-up, seconds", f"{setup:.2f}"
    yield "Peak memory of one simulation, MB", f"{memory:.0f}"
    titles = {"global": "global steps", "three": "3 stages", "threads": f"{threads} threads"}
    for case, title in titles.items():
        yield from _stage_rows(title, [each[case] for each in bursts])


def report_options(
    rounds: int, developed: str | os.PathLike[str] | None
) -> Iterator[tuple[str, str]]:
    """What each option costs, on one core with global steps."""

    def make(options: dict[str, Any]) -> Simulation:
        options = {"scheme": GLOBAL, "threads": 1, **options}
        return _continued(developed, **options) if developed else torus(shape=SHAPE, **options)

    plain = make({})
    for name, options in OPTIONS.items():
        case = make(options)
        case.run(steps=3, progress=False)  # past the jolt of being switched on
        pairs = [(burst(plain), burst(case)) for _ in range(rounds)]
        cost = median(a.zone_cycles_per_second / b.zone_cycles_per_second for a, b in pairs)
        yield f"Cost of a zone-cycle with {name}", f"{cost:.2f}"


def report_poles(rounds: int, threads: int) -> Iterator[tuple[str, str]]:
    """Transmitting poles with their ring average, against the paper's axis."""
    ours, papers = (torus(shape=RINGED_SHAPE, polar_gap=gap, threads=threads) for gap in (0, 0.005))
    flat = torus(shape=RINGED_SHAPE[:2], hslope=ours.grid.hslope, threads=threads)
    flat_rate, *rates = (case._stepper.crossing_rates().max() for case in (flat, ours, papers))
    for name, rate in zip(("transmitting poles", "the paper's axis"), rates, strict=True):
        yield f"Step at {RINGED_SHAPE} over that in 2D, {name}", f"{flat_rate / rate:.2f}"
    pairs = [(burst(ours), burst(papers)) for _ in range(rounds)]
    gain = median(a.time_per_second / b.time_per_second for a, b in pairs)
    cost = median(b.zone_cycles_per_second / a.zone_cycles_per_second for a, b in pairs)
    yield "Simulated time per second, over that with the paper's axis", f"{gain:.2f}"
    yield "Cost of a zone-cycle, likewise", f"{cost:.2f}"
    yield from _stage_rows("transmitting", [pair[0] for pair in pairs])


def report_on_ranks(rounds: int) -> Iterator[tuple[str, str]]:
    """The 3D torus on all ranks and on the first alone, with one thread each.

    The slowest of independent copies, one on each rank, shows what the machine allows.
    """
    team = world()
    shared = torus(shape=SOLID_SHAPE, threads=1)
    with alone():
        own = torus(shape=SOLID_SHAPE, threads=1)
    together, gains, limits = [], [], []
    for _ in range(rounds):
        together.append(burst(shared))
        single = team.maximum(burst(own).zone_cycles_per_second if team.is_root else 0)
        slowest = -team.maximum(-burst(own).zone_cycles_per_second)
        gains.append(together[-1].zone_cycles_per_second / float(single))
        limits.append(team.size * float(slowest / single))
    rate = median(speed.zone_cycles_per_second for speed in together)
    yield f"Zone-cycles/s in 3D, at {SOLID_SHAPE} cells", f"{rate:.3g}"
    yield f"{team.size} ranks over one, with bands and three stages", f"{median(gains):.2f}"
    yield "Likewise if the ranks had no halos and no messages", f"{median(limits):.2f}"
    yield from _stage_rows("rank 0", together)


def _stage_rows(title: str, speeds: list[Speed]) -> Iterator[tuple[str, str]]:
    stages = {
        name: median(speed.stage_seconds.get(name, 0) for speed in speeds)
        for name in speeds[0].stage_seconds
    }
    for name, seconds in sorted(stages.items(), key=lambda item: -item[1]):
        share = seconds / sum(stages.values())
        yield f"ns per zone-cycle, {title}: {name}", f"{seconds * 1e9:.0f} ({share:.1%})"
