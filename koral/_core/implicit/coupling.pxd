# The backward-Euler equations for the four-force, and their Newton step.
#
# The force on the gas is G = heating u + rho chi Fhat, with heating = rho kappa_a (Ehat - 4 pi B),
# and Comptonisation if it is on. That is Eq. 20 for grey opacities: Eq. 21 and Eq. 22 in the gas's
# frame, and Eq. 25 and Eq. 26 in any.
# Radiation loses what the gas gains (Eq. 6, Eq. 7), so everything is a function of the gas's
# u and velocity.
# The four lab-frame equations are projected along and across the gas's four-velocity. The root is
# the same, but heating then appears only in the one and the flux only in the other three, which
# lets Newton's method start far from equilibrium.

from koral._core.implicit.point cimport (
    GasSlopes, Iterate, LightSlopes, Point, Step, gas_slopes, gradient_of, light_slopes, plus_space,
)
from koral._core.implicit.rates cimport (
    Matter, add_rates, depth_gradient, heating_gradient, may_cool_unstably,
)
from koral._core.lanes.elementary cimport power
from koral._core.lanes.simd cimport clamp, fused, less, mask, real, reciprocal, rsqrt, select, splat
from koral._core.lanes.vectors cimport (
    FourVector, Stress, Vector, component, dot, four_plus, four_scaled, four_sum, four_zero, mixed,
    plus, scaled, solved_by_cramer, squared_lorentz, uniform,
)
from koral._core.model cimport Setup
from koral._core.physics.anisotropy cimport acting_on, add_excess, excess_stress
from koral._core.physics.closure cimport seen_by_gas
from koral._core.physics.gas cimport Gas, entropy_of, temperature_of


cdef enum:  # the forms of the energy equation
    LAB_FRAME
    FLUID_FRAME
    ENTROPY_EQUATION
    ON_ADIABAT


cdef inline void moved_to(Point* point, FourVector moments, FourVector gained) noexcept nogil:
    """Give it other radiation, and leave its gas and its rates."""
    cdef Vector u = point.at.gas.velocity
    point.at.moments, point.gained = moments, gained
    point.warmed = gained.t - dot(point.speed, gained.space)
    point.seen, point.acting = seen_by_gas(moments, FourVector(point.lorentz, u)), splat(1.0)
    if point.anisotropy.values != NULL:
        point.acting = add_excess(&point.seen, point.anisotropy, moments.t, u)


cdef inline Point point_at(
    const Setup* setup, Matter* matter, Iterate at, FourVector ahead, real dt
) noexcept nogil:
    cdef Point point
    cdef Gas gas = at.gas
    cdef real lorentz_squared = squared_lorentz(gas.velocity)
    cdef real temperature = temperature_of(gas, setup.physics.gamma)
    point.at, point.anisotropy = at, matter.anisotropy
    point.gamma = setup.physics.gamma
    point.dt = dt
    point.per_lorentz = rsqrt(lorentz_squared)
    point.lorentz = lorentz_squared * point.per_lorentz
    point.speed = scaled(point.per_lorentz, gas.velocity)
    point.inertia = (
        (gas.density + point.gamma * gas.energy) * lorentz_squared + dot(gas.field, gas.field)
    )
    moved_to(&point, at.moments, four_sum(at.gained, ahead))
    point.comptonised, point.entropy_gain, point.leverage = setup.compton.on, splat(0.0), splat(1.0)
    add_rates(matter, setup, &point, temperature)
    return point


cdef inline FourVector residual(
    Point* point, int equation, Gas start, FourVector ahead
) noexcept nogil:
    cdef Gas gas = point.at.gas
    cdef real warmed = ahead.t - dot(point.speed, ahead.space)
    if equation == LAB_FRAME:  # Eq. 38 as the residual of Eq. 40 and Eq. 46
        warmed = point.warmed
    elif equation == FLUID_FRAME:  # Eq. 42
        warmed = warmed + gas.energy - start.energy
    elif equation == ON_ADIABAT:  # that of `start`; the momentum is then the lab frame's
        point.adiabatic = start.energy * power(gas.density * reciprocal(start.density), point.gamma)
        warmed = point.warmed = gas.energy - point.adiabatic
    else:  # Eq. 47, as rho Theta ds
        point.entropy_gain = entropy_of(gas, point.gamma) - entropy_of(start, point.gamma)
        warmed = warmed + (point.gamma - 1.0) * gas.energy * point.entropy_gain
    cdef Vector pushed = plus(point.gained.space, -point.lorentz * point.warmed, gas.velocity)
    cdef real depth = point.dt * point.extinction
    return FourVector(
        warmed - point.dt * point.per_lorentz * point.heating, plus(pushed, -depth, point.seen.flux)
    )


cdef struct Jacobian:  # Eq. 43; the momentum equations change by du times the first, and so on
    real diagonal
    FourVector times_speed
    FourVector times_flux
    Vector times_field
    FourVector times_excess  # with discrete directions; it goes with Q . u
    FourVector d_heat  # of the energy equation


