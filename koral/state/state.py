"""State: named physical fields on a grid, at one time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError, warn
from koral.grid import Grid
from koral.grid.layout import MOST_GHOSTS
from koral.grid.pieces import Piece
from koral.opacity.laws import Ranges, ranges_around
from koral.parallel import world
from koral.settings.electrons import Species
from koral.settings.variables import FIELD, THERMAL, Variables
from koral.state import inputs, magnetic, replacing, yt_dataset
from koral.state.fields import Fields
from koral.state.inputs import Field
from koral.units import Units

CELLS_AT_ONCE = 4096


@dataclass(frozen=True)
class Origin:
    """The run that a state is from."""

    record: dict[str, Any]  # of its settings, as in a file
    has_ghosts: bool
    settings: Any = None  # with the user's functions, which neither a file nor a pickle holds
    scale: float | None = None  # of its densities over the run's, if the state has been changed

    def __reduce__(self) -> tuple[Any, ...]:
        return Origin, (self.record, self.has_ghosts, None, self.scale)


class State(Fields):
    """Gas, magnetic field and radiation on a grid. A state never changes.

    Each field is a number, an array of the grid's shape, or a function of the grid's axes, which
    fills the ghost cells too. A vector is three of those, or one function that returns three.

    velocity: utilde^i, relative to the normal observer; u^i in flat space.
    magnetic_field: B^i. Or vector_potential, a function that gives (A_1, A_2, A_3).
    clean_divergence: change magnetic_field as little as takes its divergence to round-off.
    radiation_energy, radiation_flux: in the gas's frame, the flux in orthonormal axes.
        Leave them out for a run without radiation.
    electron_fraction: u_e / u, the electrons' share of the heat, for a gas of two temperatures.
    tracers: {name: field}, fractions that the mass carries along and that act on nothing.
    units: a `Units` gives the run a physical scale.

    Under MPI each rank holds a piece, and reading a field gathers it: all ranks must do so.
    """

    _origin: Origin | None = None
    _needs_opacities = False  # since its radiation was added later

    @_checks.spell_checked
    def __init__(
        self,
        grid: Grid,
        *,
        gamma: float,
        density: Field,
        pressure: Field,
        velocity: Field = (0, 0, 0),
        magnetic_field: Field | None = None,
        vector_potential: Callable[..., Any] | None = None,
        radiation_energy: Field | None = None,
        radiation_flux: Field | None = None,
        electron_fraction: Field | None = None,
        tracers: Mapping[str, Field] | None = None,
        units: Units | None = None,
        time: float = 0.0,
        clean_divergence: bool = False,
    ) -> None:
        grid = _checks.instance("grid", grid, Grid)
        gamma = _checks.number("gamma", gamma, above=1, at_most=2)
        time = _checks.number("time", time)
        units = _checks.optional("units", units, Units)
        clean = _checks.flag("clean_divergence", clean_divergence) and magnetic_field is not None
        if vector_potential is not None:
            inputs.check_potential(vector_potential, magnetic_field)
        if radiation_flux is not None and radiation_energy is None:
            raise ArgumentError("radiation_flux needs radiation_energy; give both or neither.")

        given: dict[str, Any] = {"density": density, "pressure": pressure, "velocity": velocity}
        given["magnetic_field"] = (0, 0, 0) if magnetic_field is None else magnetic_field
        if radiation_energy is not None:
            given["radiation_energy"] = radiation_energy
            given["radiation_flux"] = (0, 0, 0) if radiation_flux is None else radiation_flux
        tracers = {} if tracers is None else tracers
        if electron_fraction is not None:
            given["electron_fraction"] = electron_fraction
        variables = Variables(
            radiation_energy is not None,
            tracers=inputs.tracer_names(tracers),
            electrons=electron_fraction is not None,
        )
        piece = Piece(grid, world(), MOST_GHOSTS)
        with piece.team.together():
            storage = _storage_for(piece, variables, given, vector_potential, tracers, gamma, clean)
            self._adopt(piece, storage, variables, gamma, units, time, grid.polar)
            if magnetic_field is not None:
                self._check_divergence()

    def _adopt(
        self,
        piece: Piece,
        storage: Array,
        variables: Variables,
        gamma: float,
        units: Units | None,
        time: float,
        poles: tuple[bool, bool],
    ) -> None:
        super().__init__(piece.points(), piece.layout.view(storage), variables, gamma, units)
        self._piece = piece
        self._storage = storage
        self._time = time
        self._poles = poles

    @classmethod
    def _from_storage(
        cls,
        piece: Piece,
        storage: Array,
        variables: Variables,
        gamma: float,
        units: Units | None,
        time: float,
        poles: tuple[bool, bool],
    ) -> "State":
        """A state over primitives that nobody will change while it is in use."""
        state = State.__new__(State)
        state._adopt(piece, storage, variables, gamma, units, time, poles)
        return state

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        if "_variables" not in attributes and "_cells" in attributes:
            self._variables = Variables.unlabelled(len(self._cells))

    def _shared_out(self) -> "State":
        """The same state, with a piece on each rank."""
        return self

    def _stored_as(self, piece: Piece, variables: Variables) -> Array:
        """A copy of the primitives with another piece's ghosts, and this table's variables."""
        storage, ghosts = (
            piece.layout.allocate(len(variables)),
            min(piece.ghosts, self._piece.ghosts),
        )
        cells, own = piece.layout.padded(storage), self._piece.layout.view(self._storage, ghosts)
        slots = {row.name: row.slot for row in variables}
        for row in self._variables:
            if row.name in slots:
                cells[slots[row.name]] = np.pad(own[row.slot], piece.ghosts - ghosts, "edge")
        if variables.photons and not self._variables.photons and self.units:
            inputs.write_blackbody_photons(
                cells, piece.points(piece.ghosts), self.gamma, self.units
            )
        if variables.electrons and not self._variables.electrons:
            density, energy = cells[THERMAL]
            cells[variables.electron_slot] = Species(self.units).even_fraction(
                energy / density, variables.electron_gamma, self.gamma
            )
        return storage

    def _result(self, values: Array) -> Array:
        return _checks.read_only(self._piece.spread(values).whole())

    def _blocks(self) -> Iterator[tuple[slice, Fields]]:
        """This rank's cells, in blocks."""
        for part in _parts(self._piece.shape):
            points, cells = self._points[(part,)], self._cells[:, part]
            yield part, Fields(points, cells, self._variables, self.gamma, self.units)

    @property
    def grid(self) -> Grid:
        """The grid."""
        return self._piece.grid

    @property
    def time(self) -> float:
        """The time, in GM/c^3."""
        return self._time

    def divergence(self) -> float:
        """max |div B| over inner and polar corners, relative to max |sqrt(-g) B^i / dx^i|."""
        largest, _, scale = self._divergence(self._poles)
        return float(largest / scale) if scale != 0 else 0.0

    def replace(self, **changes: Any) -> "State":
        """A copy with other fields, `tracers`, `units`, `gamma` or `time`, given as to State.

        Tracers are added to those that there are. None removes a tracer, the `radiation_energy`,
        the `electron_fraction` or the `units`. `clean_divergence=True` cleans the new field, or
        else the present one.

        All else keeps its value in code units, and light keeps its energy, flux and temperature in
        the gas's frame. A count of photons goes if `radiation_energy` or `units` changes. The copy
        brings along the settings of this state's run, if it has one.
        """
        return replacing.replaced(self._shared_out(), changes)

    @_checks.spell_checked
    def with_radiation(
        self, peak_density: float, units: Units | None = None, *, equilibrium: str | None = None
    ) -> "State":
        """A flow without radiation, scaled to a density, with light for part of its pressure.

        peak_density: in g/cm^3.
        units: the hole's mass and the gas's composition; by default this state's.
        equilibrium: gas and light get one temperature "everywhere", or only "where_opaque" to
            electron scattering, while transparent gas keeps its own. By default the first if most
            of the mass is opaque, and else the second, with a warning. Electrons and ions both
            get the light's temperature, or both keep their own.

        Speeds, beta and the total pressure over the density stay. Its run's floors are scaled too.
        """
        return replacing.with_radiation(self._shared_out(), peak_density, units, equilibrium)

    def to_yt(self) -> Any:
        """A dataset of yt, with the fields that `koral.analysis.plot` knows as ("gas", name).

        Its "mass" and "volume" are those of the curved spacetime, so sums and weighted means are
        right. Kerr-Schild coordinates are drawn as if they were spherical ones.
        """
        return yt_dataset.as_dataset(self)

    def _table_ranges(self) -> Ranges:
        """The default extent of opacity tables: its run's, or else around its own gas."""
        if self._origin and self._origin.scale is None:
            densities, temperatures = map(tuple, self._origin.record["table_ranges"])
            return densities, temperatures
        density, energy = self._cells[THERMAL]
        pair = density, (self.gamma - 1) * energy / density
        ends = self._piece.team.maximum([(-values.min(), values.max()) for values in pair]).tolist()
        return ranges_around([(-low, high) for low, high in ends])

    def _divergence(self, poles: tuple[bool, bool]) -> Array:
        field = self._piece.layout.padded(self._storage)[FIELD]
        return magnetic.divergence(self._piece, field, poles)

    def _check_divergence(self) -> None:
        largest, terms, scale = self._divergence((False, False))
        if largest <= 1e-10 * scale:
            return
        # Single precision, or sampling a smooth field, leaves a little. A wrong field leaves terms
        # that do not cancel at all.
        problem = f"magnetic_field has a divergence of {largest / scale:.1e} (see State.divergence)"
        remedy = (
            "Pass clean_divergence=True, or give vector_potential instead, whose curl has none."
        )
        if largest > max(0.1 * terms, 1e-6 * scale):
            raise ArgumentError(f"{problem}. {remedy}")
        if self._piece.team.is_root:
            warn(f"{problem}, which the run will keep. {remedy}")

    def __repr__(self) -> str:
        kind = "with" if self.radiative else "without"
        return f"<koral.State at t = {self.time:g} on {self.grid.shape} cells, {kind} radiation>"


