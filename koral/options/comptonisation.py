"""Thermal Comptonisation; its physics is in `_core/physics/compton.pxd` and `photons.pxd`."""

from collections.abc import Iterator
from typing import Any

from koral.errors import ArgumentError
from koral.grid.pieces import Piece
from koral.opacity.processes import Synchrotron, first_of
from koral.options.option import Option
from koral.settings import Settings
from koral.stepping.tasks import Place, Placed, Task
from koral.stepping.workspace import Workspace

SYNCHROTRON_COLOURS = 1e7  # and its inverse


def colour_limits(settings: Settings) -> tuple[float, float]:
    """The least and the largest T_rad, over that of a blackbody with the same energy."""
    if settings.radiation and first_of(Synchrotron, settings.radiation.processes):
        return 1 / SYNCHROTRON_COLOURS, max(SYNCHROTRON_COLOURS, settings.floors.colour)
    return 1.0, settings.floors.colour


class Comptonisation(Option):
    """`Radiation(comptonisation=)`"""

    def __init__(self, settings: Settings, piece: Piece) -> None:
        if settings.units is None:
            raise ArgumentError(
                "comptonisation needs temperatures in kelvin, but the state has no physical scale. "
                "Give State units=koral.Units(mass=...)."
            )
        super().__init__(settings, piece)
        self.electron_temperature = settings.units._electron_temperature

    @staticmethod
    def is_on(settings: Settings) -> bool:
        return bool(settings.radiation and settings.radiation.comptonisation)

    def numbers(self) -> dict[str, Any]:
        own: dict[str, Any] = {"on": True, "photons": self.settings.variables.photons}
        own["colours"] = colour_limits(self.settings)
        return {"compton": own | {"electron_temperature": self.electron_temperature}}

    def tasks(self, space: Workspace) -> Iterator[Placed]:
        counted = ", with the number of photons" * self.settings.variables.photons
        yield Place.AFTER_RECOVERY, Task("Comptonisation", f"is part of the four-force{counted}")
