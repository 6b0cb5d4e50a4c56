"""States made from other states. What is not named keeps every bit, in the ghosts too."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from koral import _checks
from koral._core.model import Variable
from koral._types import Array
from koral.errors import ArgumentError, ArgumentTypeError
from koral.grid.layout import MOST_GHOSTS
from koral.grid.pieces import Piece
from koral.settings.directions import Directions, as_transport
from koral.settings.electrons import Species
from koral.settings.variables import EXTRAS, FIELD, THERMAL, Variables
from koral.state import inputs, lighting, magnetic
from koral.state.fields import Fields
from koral.state.intensities import write_intensities
from koral.state.stored import StoredState
from koral.units import Units

FIELDS = (*inputs.SCALARS, *inputs.VECTORS)
NAMES = (
    *FIELDS, "intensity", "directions", "vector_potential", "tracers", "units", "gamma", "time",
    "clean_divergence",
)  # fmt: skip
MOVES_LIGHT = {"velocity", "radiation_energy", "radiation_flux"}
LIGHT = slice(Variable.RADIATION, Variable.PHOTONS)
SLOTS: dict[str, list[int]] = {
    "density": [Variable.DENSITY, Variable.ENTROPY],
    "pressure": [Variable.ENERGY, Variable.ENTROPY],
    "velocity": list(range(Variable.VELOCITY, Variable.FIELD)),
    "magnetic_field": list(range(Variable.FIELD, Variable.ENTROPY)),
}


def replaced(state: StoredState, changes: dict[str, Any]) -> StoredState:
    """As `State.replace` describes."""
    _check_names(state, changes)
    gamma = _checks.number("gamma", changes.get("gamma", state.gamma), above=1, at_most=2)
    time = _checks.number("time", changes.get("time", state.time))
    units = _checks.optional("units", changes.get("units", state.units), Units)
    clean = _checks.flag("clean_divergence", changes.get("clean_divergence", False))
    variables, tracers = _table(state, changes), changes.get("tracers") or {}
    usual = state._intensities.directions if state._intensities else None
    directions = directions_for(changes.get("intensity"), changes.get("directions"), usual)
    piece = dataclasses.replace(state._piece, ghosts=MOST_GHOSTS)
    with piece.team.together():
        storage = state._stored_as(piece, variables)
        cells, points = piece.layout.padded(storage), piece.points(piece.ghosts)
        named = {name: changes[name] for name in FIELDS if changes.get(name) is not None}
        values = inputs.checked_values(named, points, piece)
        if "vector_potential" in changes:
            curl = magnetic.curl(piece, changes["vector_potential"])
            values["magnetic_field"] = points.to_user(curl)
        elif clean:
            values.setdefault("magnetic_field", points.to_user(cells[FIELD]))
            inputs.check_physical(
                {"magnetic_field": values["magnetic_field"]}, points, piece.ghosts
            )
            values["magnetic_field"] = magnetic.cleaned(
                piece, values["magnetic_field"], state._poles
            )
        if gamma != state.gamma:
            values.setdefault("pressure", (state.gamma - 1) * cells[Variable.ENERGY])
        intensities = state._intensities if variables.anisotropy else None
        intensity = changes.get("intensity")
        _write(values, cells, piece, state, variables, gamma, with_moments=intensity is None)
        if intensity is not None:
            intensities = write_intensities(
                cells, variables.closure_slot, intensity, directions, directions._on(piece.grid),
                piece,
            )  # fmt: skip
        given = {name: field for name, field in tracers.items() if field is not None}
        for name, fraction in inputs.tracer_values(given, points, piece).items():
            cells[variables.passive[variables.tracers.index(name)].slot] = fraction
        for name, slot in variables.extra_slots.items():
            if name in changes:
                cells[slot] = inputs.finite_values(name, changes[name], points, piece)
        result = StoredState._from_storage(
            piece, storage, variables, gamma, units, time, state._poles
        )
        result._intensities = intensities
        if "magnetic_field" in changes:
            result._check_divergence()
    return _following(state, result)


def directions_for(intensity: Any, given: Any, usual: Directions | None = None) -> Directions:
    """Those along which a state takes this intensity."""
    if given is not None and intensity is None:
        raise ArgumentError(
            "directions says along which an intensity is given, and there is none. To run with "
            "them, give Simulation radiation=koral.Radiation(transport=...)."
        )
    if isinstance(given, str) and isinstance(named := as_transport(given), Directions):
        return named
    return _checks.optional("directions", given, Directions) or usual or Directions()


def _check_names(state: StoredState, changes: Mapping[str, Any]) -> None:
    for name, value in changes.items():
        if name not in NAMES and all(name != extra.name for extra in EXTRAS):
            raise ArgumentTypeError(
                f"State.replace has no option {name!r}. {_checks.suggestion(name, NAMES)}"
            )
        if value is None and name in (*SLOTS, "vector_potential"):
            raise ArgumentError(f"{name} cannot be removed; give it a value.")
    if "vector_potential" in changes:
        inputs.check_potential(changes["vector_potential"], changes.get("magnetic_field"))
    if changes.get("intensity") is not None:
        inputs.check_intensity(changes)
    is_dark = changes.get("radiation_energy", state.radiative or None) is None
    if is_dark and changes.get("radiation_flux") is not None:
        raise ArgumentError("radiation_flux needs radiation_energy; give both or neither.")


def _table(state: StoredState, changes: Mapping[str, Any]) -> Variables:
    old, tracers = state._variables, changes.get("tracers")
    tracers = {} if tracers is None else tracers
    names = dict.fromkeys([*old.tracers, *inputs.tracer_names(tracers)])
    is_lit = changes.get("intensity") is not None
    is_scaled = changes.get("units", state.units) != state.units
    same_light = not ("radiation_energy" in changes or is_lit or is_scaled)
    radiative = is_lit or changes.get("radiation_energy", old.radiative or None) is not None
    return Variables(
        radiative=radiative,
        photons=old.photons and same_light,
        tracers=tuple(name for name in names if tracers.get(name, 0) is not None),
        electrons=changes.get("electron_fraction", old.electrons or None) is not None,
        electron_gamma=old.electron_gamma,
        extras=tuple(
            each
            for each in EXTRAS
            if changes.get(each.name, each in old.extras or None) is not None
            and (radiative or each.carrier != Variable.RADIATION)
        ),
        anisotropy=is_lit or (old.anisotropy and not changes.keys() & {*MOVES_LIGHT, "intensity"}),
    )


def _write(
    values: Mapping[str, Array],
    cells: Array,
    piece: Piece,
    state: StoredState,
    variables: Variables,
    gamma: float,
    with_moments: bool = True,
) -> None:
    points = piece.points(piece.ghosts)
    had_light = state.radiative and variables.radiative
    old = Fields(points, cells, Variables(had_light), state.gamma, None)
    slots = [slot for name in values for slot in SLOTS.get(name, [])]
    names = list(SLOTS)
    if with_moments and variables.radiative and values.keys() & MOVES_LIGHT:
        names += ["radiation_energy", "radiation_flux"]  # which are given in the gas's frame
        slots += range(LIGHT.start, LIGHT.stop)
    with np.errstate(all="ignore"):  # ghosts may hold anything
        complete = {name: getattr(old, name) for name in names if name not in values} | dict(values)
    inputs.check_physical(complete, points, piece.ghosts)
    fresh = cells.copy()
    inputs.write_primitives(fresh, complete, points, gamma)
    if variables.photons and "radiation_energy" in names:
        # They are counted per energy that the normal observer sees, and keep their temperature.
        with np.errstate(all="ignore"):
            before, after = (
                Fields(points, each, variables, gamma, state.units)._colour()
                for each in (cells, fresh)
            )
            cells[Variable.PHOTONS] *= after / before
    cells[slots] = fresh[slots]
    if "electron_fraction" in values:
        cells[variables.electron_slot] = values["electron_fraction"]


def _following(state: StoredState, result: StoredState, scale: float = 1.0) -> StoredState:
    """The result still belongs to the run that `state` does."""
    if origin := state._origin:
        result._origin = dataclasses.replace(origin, scale=(origin.scale or 1.0) * scale)
    result._needs_opacities = result.radiative and (state._needs_opacities or not state.radiative)
    return result


def with_radiation(
    state: StoredState, peak_density: float, units: Units | None, equilibrium: str | None
) -> StoredState:
    """As `State.with_radiation` describes."""
    if state.radiative:
        raise ArgumentError(
            "This state has radiation already, and with it a scale. To change that, use replace."
        )
    units = _checks.optional("units", units, Units) or state.units
    if units is None:
        raise ArgumentError(
            "with_radiation needs the black hole's mass: give units=koral.Units(mass=...)."
        )
    if equilibrium is not None:
        _checks.choice("equilibrium", equilibrium, lighting.EQUILIBRIA)
    peak = units.from_cgs(
        _checks.number("peak_density (in g/cm^3)", peak_density, above=0), "density"
    )
    scale = peak / float(state._piece.team.maximum(state._cells[Variable.DENSITY].max()))
    variables = dataclasses.replace(state._variables, radiative=True)
    piece = dataclasses.replace(state._piece, ghosts=MOST_GHOSTS)
    storage = state._stored_as(piece, variables)
    cells, gamma = piece.layout.padded(storage), state.gamma
    cells[THERMAL] *= scale
    cells[FIELD] *= math.sqrt(scale)
    points, (density, energy) = piece.points(piece.ghosts), cells[THERMAL]
    pressure, share = (gamma - 1) * energy, np.ones(())
    if equilibrium != "everywhere":
        whole = lighting.light_share(
            state.grid, scale * state.density, units, equilibrium is None, piece.team.is_root
        )
        share = whole[np.ix_(*piece.nearest_cells(piece.ghosts))]
    heat = equilibrium_temperature(density, pressure, units.radiation_constant)
    ions, electrons = density * heat, np.zeros(())
    if variables.electrons:
        heat, ions, electrons = _both_kinds(density, pressure, heat, units, gamma, variables)
    values = {
        "pressure": share * (ions + electrons) + (1 - share) * pressure,
        "radiation_energy": share * units.radiation_constant * heat**4,
        "radiation_flux": np.zeros((3, *points.shape)),
    }
    if variables.electrons:
        fraction, gas = cells[variables.electron_slot], values["pressure"]
        own = share * electrons + (1 - share) * fraction * pressure
        np.divide(own, gas, out=fraction, where=gas > 0)
    _write(values, cells, piece, state, variables, gamma)
    result = StoredState._from_storage(
        piece, storage, variables, gamma, units, state.time, state._poles
    )
    return _following(state, result, scale)


def _both_kinds(
    density: Array, pressure: Array, heat: Array, units: Units, gamma: float, variables: Variables
) -> tuple[Array, Array, Array]:
    """The one temperature of ions, electrons and radiation, and (Gamma - 1) u of the two kinds."""
    species = Species(units)
    ions = density * species.theta_unit / species.ion_mass_ratio  # these are over the temperature
    for _ in range(20):  # the heat capacity changes so slowly that each round gains about a digit
        own = species.heat(species.theta_unit * heat, variables.electron_gamma)
        electrons = (gamma - 1) * density * own / np.where(heat > 0, heat, 1)
        heat = equilibrium_temperature(ions + electrons, pressure, units.radiation_constant)
    return heat, ions * heat, electrons * heat


def equilibrium_temperature(density: Array, pressure: Array, constant: float) -> Array:
    """The p / rho at which rho Theta + a Theta^4 / 3 is the given pressure (Eq. 52)."""
    inside = density > 0
    rho, p = density[inside], pressure[inside]
    # Newton's method descends monotonically from this bound, which is within a factor of two.
    heat = np.minimum(p / rho, (3 * p / constant) ** 0.25)
    for _ in range(10):
        heat -= (rho * heat + constant * heat**4 / 3 - p) / (rho + 4 * constant * heat**3 / 3)
    result = np.zeros_like(density)
    result[inside] = heat
    return result
