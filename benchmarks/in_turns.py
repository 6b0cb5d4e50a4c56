"""Times two installed versions of koral in turns, each with its own defaults.

    python benchmarks/in_turns.py OLD/bin/python NEW/bin/python --states runs/in_turns

Each version first grows its own turbulent discs in `--states`, which takes it a quarter of an hour
once. Machines drift, so a figure is the median of the ratios within each round.
"""

import argparse
import functools
import json
import operator
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from statistics import median, quantiles

SHAPE, COARSE_SHAPE, SOLID_SHAPE = (300, 200), (150, 100), (96, 48, 32)
TURBULENT, SETTLED = 3000, 3050  # times on the coarse grid and then on the fine one

# name: what to run, on how many threads, and whether another program keeps a core busy
CASES = {
    "radiative": ("radiative", 1, False),
    "two threads": ("radiative", 2, False),
    "one, crowded": ("radiative", 1, True),
    "two, crowded": ("radiative", 2, True),
    "published": ("published", 1, False),
    "gas": ("gas", 1, False),
    "2D": ("2D", 1, False),
    "3D": ("3D", 1, False),
}
BETWEEN_VERSIONS = {
    "radiative": "Simulated time per CPU-second, radiative",
    "published": "Likewise with Comptonisation, viscosity and dynamo",
    "gas": "Likewise without radiation",
}
WITHIN_A_VERSION = {
    ("3D", "2D"): "Zone-cycles/s in 3D over those in 2D",
    ("two threads", "radiative"): "Two threads over one",
    ("one, crowded", "two, crowded"): "Time on two threads over one, beside a busy program",
}


def turbulent_run(disc: str, states: Path) -> Path:
    import koral

    coarse, fine = states / f"{disc}_coarse", states / disc
    if not fine.exists():
        options = {"radiative": disc != "gas"}
        if disc == "published":
            options |= {
                "comptonisation": "photon_conserving",
                "viscosity": 0.1,
                "dynamo": koral.Dynamo(),
            }
        output = koral.Output(coarse, overwrite=True)
        run = koral.problems.torus(shape=COARSE_SHAPE, pressure_factor=2, output=output, **options)
        run.run(TURBULENT, progress=False)
        koral.regrid(coarse, fine, SHAPE)
    if (run := koral.Simulation.resume(fine)).time < SETTLED:
        run.run(SETTLED, progress=False)
    return fine


def clocks(simulation) -> tuple[float, ...]:
    return simulation.time, simulation.zone_cycles, time.perf_counter(), time.process_time()


def serve(states: Path, scratch: Path) -> None:
    """In each version's own process: time the cases that are asked for."""
    import koral

    @functools.cache
    def simulation_of(case: str) -> koral.Simulation:
        disc, threads, _ = CASES[case]
        if disc in ("2D", "3D"):
            shape, scheme = SHAPE if disc == "2D" else SOLID_SHAPE, koral.Scheme(local_steps=False)
            simulation = koral.problems.torus(shape=shape, scheme=scheme, threads=threads)
        else:
            copy = shutil.copytree(turbulent_run(disc, states), scratch / case)
            simulation = koral.Simulation.resume(copy, threads=threads)
        simulation.run(steps=1, progress=False)
        return simulation

    for line in sys.stdin:
        case = line.strip()
        simulation, steps = simulation_of(case), {"2D": 12, "3D": 4}.get(case, 1)
        readings = [clocks(simulation)]  # the last comes before the run's checkpoint
        read = functools.partial(lambda kept, now: kept.append(clocks(now)), readings)
        simulation.run(steps=steps, callback=read, progress=False)
        span, cycles, wall, cpu = map(operator.sub, readings[-1], readings[0])
        print(json.dumps({"pace": span / cpu, "rate": cycles / wall}), flush=True)


def burst(version: subprocess.Popen, case: str) -> dict[str, float]:
    from koral.cli.benchmark import busy_program  # not above: other versions run this file too

    with busy_program() if CASES[case][2] else nullcontext():
        print(case, file=version.stdin, flush=True)
        answer = version.stdout.readline()
    time.sleep(0.02)  # its idle threads spin for a moment
    return json.loads(answer) if answer else sys.exit(f"{version.args[0]} failed in {case!r}.")


def summary(ratios: list[float]) -> str:
    low, _, high = quantiles(ratios)
    return f"{median(ratios):.2f} ({low:.2f} to {high:.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("old", help="the Python that has one version")
    parser.add_argument("new", help="the Python that has the other")
    parser.add_argument("--states", type=Path, default=Path("runs/in_turns"))
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    asked = parser.parse_args()
    if asked.rounds < 2:
        parser.error("--rounds must be at least 2")
    versions = {
        name: subprocess.Popen(
            [getattr(asked, name), __file__, "--serve", asked.states / name],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
        )
        for name in ("old", "new")
    }  # fmt: skip
    _, *rounds = (
        {(name, case): burst(versions[name], case) for case in asked.cases for name in versions}
        for _ in range(asked.rounds + 1)
    )
    for version in versions.values():
        version.communicate()

    print("Medians, with the quartiles.")
    for case, title in BETWEEN_VERSIONS.items():
        if case in asked.cases:
            gains = [each["new", case]["pace"] / each["old", case]["pace"] for each in rounds]
            print(f"{title}, new over old: {summary(gains)}")
    for (case, base), title in WITHIN_A_VERSION.items():
        for name in versions if {case, base} <= set(asked.cases) else ():
            gains = [each[name, case]["rate"] / each[name, base]["rate"] for each in rounds]
            print(f"{title}, {name}: {summary(gains)}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        with tempfile.TemporaryDirectory() as scratch:
            serve(Path(sys.argv[2]), Path(scratch))
    else:
        main()
