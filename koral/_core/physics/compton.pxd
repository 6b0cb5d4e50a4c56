# Thermal Comptonisation heats the gas by  4 rho kappa_es Ehat (theta_rad - theta) f(theta),
# with temperatures in units of the electron's rest energy, and f close to K_3 / K_2 (1 / theta).

from koral._core.lanes.simd cimport real, reciprocal, splat
from koral._core.model cimport Setup
from koral._core.physics.photons cimport (
    Colour, LogChanges, Photons, blackbody_temperature, colour_of, photons_after,
)


cdef struct Compton:
    real heating
    LogChanges slopes


cdef struct Boost:  # f
    real value
    real slope  # against ln theta


cdef struct Scattered:
    real heating
    real by_temperature  # its slopes against the logarithms
    real by_colour
    Boost boost


cdef inline Boost thermal_boost(real theta) noexcept nogil:
    cdef real per_rise = reciprocal(1.0 + theta)
    cdef real f = (1.0 + theta * (3.683 + 4.0 * theta)) * per_rise
    return Boost(f, theta * (3.683 + 8.0 * theta - f) * per_rise)


cdef inline Scattered scattered_heat(
    const Setup* setup, real scattering, real temperature, real colour, real seen_energy
) noexcept nogil:
    """`scattering` is rho kappa_es, and the temperatures are in the unit of p / rho."""
    cdef double to_electron = setup.compton.electron_temperature
    cdef Boost f = thermal_boost(to_electron * temperature)
    cdef real rate = (4.0 * to_electron) * scattering * seen_energy, gap = colour - temperature
    return Scattered(
        rate * f.value * gap, rate * (f.slope * gap - f.value * temperature),
        rate * f.value * colour, f,
    )


cdef inline Compton compton_heating(
    const Setup* setup, real scattering, real temperature, real seen_energy, Photons photons
) noexcept nogil:
    cdef real zero = splat(0.0)
    cdef Colour colour = Colour(
        blackbody_temperature(setup, seen_energy), LogChanges(splat(0.25), zero, zero, zero)
    )
    if setup.compton.photons:
        colour = colour_of(setup, photons, photons_after(photons), seen_energy, colour)
    cdef Scattered gain = scattered_heat(
        setup, scattering, temperature, colour.temperature, seen_energy
    )
    return Compton(gain.heating, LogChanges(
        gain.heating + gain.by_colour * colour.slopes.energy,
        gain.by_temperature + gain.by_colour * colour.slopes.temperature,
        gain.by_colour * colour.slopes.depth,
        gain.by_colour * colour.slopes.doppler,
    ))
