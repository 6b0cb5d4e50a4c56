# Takes the field's short waves in phi out of the rings around a pole, and keeps div B.
#
# Flux-CT's sqrt(-g) B^theta is the mean of the fluxes through a cell's two faces in theta. That
# through the axis is zero, so the others follow ring by ring. Each ring, and the face beyond it,
# keeps its harmonics up to some order. The flux that a face loses goes round the next ring instead.
# That is a linear projection, the same in every shell, so it does not matter when bands apply it.

from koral._core.lanes.simd cimport LANES, fused, lane_sum, load, real, splat, store, vectors_over
from koral._core.model cimport FIELD


cdef struct Cap:  # its cells in one shell are (ring, variable, cell), from the pole outward
    int rings
    int cells  # in a ring
    long width  # from one variable to the next
    long ring_stride
    double outward  # 1 if theta grows away from the pole, and else -1
    double aspect  # the spacing in phi over that in theta
    bint full_circle
    const long* chunks  # for each ring, the cells in one
    const long* orders  # the highest harmonic of the field,
    const double* slants  # and the tangent of its angle from the pole
    const double* harmonics  # (m, cosine or sine, cell), padded with zeros


cdef inline double overlap(const Cap* cap, const double* values, int harmonic) noexcept nogil:
    """With a row of `harmonics`. Leaving out the first value makes it zero for equal values."""
    cdef const double* wave = cap.harmonics + harmonic * cap.width
    cdef real total = splat(0.0), first = splat(values[0])
    cdef int vector
    for vector in range(vectors_over(cap.cells)):
        total = fused(load(values + vector * LANES) - first, load(wave + vector * LANES), total)
    return lane_sum(total)


cdef inline void add_times(
    const Cap* cap, double* result, double factor, const double* values
) noexcept nogil:
    cdef int vector, at
    for vector in range(vectors_over(cap.cells)):
        at = vector * LANES
        store(result + at, fused(splat(factor), load(values + at), load(result + at)))


cdef inline void short_waves(
    const Cap* cap, double* result, const double* values, int order
) noexcept nogil:
    """What is left of `values` without their harmonics up to `order`."""
    cdef int cell, harmonic
    for cell in range(cap.cells):
        result[cell] = values[cell] - values[0]
    for harmonic in range(2 * order + 2):
        add_times(
            cap, result, -(1.0 + (harmonic > 1)) / cap.cells * overlap(cap, values, harmonic),
            cap.harmonics + harmonic * cap.width,
        )


cdef inline void send_round(const Cap* cap, double* toroidal, const double* lost) noexcept nogil:
    """Give a ring the B^phi that makes up for the flux that its inner face has lost."""
    cdef double factor = -0.5 * cap.outward * cap.aspect, passed = 0, total = 0
    cdef int cell
    for cell in range(1, cap.cells):
        passed += factor * (lost[cell - 1] + lost[cell])
        toroidal[cell] += passed
        total += passed
    for cell in range(cap.cells):
        toroidal[cell] -= total / cap.cells


cdef inline void smooth_field(const Cap* cap, double* cells, double* scratch) noexcept nogil:
    cdef double* face = scratch
    cdef double* lost = scratch + cap.width
    cdef double* waves = scratch + 2 * cap.width
    cdef double* field
    cdef int ring, cell, direction
    for cell in range(3 * cap.width):
        scratch[cell] = 0
    for ring in range(cap.rings):
        field = cells + ring * cap.ring_stride + FIELD * cap.width
        for cell in range(cap.cells):
            face[cell] = 2 * field[cap.width + cell] - face[cell]
        if ring:
            add_times(cap, field + cap.width, -0.5, lost)
            send_round(cap, field + 2 * cap.width, lost)
        if cap.chunks[ring] == 1:
            return
        short_waves(cap, lost, face, cap.orders[ring])
        add_times(cap, field + cap.width, -0.5, lost)
        for direction in range(0, 3, 2):
            short_waves(cap, waves, field + direction * cap.width, cap.orders[ring])
            add_times(cap, field + direction * cap.width, -1, waves)
