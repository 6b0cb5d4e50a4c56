"""Scatterings in a CPU-second of a Monte Carlo spectrum, beside the zone-cycles of its run.

    python benchmarks/photons.py runs/disc

The folder is a turbulent thick disc, which is left as it is.
"""

import sys
import time
import warnings
from statistics import median

import koral
from koral import _core
from koral.observing.photons.experiment import COUNT
from koral.observing.photons.monte_carlo import prepared

ROUNDS, PHOTONS = 3, 2e5


def scatterings(state: koral.State, seed: int) -> float:
    """In the pass that gives the result, with its births and its tally."""
    counter = prepared(state, photons=PHOTONS, seed=seed, threads=1)
    experiment = counter._experiment(0, lambda *_: None)
    start = time.process_time()
    outcome, _ = experiment._pass(COUNT, experiment.depths.core(counter.plan.core_depth), 0)
    return outcome.tally.scatterings / (time.process_time() - start)


def zone_cycles(simulation: koral.Simulation) -> float:
    """In a few steps."""
    before, start = simulation.zone_cycles, time.process_time()
    simulation.run(steps=6, progress=False)
    return (simulation.zone_cycles - before) / (time.process_time() - start)


def main() -> None:
    """Print the medians over the rounds."""
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    state = koral.open_run(sys.argv[1]).with_end().snapshots[-1]
    simulation = koral.Simulation(state, threads=1)
    rates = [(scatterings(state, seed), zone_cycles(simulation)) for seed in range(ROUNDS)]
    print(f"instruction set: {_core.INSTRUCTION_SET}; cells: {state.grid.shape}")
    print(f"scatterings a CPU-second: {median(rate for rate, _ in rates):.3g}")
    print(f"scatterings for each zone-cycle: {median(ours / run for ours, run in rates):.2f}")


if __name__ == "__main__":
    main()
