"""General-relativistic radiation magnetohydrodynamics with the M1 closure."""

from contextlib import suppress as _suppress

from koral import analysis, problems
from koral._version import __version__
from koral.dynamo import Dynamo
from koral.errors import FileFormatError, FolderInUseError, SimulationError, UnsoundRunWarning
from koral.floors import Floors
from koral.grid import Grid
from koral.opacity import Kramers, PowerLaw, Tabulated, Thomson
from koral.output import Average, Output, Run, Verdict, open_run, read_snapshot, unlock
from koral.parallel import LaunchError
from koral.parallel import world as _world
from koral.radiation import Radiation
from koral.regridding import regrid
from koral.scheme import Scheme
from koral.simulation import Simulation
from koral.state import State
from koral.units import Units

__all__ = [
    "Average",
    "Dynamo",
    "FileFormatError",
    "Floors",
    "FolderInUseError",
    "Grid",
    "Kramers",
    "LaunchError",
    "Output",
    "PowerLaw",
    "Radiation",
    "Run",
    "Scheme",
    "Simulation",
    "SimulationError",
    "State",
    "Tabulated",
    "Thomson",
    "Units",
    "UnsoundRunWarning",
    "Verdict",
    "__version__",
    "analysis",
    "open_run",
    "problems",
    "read_snapshot",
    "regrid",
    "unlock",
]

# Ranks meet at once, so that an early error on one ends the others. A refusal waits for a Grid.
with _suppress(LaunchError):
    _world()
