"""Estimates how a 256 x 192 x 128 torus fares on 1000 cores, for each mix of ranks and threads.

    python benchmarks/estimate_scaling.py

A piece of the size that a rank would hold is stepped with its halos frozen, on one thread and on
two, and Amdahl's law gives the time on more. A rank at a pole also treats its share of the cap.
Messages are counted, and priced between two real ranks. Waiting for slower neighbours, and a
crowded network or memory, are left out.
"""

import json
import math
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path
from statistics import median
from time import perf_counter
from types import SimpleNamespace
from unittest import mock

import numpy as np

import koral
from koral._core.plan import make
from koral.cli.benchmark import SOLID_SHAPE, burst
from koral.grid.layout import Layout
from koral.grid.pieces import Piece, split
from koral.parallel import Team, launch, world
from koral.settings.scheme import USUAL_SUBSTEPS
from koral.stepping import levels
from koral.stepping.plans import Update
from koral.stepping.poles import AxisEmf
from koral.stepping.workspace import Workspace

SHAPE, CORES, THREADS, ROUNDS = (256, 192, 128), 1000, (4, 5), 9


class Pretender(Team):
    """One of many ranks, which counts what it would ask of the others."""

    def __init__(self, rank: int, size: int, traffic: Counter) -> None:
        self.rank, self.size, self.traffic = rank, size, traffic

    def standing_swap(self, outgoing, incoming):
        messages = max(len(outgoing), len(incoming))
        size = max(sum(part.nbytes for part in each.values()) for each in (outgoing, incoming))

        def count() -> None:
            self.traffic["message"] += messages
            self.traffic["byte"] += size

        return count

    def swap(self, outgoing, incoming) -> None:
        self.standing_swap(outgoing, incoming)()

    def any(self, flag):
        self.traffic["hop"] += math.ceil(math.log2(self.size))
        return flag

    def maximum(self, values):
        self.traffic["hop"] += 2 * math.ceil(math.log2(self.size))
        return super().maximum(values)


class TakingTurns:
    """In the governor's place: changes between one thread and two every few steps of a band.

    Amdahl's law magnifies any drift between the two timings, so they are interleaved.
    """

    STEPS = 16  # enough that waking a thread and filling its cache do not count

    def __init__(self, models: list) -> None:
        self.models, self.seconds, self.since = models, Counter(), perf_counter()

    def begin(self, threads: int) -> None:
        for model in self.models:
            model.threads = threads
        self.since, self.steps = perf_counter(), 0

    def change(self) -> None:
        threads = self.models[0].threads
        self.seconds[threads] += perf_counter() - self.since
        self.begin(3 - threads)

    def start(self) -> None:
        self.steps += 1
        if self.steps == self.STEPS:
            self.change()

    def stop(self, cycles: int) -> None:
        pass


