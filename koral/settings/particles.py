"""The settings of tracer particles."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from koral import _checks
from koral.errors import ArgumentError, ArgumentTypeError


@_checks.settings_class
@dataclass(frozen=True, kw_only=True)
class Particles:
    """Lagrangian tracer particles, which follow the gas and act on nothing.

    count: how many are seeded, at random and in proportion to the mass outside the horizon.
    positions: where they start instead: a row for each, with its coordinates along the grid's axes.
    every: the time between records, in GM/c^3. A record is taken at the end of the first step that
        reaches each multiple, since no step is cut short for it.
    record: the names of fields to record beside the position, such as "density", "temperature",
        "velocity" and all others of `analysis.plot`, or "covariant_velocity".
    seed: the seed of their random places.
    """

    count: int = 10000
    positions: Any = None
    every: float = 1.0
    record: tuple[str, ...] = ()
    seed: int = 0

    def __post_init__(self) -> None:
        record = (self.record,) if isinstance(self.record, str) else self.record
        if not (isinstance(record, tuple | list) and all(isinstance(x, str) for x in record)):
            raise ArgumentTypeError(
                f"record must be a list of names, such as ['density'], not {self.record!r}."
            )
        positions = None if self.positions is None else _rows(self.positions)
        count = _checks.integer("count", self.count, at_least=1)
        _checks.set_fields(
            self,
            count=len(positions) if positions else count,
            positions=positions,
            every=_checks.number("every", self.every, above=0),
            record=tuple(dict.fromkeys(record)),
            seed=_checks.integer("seed", self.seed, at_least=0),
        )


def _rows(positions: Any) -> tuple[tuple[float, ...], ...]:
    try:
        rows = np.array(positions, dtype=float)
    except (TypeError, ValueError):
        rows = np.zeros(())
    if rows.ndim not in (1, 2) or not rows.size or not np.isfinite(rows).all():
        raise ArgumentError(
            "positions must have a row of finite coordinates for each particle, such as "
            "[(10, 1.57), (12, 1.5)] on a grid in r and theta."
        )
    return tuple(map(tuple, rows.reshape(len(rows), -1).tolist()))
