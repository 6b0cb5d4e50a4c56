"""Output: where a run writes, and how often."""

import os
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from koral import _checks
from koral.errors import ArgumentError, ArgumentTypeError
from koral.state import State

Column = Callable[[State], float]
Averaged = Callable[[State], ArrayLike]
FUNCTIONS = {"columns": "history columns", "averages": "time averages"}  # which no file holds
CADENCES = ("snapshot_every", "history_every", "average_every", "checkpoint_every")
STORED_OPTIONS = (*CADENCES, "checkpoint_minutes", "keep_checkpoints")


@_checks.settings_class
@dataclass(frozen=True)
class Output:
    """Where and how often a run writes. Outputs fall exactly on multiples of their cadences.

    Cadences are in GM/c^3.

    snapshot_every: without it, a snapshot is written at the start and the end of each `run`.
    history_every: by default with each snapshot.
    average_every: the length of a window of time averages; by default `snapshot_every`.
    checkpoint_every, checkpoint_minutes: by simulated and by wall-clock time. A checkpoint is also
        written at the start and at the end of each `run`.
    keep_checkpoints: how many of the newest stay.
    columns: more history columns, as {name: function of the State}.
    averages: more time averages, as {name: function of the State}. Each returns an array of the
        grid's shape, with any components first.
    overwrite: delete the results that the folder holds.
    """

    folder: str | os.PathLike[str]
    _: KW_ONLY
    snapshot_every: float | None = None
    history_every: float | None = None
    average_every: float | None = None
    checkpoint_every: float | None = None
    checkpoint_minutes: float = 15.0
    keep_checkpoints: int = 2
    columns: Mapping[str, Column] = field(default_factory=dict)
    averages: Mapping[str, Averaged] = field(default_factory=dict)
    overwrite: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.folder, str | os.PathLike) or not os.fspath(self.folder):
            raise ArgumentTypeError(
                f"folder must be a path such as 'runs/demo', not {self.folder!r}."
            )
        for name in CADENCES:
            if (every := getattr(self, name)) is not None:
                _checks.set_fields(self, **{name: _checks.number(name, every, above=0)})
        for kind in FUNCTIONS:
            _checks.set_fields(self, **{kind: _functions(kind, getattr(self, kind))})
        if self.averages and not (self.average_every or self.snapshot_every):
            raise ArgumentError("averages needs windows to average over: give average_every.")
        _checks.set_fields(
            self,
            folder=Path(self.folder).expanduser(),
            checkpoint_minutes=_checks.number(
                "checkpoint_minutes", self.checkpoint_minutes, above=0
            ),
            keep_checkpoints=_checks.integer("keep_checkpoints", self.keep_checkpoints, at_least=2),
            overwrite=_checks.flag("overwrite", self.overwrite),
        )

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update({"averages": {}} | attributes)


def _functions(kind: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise ArgumentTypeError(f"{kind} must be a dict of {{name: function of the State}}.")
    for name, function in given.items():
        if not (isinstance(name, str) and name.isidentifier() and callable(function)):
            raise ArgumentError(
                f"{kind}[{name!r}] must be a function of the State, named with letters, "
                "digits and underscores."
            )
    return dict(given)
