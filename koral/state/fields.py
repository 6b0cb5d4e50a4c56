"""The physical quantities of a block of cells, by name, from its primitives."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from koral._checks import read_only
from koral._core import pointwise
from koral._core.model import Variable
from koral._core.on_cells import on_cells
from koral._types import Array
from koral.errors import ArgumentError
from koral.grid.points import Points
from koral.opacity.compiled_processes import CompiledProcesses, Means
from koral.settings.electrons import Species
from koral.settings.variables import THERMAL, Variables
from koral.units import Units


def lorentz_factor(velocity: Array) -> Array:
    """From the spatial part of a four-velocity, in orthonormal axes."""
    return np.sqrt(1 + (velocity**2).sum(axis=0))


def boost(velocity: Array, by: Array) -> Array:
    """A four-velocity's spatial part, as seen by someone for whom its observer moves with `by`."""
    along = (velocity * by).sum(axis=0) / (lorentz_factor(by) + 1)
    return velocity + by * (lorentz_factor(velocity) + along)


def beaming(velocity: Array) -> Array:
    """Radiation's energy density over E_R, for an observer who sees its rest frame move so."""
    return 1 + 4 / 3 * (velocity**2).sum(axis=0)


class Fields:
    """Each quantity is a read-only copy: scalars of the block's shape, components in front.

    Components are in the basis of the user's coordinates. Without radiation its fields are zero.
    """

    def __init__(
        self, points: Points, cells: Array, variables: Variables, gamma: float, units: Units | None
    ) -> None:
        self._points = points
        self._cells = cells
        self._variables = variables
        self._gamma = gamma
        self._units = units

    @property
    def gamma(self) -> float:
        """The adiabatic index."""
        return self._gamma

    @property
    def units(self) -> Units | None:
        """The physical scale, if the state has one."""
        return self._units

    @property
    def radiative(self) -> bool:
        """Whether there is a radiation field."""
        return self._variables.radiative

    def _result(self, values: Array) -> Array:
        return read_only(values)

    def _stored(self, first: int, count: int = 3) -> Array:
        if first >= Variable.RADIATION and not self.radiative:
            return np.zeros((count, *self._points.shape))
        return self._cells[first : first + count]

    def _in_frame(self, first: int) -> Array:
        return self._points.code_frame.to_frame(self._stored(first))

    @property
    def density(self) -> Array:
        """Rest-mass density in the gas's frame."""
        return self._result(self._cells[Variable.DENSITY])

    @property
    def internal_energy(self) -> Array:
        """u, per unit volume in the gas's frame."""
        return self._result(self._cells[Variable.ENERGY])

    @property
    def pressure(self) -> Array:
        """Gas pressure."""
        return self._result((self.gamma - 1) * self._cells[Variable.ENERGY])

    @property
    def temperature(self) -> Array:
        """Gas temperature: in kelvin if the state has units, and else p / rho."""
        density, energy = self._cells[THERMAL]
        unit = self.units.kelvin if self.units else 1
        return self._result((self.gamma - 1) * energy / density * unit)

    @property
    def two_temperatures(self) -> bool:
        """Whether the electrons have one of their own. Otherwise they share the gas's."""
        return self._variables.electrons

    def _heat(self) -> Array:
        """u / rho"""
        return self._cells[Variable.ENERGY] / self._cells[Variable.DENSITY]

    def _electron_fraction(self) -> Array:
        if self.two_temperatures:
            return self._cells[self._variables.electron_slot]
        species = Species(self.units)
        return np.full(self._points.shape, species.theta_unit / species.mass_ratio)

    def _electron_heat(self) -> Array:
        """Their temperature in the unit of p / rho."""
        if not self.two_temperatures:
            return (self.gamma - 1) * self._heat()
        species, own = Species(self.units), self._electron_fraction() * self._heat()
        return species.theta(own, self._variables.electron_gamma) / species.theta_unit

    @property
    def electron_fraction(self) -> Array:
        """u_e / u, the electrons' share of the internal energy."""
        return self._result(self._electron_fraction())

    @property
    def electron_temperature(self) -> Array:
        """In the unit of `temperature`."""
        return self._result(self._electron_heat() * (self.units.kelvin if self.units else 1))

    @property
    def ion_temperature(self) -> Array:
        """Likewise. The ions hold the rest of the internal energy, with the gas's gamma."""
        species, unit = Species(self.units), self.units.kelvin if self.units else 1
        pressure = (self.gamma - 1) * (1 - self._electron_fraction()) * self._heat()
        return self._result(pressure * species.ion_mass_ratio / species.theta_unit * unit)

    @property
    def tracers(self) -> Mapping[str, Array]:
        """The passive tracers by name, as fractions of the mass."""
        rows = zip(self._variables.tracers, self._variables.passive, strict=True)
        return MappingProxyType({name: self._result(self._cells[row.slot]) for name, row in rows})

    @property
    def velocity(self) -> Array:
        """utilde^i, the four-velocity relative to the normal observer."""
        return self._result(self._points.to_user(self._stored(Variable.VELOCITY)))

    @property
    def lorentz_factor(self) -> Array:
        """Of the gas, for the normal observer."""
        return self._result(lorentz_factor(self._in_frame(Variable.VELOCITY)))

    def _four_velocity_in_frame(self) -> Array:
        velocity = self._in_frame(Variable.VELOCITY)
        return np.array([lorentz_factor(velocity), *velocity])

    @property
    def four_velocity(self) -> Array:
        """u^mu."""
        return self._result(self._points.frame.vector(self._four_velocity_in_frame()))

    @property
    def covariant_velocity(self) -> Array:
        """u_mu."""
        return self._result(self._points.frame.one_form(self._four_velocity_in_frame()))

    @property
    def magnetic_field(self) -> Array:
        """B^i; the magnetic pressure is b^2 / 2, with no 4 pi."""
        return self._result(self._points.to_user(self._stored(Variable.FIELD)))

    def _described_gas(self) -> list[Array]:
        """b^2, b^mu and T^{mu nu}, in the normal observer's frame."""
        field = self._points.code_frame.lapse * self._in_frame(Variable.FIELD)
        gas = [*self._cells[THERMAL], *self._in_frame(Variable.VELOCITY), *field]
        sizes = np.cumsum([1, 4, 4 * 4])
        return np.split(on_cells(pointwise.describe_gas, gas, sizes[-1], self.gamma), sizes[:-1])

    @property
    def b_squared(self) -> Array:
        """b^mu b_mu, twice the magnetic pressure."""
        return self._result(self._described_gas()[0][0])

    @property
    def magnetic_four_vector(self) -> Array:
        """b^mu, the field in the gas's frame."""
        return self._result(self._points.frame.vector(self._described_gas()[1]))

    @property
    def gas_stress(self) -> Array:
        """T^mu_nu of gas and field, indexed [mu, nu]."""
        stress = self._described_gas()[2].reshape(4, 4, *self._points.shape)
        return self._result(self._points.frame.mixed(stress))

    def _rest_energy(self) -> Array:
        velocity = self._in_frame(Variable.RADIATION_VELOCITY)
        return self._stored(Variable.RADIATION, 1)[0] / beaming(velocity)

    def _light_stress(self, velocity: Array) -> Array:
        light = [self._rest_energy(), *velocity]
        return on_cells(pointwise.describe_light, light, 4 * 4).reshape(4, 4, *self._points.shape)

    @property
    def radiation_stress(self) -> Array:
        """R^mu_nu, indexed [mu, nu]."""
        stress = self._light_stress(self._in_frame(Variable.RADIATION_VELOCITY))
        return self._result(self._points.frame.mixed(stress))

    def _gas_frame_moments(self) -> Array:
        light, gas = self._in_frame(Variable.RADIATION_VELOCITY), self._in_frame(Variable.VELOCITY)
        return self._light_stress(boost(light, -gas))[0]

    @property
    def radiation_energy(self) -> Array:
        """Energy density in the gas's frame."""
        return self._result(self._gas_frame_moments()[0])

    @property
    def radiation_flux(self) -> Array:
        """Flux in the gas's frame, along the normal observer's triad boosted to the gas."""
        return self._result(self._gas_frame_moments()[1:])

    @property
    def radiation_rest_energy(self) -> Array:
        """E_R, the energy density in the radiation's own rest frame."""
        return self._result(self._rest_energy())

    @property
    def radiation_velocity(self) -> Array:
        """utilde^i of the radiation's rest frame."""
        return self._result(self._points.to_user(self._stored(Variable.RADIATION_VELOCITY)))

    def _blackbody_temperature(self) -> Array:
        if self.units is None:
            raise ArgumentError("A temperature of the radiation needs units: give State units=.")
        return (
            self.units.kelvin
            * (self._gas_frame_moments()[0] / self.units.radiation_constant) ** 0.25
        )

    def _rest_photons(self) -> Array:
        """In the radiation's rest frame, counted as in `_core/physics/photons.pxd`."""
        number = self._cells[Variable.PHOTONS] * self._cells[Variable.RADIATION]
        return number / lorentz_factor(self._in_frame(Variable.RADIATION_VELOCITY))

    @property
    def radiation_temperature(self) -> Array:
        """In the gas's frame, in kelvin: from the photon number, or without it as a blackbody."""
        return self._result(self._colour())

    def _colour(self) -> Array:
        if self.units is None or not self._variables.photons:
            return self._blackbody_temperature()
        light, gas = self._in_frame(Variable.RADIATION_VELOCITY), self._in_frame(Variable.VELOCITY)
        seen = self._rest_photons() * lorentz_factor(boost(light, -gas))
        return self.units.kelvin * self._gas_frame_moments()[0] / seen

    def _extinction(self, processes: CompiledProcesses) -> Array:
        """rho kappa of all that takes the light's flux."""
        return self._rates(processes).extinction

    def _rates(self, processes: CompiledProcesses) -> Means:
        heat = colour = self._electron_heat()
        b_squared = np.zeros(())
        if processes.needs_surroundings:
            b_squared = self._described_gas()[0][0]
            colour = self._colour() / self.units.kelvin if self.units and self.radiative else heat
        return processes.rates(self._cells[Variable.DENSITY], heat, colour, b_squared)
