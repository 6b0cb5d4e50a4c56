"""How many threads work, on machines that are made up so that nothing here is timed."""

import itertools
from types import SimpleNamespace

import pytest
from helpers import across_the_poles, same_bits, small_torus

from koral.parallel import governor
from koral.parallel.governor import Governor


class Machine:
    """Threads share the cores evenly with busy programs, and crawl once any of them has to wait."""

    def __init__(self, cores, monkeypatch, usage=1.0):
        self.cores, self.usage, self.clock, self.core_clock = cores, usage, 0.0, 0.0
        monkeypatch.setattr(governor, "perf_counter", lambda: self.clock)
        monkeypatch.setattr(governor, "process_time", lambda: self.core_clock)
        self.model = SimpleNamespace(threads=cores)
        self.governor = Governor(self.model)

    def mean_rate(self, seconds, busy):
        pieces, work = round(seconds / 0.01), 0
        for _ in range(pieces):
            threads = self.model.threads
            assert 1 <= threads <= self.cores
            share = min(1, self.cores / (threads + busy))
            done = 0.01 * (threads if share == 1 else 0.25 * threads * share)
            self.governor.start()
            self.clock += 0.01
            self.core_clock += 0.01 * threads * share * self.usage
            self.governor.stop(done)
            work += done
        return work / seconds


@pytest.mark.parametrize(("cores", "busy"), [(2, 1), (4, 1), (8, 4), (16, 1), (16, 13)])
def test_it_takes_the_free_cores_and_the_others_once_they_come_free(cores, busy, monkeypatch):
    machine = Machine(cores, monkeypatch)
    assert machine.mean_rate(20, busy=0) == pytest.approx(cores)
    assert machine.mean_rate(60, busy) > 0.95 * (cores - busy)
    machine.mean_rate(12, busy=0)
    assert machine.mean_rate(20, busy=0) == pytest.approx(cores)


def test_threads_that_sleep_between_kernels_are_not_taken_for_crowded_ones(monkeypatch):
    assert Machine(4, monkeypatch, usage=0.8).mean_rate(60, busy=0) > 0.99 * 4


@pytest.mark.parametrize(
    "make",
    [
        lambda **options: small_torus(viscosity=0.1, **options),
        lambda **options: across_the_poles((16, 12, 8), speed=5, **options),
    ],
)
def test_the_count_can_change_within_a_step(make, monkeypatch):
    counts, seen = itertools.cycle([2, 1, 3]), set()

    def judge(self, rate, cores):
        self.model.threads = next(counts)
        seen.add(self.model.threads)

    monkeypatch.setattr(governor, "WINDOW", 0)
    monkeypatch.setattr(Governor, "judge", judge)
    one, changing = make(threads=1), make(threads=3)
    for sim in (one, changing):
        sim.run(steps=4)
    assert (seen, changing.threads) == ({1, 2, 3}, 3)
    assert same_bits(one, changing)
