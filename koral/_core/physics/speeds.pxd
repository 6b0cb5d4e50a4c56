# The fastest signals along a coordinate.

from koral._core.lanes.simd cimport (
    SINGLE, fused, load, magnitude, maximum, minimum, real, reciprocal, splat, sqrt,
)
from koral._core.lanes.vectors cimport FourVector, Vector, dot, squared_lorentz
from koral._core.model cimport ROW, ROW_SPACING, Setup, lane_at
from koral._core.physics.closure cimport Light
from koral._core.physics.gas cimport Gas
from koral._core.physics.metric cimport Frame, face_normal


cdef struct Signals:  # they move with dx/dt = drift +- spread
    real drift
    real spread


cdef inline real fastest(Signals signals) noexcept nogil:
    return magnitude(signals.drift) + signals.spread


cdef inline Signals signals_of(
    Vector velocity, real stiffness, real inertia, FourVector normal
) noexcept nogil:
    """Those whose squared speed is stiffness / inertia in the frame with this four-velocity."""
    cdef real slack = inertia - stiffness
    cdef real a = fused(dot(velocity, velocity), slack, inertia)
    cdef real per_a = reciprocal(a)
    cdef real along = dot(normal.space, velocity)
    cdef real dragged = along * slack * per_a
    cdef real spread = stiffness * per_a * fused(-along, dragged, dot(normal.space, normal.space))
    cdef real drift = fused(sqrt(squared_lorentz(velocity)), dragged, normal.t)
    return Signals(drift, sqrt(maximum(splat(0.0), spread)))


cdef inline Signals gas_signals(
    const Frame* frame, int direction, Gas gas, double gamma
) noexcept nogil:
    """With c^2 = cs^2 + vA^2 - cs^2 vA^2, which bounds the fast magnetosonic speed."""
    cdef real lorentz_squared = squared_lorentz(gas.velocity), b_t = dot(gas.field, gas.velocity)
    cdef real magnetic = fused(b_t, b_t, dot(gas.field, gas.field))  # lorentz^2 b^2
    return signals_of(
        gas.velocity, fused((gamma * (gamma - 1.0)) * gas.energy, lorentz_squared, magnetic),
        fused(fused(splat(gamma), gas.energy, gas.density), lorentz_squared, magnetic),
        face_normal(frame, direction),
    )


cdef inline Signals light_signals(
    const Frame* frame, int direction, Light light, real slowness
) noexcept nogil:
    """`slowness` is 1 / c^2 in its rest frame."""
    return signals_of(light.velocity, splat(1.0), slowness, face_normal(frame, direction))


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
    """1 / c^2 = max(3, (3 tau / 4)^2), so that numerical diffusion stays below the real one."""
    cdef real depth = (0.75 * spacing) * extinction_rate
    if SINGLE:
        depth = minimum(depth, splat(1e10))
    return maximum(splat(3.0), squared_length(frame, direction) * depth * depth)
