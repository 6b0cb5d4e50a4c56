"""What transport along directions costs beside M1, and its rate over AthenaK's, on one core.

    python benchmarks/directions.py runs/disc
    python benchmarks/directions.py runs/disc 324 PATH/TO/athenak -i radiation.athinput

The folder is a turbulent disc with M1, which is left as it is. The rest are AthenaK's directions
times its stages, and the command that runs it; docs/performance.md gives its set-up.
"""

import sys
import time
import tracemalloc
import warnings
from statistics import median

from beside_athena import athena_rate

import koral
from koral import _core

ROUNDS, STAGES = 5, 3
DIRECTIONS = koral.Directions()


def branch(state: koral.State, transport: koral.Directions | str) -> tuple[koral.Simulation, int]:
    """After a step, and with the most bytes that it has held."""
    tracemalloc.start()
    with warnings.catch_warnings(action="ignore"):
        simulation = koral.Simulation(state, radiation={"transport": transport}, threads=1)
    simulation.run(steps=1, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return simulation, peak


def burst(simulation: koral.Simulation) -> tuple[float, float]:
    """Simulated time and zone-cycles, for each CPU-second of a step."""
    readings = [(simulation.time, simulation.zone_cycles, time.process_time())]

    def read(now: koral.Simulation) -> None:
        readings.append((now.time, now.zone_cycles, time.process_time()))

    simulation.run(steps=1, callback=read, progress=False)
    span, cycles, seconds = (after - before for before, after in zip(*readings, strict=True))
    return span / seconds, cycles / seconds


def main() -> None:
    """Print the medians over the rounds."""
    if len(sys.argv) in (1, 3):
        sys.exit(__doc__)
    state = koral.open_run(sys.argv[1]).with_end().snapshots[-1]
    (closed, small), (full, large) = branch(state, "m1"), branch(state, DIRECTIONS)
    costs, rates, ratios = [], [], []
    for _ in range(ROUNDS):
        (usual, _), (pace, cycles) = burst(closed), burst(full)
        costs.append(usual / pace)
        rates.append(cycles * STAGES * DIRECTIONS.rings * DIRECTIONS.azimuths)
        if len(sys.argv) > 3:
            ratios.append(rates[-1] / (int(sys.argv[2]) * athena_rate(sys.argv[3:])))
    print(f"instruction set: {_core.INSTRUCTION_SET}; cells: {state.grid.shape}")
    print(f"cost over M1: {median(costs):.2f} ({min(costs):.2f} to {max(costs):.2f})")
    print(f"more bytes in a cell: {(large - small) / state.density.size:.0f}")
    print(f"direction-cell updates a second, with all else in a stage: {median(rates):.3g}")
    if ratios:
        print(f"over AthenaK's: {median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})")


if __name__ == "__main__":
    main()
