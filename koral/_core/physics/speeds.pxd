# The fastest signals along a coordinate.

from koral._core.lanes.simd cimport fused, load, magnitude, maximum, real, reciprocal, splat, sqrt
from koral._core.lanes.vectors cimport FourVector, dot
from koral._core.model cimport ROW, ROW_SPACING, Setup, lane_at
from koral._core.physics.closure cimport Light, rest_frame_of
from koral._core.physics.gas cimport Gas, Motion, temperature_of
from koral._core.physics.metric cimport Frame, face_normal
from koral._core.physics.opacity cimport ABSORPTION, SCATTERING, extinction


cdef struct Signals:  # they move with dx/dt = drift +- spread
    real drift
    real spread


cdef inline real fastest(Signals signals) noexcept nogil:
    return magnitude(signals.drift) + signals.spread


cdef inline Signals signals_of(FourVector u, real c2, FourVector normal) noexcept nogil:
    """Those whose speed in the rest frame of `u` is sqrt(c2)."""
    cdef real slack = 1.0 - c2
    cdef real a = fused(u.t * u.t, slack, c2)
    cdef real per_a = reciprocal(a)
    cdef real along = dot(normal.space, u.space)
    cdef real spread = c2 * fused(a, dot(normal.space, normal.space), -along * along * slack)
    cdef real drift = fused(u.t * along * slack, per_a, normal.t)
    return Signals(drift, sqrt(maximum(splat(0.0), spread)) * per_a)


cdef inline Signals gas_signals(
    const Frame* frame, int direction, Gas gas, Motion motion, double gamma
) noexcept nogil:
    """With c^2 = cs^2 + vA^2 - cs^2 vA^2, which bounds the fast magnetosonic speed."""
    cdef real c2 = (
        fused(splat(gamma * (gamma - 1.0)), gas.energy, motion.b_squared)
        * reciprocal(gas.density + fused(splat(gamma), gas.energy, motion.b_squared))
    )
    return signals_of(FourVector(motion.lorentz, gas.velocity), c2, face_normal(frame, direction))


cdef inline Signals light_signals(
    const Frame* frame, int direction, Light light, real c2
) noexcept nogil:
    return signals_of(rest_frame_of(light), c2, face_normal(frame, direction))


cdef inline real total_extinction(const Setup* setup, Gas gas) noexcept nogil:
    cdef real temperature = temperature_of(gas, setup.physics.gamma)
    return (
        extinction(setup, ABSORPTION, gas.density, temperature).rate
        + extinction(setup, SCATTERING, gas.density, temperature).rate
    )


cdef inline real squared_length(const Frame* frame, int direction) noexcept nogil:
    """The metric's diagonal component."""
    if direction == 0:
        return frame.scale.x * frame.scale.x + frame.skew * frame.skew
    if direction == 1:
        return frame.scale.y * frame.scale.y
    return frame.scale.z * frame.scale.z


cdef inline real spacing_at(const Setup* setup, int axis, int lane) noexcept nogil:
    """The size of a cell, or of a chunk of them in a ring that is averaged."""
    if axis == ROW:
        return load(lane_at(setup, ROW_SPACING, lane))
    return splat(setup.mesh.spacing[axis])


cdef inline real thick_limit(
    const Frame* frame, int direction, real spacing, real extinction_rate
) noexcept nogil:
    """c^2 = min(1/3, (4 / 3 tau)^2), so that numerical diffusion stays below the real one."""
    cdef real depth = (0.75 * spacing) * extinction_rate
    return reciprocal(maximum(splat(3.0), squared_length(frame, direction) * depth * depth))
