# Floors and ceilings (the paper's Section 3.4). A mask that is returned is what changed.
#
# Lanes outside `counted` are limited all the same, since their results are used too.

from koral._core.earlier.zamo_floors cimport add_mass, add_mass_on_face
from koral._core.lanes.simd cimport (
    any_lane, clamp, count, fused, less, mask, maximum, no_lanes, positive, rarely, real,
    reciprocal, rsqrt, select, splat, sqrt,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, dot, mixed, scaled, select_four, select_vector, squared_lorentz, uniform,
)
from koral._core.model cimport (
    DENSITY_FLOORS, DRIFT, FACE_LORENTZ_CEILINGS, FACE_MAGNETISATION_CEILINGS,
    FACE_RADIATION_LORENTZ_CEILINGS, FACE_TEMPERATURE_CEILINGS, FACE_TEMPERATURE_FLOORS,
    LORENTZ_CEILINGS, MAGNETISATION_CEILINGS, RADIATION_FLOORS, RADIATION_LORENTZ_CEILINGS,
    TEMPERATURE_CEILINGS, TEMPERATURE_FLOORS, ZAMO, Limits, Physics,
)
from koral._core.physics.closure cimport rest_pressure
from koral._core.physics.gas cimport Gas


cdef inline mask too_fast(Vector velocity, double lorentz) noexcept nogil:
    return less(splat(lorentz * lorentz - 1.0), dot(velocity, velocity))


cdef inline Vector slowed(Vector velocity, double lorentz, mask lanes) noexcept nogil:
    cdef real factor = rsqrt(dot(velocity, velocity) * (1.0 / (lorentz * lorentz - 1.0)))
    return scaled(select(lanes, factor, splat(1.0)), velocity)


cdef inline real within_temperatures(Gas gas, const Limits* limits) noexcept nogil:
    return clamp(gas.energy, limits.coldest * gas.density, limits.hottest * gas.density)


cdef inline real needed_density(Gas gas, const Limits* limits) noexcept nogil:
    """b^2 / 2 over its ceiling, times lorentz^2."""
    cdef real b_t = dot(gas.field, gas.velocity)
    return fused(b_t, b_t, dot(gas.field, gas.field)) * (0.5 / limits.magnetisation)


cdef inline Vector loaded(Vector velocity, Vector line, real lightness) noexcept nogil:
    """After the inertia has grown by 1 / lightness, with the same momentum along a line and the
    same speed across it. For the field's line that keeps b^2 (Ressler et al. 2017, Appendix B).
    """
    cdef real overlap = dot(velocity, line)
    cdef real along = overlap * reciprocal(maximum(dot(line, line), splat(1e-300)))
    cdef real before = fused(along, overlap, splat(1.0))  # lorentz^2 in the drifting frame
    cdef real momentum_squared = along * overlap * before * lightness * lightness
    cdef real after = 0.5 + sqrt(0.25 + momentum_squared)
    cdef real per_mean = rsqrt(before * after)
    cdef real across = after * per_mean
    return mixed(across, velocity, (lightness * before * per_mean - across) * along, line)


cdef inline void raise_density(
    Gas* gas, real floor, const Limits* limits, bint on_face, mask lanes
) noexcept nogil:
    """In the drift frame or the gas's, at the same temperature. A face takes the gas's."""
    cdef real density = maximum(
        needed_density(gas[0], limits) * reciprocal(squared_lorentz(gas.velocity)), floor
    )
    lanes = lanes & less(gas.density, density)
    cdef real growth = density * reciprocal(gas.density)
    gas.density = select(lanes, density, gas.density)
    gas.energy = select(lanes, growth * gas.energy, gas.energy)
    if on_face or limits.mass_frame != DRIFT:
        return
    # A field with less inertia than the gas carries nothing along: all momentum is kept.
    cdef mask drifting = less(min(limits.magnetisation, 1.0) * density, dot(gas.field, gas.field))
    gas.velocity = select_vector(lanes, loaded(
        gas.velocity, select_vector(drifting, gas.field, gas.velocity), reciprocal(growth)
    ), gas.velocity)


