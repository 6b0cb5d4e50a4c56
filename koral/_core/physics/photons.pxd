# Photon number (Sadowski & Narayan 2015), counted so that T_rad = Ehat / nhat in units of p / rho.
#
# Its backward-Euler equation is linear, so the implicit step solves it in closed form.

from koral._core.lanes.simd cimport clamp, less, mask, real, reciprocal, rsqrt, select, splat, sqrt
from koral._core.lanes.vectors cimport FourVector, dot, squared_lorentz
from koral._core.model cimport Setup
from koral._core.physics.closure cimport Light, light_moments


cdef struct Photons:  # number densities are the normal observer's
    real before
    real depth  # dt rho kappa_a
    real emitted  # nhat of a blackbody at the gas's temperature
    real doppler  # nhat over the number density


cdef struct LogChanges:  # changes of the logarithms of these, or slopes against them
    real energy  # Ehat
    real temperature  # of the gas
    real depth
    real doppler


cdef struct Colour:
    real temperature  # T_rad
    LogChanges slopes  # of its logarithm


cdef inline real photon_current(Light light, real per_energy, FourVector normal) noexcept nogil:
    """n u_R through a one-form."""
    cdef real per_lorentz = rsqrt(squared_lorentz(light.velocity))
    cdef real number = per_energy * light_moments(light).t
    return number * (normal.t + per_lorentz * dot(normal.space, light.velocity))


cdef inline real blackbody_temperature(const Setup* setup, real seen_energy) noexcept nogil:
    return sqrt(sqrt(seen_energy * (1.0 / setup.physics.emission)))


cdef inline Photons photons_in(
    const Setup* setup, real before, real depth, real temperature, real doppler
) noexcept nogil:
    cdef real emitted = setup.physics.emission * temperature * temperature * temperature
    return Photons(before, depth, emitted, doppler)


cdef inline real photons_after(Photons photons) noexcept nogil:
    return (
        (photons.before + photons.depth * photons.emitted)
        * reciprocal(1.0 + photons.depth * photons.doppler)
    )


cdef inline real within_colours(
    const Setup* setup, real number, real doppler, real seen_energy, real blackbody
) noexcept nogil:
    cdef real thermal = seen_energy * reciprocal(blackbody * doppler)
    cdef const double* colours = &setup.compton.colours[0]
    return clamp(number, thermal * (1.0 / colours[1]), thermal * (1.0 / colours[0]))


cdef inline Colour colour_of(
    const Setup* setup, Photons photons, real number, real seen_energy, Colour blackbody
) noexcept nogil:
    cdef real held = within_colours(
        setup, number, photons.doppler, seen_energy, blackbody.temperature
    )
    cdef mask limited = less(held, number) | less(number, held)
    cdef real zero = splat(0.0)
    cdef real surviving = reciprocal(1.0 + photons.depth * photons.doppler)
    cdef real fresh = photons.depth * photons.emitted * surviving * reciprocal(held)
    return Colour(
        seen_energy * reciprocal(held * photons.doppler),
        LogChanges(
            select(limited, blackbody.slopes.energy, splat(1.0)),
            select(limited, zero, -3.0 * fresh),
            select(limited, zero, 1.0 - surviving - fresh),
            select(limited, zero, -surviving),
        ),
    )
