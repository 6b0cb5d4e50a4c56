# The paper's way to add mass, at rest for the normal observer: `Floors(mass_frame="zamo")`.

from koral._core.inversion.noble cimport invert_gas
from koral._core.lanes.simd cimport mask, real, reciprocal, rsqrt, select, splat
from koral._core.lanes.vectors cimport Vector, dot, mixed, scaled, squared_lorentz
from koral._core.physics.gas cimport Current, Gas, gas_conserved, motion_of, select_gas


cdef inline void add_mass(Gas* gas, real density, double gamma, mask lanes) noexcept nogil:
    """Add gas of the same temperature, at rest for the normal observer, to reach `density`."""
    cdef Current conserved = gas_conserved(gas[0], motion_of(gas[0]), gamma)
    cdef real share = select(lanes, density * reciprocal(gas.density) - 1.0, splat(0.0))
    conserved.mass = conserved.mass + share * gas.density
    conserved.momentum.t = conserved.momentum.t + share * gas.energy
    # The guess, which also stands where rounding defeats the inversion of very cold gas.
    gas.density = gas.density + share * gas.density
    gas.energy = gas.energy + share * gas.energy
    invert_gas(gas, conserved, splat(0.0), gamma, False, lanes)


cdef inline void add_mass_on_face(Gas* gas, real density, double gamma, mask lanes) noexcept nogil:
    """The same without an inversion, since a face state has no energy to account for.

    The added inertia shares the momentum, and the temperature stays as it is.
    """
    cdef real share = density * reciprocal(gas.density) - 1.0
    cdef real enthalpy = gas.density + gamma * gas.energy
    cdef real lorentz_squared = squared_lorentz(gas.velocity)
    cdef real per_lorentz = rsqrt(lorentz_squared)
    cdef real added = share * enthalpy
    cdef real inertia = enthalpy * lorentz_squared + added
    # Across the field, its inertia shares too.
    cdef real across = added * reciprocal(inertia + dot(gas.field, gas.field))
    cdef Vector speed = mixed(
        (1.0 - across) * per_lorentz, gas.velocity,
        -across * per_lorentz * dot(gas.velocity, gas.field) * reciprocal(inertia), gas.field,
    )
    cdef real lorentz = rsqrt(1.0 - dot(speed, speed))
    cdef real growth = (lorentz_squared * per_lorentz + share) * reciprocal(lorentz)
    gas[0] = select_gas(
        lanes, Gas(growth * gas.density, growth * gas.energy, scaled(lorentz, speed), gas.field),
        gas[0],
    )