class Rank:
    """A piece at the midplane. `at_pole`, it has the size and the extra work of one there."""

    def __init__(self, ranks: int, at_pole: bool) -> None:
        self.traffic = Counter()
        counts = split(Layout(SHAPE), ranks)
        middle, top = (
            np.ravel_multi_index((0, place, counts[2] - 1), counts) for place in (counts[1] // 2, 0)
        )
        self.polar = self._piece(top, ranks)._space
        ends = [list(each) for each in self.polar.piece._ends]
        if at_pole:
            ends[1][counts[1] // 2 + 1] = ends[1][counts[1] // 2] + self.polar.piece.shape[1]
        with mock.patch.object(Piece, "_ends", property(_cut_at(ends, Piece._ends.func))):
            self.simulation = self._piece(middle, ranks)
        shells = self.polar.layout.shells
        for cap in self.polar.fluid.poles.caps:  # the other ranks' parts are like its own
            cap.tasks(self.polar.conserved, self._emf(shells), None)[0].run(shells)
            for part in cap.held.values():
                part[...] = cap.held[cap.team.rank][:, :1, :, :1].copy()
        space = self.simulation._space
        halos = space.fluid.halos
        halos.incoming.new_packer(space.primitives, False).run(space.layout.with_ghosts(shells))
        if at_pole:
            self._add_pole(halos)
        self.simulation.run(steps=1, progress=False)
        fields = space.primitives, space.conserved, space.exchange
        self.start = [(field, field.copy()) for field in fields]

    def _piece(self, rank: int, ranks: int) -> koral.Simulation:
        team = Pretender(int(rank), ranks, self.traffic)
        with (
            mock.patch.object(launch, "_joined", return_value=team),
            mock.patch.object(Workspace, "fill_all_ghosts"),  # the state has them already
        ):
            return koral.problems.torus(shape=SHAPE, threads=2)

    def _emf(self, shells) -> AxisEmf:
        return AxisEmf(self.polar.primitives, 0.0, Update(self.polar.conserved, 0.0, shells))

    def _add_pole(self, halos) -> None:
        """Its work goes with each trade of the halos."""
        polar, poles, moves = self.polar, self.polar.fluid.poles, halos.moves

        def with_pole(field, shells):
            averaging = poles.averaging_moves(shells, polar.conserved, self._emf(shells))
            return averaging + poles.crossing_moves(shells, polar.primitives) + moves(field, shells)

        halos.moves = with_pole
        halos.swap = lambda field, shells, **_: make(polar.model, with_pole(field, shells))

    def seconds(self, threads: int, prices: dict[str, float]) -> float:
        """For a zone-cycle of the whole grid. In two steps each count does one step's work."""
        turns = TakingTurns([self.simulation._space.model, self.polar.model])
        self.simulation._stepper.governor, before = turns, self.simulation.zone_cycles
        self.traffic.clear()
        for first in (1, 2):
            for field, values in self.start:  # frozen halos would spoil the flow in time
                field[...] = values
            turns.begin(first)
            self.simulation.run(steps=1, progress=False)
            turns.change()
        one, two = turns.seconds[1], turns.seconds[2]
        work = max(one - 2 * (one - two) * (1 - 1 / threads), one / threads)
        wire = sum(count * prices[what] for what, count in self.traffic.items())
        return (2 * work + wire) / (self.simulation.zone_cycles - before)


def _cut_at(ends: list, usual):
    """`Piece._ends` for the ranks' pieces; the set-up also makes whole ones."""
    return lambda piece: ends if piece.team.size > 1 else usual(piece)


def print_prices() -> None:
    """On two ranks. A reduction takes a hop for each doubling of the ranks."""
    team = world()

    def seconds(call, *arguments) -> float:
        times = []
        for _ in range(300):
            began = perf_counter()
            call(*arguments)
            times.append(perf_counter() - began)
        return median(times)

    def swapping(messages: int, numbers: int) -> float:
        pairs = ([(1 - team.rank, np.ones(numbers)) for _ in range(messages)] for _ in range(2))
        return seconds(team.standing_swap(*(SimpleNamespace(items=each.copy) for each in pairs)))

    prices = {
        "message": swapping(8, 1) / 8,
        "byte": (swapping(8, 2**13) - swapping(8, 1)) / 2**19,
        "hop": seconds(team.any, False),
    }
    if team.is_root:
        print(json.dumps(prices))


def zone_cycles_per_time(simulation: koral.Simulation) -> float:
    """From the speed of light, up to a factor that is the same for all grids."""
    rates = levels.light_crossing_rates(Piece(simulation.grid), simulation._settings.chunk_sizes)
    steps = 2.0 ** np.ceil(np.log2(rates / rates.max())).clip(-math.log2(USUAL_SUBSTEPS))
    return float(rates.max() * steps.sum() * math.prod(simulation.grid.shape[1:]))


def _spread(rounds: list, column: int) -> str:
    low, middle, high = np.percentile([each[column] for each in rounds], [25, 50, 75])
    return f"{middle:.0%} ({low:.0%} to {high:.0%})"


def main() -> None:
    warnings.simplefilter("ignore")  # a verdict on one piece means nothing
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", "2"]
    prices = json.loads(subprocess.check_output([*launcher, sys.executable, __file__, "--prices"]))
    print(", ".join(f"a {what} {1e6 * prices[what]:.1f} us" for what in ("message", "hop")))
    print(f"Messages move {1e-9 / prices['byte']:.1f} GB/s.")
    print("| Ranks x threads | Piece | At the midplane | At a pole | Hours for 1000 GM/c^3 |")
    for threads in map(int, sys.argv[1:] or THREADS):
        ranks, rounds = [Rank(CORES // threads, at_pole) for at_pole in (False, True)], []
        for _ in range(ROUNDS):
            small = koral.problems.torus(shape=SOLID_SHAPE, threads=1)  # anew, as the pieces are
            small.run(steps=1, progress=False)
            base = burst(small)
            ideal = 1 / (CORES * base.zone_cycles_per_second)
            rounds.append([ideal / rank.seconds(threads, prices) for rank in ranks])
        rank = ranks[0]
        found = np.median(rounds, axis=0)
        growth = zone_cycles_per_time(rank.simulation) / zone_cycles_per_time(small)
        hours = 1000 * growth / (base.time_per_second * CORES * min(found) * 3600)
        print(
            f"| {CORES // threads} x {threads} "
            f"| {' x '.join(map(str, rank.simulation._piece.shape))} "
            f"| {_spread(rounds, 0)} | {_spread(rounds, 1)} | {hours:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    print_prices() if sys.argv[1:] == ["--prices"] else main()