cdef inline Jacobian jacobian_at(Matter* matter, const Point* point, int equation) noexcept nogil:
    cdef GasSlopes gas = gas_slopes(point)
    cdef LightSlopes light = light_slopes(point, &gas)
    cdef real lorentz = point.lorentz, per_lorentz = point.per_lorentz, heat = point.at.gas.energy
    cdef real depth = point.dt * point.extinction
    cdef FourVector d_depth = depth_gradient(matter, point, &light)
    # The field does no work along the four-velocity, so it drops out here.
    cdef FourVector d_warmed = plus_space(gradient_of(point, heat, per_lorentz * (
        point.gamma * heat + dot(point.speed, point.gained.space)
    )), -per_lorentz, point.gained.space)
    if equation == ON_ADIABAT:
        d_warmed = gradient_of(point, heat, point.gamma * point.adiabatic * per_lorentz)

    cdef real stiffness = fused(depth, light.along_flux, splat(1.0))
    cdef real enthalpy = point.seen.pressure + point.seen.energy
    cdef FourVector times_u = four_scaled(depth, four_sum(light.d_pressure, light.d_energy))
    times_u = four_plus(four_plus(times_u, enthalpy, d_depth), -lorentz, d_warmed)
    cdef Jacobian jacobian
    jacobian.diagonal = fused(stiffness, gas.inertia, depth * enthalpy) - lorentz * point.warmed
    jacobian.times_speed = four_plus(gradient_of(
        point, stiffness * gas.carried[0], stiffness * gas.carried[1] - lorentz * point.warmed
    ), lorentz, times_u)
    jacobian.times_flux = four_plus(
        four_scaled(-depth, light.d_along_flux), -light.along_flux, d_depth
    )
    jacobian.times_field, jacobian.times_excess = scaled(-stiffness, gas.d_parallel), four_zero()
    if point.anisotropy.values != NULL:
        jacobian.times_excess = four_plus(
            four_scaled(point.at.moments.t, d_depth), -depth, gas.d_energy
        )

    if equation == FLUID_FRAME:
        d_warmed = FourVector(heat, uniform(0, 0, 0))
    elif equation == ENTROPY_EQUATION:
        d_warmed = gradient_of(
            point, heat * (1.0 + (point.gamma - 1.0) * point.entropy_gain),
            point.gamma * heat * per_lorentz,
        )
    jacobian.d_heat = four_plus(
        d_warmed, -point.dt * per_lorentz, heating_gradient(matter, point, &light)
    )
    return jacobian


cdef inline Vector equation_row(
    const Point* point, const Jacobian* jacobian, int direction
) noexcept nogil:
    """The slopes of one momentum equation against the velocity."""
    cdef Vector row = plus(mixed(
        component(point.speed, direction), jacobian.times_speed.space,
        component(point.at.moments.space, direction), jacobian.times_flux.space,
    ), component(point.at.gas.field, direction), jacobian.times_field)
    if direction == 0:
        row.x = row.x + jacobian.diagonal
    elif direction == 1:
        row.y = row.y + jacobian.diagonal
    else:
        row.z = row.z + jacobian.diagonal
    return row


cdef inline real held_growth(Point* point, real growth, real pivot) noexcept nogil:
    """Where lines cool gas the faster the cooler it is, Newton's step leads away from the root."""
    cdef real rise = point.reach * reciprocal(point.leverage)
    cdef real fall = -rise * reciprocal(1.0 + point.reach)
    cdef mask unstable = less(pivot, splat(0.0))
    point.held = unstable | less(rise, growth) | less(growth, fall)
    return select(unstable, select(less(growth, splat(0.0)), rise, fall), clamp(growth, fall, rise))


cdef inline Step newton_step(
    Matter* matter, Point* point, int equation, Gas start, FourVector ahead
) noexcept nogil:
    """Eliminate the growth, then solve for the velocity by Cramer's rule (Eq. 44)."""
    cdef FourVector f = residual(point, equation, start, ahead)
    cdef Jacobian jacobian = jacobian_at(matter, point, equation)
    point.cooling = jacobian.d_heat.t - point.at.gas.energy
    cdef real per_pivot = -reciprocal(jacobian.d_heat.t)
    cdef real growth = per_pivot * f.t  # at a fixed velocity
    if may_cool_unstably(matter):
        growth = held_growth(point, growth, jacobian.d_heat.t)
        per_pivot = select(point.held, splat(0.0), per_pivot)
    cdef Vector d_growth = scaled(per_pivot, jacobian.d_heat.space)
    cdef real by_speed = jacobian.times_speed.t, by_flux = jacobian.times_flux.t
    jacobian.times_speed.space = plus(jacobian.times_speed.space, by_speed, d_growth)
    jacobian.times_flux.space = plus(jacobian.times_flux.space, by_flux, d_growth)
    cdef Vector rest = plus(
        plus(f.space, growth * by_speed, point.speed), growth * by_flux, point.at.moments.space
    )

    cdef Vector a = equation_row(point, &jacobian, 0), b = equation_row(point, &jacobian, 1)
    cdef Vector c = equation_row(point, &jacobian, 2), pushed, slope
    cdef Stress q
    cdef real weight
    if point.anisotropy.values != NULL:  # the equations have the further term depth E Q . u
        q = excess_stress(point.anisotropy, point.acting)
        pushed = acting_on(q, point.at.gas.velocity)
        weight = point.dt * point.extinction * point.at.moments.t
        slope = plus(jacobian.times_excess.space, jacobian.times_excess.t, d_growth)
        rest = plus(rest, growth * jacobian.times_excess.t, pushed)
        a = plus(plus(a, pushed.x, slope), weight, Vector(q.diagonal.x, q.xy, q.xz))
        b = plus(plus(b, pushed.y, slope), weight, Vector(q.xy, q.diagonal.y, q.yz))
        c = plus(plus(c, pushed.z, slope), weight, Vector(q.xz, q.yz, q.diagonal.z))
    cdef Vector velocity = scaled(splat(-1.0), solved_by_cramer(a, b, c, rest))
    return Step(growth + dot(d_growth, velocity), velocity)
