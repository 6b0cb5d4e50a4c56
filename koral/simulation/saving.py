"""What a checkpoint holds of a running simulation."""

from typing import Any

import numpy.typing as npt

from koral.grid.pieces import Piece
from koral.output.records import Record
from koral.settings import Settings
from koral.simulation.watch import Watch
from koral.stepping.stages import Stages
from koral.stepping.tallies import COUNTERS


def arrays(stages: Stages, piece: Piece) -> dict[str, npt.NDArray[Any]]:
    """All but the primitives are sure to be views, which a resume fills."""
    layout = piece.layout
    shells = slice(*layout.shells)
    return {
        "primitives": layout.padded(stages.storage()),
        "conserved": layout.view(stages.conserved),
        "exchange": layout.view(stages.exchange),
        "counters": stages.tallies.counters,
        "ledger": stages.tallies.ledger[shells],
        "gauges": stages.tallies.crossings[shells],
        "ledger_places": layout.across_rows(stages.tallies.marks),
        **stages.walls,
    }


def labels(settings: Settings) -> dict[str, list[str]]:
    """The names of what the arrays hold."""
    variables = settings.variables
    return {
        "primitives": [row.name for row in variables],
        "conserved": [row.name for row in variables.fluid],
        "counters": list(COUNTERS),
    }


def notes(settings: Settings, watch: Watch) -> Record:
    """What is held beside the arrays."""
    fingerprints = {name: law.fingerprint for name, law in settings.opacities.items()}
    return {"watch": watch.record(), "opacities": fingerprints, "labels": labels(settings)}