cdef inline mask limit_gas(
    Gas* gas, real density_floor, const Physics* physics, bint on_face, mask lanes, mask counted,
    long long* counters,
) noexcept nogil:
    cdef const Limits* limits = &physics.limits
    cdef real lorentz_squared = squared_lorentz(gas.velocity)
    cdef real needed = needed_density(gas[0], limits)

    cdef mask cold = lanes & less(gas.energy, limits.coldest * gas.density)
    cdef mask hot = lanes & less(limits.hottest * gas.density, gas.energy)
    cdef mask magnetised = lanes & less(gas.density * lorentz_squared, needed)
    cdef mask thin = lanes & less(gas.density, density_floor)
    cdef mask fast = lanes & too_fast(gas.velocity, limits.lorentz)
    cdef mask changed = cold | hot | magnetised | thin | fast
    if not rarely(changed):
        return no_lanes()
    if limits.mass_frame != ZAMO and not rarely(cold | hot | thin | fast):  # as in most of a funnel
        raise_density(gas, density_floor, limits, on_face, magnetised)
        if any_lane(counted):
            counters[<int>(FACE_MAGNETISATION_CEILINGS if on_face else MAGNETISATION_CEILINGS)] += (
                count(counted & magnetised)
            )
        return changed

    gas.energy = select(changed, within_temperatures(gas[0], limits), gas.energy)
    if limits.mass_frame == ZAMO and any_lane(magnetised | thin):
        needed = maximum(needed * reciprocal(lorentz_squared), density_floor)
        if on_face:
            add_mass_on_face(gas, needed, physics.gamma, magnetised | thin)
        else:
            add_mass(gas, needed, physics.gamma, magnetised | thin)
        gas.energy = select(changed, within_temperatures(gas[0], limits), gas.energy)
        fast = changed & too_fast(gas.velocity, limits.lorentz)
    if rarely(fast):
        gas.velocity = slowed(gas.velocity, limits.lorentz, fast)
    if limits.mass_frame != ZAMO and any_lane(magnetised | thin | fast):  # slowing raises b^2
        raise_density(gas, density_floor, limits, on_face, magnetised | thin | fast)

    if on_face:
        if any_lane(counted):
            counters[<int>FACE_TEMPERATURE_FLOORS] += count(counted & cold)
            counters[<int>FACE_TEMPERATURE_CEILINGS] += count(counted & hot)
            counters[<int>FACE_MAGNETISATION_CEILINGS] += count(counted & magnetised)
            counters[<int>FACE_LORENTZ_CEILINGS] += count(counted & fast)
    else:
        counters[<int>TEMPERATURE_FLOORS] += count(counted & cold)
        counters[<int>TEMPERATURE_CEILINGS] += count(counted & hot)
        counters[<int>MAGNETISATION_CEILINGS] += count(counted & magnetised)
        counters[<int>LORENTZ_CEILINGS] += count(counted & fast)
        counters[<int>DENSITY_FLOORS] += count(counted & thin)
    return changed


cdef inline Vector limit_light(
    Vector velocity, const Limits* limits, mask counted, long long* counters
) noexcept nogil:
    """The Lorentz-factor ceiling for the radiation's rest frame, on a face."""
    cdef mask fast = too_fast(velocity, limits.radiation_lorentz)
    if not rarely(fast):
        return velocity
    if any_lane(counted):
        counters[<int>FACE_RADIATION_LORENTZ_CEILINGS] += count(counted & fast)
    return slowed(velocity, limits.radiation_lorentz, fast)


cdef inline double widest_flux(const Limits* limits) noexcept nogil:
    """(F / E)^2 at the Lorentz-factor ceiling."""
    cdef double g2 = limits.radiation_lorentz * limits.radiation_lorentz
    return 16.0 * g2 * (g2 - 1.0) / ((4.0 * g2 - 1.0) * (4.0 * g2 - 1.0))


cdef inline mask limit_moments(
    FourVector* moments, real floor, real reserve, const Limits* limits, mask lanes,
    long long* counters,
) noexcept nogil:
    """The Lorentz-factor ceiling and the floor on E_R, for conserved radiation.

    Where no energy is left, the radiation starts again at rest with `reserve`.
    """
    cdef double g2 = limits.radiation_lorentz * limits.radiation_lorentz
    # The square of the least energy that carries this flux
    cdef real least = dot(moments.space, moments.space) * (1.0 / widest_flux(limits))
    cdef mask empty = lanes & ~positive(moments.t)
    cdef mask fast = lanes & (less(moments.t * moments.t, least) | (empty & positive(least)))
    # E_R is at least the energy over 4/3 lorentz^2, so most vectors need no closer look.
    if not rarely(empty | fast | (lanes & less(moments.t, (4.0 / 3) * g2 * floor))):
        return no_lanes()

    cdef real per_least = rsqrt(least)
    if limits.keep_radiative_flux:
        moments.t = select(fast, least * per_least, moments.t)
        empty = empty & ~fast
    else:
        moments.space = scaled(select(fast, moments.t * per_least, splat(1.0)), moments.space)
        fast = fast & ~empty
    moments[0] = select_four(
        empty, FourVector(maximum(reserve, floor), uniform(0, 0, 0)), moments[0]
    )
    cdef real missing = floor - 3.0 * rest_pressure(moments[0])
    cdef mask faint = lanes & positive(missing)
    moments.t = select(faint, moments.t + missing, moments.t)

    counters[<int>RADIATION_LORENTZ_CEILINGS] += count(fast)
    counters[<int>RADIATION_FLOORS] += count(empty | faint)
    return empty | fast | faint
