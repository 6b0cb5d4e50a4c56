# The inversion of Kastaun, Kalinani & Ciolfi (2021). The unknown is mu = 1 / (h lorentz), and its
# one root is bracketed for any positive rest mass. Everything is divided by the rest mass.

from koral._core.lanes.simd cimport (
    any_lane, at_most, finite, less, mask, maximum, positive, real, reciprocal, rsqrt, select,
    splat,
)
from koral._core.lanes.vectors cimport Vector, cross, dot, plus, scaled, squared_lorentz
from koral._core.physics.gas cimport Current, Gas, select_gas


cdef enum:
    MAX_BISECTIONS = 200


cdef struct Given:
    real energy  # q
    real momentum_squared  # r^2
    real field_squared  # b^2
    real overlap_squared  # (r . b)^2
    real across_squared  # (r x b)^2


cdef struct Estimate:
    real share  # x, the gas's part of the inertia across the field
    real lorentz
    real heat  # u / rho, which may be negative


cdef inline mask above_root(
    const Given* cell, real mu, double gamma, double coldest, Estimate* estimate
) noexcept nogil:
    cdef real x = reciprocal(1.0 + mu * cell.field_squared)
    cdef real r2 = x * (x * cell.momentum_squared + mu * (1.0 + x) * cell.overlap_squared)
    cdef real q = cell.energy - 0.5 * (cell.field_squared + mu * mu * x * x * cell.across_squared)
    cdef real v2 = mu * mu * r2
    cdef real lorentz = rsqrt(maximum(splat(1e-16), 1.0 - v2))
    cdef real heat = lorentz * (q - mu * r2 + v2 * lorentz * reciprocal(1.0 + lorentz))
    estimate[0] = Estimate(x, lorentz, heat)
    heat = maximum(splat(coldest), heat)
    cdef real inverse = (1.0 + gamma * heat) * reciprocal(lorentz) + mu * r2
    # The first test stands for the paper's upper bracket: there h would be below 1.
    return less(splat(1.0), mu * mu + v2) | less(splat(1.0), mu * inverse)


cdef inline mask invert_bracketed(
    Gas* gas, Current conserved, double gamma, double coldest, mask wanted, mask* exact
) noexcept nogil:
    """Give the wanted lanes of `gas` a physical state with this mass and momentum; return them.

    Where the energy is too low for that, u / rho is `coldest` and the lane is not `exact`.
    """
    cdef real per_mass = reciprocal(conserved.mass)
    cdef Vector momentum = scaled(per_mass, conserved.momentum.space)
    cdef Vector field = scaled(rsqrt(conserved.mass), gas.field)
    cdef Vector across = cross(momentum, field)
    cdef real overlap = dot(momentum, field)
    cdef Given cell = Given(
        per_mass * conserved.momentum.t, dot(momentum, momentum), dot(field, field),
        overlap * overlap, dot(across, across),
    )
    wanted = wanted & positive(conserved.mass) & finite(cell.energy + cell.across_squared)
    coldest = max(coldest, 1e-30)

    cdef real low = splat(0.0)
    cdef real high = splat(1.0)
    cdef real middle
    cdef Estimate estimate
    cdef mask above, active = wanted
    cdef int _
    for _ in range(MAX_BISECTIONS):
        middle = 0.5 * (low + high)
        active = active & less(low, middle) & less(middle, high)
        if not any_lane(active):
            break
        above = above_root(&cell, middle, gamma, coldest, &estimate)
        high = select(active & above, middle, high)
        low = select(active & ~above, middle, low)

    above_root(&cell, low, gamma, coldest, &estimate)
    cdef Vector velocity = scaled(
        estimate.lorentz * low * estimate.share, plus(momentum, low * overlap, field)
    )
    cdef real density = conserved.mass * rsqrt(squared_lorentz(velocity))
    cdef real energy = density * maximum(splat(coldest), estimate.heat)
    gas[0] = select_gas(wanted, Gas(density, energy, velocity, gas.field), gas[0])
    exact[0] = wanted & at_most(splat(coldest), estimate.heat)
    return wanted
