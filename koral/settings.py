"""All that decides a run's result beside its state, as one record."""

from dataclasses import dataclass

from koral.boundaries import Sides
from koral.floors import Floors
from koral.grid import Grid
from koral.opacity import Ranges
from koral.radiation import Radiation
from koral.scheme import Scheme
from koral.state import State
from koral.units import Units

TABLE_MARGIN = 1e8


@dataclass(frozen=True)
class Settings:
    """Checked, and with all defaults filled in."""

    grid: Grid
    gamma: float
    units: Units | None
    boundaries: Sides
    radiation: Radiation | None  # None without a radiation field
    scheme: Scheme
    floors: Floors
    table_ranges: Ranges  # of rho and p / rho, for opacity functions that name none

    @property
    def poles(self) -> tuple[bool, bool]:
        """Whether the low and the high side in theta are the polar axis."""
        low, high = self.boundaries.get("theta", (None, None))
        return low == "axis", high == "axis"


def table_ranges(state: State) -> Ranges:
    """The default extent of opacity tables."""
    density, energy = state._cells[:2]
    pair = density, (state.gamma - 1) * energy / density
    ends = state._piece.team.maximum([(-values.min(), values.max()) for values in pair]).tolist()
    density_range, temperature_range = ((-a / TABLE_MARGIN, b * TABLE_MARGIN) for a, b in ends)
    return density_range, temperature_range
