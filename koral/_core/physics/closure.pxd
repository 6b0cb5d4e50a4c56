# Radiation under the M1 closure: isotropic in a rest frame of its own.
# Its moments are the energy density and the flux that the normal observer sees.

from koral._core.lanes.simd cimport (
    fused, less, mask, positive, real, reciprocal, rsqrt, splat, sqrt,
)
from koral._core.lanes.vectors cimport (
    FourVector, Stress, Vector, dot, isotropic, mixed, plus, plus_outer, scaled, squared_lorentz,
    uniform,
)


cdef struct Light:
    real energy  # E_R, in the rest frame
    Vector velocity  # the spatial part of that frame's four-velocity


cdef struct Comoving:  # radiation as the gas sees it, with the terms that its derivative needs
    real energy  # Ehat
    Vector flux  # the spatial part of the four-vector Fhat
    real pressure  # E_R / 3
    real per_enthalpy  # 1 / (energy density + pressure)
    real overlap  # flux . gas velocity


cdef inline Light light_from(real energy, Vector velocity) noexcept nogil:
    """From the normal observer's energy density, which is what is stored and interpolated.

    E_R would not do: it drops by lorentz^2 where light turns into a beam, so a face between the
    two could hold far more energy than either cell.
    """
    cdef real beaming = fused(splat(4.0 / 3), dot(velocity, velocity), splat(1.0))
    return Light(energy * reciprocal(beaming), velocity)


cdef inline FourVector rest_frame_of(Light light) noexcept nogil:
    return FourVector(sqrt(squared_lorentz(light.velocity)), light.velocity)


cdef inline Stress light_stress(Light light) noexcept nogil:
    """R = 4/3 E_R u_R u_R + 1/3 E_R g  (Eq. 29)"""
    cdef real pressure = (1.0 / 3) * light.energy
    return plus_outer(isotropic(pressure), 4.0 * pressure, rest_frame_of(light))


cdef inline FourVector light_current(Light light, FourVector normal) noexcept nogil:
    """R through a one-form: the current of Eq. 5."""
    cdef FourVector u = rest_frame_of(light)
    cdef real pressure = (1.0 / 3) * light.energy
    cdef real carried = 4.0 * pressure * fused(normal.t, u.t, dot(normal.space, u.space))
    return FourVector(
        fused(carried, u.t, -pressure * normal.t), mixed(carried, u.space, pressure, normal.space)
    )


cdef inline FourVector light_moments(Light light) noexcept nogil:
    return light_current(light, FourVector(splat(1.0), uniform(0, 0, 0)))


cdef inline mask realisable(FourVector moments) noexcept nogil:
    return positive(moments.t) & less(dot(moments.space, moments.space), moments.t * moments.t)


cdef inline mask within_cone(FourVector moments, double flux) noexcept nogil:
    """Whether |F| is below so many times E."""
    cdef real most = flux * moments.t
    return positive(most) & less(dot(moments.space, moments.space), most * most)


cdef inline real rest_pressure(FourVector moments) noexcept nogil:
    """E_R / 3: the root of the M1 inversion, Eq. 27 and Eq. 28."""
    cdef real flux_squared = dot(moments.space, moments.space)
    cdef real root = sqrt(fused(4.0 * moments.t, moments.t, -3.0 * flux_squared))
    return (1.0 / 3) * (root - moments.t)


cdef inline real rest_pressure_slope(FourVector moments, real pressure) noexcept nogil:
    """It changes by this times (E - p) dE - F . dF."""
    return reciprocal(3.0 * pressure + moments.t)


cdef inline Light invert_light(FourVector moments) noexcept nogil:
    cdef real pressure = rest_pressure(moments)
    return Light(
        3.0 * pressure, scaled(rsqrt(4.0 * pressure * (moments.t + pressure)), moments.space)
    )


cdef inline Comoving seen_by_gas(FourVector moments, FourVector u) noexcept nogil:
    """Contract R with the gas's u, using R^ij = p delta^ij + F^i F^j / (E + p).

    That gives Ehat (Eq. 17, Eq. 24) and Fhat (Eq. 18, Eq. 23). The rest of Eq. 16, the pressure
    tensor of Eq. 19, is not needed in the gas's frame.
    """
    cdef Comoving seen
    seen.pressure = rest_pressure(moments)
    seen.per_enthalpy = reciprocal(moments.t + seen.pressure)
    seen.overlap = dot(moments.space, u.space)
    cdef real along_flux = u.t - seen.per_enthalpy * seen.overlap
    seen.energy = (
        u.t * (moments.t * u.t - seen.overlap) - along_flux * seen.overlap
        + seen.pressure * dot(u.space, u.space)
    )
    seen.flux = plus(scaled(along_flux, moments.space), -(seen.pressure + seen.energy), u.space)
    return seen
