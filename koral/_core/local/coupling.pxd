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

from koral._core.lanes.simd cimport fused, real, reciprocal, rsqrt, splat
from koral._core.lanes.vectors cimport (
    FourVector, Vector, cross, dot, four_sum, mixed, plus, scaled, squared_lorentz, uniform,
)
from koral._core.model cimport Setup
from koral._core.physics.closure cimport Comoving, rest_pressure_change, seen_by_gas
from koral._core.physics.compton cimport Compton, compton_heating
from koral._core.physics.gas cimport Gas, entropy_of, temperature_of
from koral._core.physics.opacity cimport ABSORPTION, SCATTERING, Extinction, extinction
from koral._core.physics.photons cimport LogChanges, photons_in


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
    real heating
    bint comptonised
    Compton compton
    real entropy_gain  # s - s_start, for the entropy equation


cdef inline Point point_at(
    const Setup* setup, Iterate at, FourVector ahead, real dt, real photons, bint comptonised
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
    cdef real squared = temperature * temperature
    point.emitted = setup.physics.emission * squared * squared
    point.absorption = extinction(setup, ABSORPTION, gas.density, temperature)
    point.scattering = extinction(setup, SCATTERING, gas.density, temperature)
    point.heating = point.absorption.rate * (point.seen.energy - point.emitted)
    point.comptonised = comptonised
    if comptonised:
        point.compton = compton_heating(
            setup, point.scattering.rate, temperature, point.seen.energy, photons_in(
                setup, photons, dt * point.absorption.rate, temperature,
                point.lorentz - point.seen.per_enthalpy * point.seen.overlap,
            ),
        )
        point.heating = point.heating + point.compton.heating
    point.entropy_gain = splat(0.0)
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
    cdef real depth = point.dt * (point.absorption.rate + point.scattering.rate)
    return FourVector(
        warmed - point.dt * point.per_lorentz * point.heating, plus(pushed, -depth, point.seen.flux)
    )


cdef inline FourVector gas_change(const Point* point, Step step) noexcept nogil:
    """The first-order change of the gas's energy and momentum, at fixed rest mass and field."""
    cdef Gas gas = point.at.gas
    cdef real d_lorentz = dot(point.speed, step.velocity)
    cdef Vector d_speed = scaled(point.per_lorentz, plus(step.velocity, -d_lorentz, point.speed))
    cdef real d_energy = gas.energy * step.growth
    cdef real d_enthalpy = point.lorentz * fused(
        gas.density + 2.0 * point.gamma * gas.energy, d_lorentz,
        point.gamma * point.lorentz * d_energy,
    )
    cdef real d_parallel = dot(d_speed, gas.field)
    return FourVector(
        d_enthalpy - (point.gamma - 1.0) * d_energy
        + dot(gas.field, gas.field) * dot(point.speed, d_speed)
        - dot(point.speed, gas.field) * d_parallel,
        plus(mixed(d_enthalpy, point.speed, point.inertia, d_speed), -d_parallel, gas.field),
    )


cdef inline real log_change(
    Extinction process, real d_log_density, real d_log_temperature
) noexcept nogil:
    return fused(
        process.density_slope, d_log_density, process.temperature_slope * d_log_temperature
    )


cdef inline FourVector residual_change(const Point* point, int equation, Step step) noexcept nogil:
    """The derivative of `residual` along a step: one column of the Jacobian (Eq. 43)."""
    cdef Vector u = point.at.gas.velocity
    cdef FourVector moments = point.at.moments
    cdef Comoving seen = point.seen
    cdef FourVector gain = gas_change(point, step)
    cdef real d_lorentz = dot(point.speed, step.velocity)
    cdef real d_log_density = -d_lorentz * point.per_lorentz
    cdef real d_log_temperature = step.growth - d_log_density

    # seen_by_gas, with the radiation's moments changing by -gain
    cdef real d_pressure = -rest_pressure_change(moments, seen.pressure, gain)
    cdef real d_overlap = dot(moments.space, step.velocity) - dot(gain.space, u)
    cdef real drift = seen.per_enthalpy * seen.overlap
    cdef real along_flux = point.lorentz - drift
    cdef real d_along_flux = fused(
        seen.per_enthalpy, fused(drift, d_pressure - gain.t, -d_overlap), d_lorentz
    )
    cdef real d_seen_energy = fused(-2.0 * along_flux, d_overlap, dot(
        Vector(d_lorentz, gain.t, d_pressure),
        Vector(
            2.0 * ((moments.t + seen.pressure) * point.lorentz - seen.overlap),
            drift * drift - point.lorentz * point.lorentz, dot(u, u) - drift * drift,
        ),
    ))
    cdef Vector d_seen_flux = mixed(d_along_flux, moments.space, -along_flux, gain.space)
    d_seen_flux = plus(d_seen_flux, -(d_pressure + d_seen_energy), u)
    d_seen_flux = plus(d_seen_flux, -(seen.pressure + seen.energy), step.velocity)

    cdef real d_log_absorption = log_change(point.absorption, d_log_density, d_log_temperature)
    cdef real d_log_scattering = log_change(point.scattering, d_log_density, d_log_temperature)
    cdef real d_absorption = point.absorption.rate * d_log_absorption
    cdef real d_scattering = point.scattering.rate * d_log_scattering
    cdef real d_heating = fused(
        d_absorption, seen.energy - point.emitted,
        point.absorption.rate * fused(-4.0 * point.emitted, d_log_temperature, d_seen_energy),
    )
    cdef LogChanges slopes
    if point.comptonised:
        slopes = point.compton.slopes
        d_heating = fused(point.compton.heating, d_log_scattering, d_heating)
        d_heating = fused(slopes.temperature, d_log_temperature, d_heating)
        d_heating = fused(slopes.energy * reciprocal(seen.energy), d_seen_energy, d_heating)
        d_heating = fused(slopes.depth, d_log_absorption, d_heating)
        d_heating = fused(slopes.doppler * reciprocal(along_flux), d_along_flux, d_heating)
    cdef Vector d_force = mixed(
        point.absorption.rate + point.scattering.rate, d_seen_flux,
        d_absorption + d_scattering, seen.flux,
    )

    cdef Vector gained = point.gained.space
    cdef real d_warmed = gain.t - dot(point.speed, gain.space) - point.per_lorentz * (
        dot(step.velocity, gained) - d_lorentz * dot(point.speed, gained)
    )
    cdef Vector d_pushed = plus(
        plus(gain.space, -(d_lorentz * point.warmed + point.lorentz * d_warmed), u),
        -point.lorentz * point.warmed, step.velocity,
    )
    if equation == FLUID_FRAME:
        d_warmed = point.at.gas.energy * step.growth
    elif equation == ENTROPY_EQUATION:
        d_warmed = point.at.gas.energy * (
            (1.0 + (point.gamma - 1.0) * point.entropy_gain) * step.growth
            - point.gamma * d_log_density
        )
    return FourVector(
        d_warmed - point.dt * point.per_lorentz * (d_heating + point.heating * d_log_density),
        plus(d_pushed, -point.dt, d_force),
    )


cdef inline Step newton_step(
    Point* point, int equation, Gas start, FourVector ahead
) noexcept nogil:
    """Eliminate the energy, then solve for the velocity by Cramer's rule (Eq. 44)."""
    cdef real zero = splat(0.0)
    cdef FourVector f = residual(point, equation, start, ahead)
    cdef FourVector e = residual_change(point, equation, Step(splat(1.0), uniform(0, 0, 0)))
    cdef FourVector x = residual_change(point, equation, Step(zero, uniform(1, 0, 0)))
    cdef FourVector y = residual_change(point, equation, Step(zero, uniform(0, 1, 0)))
    cdef FourVector z = residual_change(point, equation, Step(zero, uniform(0, 0, 1)))

    cdef real per_pivot = reciprocal(e.t)
    cdef Vector pivot_column = scaled(-per_pivot, e.space)
    cdef Vector a = plus(x.space, x.t, pivot_column)
    cdef Vector b = plus(y.space, y.t, pivot_column)
    cdef Vector c = plus(z.space, z.t, pivot_column)
    cdef Vector rest = plus(f.space, f.t, pivot_column)
    cdef Vector bc = cross(b, c)
    cdef Vector ar = cross(a, rest)
    cdef Vector velocity = scaled(
        -reciprocal(dot(a, bc)), Vector(dot(rest, bc), dot(c, ar), -dot(b, ar))
    )
    return Step(-per_pivot * (f.t + dot(Vector(x.t, y.t, z.t), velocity)), velocity)
