# The rates of a plasma, as the implicit step takes them. `rates.pxd` says what each is for.

from koral._core.implicit.plasma_cell cimport Conditions, PlasmaCell, Rates, Response
from koral._core.implicit.point cimport LightSlopes, Point, thermal_gradient
from koral._core.inversion.first_guess cimport Inverted
from koral._core.lanes.simd cimport (
    LANES, finite, load, no_lanes, positive, real, reciprocal, select, splat, store,
)
from koral._core.lanes.vectors cimport FourVector, four_plus
from koral._core.model cimport Setup
from koral._core.physics.gas cimport motion_of
from koral._core.physics.processes cimport glow_at


cdef inline void start_plasma(
    PlasmaCell* plasma, const Setup* setup, const Inverted* cells, real photons,
    const double* photon_rate,
) noexcept nogil:
    """The photons' last rate of change gives the first guess of their number."""
    cdef real zero = splat(0.0), one = splat(1.0), number
    plasma.b_squared = motion_of(cells.gas).b_squared
    plasma.glow = glow_at(&setup.processes, cells.gas.density, plasma.b_squared)
    plasma.photons, plasma.outside, plasma.frozen = photons, no_lanes(), 0
    if setup.compton.photons:
        number = photons + cells.dt * load(photon_rate)
        number = select(positive(number) & finite(number), number, photons)
        plasma.number = Response(number, Conditions(zero, zero, zero, zero))
        plasma.last = Conditions(one, one, one, one)


cdef inline void add_plasma_rates(
    PlasmaCell* plasma, const Setup* setup, Point* point, real temperature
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


cdef inline FourVector plasma_gradient(
    const Point* point, const LightSlopes* light, Conditions slopes
) noexcept nogil:
    cdef FourVector gradient = four_plus(
        thermal_gradient(point, slopes.density, slopes.temperature),
        slopes.energy * reciprocal(point.seen.energy), light.d_energy,
    )
    return four_plus(gradient, slopes.doppler * reciprocal(light.along_flux), light.d_along_flux)


cdef inline FourVector plasma_heating_gradient(
    const Point* point, const LightSlopes* light
) noexcept nogil:
    cdef Conditions slopes = point.rates.heating.slopes
    slopes.density = slopes.density + point.heating
    return plasma_gradient(point, light, slopes)
