"""What sources and tracer particles cost, on one core.

    python benchmarks/sources.py runs/disc

The folder is a turbulent disc with radiation, which is left as it is. Its gas is also timed alone.
"""

import sys
import time
import warnings
from statistics import median, quantiles
from typing import Any

import koral

ROUNDS = 25


def cooling(time: float, cells: Any) -> dict[str, Any]:
    """A simple function."""
    return {"heating": -cells.internal_energy / 1e5}


OPTIONS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "a function": {"sources": [cooling]},
    "Ring": {"sources": [koral.Ring("hold")]},
    "Cooling": {"sources": [koral.Cooling(0.3)]},
    "10000 particles": {"particles": koral.Particles()},
    "the same, with two fields": {"particles": koral.Particles(record=("density", "temperature"))},
}


def seconds_per_cycle(simulation: koral.Simulation) -> float:
    """Within the second of two steps, which has all that a long run does in one."""
    readings = []
    simulation.run(
        steps=2,
        callback=lambda now: readings.append((time.process_time(), now.zone_cycles)),
        progress=False,
    )
    (began, before), (ended, after) = readings
    return (ended - began) / (after - before)


def compare(name: str, state: koral.State) -> None:
    """Print the medians over the rounds, and the quartiles."""
    runs = {
        case: koral.Simulation(state, threads=1, **{"sources": []} | options)
        for case, options in OPTIONS.items()
        if case != "Cooling" or not state.radiative
    }
    rounds = [{case: seconds_per_cycle(run) for case, run in runs.items()} for _ in range(ROUNDS)]
    for case in list(runs)[1:]:
        ratios = [each[case] / each["nothing"] for each in rounds]
        low, _, high = quantiles(ratios)
        print(f"{name}, {case}: {median(ratios):.3f} ({low:.3f} to {high:.3f})")


def main() -> None:
    """For the disc, and for its gas."""
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    state = koral.open_run(sys.argv[1]).with_end().snapshots[-1]
    compare("with radiation", state)
    pressure = state.pressure + state.radiation_energy / 3
    compare("without", state.replace(radiation_energy=None, pressure=pressure))


if __name__ == "__main__":
    main()
