"""Progress: how far a run has come."""

from dataclasses import dataclass


@dataclass
class Progress:
    """How far a run has come, in the numbers that are no arrays."""

    time: float
    steps: int = 0
    zone_cycles: int = 0
    wall_seconds: float = 0.0
    until: float | None = None  # where the latest `run` was headed
    snapshots: int = 0  # files written
    averages: int = 0
    snapshot_time: float | None = None
    particles: int = 0  # files written
