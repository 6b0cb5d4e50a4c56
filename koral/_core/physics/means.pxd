# The means of an opacity, each as rho kappa with the slopes that the implicit step needs.
#
# Temperatures are in the unit of p / rho, and `colour` is that of the light.

from koral._core.lanes.simd cimport fused, less, mask, real, select


cdef struct Sloped:  # a value, and its slopes against the logarithms of these
    real value
    real density
    real temperature  # of the electrons
    real colour


cdef struct Means:
    Sloped emission
    Sloped absorption
    Sloped photon_emission
    Sloped photon_absorption
    Sloped extinction  # of the flux, scattering included
    Sloped scattering  # as Thomson's
    mask outside  # colder or denser than a table


cdef struct Surroundings:
    real density
    real temperature
    real colour
    real b_squared
    real glow  # 0 where the gas only scatters, and else 1
    real blackbody  # the temperature of one with the light's energy; zero if that is not known


cdef struct Fit:
    real value
    real slope  # of its logarithm


cdef struct Logarithms:  # taken side by side, since each is a long chain of operations
    real density
    real temperature
    real colour


cdef inline Sloped sloped(real value, real density, real temperature, real colour) noexcept nogil:
    """From the slopes of its logarithm."""
    return Sloped(value, value * density, value * temperature, value * colour)


cdef inline Sloped added(Sloped a, real factor, Sloped b) noexcept nogil:
    return Sloped(
        fused(factor, b.value, a.value), fused(factor, b.density, a.density),
        fused(factor, b.temperature, a.temperature), fused(factor, b.colour, a.colour),
    )


cdef inline Sloped scaled_by(Sloped a, real factor) noexcept nogil:
    return Sloped(factor * a.value, factor * a.density, factor * a.temperature, factor * a.colour)


cdef inline Sloped times(Sloped a, real factor, real temperature, real colour) noexcept nogil:
    """The factor's logarithm has these slopes."""
    return Sloped(
        factor * a.value, factor * a.density, factor * fused(temperature, a.value, a.temperature),
        factor * fused(colour, a.value, a.colour),
    )


cdef inline Sloped product(Sloped a, Sloped b) noexcept nogil:
    return Sloped(
        a.value * b.value, fused(a.value, b.density, b.value * a.density),
        fused(a.value, b.temperature, b.value * a.temperature),
        fused(a.value, b.colour, b.value * a.colour),
    )


cdef inline Sloped lesser(Sloped a, Sloped b) noexcept nogil:
    cdef mask first = less(a.value, b.value)
    return Sloped(
        select(first, a.value, b.value), select(first, a.density, b.density),
        select(first, a.temperature, b.temperature), select(first, a.colour, b.colour),
    )
