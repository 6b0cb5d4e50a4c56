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

THERMAL_COLOURS, SYNCHROTRON_COLOURS = (1, 100), (1e-7, 1e7)  # T_rad over a blackbody's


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
        radiation = self.settings.radiation
        is_soft = radiation and first_of(Synchrotron, radiation.processes)
        own["colours"] = SYNCHROTRON_COLOURS if is_soft else THERMAL_COLOURS
        return {"compton": own | {"electron_temperature": self.electron_temperature}}

    def tasks(self, space: Workspace) -> Iterator[Placed]:
        counted = ", with the number of photons" * self.settings.variables.photons
        yield Place.AFTER_RECOVERY, Task("Comptonisation", f"is part of the four-force{counted}")
