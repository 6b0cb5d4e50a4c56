# Linear reconstruction with van Leer's one-parameter family of minmod limiters.

from koral._core.lanes.simd cimport (
    LANES, clamp, fused, load, magnitude, maximum, minimum, real, splat, store, stored, times_sign,
)
from koral._core.lanes.vectors cimport Vector
from koral._core.model cimport LANE, PER_FACE_SINE, ROW, SINE, Setup, lane_at


cdef struct Sides:
    real left
    real right


cdef struct VectorSides:
    Vector left
    Vector right


cdef struct Polar:  # how vectors are reconstructed on a grid whose poles transmit
    const stored* sines  # along theta, those of the cells, which weigh X^phi; else NULL
    double leeway  # along phi, the square of its spacing; else zero


cdef inline Polar polar_for(const Setup* setup, int axis, int lane) noexcept nogil:
    cdef Polar polar = Polar(NULL, 0)
    if setup.mesh.transmitting and axis == LANE:
        polar.sines = lane_at(setup, SINE, lane)
    elif setup.mesh.transmitting and axis == ROW:
        polar.leeway = min(setup.mesh.spacing[axis] * setup.mesh.spacing[axis], 0.05)
    return polar


cdef inline real minmod(real a, real b, real c) noexcept nogil:
    """The one nearest to zero if all have the same sign, and else zero."""
    return maximum(minimum(minimum(a, b), c), minimum(maximum(maximum(a, b), c), splat(0.0)))


cdef inline real limited_slope(real beyond, real rise, double centring) noexcept nogil:
    """`minmod` of the two and their centred slope, if `rise` is not negative."""
    return maximum(minimum(minimum(beyond, rise), centring * (beyond + rise)), splat(0.0))


cdef inline Sides reconstruct(const stored* cell, long stride, double theta) noexcept nogil:
    """The two values at the face between `cell` and the cell `stride` before it."""
    cdef real left = load(cell - stride)
    cdef real right = load(cell)
    cdef real jump = right - left
    # Theta and the jump's sign are taken out of all slopes.
    cdef real before = times_sign(left - load(cell - 2 * stride), jump)
    cdef real after = times_sign(load(cell + stride) - right, jump)
    cdef real half = times_sign(splat(0.5 * theta), jump)
    cdef double centring = 0.5 / theta
    return Sides(
        fused(half, limited_slope(before, magnitude(jump), centring), left),
        fused(-half, limited_slope(after, magnitude(jump), centring), right),
    )


cdef inline real eased_slope(
    real value, real before, real after, double theta, double leeway
) noexcept nogil:
    cdef real centred = 0.5 * (before + after), room = leeway * magnitude(value)
    cdef real limited = minmod(theta * before, theta * after, centred)
    return clamp(centred, limited - room, limited + room)


cdef inline Sides reconstruct_turning(
    const stored* cell, long stride, double theta, double leeway
) noexcept nogil:
    """For components that turn with phi. A uniform vector has crests, which minmod would clip.

    So slopes may be nearer the centred one, by `leeway` times the value (Shu 1987).
    """
    cdef real left = load(cell - stride), right = load(cell), jump = right - left
    return Sides(
        left + 0.5 * eased_slope(left, left - load(cell - 2 * stride), jump, theta, leeway),
        right - 0.5 * eased_slope(right, jump, load(cell + stride) - right, theta, leeway),
    )


cdef inline const stored* times_sines(
    const stored* cell, const stored* sines, int reach, stored* room
) noexcept nogil:
    """A stencil along theta, with a stride of LANES. Across a pole X^phi goes as 1 / sin(theta)."""
    cdef int step
    for step in range(-reach, reach):
        store(room + (reach + step) * LANES, load(cell + step) * load(sines + step))
    return room + reach * LANES


cdef inline Sides over_sine(Sides sides, const stored* sines, long width) noexcept nogil:
    cdef real factor = load(sines + (<int>PER_FACE_SINE - <int>SINE) * width)
    return Sides(factor * sides.left, factor * sides.right)


cdef inline VectorSides reconstruct_vector(
    const stored* cell, long width, long stride, double theta, Polar polar
) noexcept nogil:
    cdef stored room[32]
    cdef Sides y, z, x = reconstruct(cell, stride, theta)
    if polar.leeway != 0:
        y = reconstruct_turning(cell + width, stride, theta, polar.leeway)
        z = reconstruct_turning(cell + 2 * width, stride, theta, polar.leeway)
    elif polar.sines != NULL:
        y = reconstruct(cell + width, stride, theta)
        z = reconstruct(times_sines(cell + 2 * width, polar.sines, 2, room), LANES, theta)
        z = over_sine(z, polar.sines, width)
    else:
        y = reconstruct(cell + width, stride, theta)
        z = reconstruct(cell + 2 * width, stride, theta)
    return VectorSides(Vector(x.left, y.left, z.left), Vector(x.right, y.right, z.right))
