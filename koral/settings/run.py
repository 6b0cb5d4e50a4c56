"""All that decides a run's result beside its state, as one record."""

from dataclasses import dataclass
from functools import cached_property

from koral.errors import ArgumentError
from koral.grid import Grid
from koral.settings.boundaries import Condition, Sides
from koral.settings.dynamo import Dynamo
from koral.settings.floors import Floors
from koral.settings.opacity import Opacities, Ranges
from koral.settings.radiation import Radiation
from koral.settings.scheme import Scheme
from koral.settings.units import Units
from koral.settings.variables import Variables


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
    dynamo: Dynamo | None = None
    tracers: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        grid, floors = self.grid, self.floors
        if not grid.spacetime.spherical and (floors.density_slope or floors.radiation_slope):
            raise ArgumentError(
                "floors has a slope in r, but the grid is Cartesian; leave the slope out."
            )

    @cached_property
    def opacities(self) -> Opacities:
        """Absorption and scattering, as the kernels take them."""
        return (self.radiation or Radiation())._compiled(self.units, self.table_ranges)

    @cached_property
    def variables(self) -> Variables:
        """What each cell holds."""
        form = self.radiation and self.radiation.comptonisation
        return Variables(self.radiation is not None, form == "photon_conserving", self.tracers)

    def is_one_way(self, condition: Condition) -> bool:
        """Whether such a side bars the fluxes that would bring mass or light in."""
        return condition == "vacuum" or (condition == "no_inflow" and self.scheme.tight_boundaries)

    @property
    def poles(self) -> tuple[bool, bool]:
        """Whether the low and the high side in theta are the polar axis."""
        low, high = self.boundaries.get("theta", (None, None))
        return low == "axis", high == "axis"
