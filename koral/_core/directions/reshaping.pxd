# Passes through all the intensities of a vector of cells. Each leaves their new moments in `means`.

from koral._core.directions.sphere cimport (
    MEANS, Azimuth, Cells, Means, Ring, RingSums, Sphere, add_moments, add_to_ring, clear_means,
    no_sums, place_of, widen_means,
)
from koral._core.lanes.floats cimport (
    MOST_LANES, PARTS, ask_for, choice, each, fetch, first_lanes, greater, muladd, narrowed, number,
    numbers, put_where, quotient,
)
from koral._core.lanes.simd cimport LANES, real, store
from koral._core.lanes.vectors cimport FourVector


cdef enum:  # what becomes of I, with D = a + b . n
    TILTED  # D I
    RELAXED  # (keep I + emitted / D^3) / (keep + (1 - keep) D)
    BOOSTED  # 1 / D^4


cdef struct Factors:  # a and the three of b; then keep, 1 - keep and emitted
    double values[7][<int>MOST_LANES]


cdef inline void set_line(Factors* factors, int part, FourVector line) noexcept nogil:
    store(&factors.values[0][part * LANES], line.t)
    store(&factors.values[1][part * LANES], line.space.x)
    store(&factors.values[2][part * LANES], line.space.y)
    store(&factors.values[3][part * LANES], line.space.z)


cdef inline void set_rates(
    Factors* factors, int part, real keep, real lost, real emitted
) noexcept nogil:
    store(&factors.values[4][part * LANES], keep)
    store(&factors.values[5][part * LANES], lost)
    store(&factors.values[6][part * LANES], emitted)


cdef inline void reshape(
    const Sphere* sphere, number* intensities, Cells at, int way, const Factors* factors,
    Means* means,
) noexcept nogil:
    """`way` must be a literal."""
    cdef numbers a = narrowed(factors.values[0]), x = narrowed(factors.values[1])
    cdef numbers y = narrowed(factors.values[2]), z = narrowed(factors.values[3])
    cdef numbers keep = each(1), lost = each(0), emitted = each(0)
    if way == RELAXED:
        keep, lost = narrowed(factors.values[4]), narrowed(factors.values[5])
        emitted = narrowed(factors.values[6])
    cdef choice lanes = first_lanes(at.stop - at.lane)
    cdef int index, azimuth, count = sphere.azimuth_count
    cdef long width = sphere.width
    cdef number* own = intensities + place_of(sphere, at)
    cdef const number* upcoming = own + PARTS * LANES
    cdef numbers mean, by_cosine, by_sine, line, cube, value, faintest = each(sphere.faintest)
    cdef numbers totals[<int>MEANS]
    cdef const Ring* ring
    cdef const Azimuth* around
    cdef RingSums sums
    clear_means(totals, MEANS)
    for index in range(sphere.ring_count):
        ring, sums = &sphere.rings[index], no_sums()
        mean = muladd(x, each(ring.mu), a)
        by_cosine, by_sine = y * each(ring.sine), z * each(ring.sine)
        for azimuth in range(count):
            around = &sphere.azimuths[azimuth]
            line = muladd(by_sine, each(around.sine), muladd(by_cosine, each(around.cosine), mean))
            if way == TILTED:
                value = line * fetch(own)
                ask_for(upcoming)
            elif way == RELAXED:
                cube = line * line * line
                value = quotient(
                    muladd(keep * cube, fetch(own), emitted), cube * muladd(lost, line, keep)
                )
            else:
                line = greater(line, each(1e-6))  # a float cannot tell a narrower beam
                value = quotient(each(1), (line * line) * (line * line))
            value = greater(value, faintest)
            put_where(lanes, own, value)
            add_to_ring(&sums, around, value)
            own += width
            upcoming += width
        add_moments(totals, ring, sums)
    widen_means(means, totals, MEANS)
