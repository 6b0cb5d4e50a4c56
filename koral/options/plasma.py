"""Processes and electrons; `_core/implicit/plasma_cell.pxd` says how they enter a step."""

from typing import Any

from koral import _core
from koral._core.model import Model
from koral.errors import ArgumentError, warn
from koral.grid.pieces import Piece
from koral.opacity.compiled_processes import SAME_WEIGHT, composition_for
from koral.opacity.processes import Synchrotron, first_of
from koral.opacity.tables import OpacityTable
from koral.options.option import Option
from koral.settings import Settings


class Plasma(Option):
    """`Radiation(opacity=)` and `Simulation(electrons=)`"""

    def __init__(self, settings: Settings, piece: Piece) -> None:
        electrons, radiation, units = settings.electrons, settings.radiation, settings.units
        if electrons and settings.scheme.inversion == "entropy":
            raise ArgumentError(
                "electrons take a share of the dissipation, which inversion='entropy' loses. "
                "Leave one of them out."
            )
        super().__init__(settings, piece)
        self.keywords: dict[str, Any] = {
            "processes": settings.processes.numbers,
            "means_table": settings.processes.table,
            "electrons": electrons and electrons._numbers(units),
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
                f"Give Units(composition=koral.Composition({mix.hydrogen:g}, {mix.metals:g}))."
            )
        synchrotron = first_of(Synchrotron, radiation.processes)
        if synchrotron and synchrotron.self_absorption and not settings.variables.photons:
            warn(
                "Synchrotron light is far softer than a blackbody, so next to none will be "
                "absorbed. Give comptonisation='photon_conserving', or "
                "Synchrotron(self_absorption=False)."
            )

    @staticmethod
    def is_on(settings: Settings) -> bool:
        return settings.is_plasma

    def numbers(self) -> dict[str, Any]:
        return self.keywords

    def term(self, model: Model, counters: dict[str, Any]) -> None:
        if self.settings.radiation:
            _core.plasma.connect(model)
