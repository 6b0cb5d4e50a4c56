# The metric as the normal observer's orthonormal frame. All physics is special relativity in
# that frame; this file goes between it and the code coordinates.
#
# The frame's one-forms are  lapse dt,  scale.x dx1,  scale.y dx2  and  scale.z dx3 + skew dx1,
# with dx^i + shift^i dt in place of dx^i. That covers every stationary, axisymmetric metric whose
# x2 is orthogonal to the other coordinates.

from koral._core.lanes.simd cimport SINGLE, fused, load, real, reciprocal, splat, stored
from koral._core.lanes.vectors cimport FourVector, Vector, load_vector, plus, scaled
from koral._core.model cimport Setup, geometry_at


cdef struct Frame:
    real lapse
    real fall  # for `fall_of`: in single precision, the table has lapse - 1 in the lapse's place
    Vector shift
    Vector scale
    real skew
    Vector inverse_scale
    real inverse_skew
    real volume  # sqrt(-g) / lapse


cdef inline Frame frame_at(const Setup* setup, int slot, int shell, int lane) noexcept nogil:
    cdef const stored* at = geometry_at(setup, slot, shell, lane)
    cdef long width = setup.mesh.width
    cdef Frame frame
    frame.lapse = frame.fall = load(at)
    if SINGLE:
        frame.lapse = frame.fall + 1.0
    frame.shift = Vector(load(at + width), splat(0.0), load(at + 2 * width))
    frame.scale = load_vector(at + 3 * width, width)
    frame.skew = load(at + 6 * width)
    frame.inverse_scale = load_vector(at + 7 * width, width)
    frame.inverse_skew = load(at + 10 * width)
    frame.volume = frame.scale.x * frame.scale.y * frame.scale.z
    return frame


cdef inline real fall_of(const Frame* frame) noexcept nogil:
    return frame.fall if SINGLE else frame.lapse - 1.0


cdef inline Vector vector_to_frame(const Frame* frame, Vector a) noexcept nogil:
    cdef Vector scale = frame.scale
    return Vector(scale.x * a.x, scale.y * a.y, fused(frame.skew, a.x, scale.z * a.z))


cdef inline Vector vector_from_frame(const Frame* frame, Vector a) noexcept nogil:
    cdef Vector scale = frame.inverse_scale
    return Vector(scale.x * a.x, scale.y * a.y, fused(frame.inverse_skew, a.x, scale.z * a.z))


cdef inline FourVector to_coordinates(const Frame* frame, FourVector a) noexcept nogil:
    cdef real time = a.t * reciprocal(frame.lapse)
    return FourVector(time, plus(vector_from_frame(frame, a.space), -time, frame.shift))


cdef inline FourVector from_coordinates(const Frame* frame, FourVector a) noexcept nogil:
    return FourVector(frame.lapse * a.t, vector_to_frame(frame, plus(a.space, a.t, frame.shift)))


cdef inline Vector field_to_frame(const Frame* frame, Vector field) noexcept nogil:
    """B^i = *F^it becomes the field that the normal observer measures."""
    return scaled(frame.lapse, vector_to_frame(frame, field))


cdef inline real plus_shift(const Frame* frame, real energy, Vector momentum) noexcept nogil:
    """energy + shift^i momentum_i"""
    return fused(frame.shift.z, momentum.z, fused(frame.shift.x, momentum.x, energy))


cdef inline FourVector momentum_from_frame(
    const Frame* frame, real volume, FourVector local, real mass
) noexcept nogil:
    """Energy without the rest mass, and momentum, become -(T^t_t + rho u^t) and T^t_i."""
    cdef Vector s = scaled(volume, local.space)
    cdef Vector scale = frame.scale
    cdef Vector lower = Vector(fused(frame.skew, s.z, scale.x * s.x), scale.y * s.y, scale.z * s.z)
    cdef real energy = volume * fused(frame.lapse, local.t, fall_of(frame) * mass)
    return FourVector(plus_shift(frame, energy, scaled(splat(-1.0), lower)), lower)


cdef inline FourVector momentum_to_frame(
    const Frame* frame, real per_volume, real per_lapse, FourVector conserved, real mass
) noexcept nogil:
    """Undo momentum_from_frame; `mass` is again the density in the frame."""
    cdef Vector s = scaled(per_volume, conserved.space)
    cdef Vector scale = frame.inverse_scale
    cdef real energy = plus_shift(frame, per_volume * conserved.t, s)
    return FourVector(
        per_lapse * fused(-fall_of(frame), mass, energy),
        Vector(fused(frame.inverse_skew, s.z, scale.x * s.x), scale.y * s.y, scale.z * s.z),
    )


cdef inline FourVector face_normal(const Frame* frame, int direction) noexcept nogil:
    """The one-form lapse dx^direction in the frame: on a four-vector it gives lapse X^direction."""
    cdef real zero = splat(0.0)
    cdef Vector scale = scaled(frame.lapse, frame.inverse_scale)
    if direction == 0:
        return FourVector(-frame.shift.x, Vector(scale.x, zero, zero))
    if direction == 1:
        return FourVector(zero, Vector(zero, scale.y, zero))
    return FourVector(-frame.shift.z, Vector(frame.lapse * frame.inverse_skew, zero, scale.z))
