"""Estimates how a 256 x 192 x 128 torus scales: `mpiexec -n 2 python estimate_scaling.py`.

For each number of ranks, one core steps the very piece that a rank would hold, with its halos
frozen, and packs and unpacks its messages. Their latency and bandwidth are measured between the
two ranks. Waiting for slower neighbours, and a crowded network or memory, are left out.
"""

import math
from statistics import median
from time import perf_counter
from unittest import mock

import numpy as np

import koral
from koral.cli.benchmark import SOLID_SHAPE, burst
from koral.grid.layout import Layout
from koral.grid.pieces import Piece, split
from koral.parallel import Team, alone, launch, world
from koral.stepping import levels, stages
from koral.stepping.halos import Halos

SHAPE, RANKS = (256, 192, 128), (32, 128, 256, 512, 1000)


class Pretender(Team):
    """One of many ranks, which counts the messages that it would send."""

    def __init__(self, rank: int, size: int) -> None:
        self.rank, self.size, self.messages, self.bytes = rank, size, 0, 0

    def swap(self, outgoing, incoming) -> None:
        self.messages += len(outgoing)
        self.bytes += sum(buffer.nbytes for buffer in outgoing.values())


class FrozenHalos(Halos):
    """Does all the work of a swap, on a spare field."""

    spare = None

    def swap(self, field, shells, **options):
        self.spare = field.copy() if self.spare is None else self.spare
        return super().swap(self.spare, shells, **options)


def swap_seconds(numbers: int) -> float:
    team, times = world(), []
    outgoing, incoming = ({1 - team.rank: np.ones(numbers)} for _ in range(2))
    for _ in range(200):
        began = perf_counter()
        team.swap(outgoing, incoming)
        times.append(perf_counter() - began)
    return median(times)


def zone_cycles_per_time(simulation: koral.Simulation) -> float:
    """From the speed of light, up to a factor that is the same for all grids."""
    rates = levels.light_crossing_rates(Piece(simulation.grid), simulation._settings.chunk_sizes)
    steps = 2.0 ** np.ceil(np.log2(rates / rates.max())).clip(-levels.DEEPEST)
    return float(rates.max() * steps.sum() * math.prod(simulation.grid.shape[1:]))


def main() -> None:
    latency, per_byte = swap_seconds(1), swap_seconds(2**14) / 2**17
    if not world().is_root:
        return
    print(f"A message takes {latency * 1e6:.0f} us, and moves {1e-9 / per_byte:.1f} GB/s.")
    print("| Ranks | Piece | Efficiency | Messages' share | Hours for 1000 GM/c^3 |")
    with alone():
        small = koral.problems.torus(shape=SOLID_SHAPE, threads=1)
    for ranks in RANKS:
        counts = split(Layout(SHAPE), ranks)
        last_at_midplane = np.ravel_multi_index((0, counts[1] // 2, counts[2] - 1), counts)
        team = Pretender(int(last_at_midplane), ranks)
        with (
            mock.patch.object(launch, "_joined", return_value=team),
            mock.patch.object(stages, "Halos", FrozenHalos),
        ):
            large = koral.problems.torus(shape=SHAPE, threads=1)
        large.run(steps=1, progress=False)
        team.messages = team.bytes = 0
        before, speed, base = large.zone_cycles, burst(large), burst(small)
        wire = (team.messages * latency + team.bytes * per_byte) / (large.zone_cycles - before)
        seconds = 1 / speed.zone_cycles_per_second + wire  # for a zone-cycle of the whole grid
        work = base.zone_cycles_per_second / base.time_per_second
        work *= zone_cycles_per_time(large) / zone_cycles_per_time(small)
        print(
            f"| {ranks} | {' x '.join(map(str, large._piece.shape))} "
            f"| {1 / (seconds * ranks * base.zone_cycles_per_second):.0%} "
            f"| {(wire + speed.stage_seconds['swap']) / seconds:.0%} "
            f"| {1000 * work * seconds / 3600:.1f} |"
        )


if __name__ == "__main__":
    main()
