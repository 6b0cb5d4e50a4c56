# From conserved to primitive gas variables: the 1D_W scheme of Noble et al. (2006).
#
# Everything is divided by the rest mass D. The unknown is x = W / D - 1 with
# W = (rho + Gamma u) lorentz^2, which keeps the digits of cold gas.

from koral._core.lanes.elementary cimport exp, log
from koral._core.lanes.simd cimport (
    any_lane, at_most, finite, fused, less, magnitude, mask, maximum, no_lanes, positive, real,
    reciprocal, rsqrt, select, splat, sqrt,
)
from koral._core.lanes.vectors cimport Vector, dot, plus, scaled, squared_lorentz
from koral._core.physics.gas cimport Current, Gas, select_gas


cdef enum:
    MAX_INVERSION_STEPS = 60


cdef struct Invariants:
    real energy
    real momentum_squared
    real field_squared
    real overlap_squared  # (S . B)^2
    real rest_temperature  # Theta that the entropy gives to gas of density D


cdef struct Trial:  # each quantity with its derivative by x
    real speed_squared
    real speed_slope
    real pressure
    real pressure_slope
    real residual
    real residual_slope


cdef inline Trial try_enthalpy(
    const Invariants* cell, real x, double gamma, bint by_entropy
) noexcept nogil:
    cdef Trial trial
    cdef real w = 1.0 + x
    cdef real b2 = cell.field_squared
    cdef real product = w * (w + b2), per_product = reciprocal(product)
    cdef real per_w = per_product * (w + b2)
    cdef real s2_w2 = cell.momentum_squared * w * w
    # v and z = 1 / lorentz are first found times that product, which need not wait for a division.
    cdef real scaled_v2 = fused(cell.overlap_squared, b2 + 2.0 * w, s2_w2)
    cdef real scaled_z = sqrt(
        maximum(fused(product, product, -scaled_v2), 1e-16 * product * product)
    )
    cdef real v2 = scaled_v2 * (per_product * per_product)
    cdef real v2_slope = (
        -2.0 * fused(cell.overlap_squared, fused(3.0 * w, w + b2, b2 * b2), s2_w2 * w)
        * per_product * (per_product * per_product)
    )
    cdef real z = scaled_z * per_product, z2 = z * z, lorentz = product * reciprocal(scaled_z)
    cdef real share = splat((gamma - 1.0) / gamma)
    cdef real pressure = share * z * fused(-v2 * product, reciprocal(product + scaled_z), x * z)
    cdef real pressure_slope = share * fused(v2_slope, 0.5 * lorentz - w, z2)
    cdef real parallel = cell.overlap_squared * per_w * per_w

    trial.speed_squared = v2
    trial.speed_slope = v2_slope
    if by_entropy:
        trial.pressure = cell.rest_temperature * exp(gamma * log(z))
        trial.pressure_slope = -0.5 * gamma * trial.pressure * lorentz * lorentz * v2_slope
        trial.residual = pressure - trial.pressure
        trial.residual_slope = pressure_slope - trial.pressure_slope
    else:
        trial.pressure = pressure
        trial.pressure_slope = pressure_slope
        trial.residual = (x - cell.energy + 0.5 * (b2 * (1.0 + v2) - parallel)) - pressure
        trial.residual_slope = (1.0 + 0.5 * b2 * v2_slope + parallel * per_w) - pressure_slope
    return trial


cdef inline real starting_enthalpy(Gas guess, double gamma) noexcept nogil:
    cdef real lorentz_squared = squared_lorentz(guess.velocity)
    cdef real heat = gamma * guess.energy * reciprocal(guess.density)
    return sqrt(lorentz_squared) - 1.0 + heat * lorentz_squared


cdef inline mask invert_gas(
    Gas* gas, Current conserved, real entropy, double gamma, bint by_entropy, mask wanted
) noexcept nogil:
    """Solve the wanted lanes of `gas`, which holds the field and a guess; return those solved.

    The other lanes keep the guess. `by_entropy` takes `entropy` (rho s u^t) for the energy.
    """
    cdef real per_mass = reciprocal(conserved.mass)
    cdef Vector momentum = scaled(per_mass, conserved.momentum.space)
    cdef real overlap = dot(momentum, gas.field)
    cdef Invariants cell = Invariants(
        per_mass * conserved.momentum.t,
        dot(momentum, momentum),
        per_mass * dot(gas.field, gas.field),
        per_mass * overlap * overlap,
        splat(0.0),
    )

    # Newton's method inside a bracket, which bisection takes over when a step would leave it.
    cdef real low = splat(-1.0)
    cdef real high = 2.0 * gamma * cell.energy
    cdef real noise = 1e-15 * cell.energy
    if by_entropy:
        cell.rest_temperature = exp((gamma - 1.0) * (per_mass * entropy + log(conserved.mass)))
        high = 1.0 + (gamma / (gamma - 1.0)) * cell.rest_temperature
        high = 2.0 * sqrt(1.0 + cell.momentum_squared) * high
        noise = splat(0.0)
        wanted = wanted & finite(entropy)
    cdef mask active = (
        wanted & positive(conserved.mass) & positive(high)
        & finite(high + cell.momentum_squared + cell.field_squared)
    )
    cdef real x = starting_enthalpy(gas[0], gamma)
    x = select(less(x, high), x, 0.5 * high)

    cdef mask solved = no_lanes()
    cdef mask subluminal, too_high, done
    cdef Trial trial
    cdef real step, following
    cdef int _
    for _ in range(MAX_INVERSION_STEPS):
        trial = try_enthalpy(&cell, x, gamma, by_entropy)
        step = -trial.residual * reciprocal(trial.residual_slope)
        subluminal = less(trial.speed_squared, splat(1.0))
        # The step that remains is applied below and leaves an error of its square, times a
        # curvature that is below x in slow gas.
        done = subluminal & (
            at_most(step * step, 1e-15 * (1.0 + x) * (1.0 + x) * (1.0 - trial.speed_squared))
            | at_most(magnitude(trial.residual), noise)
        )
        solved = solved | (active & done)
        too_high = subluminal & positive(trial.residual)
        # The pressure rises with x: if it is negative above the root, there is no solution.
        active = active & ~done & ~(too_high & ~positive(trial.pressure))
        if not any_lane(active):
            break
        high = select(too_high, x, high)
        low = select(too_high, low, x)
        following = x + step
        following = select(
            subluminal & less(low, following) & less(following, high), following, 0.5 * (low + high)
        )
        x = select(active, following, x)

    cdef real w = 1.0 + (x + step)
    cdef real z2 = 1.0 - fused(trial.speed_slope, step, trial.speed_squared)
    cdef real lorentz = rsqrt(z2)
    cdef real pressure = fused(trial.pressure_slope, step, trial.pressure)
    cdef Gas found = Gas(
        conserved.mass * z2 * lorentz,
        conserved.mass * pressure * (1.0 / (gamma - 1.0)),
        scaled(
            lorentz * reciprocal(w + cell.field_squared),
            plus(momentum, per_mass * overlap * reciprocal(w), gas.field),
        ),
        gas.field,
    )
    solved = solved & positive(pressure) & positive(z2)
    gas[0] = select_gas(solved, found, gas[0])
    return solved
