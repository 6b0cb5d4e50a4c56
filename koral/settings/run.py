"""All that decides a run's result beside its state, as one record."""

from dataclasses import dataclass
from functools import cached_property

from koral._core.model import Variable
from koral.errors import ArgumentError
from koral.grid import Grid
from koral.settings.boundaries import Sides
from koral.settings.dynamo import Dynamo
from koral.settings.floors import Floors
from koral.settings.opacity import CompiledLaw, Ranges, compile_law
from koral.settings.radiation import Radiation
from koral.settings.scheme import Scheme
from koral.settings.units import Units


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

    def __post_init__(self) -> None:
        grid, floors = self.grid, self.floors
        if not grid.spacetime.spherical and (floors.density_slope or floors.radiation_slope):
            raise ArgumentError(
                "floors has a slope in r, but the grid is Cartesian; leave the slope out."
            )
        if self.radiation and self.radiation.comptonisation and self.units is None:
            raise ArgumentError(
                "comptonisation needs temperatures in kelvin, but the state has no physical scale. "
                "Give State units=koral.Units(mass=...)."
            )
        if self.dynamo and (grid.horizon is None or grid.names != ("r", "theta")):
            raise ArgumentError(
                "dynamo stands in for the third dimension of a disc, so it needs a Grid.kerr in r "
                "and theta alone. Leave it out."
            )

    @cached_property
    def opacities(self) -> dict[str, CompiledLaw]:
        """Absorption and scattering, as the kernels take them."""
        laws = (self.radiation or Radiation()).laws
        return {
            name: compile_law(name, law, self.units, self.table_ranges)
            for name, law in laws.items()
        }

    @property
    def photons(self) -> bool:
        """Whether photon number is evolved."""
        return self.radiation is not None and self.radiation.comptonisation == "photon_conserving"

    @property
    def variables(self) -> int:
        """How many a cell has."""
        return (Variable.PHOTONS if self.radiation else Variable.RADIATION) + self.photons

    @property
    def poles(self) -> tuple[bool, bool]:
        """Whether the low and the high side in theta are the polar axis."""
        low, high = self.boundaries.get("theta", (None, None))
        return low == "axis", high == "axis"
