# Fifth-order reconstruction with the WENO-Z weights of Borges et al. (2008).

from koral._core.explicit.reconstruction cimport Sides
from koral._core.lanes.simd cimport (
    SINGLE, SMALLEST, fused, load, magnitude, maximum, real, reciprocal, splat, stored,
)
from koral._core.lanes.vectors cimport Vector, dot


cdef inline real roughness(real curvature, real slope) noexcept nogil:
    """Four times the smoothness indicator; only ratios of it matter."""
    return fused((13.0 / 3) * curvature, curvature, slope * slope)


cdef inline real favour(real contrast, real rough) noexcept nogil:
    cdef real ratio = contrast * reciprocal(rough)
    return fused(ratio, ratio, splat(1.0))


cdef inline real rise_to_face(real a, real b, real c, real d) noexcept nogil:
    """From the middle one of five cells, given the four differences between them."""
    cdef real behind = roughness(b - a, fused(splat(3.0), b, -a))
    cdef real centred = roughness(c - b, b + c)
    cdef real ahead = roughness(d - c, fused(splat(3.0), c, -d))
    cdef real contrast = magnitude(behind - ahead)
    # Relative, so that any scale will do
    cdef real least = fused(
        splat(1e-15 if SINGLE else 1e-20), behind + centred + ahead, splat(SMALLEST)
    )
    behind = 0.1 * favour(contrast, behind + least)
    centred = 0.6 * favour(contrast, centred + least)
    ahead = 0.3 * favour(contrast, ahead + least)
    cdef Vector rises = Vector(
        fused(splat(5.0), b, -2.0 * a), fused(splat(2.0), c, b), fused(splat(4.0), c, -d)
    )
    return dot(Vector(behind, centred, ahead), rises) * reciprocal(6.0 * (behind + centred + ahead))


cdef inline Sides reconstruct_weno(const stored* cell, long stride) noexcept nogil:
    """The two values at the face between `cell` and the cell `stride` before it."""
    cdef real left = load(cell - stride)
    cdef real right = load(cell)
    cdef real far_before = load(cell - 2 * stride) - load(cell - 3 * stride)
    cdef real before = left - load(cell - 2 * stride)
    cdef real jump = right - left
    cdef real after = load(cell + stride) - right
    cdef real far_after = load(cell + 2 * stride) - load(cell + stride)
    cdef real size = splat(1.0), per_size = size
    if SINGLE:  # whose range has no room for the squares
        size = maximum(magnitude(before) + magnitude(jump) + magnitude(after), SMALLEST + 1e-6 * (
            magnitude(far_before) + magnitude(far_after)
        ))
        per_size = reciprocal(size)
    before, jump, after = per_size * before, per_size * jump, per_size * after
    return Sides(
        fused(size, rise_to_face(per_size * far_before, before, jump, after), left),
        fused(-size, rise_to_face(per_size * far_after, after, jump, before), right),
    )
