"""Times that are multiples of an interval."""

import math
from dataclasses import dataclass
from fractions import Fraction

ROUNDING = 1e-13


def same_time(a: float, b: float) -> bool:
    """Whether two times differ by no more than rounding."""
    return math.isclose(a, b, rel_tol=ROUNDING)


@dataclass(frozen=True)
class Cadence:
    """Holds no counter, so it cannot drift and needs nothing from a checkpoint."""

    every: float | None

    def _multiple(self, count: int) -> float:
        return float(Fraction(repr(self.every)) * count)  # in decimal, so that 3 x 0.1 is 0.3

    def is_due(self, time: float) -> bool:
        """Whether `time` is one of the multiples."""
        return self.every is not None and same_time(time, self._multiple(round(time / self.every)))

    def after(self, time: float) -> float:
        """The next multiple, or infinity."""
        if self.every is None:
            return math.inf
        count = round(time / self.every)
        nearest = self._multiple(count)
        return nearest if nearest > time and not self.is_due(time) else self._multiple(count + 1)
