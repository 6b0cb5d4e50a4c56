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

from koral._core.lanes.simd cimport (
    LANES, clamp, fused, less, mask, real, reciprocal, rsqrt, select, splat, store,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, component, cross, dot, four_difference, four_plus, four_scaled, four_sum,
    mixed, plus, scaled, squared_lorentz, uniform, vector_sum,
)
from koral._core.implicit.plasma_cell cimport WITH_PLASMA, Conditions, PlasmaCell, Rates
from koral._core.model cimport Setup
from koral._core.physics.closure cimport Comoving, rest_pressure_slope, seen_by_gas
from koral._core.physics.compton cimport Compton, compton_heating
from koral._core.physics.gas cimport Gas, entropy_of, temperature_of
from koral._core.physics.opacity cimport ABSORPTION, SCATTERING, Extinction, extinction
from koral._core.physics.photons cimport photons_in


cdef enum:  # the forms of the energy equation
    LAB_FRAME
    FLUID_FRAME
    ENTROPY_EQUATION


cdef struct Iterate:
    Gas gas
    FourVector moments  # of the radiation
    FourVector gained  # energy and momentum that the gas has taken since the start


cdef struct Step:  # a change of the gas's primitives
    real growth  # du / u
    Vector velocity


cdef struct Point:  # an iterate with all that the residual and its derivatives share
    Iterate at
    FourVector gained  # with what the start held already
    real warmed  # its part along the four-velocity, over lorentz
    double gamma
    real dt
    real lorentz
    real per_lorentz
    Vector speed  # the three-velocity
    real inertia  # W + B^2
    Comoving seen
    real emitted  # 4 pi B
    Extinction absorption
    Extinction scattering
    real extinction  # both
    real heating
    real leverage  # by which the temperature that matters changes faster than u
    Rates rates  # of a plasma, for which the opacities above stand aside
    real reach  # for a plasma, the most by which that temperature may grow in a step,
    mask held  # and where `newton_step` has held it to that
    bint comptonised
    Compton compton
    real entropy_gain  # s - s_start, for the entropy equation


cdef inline void add_plasma(
    Point* point, const Setup* setup, PlasmaCell* plasma, real temperature
) noexcept nogil:
    cdef Conditions conditions = Conditions(
        point.at.gas.density, temperature, point.seen.energy,
        point.lorentz - point.seen.per_enthalpy * point.seen.overlap,
    )
    cdef double times[16]
    cdef Rates rates
    store(times, point.dt)
    store(times + LANES, point.dt * point.per_lorentz)
    plasma.find_rates(setup, plasma, &conditions, times, &rates)
    point.rates, point.leverage = rates, rates.leverage
    point.heating, point.extinction = rates.heating.value, rates.extinction.value
    point.compton.heating, point.compton.slopes.temperature = rates.compton, rates.compton_slope


cdef inline Point point_at(
    const Setup* setup, Iterate at, FourVector ahead, real dt, real photons, PlasmaCell* plasma
) noexcept nogil:
    cdef Point point
    cdef Gas gas = at.gas
    cdef real lorentz_squared = squared_lorentz(gas.velocity)
    cdef real temperature = temperature_of(gas, setup.physics.gamma)
    point.at = at
    point.gained = four_sum(at.gained, ahead)
    point.gamma = setup.physics.gamma
    point.dt = dt
    point.per_lorentz = rsqrt(lorentz_squared)
    point.lorentz = lorentz_squared * point.per_lorentz
    point.speed = scaled(point.per_lorentz, gas.velocity)
    point.warmed = point.gained.t - dot(point.speed, point.gained.space)
    point.inertia = (
        (gas.density + point.gamma * gas.energy) * lorentz_squared + dot(gas.field, gas.field)
    )
    point.seen = seen_by_gas(at.moments, FourVector(point.lorentz, gas.velocity))
    point.comptonised, point.entropy_gain, point.leverage = setup.compton.on, splat(0.0), splat(1.0)
    if WITH_PLASMA:
        add_plasma(&point, setup, plasma, temperature)
        return point
    cdef real squared = temperature * temperature
    point.emitted = setup.physics.emission * squared * squared
    point.absorption = extinction(setup, ABSORPTION, gas.density, temperature)
    point.scattering = extinction(setup, SCATTERING, gas.density, temperature)
    point.heating = point.absorption.rate * (point.seen.energy - point.emitted)
    point.extinction = point.absorption.rate + point.scattering.rate
    if point.comptonised:
        point.compton = compton_heating(
            setup, point.scattering.rate, temperature, point.seen.energy, photons_in(
                setup, photons, dt * point.absorption.rate, temperature,
                point.lorentz - point.seen.per_enthalpy * point.seen.overlap,
            ),
        )
        point.heating = point.heating + point.compton.heating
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
    else:  # Eq. 47, as rho Theta ds
        point.entropy_gain = entropy_of(gas, point.gamma) - entropy_of(start, point.gamma)
        warmed = warmed + (point.gamma - 1.0) * gas.energy * point.entropy_gain
    cdef Vector pushed = plus(point.gained.space, -point.lorentz * point.warmed, gas.velocity)
    cdef real depth = point.dt * point.extinction
    return FourVector(
        warmed - point.dt * point.per_lorentz * point.heating, plus(pushed, -depth, point.seen.flux)
    )


