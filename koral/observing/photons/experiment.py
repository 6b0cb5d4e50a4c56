"""Experiment: the passes of packets through one snapshot."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from koral.observing.photons.balance import Balance
from koral.observing.photons.births import Births, Row
from koral.observing.photons.core import Depths
from koral.observing.photons.flow import Flow, Mask
from koral.observing.photons.lamps import lamps_of
from koral.observing.photons.scene import Flown, Scene, Tactics
from koral.observing.photons.tally import BATCHES, Bins, Tally
from koral.parallel.pools import shared_out

CHUNK, PILOT = 8192, 2048  # packets
FEWEST_TRIALS, USUAL_TRIALS, MOST_TRIALS = 3, 6, 10
BALANCED = 0.1  # the residual at which the trials end, unless its error is larger
EVENTS, LEAST_BIAS = 0.3, 1.5  # for each packet in a thin flow; a smaller bias is not worth it
KNEE = 4.0  # the energy from which packets are split finer, over the usual one at birth


class Pass(NamedTuple):
    """One kind of them."""

    task: str
    share: float  # of the photons
    finest: float  # as in `Depths.window`
    cost: float  # roughly, for the progress


TRIAL = Pass("gas temperature", 0.4, 1 / 8, 0.2)
COUNT = Pass("photons", 1.0, 1 / 64, 1.0)
CHECK = Pass("core's depth", 0.4, 1 / 8, 0.15)


@dataclass
class Outcome:
    """What one snapshot has given so far."""

    tally: Tally
    residual: float  # the balance's surplus, over the run's exchange or a larger luminosity
    residual_error: float
    unshed: float  # as in `Balance`
    trials: int
    shallower: Tally | None = None  # with the core at half its depth


class Experiment:
    """seed: of the user and the snapshot. Each pass and each of its chunks adds its own number.

    show: takes the share of the work that is done, and what is being done.
    """

    def __init__(
        self,
        flow: Flow,
        bins: Bins,
        photons: float,
        seed: tuple[int, ...],
        threads: int,
        show: Callable[[float, str], None],
    ) -> None:
        self.flow, self.bins, self.photons, self.seed = flow, bins, photons, seed
        self.threads, self.show = threads, show
        self.depths, self.theta = Depths(flow), flow.theta
        self.outcome: Outcome | None = None  # the best so far, should Ctrl-C end it
        self._passes = self._trials = 0
        self._done = 0.0

    def run(self, core_depth: float) -> Outcome:
        """Balance the temperatures, count the photons, and try a shallower core."""
        core, shallower = (self.depths.core(depth) for depth in (core_depth, core_depth / 2))
        check = CHECK.cost * (core != shallower).any()
        while (self.flow.is_free & ~core).any() and self._trials < MOST_TRIALS:
            ahead = TRIAL.cost * max(USUAL_TRIALS - self._trials - 1, 0) + COUNT.cost + check
            trial, balance = self._pass(TRIAL, core, ahead)
            self.theta = balance.improved()
            self._trials += 1
            is_balanced = abs(trial.residual) < max(BALANCED, trial.residual_error)
            if is_balanced and self._trials >= FEWEST_TRIALS:
                break
        outcome, _ = self._pass(COUNT, core, check)
        outcome.shallower = self._pass(CHECK, shallower, 0)[0].tally if check else outcome.tally
        return outcome

    def _pass(self, kind: Pass, core: Mask, ahead: float) -> tuple[Outcome, Balance]:
        """Chunks are added in their order, so the threads change no bit."""
        self._passes += 1
        chunks = BATCHES * math.ceil(kind.share * self.photons / (BATCHES * CHUNK))
        size = 8 * math.ceil(kind.share * self.photons / (8 * chunks))
        scene, births, tactics = self._set_up(kind, core)
        fly = functools.partial(self._fly, scene, births, tactics, size)
        tally, balance, before = Tally(self.bins), Balance(self.flow, core, self.theta), self._done
        try:
            with (
                ThreadPoolExecutor(self.threads) if self.threads > 1 else nullcontext() as pool,
                closing(shared_out(pool, fly, range(1, chunks + 1))) as flights,
            ):
                for count, flown in enumerate(flights, start=1):
                    balance.add(flown.sums)
                    tally.add(flown, size, births.synchrotron(size))
                    self._done = before + kind.cost * count / chunks
                    self.show(self._done / (before + kind.cost + ahead), kind.task)
        except KeyboardInterrupt:
            least = self.outcome.tally.packets if self.outcome else 2 * size
            if kind is not CHECK and tally.packets >= least:
                self.outcome = self._concluded(tally, balance)
            raise
        found = self._concluded(tally, balance)
        if kind is not CHECK:
            self.outcome = found
        return found, balance

    def _concluded(self, tally: Tally, balance: Balance) -> Outcome:
        scale, (surplus, error) = max(balance.exchange, tally.luminosity[0]) or 1, balance.surplus
        return Outcome(tally, surplus / scale, error / scale, balance.unshed, self._trials)

    def _set_up(self, kind: Pass, core: Mask) -> tuple[Scene, Births, Tactics]:
        """A pilot flight finds how thin the flow is."""
        flow, theta, glow = self.flow, self.theta, self.flow.glow(self.theta)
        births = Births(lamps_of(flow, core, theta, glow), flow.lattice.least_radius)
        scene = Scene(
            flow.lattice, flow.scattering, theta, flow.velocity, core, glow.thermal,
            glow.synchrotron, flow.gauss, flow.field_direction,
            self.depths.window(kind.finest if core.any() else 1),
        )  # fmt: skip
        random = self._random(0)
        rows = births.draw(random, PILOT)
        depth = scene.fly(rows, random, Tactics()).sums[0].sum() / births.power
        bias, power = EVENTS / max(depth, 1e-12), rows[Row.LIGHTEST]
        usual = math.exp((power * np.log(rows[Row.ENERGY])).sum() / (power.sum() or 1))
        return scene, births, Tactics(bias if bias > LEAST_BIAS else 1.0, KNEE * usual)

    def _random(self, chunk: int) -> np.random.Generator:
        return np.random.default_rng([self._passes, chunk, *self.seed])

    def _fly(self, scene: Scene, births: Births, tactics: Tactics, size: int, chunk: int) -> Flown:
        random = self._random(chunk)
        return scene.fly(births.draw(random, size), random, tactics)
