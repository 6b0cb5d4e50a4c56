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


cdef inline Compton compton_heating(
    const Setup* setup, real scattering, real temperature, real seen_energy, Photons photons
) noexcept nogil:
    """`scattering` is rho kappa_es, and `temperature` is p / rho."""
    cdef real zero = splat(0.0)
    cdef Colour colour = Colour(
        blackbody_temperature(setup, seen_energy), LogChanges(splat(0.25), zero, zero, zero)
    )
    if setup.compton.photons:
        colour = colour_of(photons, photons_after(photons), seen_energy, colour)
    cdef double to_electron = setup.compton.electron_temperature
    cdef real theta = to_electron * temperature
    cdef real per_rise = reciprocal(1.0 + theta)
    cdef real f = (1.0 + theta * (3.683 + 4.0 * theta)) * per_rise
    cdef real f_slope = theta * (3.683 + 8.0 * theta - f) * per_rise  # df / d ln theta
    cdef real rate = (4.0 * to_electron) * scattering * seen_energy
    cdef real gap = colour.temperature - temperature
    cdef real heating = rate * f * gap
    cdef real by_colour = rate * f * colour.temperature
    return Compton(heating, LogChanges(
        heating + by_colour * colour.slopes.energy,
        rate * (f_slope * gap - f * temperature) + by_colour * colour.slopes.temperature,
        by_colour * colour.slopes.depth,
        by_colour * colour.slopes.doppler,
    ))
