"""What a run writes, and how it is read back."""

from koral.output.averages import Average
from koral.output.changes import Change
from koral.output.options import Output
from koral.output.paths import Paths
from koral.output.reader import Run, open_run, unlock
from koral.output.snapshots import read_snapshot
from koral.output.verdict import Verdict

__all__ = [
    "Average",
    "Change",
    "Output",
    "Paths",
    "Run",
    "Verdict",
    "open_run",
    "read_snapshot",
    "unlock",
]