# A FourVector named d_x is the gradient of x: its slope against the growth, then the velocity.

cdef inline real along_step(FourVector gradient, Step step) noexcept nogil:
    return fused(gradient.t, step.growth, dot(gradient.space, step.velocity))


cdef inline FourVector gradient_of(const Point* point, real growth, real lorentz) noexcept nogil:
    """Of what depends on u and the Lorentz factor alone, given its slopes against those."""
    return FourVector(growth, scaled(lorentz, point.speed))


cdef inline FourVector plus_space(FourVector gradient, real factor, Vector a) noexcept nogil:
    return FourVector(gradient.t, plus(gradient.space, factor, a))


cdef struct GasSlopes:  # at fixed rest mass and field
    real inertia  # the momentum changes by inertia du + speed d_carried - B d_parallel
    real carried[2]  # slopes against the growth and the Lorentz factor
    Vector d_parallel  # of speed . B
    FourVector d_energy


cdef inline GasSlopes gas_slopes(const Point* point) noexcept nogil:
    cdef Gas gas = point.at.gas
    cdef real per_lorentz = point.per_lorentz, parallel = dot(point.speed, gas.field)
    cdef real heat = point.gamma * gas.energy
    # Those of W = (rho + Gamma u) lorentz^2
    cdef real by_growth = heat * point.lorentz * point.lorentz
    cdef real by_lorentz = point.lorentz * (gas.density + 2.0 * heat)
    cdef GasSlopes slopes
    slopes.inertia = point.inertia * per_lorentz
    slopes.carried[0], slopes.carried[1] = by_growth, by_lorentz - slopes.inertia
    slopes.d_parallel = scaled(per_lorentz, plus(gas.field, -parallel, point.speed))
    slopes.d_energy = plus_space(gradient_of(
        point, by_growth - (point.gamma - 1.0) * gas.energy,
        fused(dot(gas.field, gas.field), per_lorentz * per_lorentz * per_lorentz, by_lorentz),
    ), -parallel, slopes.d_parallel)
    return slopes


cdef inline FourVector gas_change(const Point* point, Step step) noexcept nogil:
    """The first-order change of the gas's energy and momentum."""
    cdef GasSlopes slopes = gas_slopes(point)
    cdef real carried = along_step(gradient_of(point, slopes.carried[0], slopes.carried[1]), step)
    return FourVector(along_step(slopes.d_energy, step), plus(
        mixed(slopes.inertia, step.velocity, carried, point.speed),
        -dot(slopes.d_parallel, step.velocity), point.at.gas.field,
    ))


cdef inline FourVector momentum_gradient(
    const Point* point, const GasSlopes* slopes, Vector a
) noexcept nogil:
    """Of the gas's momentum along a fixed vector."""
    cdef real along = dot(a, point.speed)
    cdef FourVector carried = gradient_of(
        point, along * slopes.carried[0], along * slopes.carried[1]
    )
    return plus_space(
        plus_space(carried, slopes.inertia, a), -dot(a, point.at.gas.field), slopes.d_parallel
    )


cdef struct LightSlopes:  # of `seen_by_gas`, as the radiation loses what the gas gains
    real along_flux
    FourVector d_along_flux
    FourVector d_pressure
    FourVector d_energy


cdef inline LightSlopes light_slopes(const Point* point, const GasSlopes* gas) noexcept nogil:
    cdef Vector u = point.at.gas.velocity
    cdef FourVector moments = point.at.moments
    cdef Comoving seen = point.seen
    cdef real drift = seen.per_enthalpy * seen.overlap
    cdef FourVector d_overlap = plus_space(
        momentum_gradient(point, gas, scaled(splat(-1.0), u)), splat(1.0), moments.space
    )
    cdef LightSlopes slopes
    slopes.along_flux = point.lorentz - drift
    slopes.d_pressure = four_scaled(rest_pressure_slope(moments, seen.pressure), four_plus(
        momentum_gradient(point, gas, moments.space), seen.pressure - moments.t, gas.d_energy
    ))
    slopes.d_along_flux = four_scaled(seen.per_enthalpy, four_plus(
        four_scaled(splat(-1.0), d_overlap), drift, four_difference(slopes.d_pressure, gas.d_energy)
    ))
    slopes.d_along_flux.space = vector_sum(slopes.d_along_flux.space, point.speed)
    cdef FourVector d_energy = four_scaled(-2.0 * slopes.along_flux, d_overlap)
    d_energy = four_plus(d_energy, drift * drift - point.lorentz * point.lorentz, gas.d_energy)
    d_energy = four_plus(d_energy, dot(u, u) - drift * drift, slopes.d_pressure)
    slopes.d_energy = plus_space(
        d_energy, 2.0 * ((moments.t + seen.pressure) * point.lorentz - seen.overlap), point.speed
    )
    return slopes


