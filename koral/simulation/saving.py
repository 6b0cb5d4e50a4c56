"""What a checkpoint holds of a running simulation, and how other settings take it over."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from koral._core.model import Variable
from koral._types import Array
from koral.grid.pieces import Piece
from koral.options import COUNTERS
from koral.output.changes import differing_fields
from koral.output.course import Course
from koral.output.records import Record
from koral.settings import Settings
from koral.settings.variables import ELECTRONS
from koral.simulation.watch import Watch
from koral.state import State
from koral.state.intensities import Intensities
from koral.stepping.shells import face_sums
from koral.stepping.walls import WALL_PREFIX, WallFields, wall_fields
from koral.stepping.workspace import Workspace


def arrays(space: Workspace, piece: Piece) -> dict[str, npt.NDArray[Any]]:
    """All but the primitives and conserved variables are sure to be views, which a resume fills."""
    layout = piece.layout
    shells, faces = slice(*layout.shells), face_sums(space)
    return {
        "primitives": layout.padded(space.storage()),
        "conserved": layout.view(space.all_conserved()),
        "exchange": layout.view(space.exchange),
        "counters": space.tallies.counters,
        "ledger": space.tallies.ledger[shells],
        "gauges": space.tallies.crossings[shells],
        "ledger_places": layout.across_rows(space.tallies.troubles),
        **({} if faces is None else {"face_sums": faces}),
        **space.walls,
        **space.kept,
        **_intensities(space),
    }


def _intensities(space: Workspace) -> dict[str, npt.NDArray[Any]]:
    if not space.intensities:
        return {}
    present = space.intensities.present()
    return {"intensities": present.values, "intensity_unit": np.array(present.unit)}


def labels(settings: Settings) -> dict[str, list[str]]:
    """The names of what the arrays hold."""
    variables = settings.variables
    return {
        "primitives": [row.name for row in variables],
        "conserved": [row.name for row in variables.staged],
        "counters": list(COUNTERS),
    }


def notes(settings: Settings, watch: Watch, course: Course) -> Record:
    """What is held beside the arrays."""
    fingerprints = {name: law.fingerprint for name, law in settings.opacities.items()}
    return {
        "watch": watch.record(),
        "opacities": fingerprints,
        "labels": labels(settings),
        "course": asdict(course),
    }


@dataclass
class Handover:
    """The `arrays` of a run that had `settings`, for the stages that go on with `chosen` ones."""

    settings: Settings
    piece: Piece
    arrays: dict[str, npt.NDArray[Any]]
    chosen: Settings

    @property
    def keeps_ghosts(self) -> bool:
        """Whether the stored ghost cells are those that the chosen settings need."""
        old, new = self.settings, self.chosen
        return (
            old.variables == new.variables
            and old.scheme._ghosts == new.scheme._ghosts
            and old.directions == new.directions
            and self._keeps_boundaries
            and not self._thaws
        )

    @property
    def _thaws(self) -> bool:
        return self.settings.scheme.frozen_gas and not self.chosen.scheme.frozen_gas

    @property
    def _keeps_boundaries(self) -> bool:
        old, new = self.settings, self.chosen
        is_as_tight = old.scheme.tight_boundaries == new.scheme.tight_boundaries
        return is_as_tight and not differing_fields(old.boundaries, new.boundaries)

    def state(self, time: float) -> State:
        """As it was stored."""
        old, layout = self.settings, self.piece.layout
        storage = layout.allocate(len(old.variables))
        layout.padded(storage)[...] = self.arrays["primitives"]
        details = old.variables, old.gamma, old.units, time, old.grid.polar
        state = State._from_storage(self.piece, storage, *details)
        if old.directions:
            state._intensities = Intensities(
                old.directions, old.quadrature, self.arrays["intensities"], layout.ghosts,
                float(self.arrays["intensity_unit"]),
            )  # fmt: skip
        return state

    def primitives(self, state: State) -> tuple[Piece, Array]:
        """That state's, with the chosen scheme's ghost cells and any new photons or electrons."""
        piece = replace(self.piece, ghosts=self.chosen.scheme._ghosts)
        if self.keeps_ghosts:
            return piece, state._storage
        return piece, state._stored_as(piece, self.chosen.variables)

    def walls(self, piece: Piece, primitives: Array) -> WallFields:
        """A wall that stays keeps its field."""
        kept = {name: x for name, x in self.arrays.items() if name.startswith(WALL_PREFIX)}
        if self._keeps_boundaries:
            return kept
        found = wall_fields(self.chosen, piece, primitives)
        return {name: kept.get(name, field) for name, field in found.items()}

    def fill(self, space: Workspace, state: State) -> None:
        """The conserved variables keep every bit, so the budgets close across a change."""
        old, new = self.settings.variables, self.chosen.variables
        if not self.keeps_ghosts:
            space.start(state.time, state._intensities)
        views = arrays(space, space.piece)
        if space.intensities:
            del views["intensity_unit"]
            if self.keeps_ghosts:
                space.intensities.set_unit(float(self.arrays["intensity_unit"]))
            else:
                del views["intensities"]
        self._fill_conserved(space)
        del views["conserved"]
        if old != new:  # the exchange starts anew
            del views["exchange"]
        if views["counters"].shape != self.arrays["counters"].shape:  # they cover ghost shells too
            views.pop("counters")[space.layout.shells[0]] = self.arrays["counters"].sum(axis=0)
        for name, values in views.items():
            if name != "primitives" and not name.startswith(WALL_PREFIX):
                values[...] = self.arrays.get(name, 0)
        space.mirror_primitives()

    def _fill_conserved(self, space: Workspace) -> None:
        """Those of new variables, and of electrons with another index, follow from primitives."""
        old, new = self.settings.variables, self.chosen.variables
        kept = dict(zip((each.name for each in old.staged), self.arrays["conserved"], strict=True))
        if old.electron_gamma != new.electron_gamma:
            for each in ELECTRONS:
                kept.pop(each.name, None)
        for each in old.staged if self._thaws else ():  # frozen gas has kept what it gave off
            if Variable.RADIATION not in (each.slot, each.carrier):
                kept.pop(each.name, None)
        for field in space.staged:
            for each, values in zip(
                field.variables, space.layout.view(field.conserved), strict=True
            ):
                if each.name in kept:
                    values[...] = kept[each.name]
