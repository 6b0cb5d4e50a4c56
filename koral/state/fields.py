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
from koral.settings.variables import ANISOTROPY_INDICES, THERMAL, Variables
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
        """The gas's internal energy u, per unit volume in its own frame."""
        return self._result(self._cells[Variable.ENERGY])

    @property
    def pressure(self) -> Array:
        """The gas pressure, (gamma - 1) u."""
        return self._result((self.gamma - 1) * self._cells[Variable.ENERGY])

    @property
    def temperature(self) -> Array:
        """Gas temperature: in kelvin if the state has units, and else p / rho."""
        density, energy = self._cells[THERMAL]
        unit = self.units.kelvin if self.units else 1
        return self._result((self.gamma - 1) * energy / density * unit)

    @property
    def two_temperatures(self) -> bool:
        """Whether the electrons have a temperature of their own, and not the gas's."""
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
        """The electrons' share of the internal energy, u_e / u."""
        return self._result(self._electron_fraction())

    @property
    def electron_temperature(self) -> Array:
        """The electron temperature, in the unit of `temperature`: kelvin if the state has units."""
        return self._result(self._electron_heat() * (self.units.kelvin if self.units else 1))

    @property
    def ion_temperature(self) -> Array:
        """The ion temperature, in the unit of `temperature`: kelvin if the state has units.

        The ions hold the internal energy that the electrons do not, with the gas's gamma.
        """
        species, unit = Species(self.units), self.units.kelvin if self.units else 1
        pressure = (self.gamma - 1) * (1 - self._electron_fraction()) * self._heat()
        return self._result(pressure * species.ion_mass_ratio / species.theta_unit * unit)

    @property
    def tracers(self) -> Mapping[str, Array]:
        """The passive scalars (tracers) by name, as fractions of the mass."""
        rows = zip(self._variables.tracers, self._variables.passive, strict=True)
        return MappingProxyType({name: self._result(self._cells[row.slot]) for name, row in rows})

    def _extras(self) -> dict[str, Array]:
        slots = self._variables.extra_slots
        return {name: self._result(self._cells[slot]) for name, slot in slots.items()}

    @property
    def velocity(self) -> Array:
        """The gas's four-velocity relative to the normal observer, utilde^i; u^i in flat space.

        It can exceed 1. The "velocity" of plots, yt and VTK files is the three-velocity u^i / u^t.
        """
        return self._result(self._points.to_user(self._stored(Variable.VELOCITY)))

    @property
    def lorentz_factor(self) -> Array:
        """The gas's Lorentz factor, as the normal observer measures it."""
        return self._result(lorentz_factor(self._in_frame(Variable.VELOCITY)))

    def _four_velocity_in_frame(self) -> Array:
        velocity = self._in_frame(Variable.VELOCITY)
        return np.array([lorentz_factor(velocity), *velocity])

    @property
    def four_velocity(self) -> Array:
        """The gas's four-velocity u^mu."""
        return self._result(self._points.frame.vector(self._four_velocity_in_frame()))

    @property
    def covariant_velocity(self) -> Array:
        """The gas's four-velocity with a lower index, u_mu."""
        return self._result(self._points.frame.one_form(self._four_velocity_in_frame()))

    @property
    def magnetic_field(self) -> Array:
        """The magnetic field B^i. The magnetic pressure is b^2 / 2, with no 4 pi."""
        return self._result(self._points.to_user(self._stored(Variable.FIELD)))

    def _described_gas(self, with_matter: bool = True) -> list[Array]:
        """b^2, b^mu and T^{mu nu}, in the normal observer's frame."""
        field = self._points.code_frame.lapse * self._in_frame(Variable.FIELD)
        gas = [*self._cells[THERMAL] * with_matter, *self._in_frame(Variable.VELOCITY), *field]
        sizes = np.cumsum([1, 4, 4 * 4])
        return np.split(on_cells(pointwise.describe_gas, gas, sizes[-1], self.gamma), sizes[:-1])

    @property
    def b_squared(self) -> Array:
        """Twice the magnetic pressure, b^2 = b^mu b_mu."""
        return self._result(self._described_gas()[0][0])

    @property
    def magnetic_four_vector(self) -> Array:
        """The magnetic field in the gas's frame, as the four-vector b^mu."""
        return self._result(self._points.frame.vector(self._described_gas()[1]))

    @property
    def gas_stress(self) -> Array:
        """The stress-energy tensor T^mu_nu of gas and magnetic field, indexed [mu, nu]."""
        return self._result(self._magnetised()[2])

    def _magnetised(self, with_matter: bool = True) -> tuple[Array, Array, Array]:
        """b^2, b^mu and T^mu_nu, for the price of one."""
        (b_squared,), b, stress = self._described_gas(with_matter)
        frame = self._points.frame
        return b_squared, frame.vector(b), frame.mixed(stress.reshape(4, 4, *self._points.shape))

    def _rest_energy(self) -> Array:
        velocity = self._in_frame(Variable.RADIATION_VELOCITY)
        return self._stored(Variable.RADIATION, 1)[0] / beaming(velocity)

    def _light_stress(self, velocity: Array) -> Array:
        light = [self._rest_energy(), *velocity]
        return on_cells(pointwise.describe_light, light, 4 * 4).reshape(4, 4, *self._points.shape)

    def _excess_pressure(self) -> Array:
        """E Q, as in `_core/physics/anisotropy.pxd`."""
        excess, first = np.zeros((3, 3, *self._points.shape)), self._variables.closure_slot
        for slot, (i, j) in enumerate(ANISOTROPY_INDICES, first):
            excess[i, j] = excess[j, i] = self._cells[Variable.RADIATION] * self._cells[slot]
        excess[2, 2] = -excess[0, 0] - excess[1, 1]
        return excess

    def _stress_in_frame(self) -> Array:
        stress = self._light_stress(self._in_frame(Variable.RADIATION_VELOCITY))
        if self._variables.anisotropy:
            stress[1:, 1:] += self._excess_pressure()
        return stress

    @property
    def radiation_stress(self) -> Array:
        """The radiation's stress-energy tensor R^mu_nu, indexed [mu, nu]."""
        return self._result(self._points.frame.mixed(self._stress_in_frame()))

    @property
    def eddington_tensor(self) -> Array:
        """The radiation's pressure tensor over its energy density, indexed [i, j].

        It is the normal observer's, in orthonormal axes. With M1 it follows from the flux.
        """
        if not self.radiative:
            raise ArgumentError("eddington_tensor needs radiation, and this state has none.")
        stress = self._stress_in_frame()
        return self._result(stress[1:, 1:] / stress[0, 0])

    def _closed_in_gas_frame(self) -> Array:
        """R^{mu nu} as M1 has it, along the normal observer's boosted tetrad."""
        light, gas = self._in_frame(Variable.RADIATION_VELOCITY), self._in_frame(Variable.VELOCITY)
        return self._light_stress(boost(light, -gas))

    def _with_excess(self, closed: Array) -> Array:
        """That, with as much of the excess pressure as acts on the gas."""
        gas = self._in_frame(Variable.VELOCITY)
        triad = np.eye(3).reshape(3, 3, *[1] * (gas.ndim - 1))
        legs = np.array([-gas, *(triad + gas[:, None] * gas / (lorentz_factor(gas) + 1))])
        gain = np.zeros_like(closed)
        for leg, row in zip(legs.swapaxes(0, 1), self._excess_pressure(), strict=True):
            for target, part in zip(gain, (legs * row).sum(axis=1), strict=True):
                target += part * leg  # row by row, which spares memory
        least = (pointwise.KEPT_SHARE - 1) * closed[0, 0]
        gain *= least / np.minimum(gain[0, 0], least)
        gain += closed
        return gain

    def _gas_frame_moments(self) -> Array:
        closed = self._closed_in_gas_frame()
        return (self._with_excess(closed) if self._variables.anisotropy else closed)[0]

    def _gas_frame_anisotropy(self) -> Array:
        """What full transport adds to M1's Eddington tensor there."""
        full = self._with_excess(closed := self._closed_in_gas_frame())
        return full[1:, 1:] / full[0, 0] - closed[1:, 1:] / closed[0, 0]

    @property
    def radiation_energy(self) -> Array:
        """The radiation's energy density in the gas's frame."""
        return self._result(self._gas_frame_moments()[0])

    @property
    def radiation_flux(self) -> Array:
        """The radiation's flux in the gas's frame, along the normal observer's boosted triad.

        The "radiation_flux" of plots, yt and VTK files is -R^i_t instead, the flux in the
        coordinate frame, which includes the radiation that the gas carries along.
        """
        return self._result(self._gas_frame_moments()[1:])

    @property
    def radiation_rest_energy(self) -> Array:
        """The radiation's energy density E_R in its own rest frame."""
        return self._result(self._rest_energy())

    @property
    def radiation_velocity(self) -> Array:
        """The four-velocity utilde^i of the radiation's rest frame, for the normal observer."""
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
        """The radiation's temperature in the gas's frame, in kelvin.

        It follows from the photon number, or without that is a blackbody's.
        """
        return self._result(self._colour())

    def _colour(self) -> Array:
        if self.units is None or not self._variables.photons:
            return self._blackbody_temperature()
        light, gas = self._in_frame(Variable.RADIATION_VELOCITY), self._in_frame(Variable.VELOCITY)
        seen = self._rest_photons() * lorentz_factor(boost(light, -gas))
        return self.units.kelvin * self._gas_frame_moments()[0] / seen

    def _extinction(self, processes: CompiledProcesses) -> Array:
        """rho kappa of all that takes the radiation's flux."""
        return self._rates(processes).extinction

    def _rates(self, processes: CompiledProcesses) -> Means:
        heat = colour = self._electron_heat()
        b_squared = np.zeros(())
        if processes.needs_surroundings:
            b_squared = self._described_gas()[0][0]
            colour = self._colour() / self.units.kelvin if self.units and self.radiative else heat
        return processes.rates(self._cells[Variable.DENSITY], heat, colour, b_squared)
