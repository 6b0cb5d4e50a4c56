"""Times two installed versions of koral in turns, each with its own defaults.

    python benchmarks/in_turns.py OLD/bin/python NEW/bin/python --states runs/in_turns

The old version first grows turbulent discs in `--states`, which takes it half an hour once. Both
continue those. Machines drift, so a figure is the median of the ratios within each round.
"""

import argparse
import functools
import json
import operator
import subprocess
import sys
import time
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from statistics import median, quantiles

SHAPE, COARSE_SHAPE, SOLID_SHAPE = (300, 200), (150, 100), (96, 48, 32)
TURBULENT, SETTLED = 3000, 3050  # times on the coarse grid and then on the fine one
FIRST_STEPS = 3  # which are not timed

# name: what to run, on how many threads, and whether another program keeps a core busy
CASES = {
    "radiative": ("radiative", 1, False),
    "two threads": ("radiative", 2, False),
    "one, crowded": ("radiative", 1, True),
    "two, crowded": ("radiative", 2, True),
    "published": ("published", 1, False),
    "gas": ("gas", 1, False),
    "two runs": ("radiative", 1, False),  # beside a twin, which adds its rate
    "2D": ("radiative", 1, False),
    "3D": ("solid", 1, False),
}
BETWEEN_VERSIONS = {
    "radiative": "Simulated time per CPU-second, radiative",
    "published": "Likewise with counted photons, viscosity and dynamo",
    "gas": "Likewise without radiation",
}
WITHIN_A_VERSION = {
    ("3D", "2D"): "Zone-cycles/s in 3D over those in 2D",
    ("two threads", "radiative"): "Two threads over one",
    ("two runs", "radiative"): "Two separate runs over one",
    ("two threads", "two runs"): "Two threads over two separate runs",
    ("one, crowded", "two, crowded"): "Time on two threads over one, beside a busy program",
}


def torus(disc: str, **options):
    import koral

    options = {"shape": COARSE_SHAPE, "radiative": disc != "gas", "pressure_factor": 2} | options
    if disc == "published":
        options |= {"comptonisation": "photon_conserving", "viscosity": 0.1}
        options |= {"dynamo": koral.Dynamo()}
    if disc == "solid":
        options |= {"shape": SOLID_SHAPE[:2], "hslope": 0.3}
    return koral.problems.torus(**options)


def grow(disc: str, states: Path) -> None:
    import koral

    coarse, fine = states / f"{disc}_coarse", states / disc
    if not fine.exists():
        torus(disc, output=koral.Output(coarse, overwrite=True)).run(TURBULENT, progress=False)
        koral.regrid(coarse, fine, SOLID_SHAPE if disc == "solid" else SHAPE)
    if (run := koral.Simulation.resume(fine)).time < SETTLED:
        run.run(SETTLED, progress=False)


def continued(disc: str, states: Path, threads: int = 1, **scheme):
    """The grown disc, with this version's defaults in place of the stored settings."""
    import koral

    usual = torus(disc)._settings
    return koral.Simulation(
        koral.open_run(states / disc).snapshots[-1], radiation=usual.radiation, floors=usual.floors,
        dynamo=usual.dynamo or False, scheme=replace(usual.scheme, **scheme), threads=threads,
    )  # fmt: skip


def clocks(simulation) -> tuple[float, ...]:
    return simulation.time, simulation.zone_cycles, time.perf_counter(), time.process_time()


def serve(states: Path) -> None:
    """In each version's own process: time the cases that are asked for."""

    @functools.cache
    def simulation_of(case: str):
        disc, threads, _ = CASES[case]
        simulation = continued(disc, states, threads, local_steps=case not in ("2D", "3D"))
        simulation.run(steps=FIRST_STEPS, progress=False)
        return simulation

    for line in sys.stdin:
        case = line.strip()
        simulation, steps = simulation_of(case), {"2D": 12, "3D": 4}.get(case, 1)
        readings = [clocks(simulation)]
        read = functools.partial(lambda kept, now: kept.append(clocks(now)), readings)
        simulation.run(steps=steps, callback=read, progress=False)
        span, cycles, wall, cpu = map(operator.sub, readings[-1], readings[0])
        print(json.dumps({"pace": span / cpu, "rate": cycles / wall}), flush=True)


def burst(twins: list[subprocess.Popen], case: str) -> dict[str, float]:
    from koral.cli.benchmark import busy_program  # not above: other versions run this file too

    working = twins if case == "two runs" else twins[:1]
    with busy_program() if CASES[case][2] else nullcontext():
        for each in working:
            print(case, file=each.stdin, flush=True)
        answers = [each.stdout.readline() for each in working]
    time.sleep(0.02)  # its idle threads spin for a moment
    if not all(answers):
        sys.exit(f"{twins[0].args[0]} failed in {case!r}.")
    return {key: sum(json.loads(answer)[key] for answer in answers) for key in ("pace", "rate")}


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
    for disc in {CASES[case][0] for case in asked.cases}:
        subprocess.run([asked.old, __file__, "--grow", disc, asked.states], check=True)
    versions = {
        name: [
            subprocess.Popen(
                [getattr(asked, name), __file__, "--serve", asked.states],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
            )
            for _ in range(2)
        ]
        for name in ("old", "new")
    }  # fmt: skip
    _, *rounds = (
        {(name, case): burst(versions[name], case) for case in asked.cases for name in versions}
        for _ in range(asked.rounds + 1)
    )
    for twins in versions.values():
        for each in twins:
            each.communicate()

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
        serve(Path(sys.argv[2]))
    elif sys.argv[1:2] == ["--grow"]:
        grow(sys.argv[2], Path(sys.argv[3]))
    else:
        main()
