# Ideal magnetised gas, seen by the normal observer.

from koral._core.lanes.elementary cimport log
from koral._core.lanes.simd cimport (
    any_lane, fused, less, mask, maximum, positive, real, reciprocal, rsqrt, select, splat, sqrt,
)
from koral._core.lanes.vectors cimport (
    FourVector, Stress, Vector, dot, four_zero, isotropic, mixed, plus, plus_outer, select_vector,
    squared_lorentz, uniform,
)


cdef struct Gas:
    real density
    real energy  # internal
    Vector velocity  # the spatial part of the four-velocity
    Vector field


cdef struct Motion:  # what follows from the velocity and the field
    real lorentz
    real per_lorentz
    FourVector b
    real b_squared


cdef struct Current:  # a density or a flux
    real mass
    FourVector momentum  # the energy leaves out the rest mass


cdef inline Gas select_gas(mask lanes, Gas a, Gas b) noexcept nogil:
    """Choose between two states that have the same field."""
    return Gas(
        select(lanes, a.density, b.density),
        select(lanes, a.energy, b.energy),
        select_vector(lanes, a.velocity, b.velocity),
        b.field,
    )


cdef inline Motion motion_of(Gas gas) noexcept nogil:
    """b^mu from B^i (Eq. 12, Eq. 13), with the velocity of Eq. 49 and Eq. 50."""
    cdef real lorentz_squared = squared_lorentz(gas.velocity)
    cdef real per_lorentz = rsqrt(lorentz_squared)
    cdef real b_t = dot(gas.field, gas.velocity)
    return Motion(
        lorentz_squared * per_lorentz,
        per_lorentz,
        FourVector(b_t, mixed(per_lorentz, gas.field, b_t * per_lorentz, gas.velocity)),
        fused(b_t, b_t, dot(gas.field, gas.field)) * per_lorentz * per_lorentz,
    )


cdef inline Motion without_field(Motion motion) noexcept nogil:
    """With it the stress and the currents are those of the gas alone."""
    return Motion(motion.lorentz, motion.per_lorentz, four_zero(), splat(0.0))


cdef inline mask is_magnetised(Gas gas, double above) noexcept nogil:
    """Whether b^2 / rho is above this. Gas whose heat outweighs the field does not count."""
    cdef real b_t = dot(gas.field, gas.velocity)
    return less(
        maximum(above * gas.density, 2.0 * gas.energy) * squared_lorentz(gas.velocity),
        fused(b_t, b_t, dot(gas.field, gas.field)),
    )


cdef inline real total_pressure(Gas gas, Motion motion, double gamma) noexcept nogil:
    return fused(splat(gamma - 1.0), gas.energy, 0.5 * motion.b_squared)


cdef inline Stress gas_stress(Gas gas, Motion motion, double gamma) noexcept nogil:
    """T = (rho + u + p + b^2) u u + (p + b^2 / 2) g - b b  (Eq. 4)"""
    cdef real inertia = gas.density + fused(splat(gamma), gas.energy, motion.b_squared)
    cdef Stress stress = isotropic(total_pressure(gas, motion, gamma))
    stress = plus_outer(stress, inertia, FourVector(motion.lorentz, gas.velocity))
    return plus_outer(stress, splat(-1.0), motion.b)


cdef inline Current gas_current(
    Gas gas, Motion motion, double gamma, FourVector normal
) noexcept nogil:
    """rho u and T through a one-form: the currents of Eq. 2 and Eq. 3.

    The rest mass is taken out of the energy before it can cost digits (Eq. 48).
    """
    cdef real u_normal = fused(normal.t, motion.lorentz, dot(normal.space, gas.velocity))
    cdef real b_normal = fused(normal.t, motion.b.t, dot(normal.space, motion.b.space))
    cdef real heat = fused(splat(gamma), gas.energy, motion.b_squared)
    cdef real pressure = total_pressure(gas, motion, gamma)
    cdef real kinetic = dot(gas.velocity, gas.velocity) * reciprocal(motion.lorentz + 1.0)
    cdef real energy = fused(
        u_normal, fused(gas.density, kinetic, heat * motion.lorentz),
        -fused(pressure, normal.t, b_normal * motion.b.t),
    )
    cdef Vector momentum = mixed(
        (gas.density + heat) * u_normal, gas.velocity, -b_normal, motion.b.space
    )
    return Current(
        gas.density * u_normal, FourVector(energy, plus(momentum, pressure, normal.space))
    )


