# Linear reconstruction with van Leer's one-parameter family of minmod limiters.

from koral._core.lanes.simd cimport LANES, fused, load, maximum, minimum, real, splat, store
from koral._core.lanes.vectors cimport Vector
from koral._core.model cimport PER_FACE_SINE, SINE


cdef struct Sides:
    real left
    real right


cdef struct VectorSides:
    Vector left
    Vector right


cdef inline real minmod(real a, real b, real c) noexcept nogil:
    """The one nearest to zero if all have the same sign, and else zero."""
    return maximum(minimum(minimum(a, b), c), minimum(maximum(maximum(a, b), c), splat(0.0)))


cdef inline Sides reconstruct(const double* cell, long stride, double theta) noexcept nogil:
    """The two values at the face between `cell` and the cell `stride` before it."""
    cdef real left = load(cell - stride)
    cdef real right = load(cell)
    cdef real before = left - load(cell - 2 * stride)
    cdef real jump = right - left
    cdef real after = load(cell + stride) - right
    cdef double centring = 0.5 / theta  # theta is taken out of all three slopes
    cdef real half = splat(0.5 * theta)
    return Sides(
        fused(half, minmod(before, jump, centring * (before + jump)), left),
        fused(-half, minmod(after, jump, centring * (after + jump)), right),
    )


cdef inline const double* times_sines(
    const double* cell, const double* sines, int reach, double* room
) noexcept nogil:
    """A stencil along theta, with a stride of LANES. Across a pole X^phi goes as 1 / sin(theta)."""
    cdef int step
    for step in range(-reach, reach):
        store(room + (reach + step) * LANES, load(cell + step) * load(sines + step))
    return room + reach * LANES


cdef inline Sides over_sine(Sides sides, const double* sines, long width) noexcept nogil:
    cdef real factor = load(sines + (<int>PER_FACE_SINE - <int>SINE) * width)
    return Sides(factor * sides.left, factor * sides.right)


cdef inline VectorSides reconstruct_vector(
    const double* cell, long width, long stride, double theta, const double* sines
) noexcept nogil:
    """With `sines`, which may be NULL, the third component is weighted by them."""
    cdef double room[32]
    cdef Sides x = reconstruct(cell, stride, theta)
    cdef Sides y = reconstruct(cell + width, stride, theta)
    cdef Sides z
    if sines == NULL:
        z = reconstruct(cell + 2 * width, stride, theta)
    else:
        z = reconstruct(times_sines(cell + 2 * width, sines, 2, room), LANES, theta)
        z = over_sine(z, sines, width)
    return VectorSides(Vector(x.left, y.left, z.left), Vector(x.right, y.right, z.right))