def _parts(shape: tuple[int, ...]) -> Iterator[slice]:
    """Along the first axis, and small enough to bound the memory of derived fields."""
    step = max(1, CELLS_AT_ONCE * shape[0] // int(np.prod(shape)))
    return (slice(first, first + step) for first in range(0, shape[0], step))


def _storage_for(
    piece: Piece,
    variables: Variables,
    given: dict[str, Any],
    potential: Callable[..., Any] | None,
    tracers: Mapping[str, Field],
    gamma: float,
    clean: bool,
) -> Array:
    points = piece.points(piece.ghosts)
    values = inputs.checked_values(given, points, piece)
    inputs.check_physical(values, points, piece.ghosts)
    if potential is not None:
        values["magnetic_field"] = points.to_user(magnetic.curl(piece, potential))
        inputs.check_physical({"vector_potential": values["magnetic_field"]}, points, piece.ghosts)
    if clean:
        values["magnetic_field"] = magnetic.cleaned(
            piece, values["magnetic_field"], piece.grid.polar
        )
    storage = piece.layout.allocate(len(variables))
    cells = piece.layout.padded(storage)
    fractions = inputs.tracer_values(tracers, points, piece)
    for row, fraction in zip(variables.passive, fractions.values(), strict=True):
        cells[row.slot] = fraction
    if variables.electrons:
        cells[variables.electron_slot] = values["electron_fraction"]
    for part in _parts(points.shape):
        block: Any = (..., part, *[slice(None)] * (len(points.shape) - 1))
        fields = {name: field[block] for name, field in values.items()}
        inputs.write_primitives(cells[:, part], fields, points[(part,)], gamma)
    return storage