cdef inline Current gas_conserved(Gas gas, Motion motion, double gamma) noexcept nogil:
    return gas_current(gas, motion, gamma, FourVector(splat(1.0), uniform(0, 0, 0)))


cdef inline real temperature_of(Gas gas, double gamma) noexcept nogil:
    """Theta = p / rho"""
    return (gamma - 1.0) * gas.energy * reciprocal(gas.density)


cdef inline real entropy_of(Gas gas, double gamma) noexcept nogil:
    """ln(p / rho^Gamma) / (Gamma - 1), the entropy per unit mass (Eq. 31)."""
    cdef real temperature = temperature_of(gas, gamma)
    if gamma == 5.0 / 3:  # one logarithm will do
        return log(temperature * sqrt(temperature) * reciprocal(gas.density))
    return log(temperature) * (1.0 / (gamma - 1.0)) - log(gas.density)


cdef inline real cold_energy(Current conserved, Vector field) noexcept nogil:
    """Nearly the energy that goes with this mass, momentum and field at zero temperature.

    Newton's method finds W = rho lorentz^2 from (D^2 + S_along^2) / W^2 + v_across^2 = 1.
    """
    cdef Vector s = conserved.momentum.space
    cdef real mass = maximum(conserved.mass, splat(1e-100))
    cdef real b2 = dot(field, field), s2 = dot(s, s)
    cdef real along = dot(s, field) * rsqrt(maximum(b2, splat(1e-300)))
    cdef real across2 = maximum(s2 - along * along, splat(0.0)), rest2 = mass * mass + along * along
    cdef real w = maximum(sqrt(rest2), sqrt(mass * mass + s2) - b2)
    cdef real per_w, per_sum, first, second
    cdef int step
    for step in range(3):
        per_w, per_sum = reciprocal(w), reciprocal(w + b2)
        first, second = rest2 * per_w * per_w, across2 * per_sum * per_sum
        if step < 2:
            w = w + (sqrt(first + second) - 1.0) * (first + second) * reciprocal(
                first * per_w + second * per_sum
            )
    return (along * along + w * w * second) * reciprocal(w + mass) + 0.5 * b2 * (1.0 + second)


cdef inline mask has_state(Current conserved, Vector field) noexcept nogil:
    """Whether gas of positive density and pressure has these conserved variables.

    The first test is enough where the field's inertia does not matter, and keeps the digits of cold
    gas. The second is exact (Wu & Tang 2017, Theorem 2.1).
    """
    cdef real momentum_squared = dot(conserved.momentum.space, conserved.momentum.space)
    cdef real field_squared = dot(field, field)
    cdef real own = fused(splat(-0.5), field_squared, conserved.momentum.t)
    cdef mask possible = positive(conserved.mass) & positive(own)
    cdef mask sure = less(momentum_squared, own * fused(splat(2.0), conserved.mass, own))
    if not any_lane(possible & ~sure):
        return possible & sure
    cdef real per_mass = reciprocal(conserved.mass)
    cdef real energy = per_mass * conserved.momentum.t, b2 = per_mass * field_squared
    cdef real overlap = per_mass * dot(conserved.momentum.space, field)
    cdef real room = energy * (energy + 2.0) - per_mass * momentum_squared * per_mass
    cdef real gap = b2 - 1.0 - energy
    cdef real phi = sqrt(fused(gap, gap, 3.0 * room))
    cdef real factor = phi - 2.0 * gap
    return possible & (sure | (positive(room) & positive(factor) & less(
        13.5 * fused(per_mass * overlap, overlap, b2), factor * factor * (phi + gap)
    )))
