"""The processes that share a run. Only `mpi` imports mpi4py, and only under a launcher."""

from koral.parallel.launch import LaunchError, alone, world
from koral.parallel.spread import Spread
from koral.parallel.team import SOLO, Team

__all__ = ["SOLO", "LaunchError", "Spread", "Team", "alone", "world"]
