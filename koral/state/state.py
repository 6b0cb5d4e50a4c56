"""State: named physical fields on a grid, at one time."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from koral import _checks
from koral._types import Array
from koral.errors import ArgumentError
from koral.grid import Grid
from koral.grid.layout import MOST_GHOSTS
from koral.grid.pieces import Piece
from koral.parallel import world
from koral.settings import Settings
from koral.settings.directions import Directions
from koral.settings.variables import Variables
from koral.state import inputs, magnetic, replacing, yt_dataset
from koral.state.inputs import Field
from koral.state.intensities import write_intensities
from koral.state.stored import Origin, StoredState, slabs
from koral.units import Units

__all__ = ["Origin", "State"]


class State(StoredState):
    """Gas, magnetic field and radiation on a grid. A state never changes.

    Each field is a number, an array of the grid's shape, or a function of the grid's axes, which
    fills the ghost cells too. A vector is three of those, or one function that returns three.

    velocity: utilde^i, the four-velocity relative to the normal observer; u^i in flat space. Plots,
        yt and VTK files show the three-velocity u^i / u^t under this name.
    magnetic_field: B^i. Or vector_potential, a function that gives (A_1, A_2, A_3).
    clean_divergence: change magnetic_field as little as takes its divergence to round-off.
    radiation_energy, radiation_flux: measured in the gas's frame, the flux in orthonormal axes.
        Plots, yt and VTK files show the coordinate frame's flux -R^i_t as "radiation_flux". Leave
        both out for a run without radiation.
    intensity: in place of those two, what the normal observer sees, as a function of the axes and
        one direction, such as lambda x, y, n: n[0] > 0. The unit vector n is in orthonormal axes.
        Its integral over directions is the energy density. An array is indexed [direction, *cell].
    directions: the `Directions` along which that is taken, and by default Directions(). A
        simulation with others evaluates the function again.
    electron_fraction: u_e / u, the electrons' share of the internal energy, for a gas of two
        temperatures.
    tracers: passive scalars as {name: field}: fractions that the mass carries along and that act on
        nothing.
    units: a `Units` gives the run a physical scale.

    Under MPI each rank holds a piece, and reading a field gathers it: all ranks must do so.
    """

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
        intensity: Field | None = None,
        directions: Directions | str | None = None,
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
        if intensity is not None:
            inputs.check_intensity({"radiation_energy": radiation_energy})
        directions = replacing.directions_for(intensity, directions)

        given: dict[str, Any] = {"density": density, "pressure": pressure, "velocity": velocity}
        given["magnetic_field"] = (0, 0, 0) if magnetic_field is None else magnetic_field
        if radiation_energy is not None:
            given["radiation_energy"] = radiation_energy
            given["radiation_flux"] = (0, 0, 0) if radiation_flux is None else radiation_flux
        tracers = {} if tracers is None else tracers
        if electron_fraction is not None:
            given["electron_fraction"] = electron_fraction
        variables = Variables(
            radiation_energy is not None or intensity is not None,
            tracers=inputs.tracer_names(tracers),
            electrons=electron_fraction is not None,
            anisotropy=intensity is not None,
        )
        piece = Piece(grid, world(), MOST_GHOSTS)
        with piece.team.together():
            storage = _storage_for(piece, variables, given, vector_potential, tracers, gamma, clean)
            self._adopt(piece, storage, variables, gamma, units, time, grid.polar)
            if intensity is not None:
                self._intensities = write_intensities(
                    piece.layout.padded(storage), variables.closure_slot, intensity, directions,
                    directions._on(grid), piece,
                )  # fmt: skip
            if magnetic_field is not None:
                self._check_divergence()

    def _shared_out(self) -> "State":
        """The same state, with a piece on each rank."""
        return self

    def _lit_for(self, settings: Settings) -> "State":
        """With its function for the intensity taken along the directions of a run."""
        held = self._intensities
        if not (held and held.function and settings.directions):
            return self
        if held.quadrature == settings.quadrature:
            return self
        spacing = "radial" if settings.quadrature.radial else "gauss"
        directions = dataclasses.replace(settings.directions, spacing=spacing)
        return self.replace(intensity=held.function, directions=directions)

    def replace(self, **changes: Any) -> "State":
        """A copy with other fields, `tracers`, `units`, `gamma` or `time`, given as to State.

        Tracers are added to those that there are. None removes a tracer, the `radiation_energy`,
        the `electron_fraction` or the `units`. `clean_divergence=True` cleans the new field, or
        else the present one.

        All else keeps its value in code units, and radiation keeps its energy, flux and temperature
        in the gas's frame. The photon number goes if `radiation_energy`, `intensity` or `units`
        changes, and the intensities go if the radiation's moments or the velocity do. The copy
        brings along the settings of this state's run, if it has one.
        """
        return _as_state(replacing.replaced(self._shared_out(), changes))

    @_checks.spell_checked
    def with_radiation(
        self, peak_density: float, units: Units | None = None, *, equilibrium: str | None = None
    ) -> "State":
        """A copy of a flow without radiation, in which radiation takes over part of the pressure.

        peak_density: the density in g/cm^3 to which the flow's peak is scaled.
        units: the black hole's mass and the gas's composition; by default this state's.
        equilibrium: gas and radiation get one temperature "everywhere", or only "where_opaque" to
            electron scattering, while transparent gas keeps its own. By default the first if most
            of the mass is opaque, and else the second, with a warning. Electrons and ions both get
            the radiation's temperature, or both keep their own.

        Speeds, beta and the total pressure over the density stay. Its run's floors are scaled too.
        """
        return _as_state(
            replacing.with_radiation(self._shared_out(), peak_density, units, equilibrium)
        )

    def to_yt(self) -> Any:
        """A dataset of yt, with the fields that `koral.analysis.plot` knows as ("gas", name).

        Its "mass" and "volume" are those of the curved spacetime, so sums and weighted means are
        right. Kerr-Schild coordinates are drawn as if they were spherical ones.

        As in plots, "magnetisation" is b^2 / rho, "velocity" is u^i / u^t and "radiation_flux" is
        -R^i_t. So the last two differ from the state's attributes of the same names.
        """
        return yt_dataset.as_dataset(self)

    def __repr__(self) -> str:
        kind = "with" if self.radiative else "without"
        return f"<koral.State at t = {self.time:g} on {self.grid.shape} cells, {kind} radiation>"


def _as_state(stored: StoredState) -> State:
    state = State.__new__(State)
    vars(state).update(vars(stored))
    return state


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
    for part in slabs(points.shape):
        block: Any = (..., part, *[slice(None)] * (len(points.shape) - 1))
        fields = {name: field[block] for name, field in values.items()}
        inputs.write_primitives(cells[:, part], fields, points[(part,)], gamma)
    return storage
