"""Processes and electrons; `_core/implicit/plasma_cell.pxd` says how they enter a step."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from koral import _core
from koral.errors import ArgumentError, warn
from koral.grid.pieces import Piece
from koral.opacity.compiled_processes import SAME_WEIGHT, composition_for, how_to_give
from koral.opacity.processes import Synchrotron, first_of
from koral.opacity.tables import OpacityTable
from koral.options.option import Option
from koral.settings import Settings
from koral.stepping.tasks import Place, Placed, Task
from koral.stepping.workspace import Workspace


class Plasma(Option):
    """`Radiation(opacity=)` and `Simulation(electrons=)`"""

    def __init__(self, settings: Settings, piece: Piece) -> None:
        electrons, radiation, units = settings.electrons, settings.radiation, settings.units
        if electrons and settings.scheme.frozen_gas:  # both temperatures are held
            electrons = dataclasses.replace(electrons, coulomb=False)
        if electrons and settings.scheme.inversion == "entropy":
            raise ArgumentError(
                "electrons take a share of the dissipation, which inversion='entropy' loses. "
                "Leave one of them out."
            )
        super().__init__(settings, piece)
        slots = settings.variables.electron_slot, settings.variables.exchanged - 1
        has_only_cut = not (settings.electrons or (radiation and radiation.processes))
        laws = _core.recovery.GreyLaws() if has_only_cut else None
        self.keywords: dict[str, Any] = {
            "interaction": _core.plasma.Plasma(radiation is not None, laws),
            "processes": settings.processes.numbers,
            "means_table": settings.processes.table,
            "electrons": electrons and electrons._numbers(units, *slots),
        }
        if not (radiation and radiation.processes and units and piece.team.is_root):
            return
        table, mix = (
            first_of(OpacityTable, radiation.processes),
            composition_for(radiation.processes, units),
        )
        is_off = abs(units.mean_molecular_weight / mix.mean_molecular_weight - 1) > SAME_WEIGHT
        if is_off and not (table and table.composition):  # which `check_composition` looks after
            warn(
                f"opacity is that of ionised gas with X = {mix.hydrogen:g} and Z = {mix.metals:g}, "
                f"but temperatures take a molecular weight of {units.mean_molecular_weight:.3g}. "
                f"{how_to_give(mix)}."
            )
        synchrotron = first_of(Synchrotron, radiation.processes)
        if synchrotron and synchrotron.self_absorption and not settings.variables.photons:
            warn(
                "Synchrotron radiation is far softer than a blackbody, so next to none will be "
                "absorbed. Give comptonisation='photon_conserving', or "
                "Synchrotron(self_absorption=False)."
            )

    @staticmethod
    def is_on(settings: Settings) -> bool:
        return settings.is_plasma

    def numbers(self) -> dict[str, Any]:
        return self.keywords

    def tasks(self, space: Workspace) -> Iterator[Placed]:
        if self.settings.radiation:
            about = "the opacities in the four-force are those of physical processes"
            yield Place.AFTER_RECOVERY, Task("plasma", about)
        if self.settings.electrons:
            about = "take their share of the dissipation, and collide with the ions"
            yield Place.AFTER_RECOVERY, Task("electrons", about)