cdef inline FourVector thermal_gradient(
    const Point* point, real by_density, real by_temperature
) noexcept nogil:
    """Of a function of rho and Theta, given its slopes against their logarithms."""
    return gradient_of(point, by_temperature, (by_temperature - by_density) * point.per_lorentz)


cdef inline FourVector plasma_gradient(
    const Point* point, const LightSlopes* light, Conditions slopes
) noexcept nogil:
    cdef FourVector gradient = four_plus(
        thermal_gradient(point, slopes.density, slopes.temperature),
        slopes.energy * reciprocal(point.seen.energy), light.d_energy,
    )
    return four_plus(gradient, slopes.doppler * reciprocal(light.along_flux), light.d_along_flux)


cdef inline FourVector depth_gradient(const Point* point, const LightSlopes* light) noexcept nogil:
    if WITH_PLASMA:
        return four_scaled(point.dt, plasma_gradient(point, light, point.rates.extinction.slopes))
    cdef Extinction absorption = point.absorption, scattering = point.scattering
    return thermal_gradient(
        point, point.dt * fused(
            absorption.rate, absorption.density_slope, scattering.rate * scattering.density_slope
        ), point.dt * fused(
            absorption.rate, absorption.temperature_slope,
            scattering.rate * scattering.temperature_slope,
        ),
    )


cdef inline FourVector heating_gradient(
    const Point* point, const LightSlopes* light
) noexcept nogil:
    """Of heating / lorentz, times lorentz."""
    cdef Conditions slopes
    if WITH_PLASMA:
        slopes = point.rates.heating.slopes
        slopes.density = slopes.density + point.heating
        return plasma_gradient(point, light, slopes)
    cdef Extinction absorption = point.absorption, scattering = point.scattering
    cdef real absorbed = absorption.rate * (point.seen.energy - point.emitted)
    cdef real by_density = point.heating
    cdef real by_temperature = -4.0 * absorption.rate * point.emitted
    cdef real by_energy = absorption.rate
    cdef Compton compton
    if point.comptonised:
        compton = point.compton
        absorbed = absorbed + compton.slopes.depth
        by_density = fused(compton.heating, scattering.density_slope, by_density)
        by_temperature = by_temperature + fused(
            compton.heating, scattering.temperature_slope, compton.slopes.temperature
        )
        by_energy = fused(compton.slopes.energy, reciprocal(point.seen.energy), by_energy)
    cdef FourVector gradient = four_plus(thermal_gradient(
        point, fused(absorbed, absorption.density_slope, by_density),
        fused(absorbed, absorption.temperature_slope, by_temperature),
    ), by_energy, light.d_energy)
    if point.comptonised:
        return four_plus(
            gradient, compton.slopes.doppler * reciprocal(light.along_flux), light.d_along_flux
        )
    return gradient


cdef struct Jacobian:  # Eq. 43; the momentum equations change by du times the first, and so on
    real diagonal
    FourVector times_speed
    FourVector times_flux
    Vector times_field
    FourVector d_heat  # of the energy equation


cdef inline Jacobian jacobian_at(const Point* point, int equation) noexcept nogil:
    cdef GasSlopes gas = gas_slopes(point)
    cdef LightSlopes light = light_slopes(point, &gas)
    cdef real lorentz = point.lorentz, per_lorentz = point.per_lorentz, heat = point.at.gas.energy
    cdef real depth = point.dt * point.extinction
    cdef FourVector d_depth = depth_gradient(point, &light)
    # The field does no work along the four-velocity, so it drops out here.
    cdef FourVector d_warmed = plus_space(gradient_of(point, heat, per_lorentz * (
        point.gamma * heat + dot(point.speed, point.gained.space)
    )), -per_lorentz, point.gained.space)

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
    jacobian.times_field = scaled(-stiffness, gas.d_parallel)

    if equation == FLUID_FRAME:
        d_warmed = FourVector(heat, uniform(0, 0, 0))
    elif equation == ENTROPY_EQUATION:
        d_warmed = gradient_of(
            point, heat * (1.0 + (point.gamma - 1.0) * point.entropy_gain),
            point.gamma * heat * per_lorentz,
        )
    jacobian.d_heat = four_plus(d_warmed, -point.dt * per_lorentz, heating_gradient(point, &light))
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
    Point* point, int equation, Gas start, FourVector ahead
) noexcept nogil:
    """Eliminate the growth, then solve for the velocity by Cramer's rule (Eq. 44)."""
    cdef FourVector f = residual(point, equation, start, ahead)
    cdef Jacobian jacobian = jacobian_at(point, equation)
    cdef real per_pivot = -reciprocal(jacobian.d_heat.t)
    cdef real growth = per_pivot * f.t  # at a fixed velocity
    if WITH_PLASMA:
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
    cdef Vector c = equation_row(point, &jacobian, 2), bc = cross(b, c)
    cdef Vector velocity = scaled(
        -reciprocal(dot(a, bc)), plus(cross(a, mixed(rest.z, b, -rest.y, c)), rest.x, bc)
    )
    return Step(growth + dot(d_growth, velocity), velocity)
