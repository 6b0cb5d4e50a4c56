# An iterate of the implicit step, and how gas and radiation respond to a change of it.

from koral._core.implicit.plasma_cell cimport Rates
from koral._core.lanes.simd cimport fused, less, mask, real, splat
from koral._core.lanes.vectors cimport (
    FourVector, Vector, dot, four_difference, four_plus, four_scaled, mixed, plus, scaled,
    select_four, vector_sum,
)
from koral._core.physics.anisotropy cimport KEPT_ENERGY, Anisotropy, acting_on, excess_stress
from koral._core.physics.closure cimport Comoving, rest_pressure_slope
from koral._core.physics.compton cimport Compton
from koral._core.physics.gas cimport Gas
from koral._core.physics.opacity cimport Extinction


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
    Anisotropy anisotropy
    real acting  # the share of it that does, as `add_excess` gives
    real emitted  # 4 pi B
    Extinction absorption
    Extinction scattering
    real extinction  # both
    real heating
    real leverage  # by which the temperature that matters changes faster than u
    Rates rates  # of a plasma, in place of the grey laws above
    real reach  # for a plasma, the most by which that temperature may grow in a step,
    mask held  # and where `newton_step` has held it to that
    bint comptonised
    Compton compton
    real entropy_gain  # s - s_start, for the entropy equation
    real adiabatic  # u without this stage's heating, for cold gas
    real cooling  # by which the step's heating would fall if u doubled, to first order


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


cdef inline FourVector with_excess(
    const Point* point, const GasSlopes* gas, FourVector d_energy
) noexcept nogil:
    """The gradient of Ehat, from that under M1."""
    cdef Vector u = point.at.gas.velocity
    cdef Vector pushed = acting_on(excess_stress(point.anisotropy, splat(1.0)), u)
    return select_four(
        less(point.acting, splat(1.0)), four_scaled(splat(KEPT_ENERGY), d_energy), plus_space(
            four_plus(d_energy, -dot(pushed, u), gas.d_energy), 2.0 * point.at.moments.t, pushed
        ),
    )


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
    if point.anisotropy.values != NULL:
        slopes.d_energy = with_excess(point, gas, slopes.d_energy)
    return slopes


cdef inline FourVector thermal_gradient(
    const Point* point, real by_density, real by_temperature
) noexcept nogil:
    """Of a function of rho and Theta, given its slopes against their logarithms."""
    return gradient_of(point, by_temperature, (by_temperature - by_density) * point.per_lorentz)
