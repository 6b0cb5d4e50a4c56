# The directions n = (mu, s cos psi, s sin psi), and sums over them.
#
# Intensities are stored as (shell, row, direction, lane), ring after ring from mu = 1 down. They
# are 4 pi I over a `unit`, so that their mean is the energy density in that unit.

from koral._core.lanes.floats cimport MOST_LANES, PARTS, each, muladd, number, numbers, widen
from koral._core.lanes.simd cimport LANES, load, splat
from koral._core.lanes.vectors cimport FourVector, Stress, Vector
from koral._core.model cimport Setup


cdef struct Ring:
    number mu
    number sine  # s
    number weight  # each direction's share of the sphere
    number per_height  # 1 / its extent in mu
    number edge_mu  # where it meets the next ring
    number edge_sine


cdef struct Azimuth:
    number cosine
    number sine
    number squared_cosine
    number product  # of cosine and sine
    number edge_cosine  # where it meets the next azimuth
    number edge_sine


cdef struct Sphere:
    const Ring* rings
    const Azimuth* azimuths
    int ring_count
    int azimuth_count
    const double* table  # (shell, slot, lane), with the slots of `DirectionTable`
    long stride[3]  # of intensities, by storage axis
    long width  # from one direction to the next
    long origin  # the place of lane 0 of the fluid
    double unit
    number faintest  # keeps them clear of denormal numbers, which are slow
    number brightest


cdef struct Cells:  # one vector of intensities
    int shell
    int row
    int lane
    int stop  # the lane after the last that is wanted


cdef inline long place_of(const Sphere* sphere, Cells at) noexcept nogil:
    return at.shell * sphere.stride[0] + at.row * sphere.stride[1] + sphere.origin + at.lane


cdef inline bint has_part(Cells at, int part) noexcept nogil:
    return at.lane + part * LANES < at.stop


cdef inline int lane_of(Cells at, int part) noexcept nogil:
    """Where one of its vectors of doubles starts. A part that is not wanted repeats the first."""
    return at.lane + part * LANES * has_part(at, part)


cdef inline int vectors_between(int first, int stop) noexcept nogil:
    return (stop - first + PARTS * LANES - 1) // (PARTS * LANES)


cdef inline const double* table_at(
    const Setup* setup, const Sphere* sphere, int slots, int slot, int shell, int lane
) noexcept nogil:
    return sphere.table + (shell * slots + slot) * setup.mesh.width + lane


cdef struct RingSums:  # of x, x cos psi, x sin psi, x cos^2 psi and x cos psi sin psi
    numbers plain
    numbers cosine
    numbers sine
    numbers squared_cosine
    numbers product


cdef inline RingSums no_sums() noexcept nogil:
    cdef RingSums sums
    sums.plain = sums.cosine = sums.sine = sums.squared_cosine = sums.product = each(0)
    return sums


cdef inline void add_to_ring(RingSums* sums, const Azimuth* at, numbers x) noexcept nogil:
    sums.plain = sums.plain + x
    sums.cosine = muladd(each(at.cosine), x, sums.cosine)
    sums.sine = muladd(each(at.sine), x, sums.sine)
    sums.squared_cosine = muladd(each(at.squared_cosine), x, sums.squared_cosine)
    sums.product = muladd(each(at.product), x, sums.product)


cdef enum:  # the means over the sphere of x, of x n and of x n n
    MEAN = 0
    MEAN_X = 1
    MEAN_XX = 4
    MEAN_YY = 5
    MEAN_XY = 6
    MEAN_XZ = 7
    MEAN_YZ = 8
    MEANS = 9


cdef inline void clear_means(numbers* means, int count) noexcept nogil:
    cdef int index
    for index in range(count):
        means[index] = each(0)


cdef inline void add_mean(numbers* means, int index, number factor, numbers x) noexcept nogil:
    means[index] = muladd(each(factor), x, means[index])


cdef inline void add_first_moments(numbers* means, const Ring* ring, RingSums sums) noexcept nogil:
    add_mean(means, MEAN, ring.weight, sums.plain)
    add_mean(means, MEAN_X, ring.weight * ring.mu, sums.plain)
    add_mean(means, MEAN_X + 1, ring.weight * ring.sine, sums.cosine)
    add_mean(means, MEAN_X + 2, ring.weight * ring.sine, sums.sine)


cdef inline void add_moments(numbers* means, const Ring* ring, RingSums sums) noexcept nogil:
    cdef number along = ring.weight * ring.mu, across = ring.weight * ring.sine
    add_first_moments(means, ring, sums)
    add_mean(means, MEAN_XX, along * ring.mu, sums.plain)
    add_mean(means, MEAN_YY, across * ring.sine, sums.squared_cosine)
    add_mean(means, MEAN_XY, along * ring.sine, sums.cosine)
    add_mean(means, MEAN_XZ, along * ring.sine, sums.sine)
    add_mean(means, MEAN_YZ, across * ring.sine, sums.product)


cdef struct Means:  # as doubles
    double values[<int>MEANS][<int>MOST_LANES]


cdef inline void widen_means(Means* wide, const numbers* means, int count) noexcept nogil:
    cdef int index
    for index in range(count):
        widen(wide.values[index], means[index])


cdef inline FourVector first_moments(const Means* means, int part) noexcept nogil:
    cdef int at = part * LANES
    return FourVector(load(&means.values[<int>MEAN][at]), Vector(
        load(&means.values[<int>MEAN_X][at]), load(&means.values[<int>MEAN_X + 1][at]),
        load(&means.values[<int>MEAN_X + 2][at]),
    ))


cdef inline Stress all_moments(const Means* means, int part) noexcept nogil:
    cdef int at = part * LANES
    cdef FourVector first = first_moments(means, part)
    cdef Stress stress = Stress(
        first.t, first.space, Vector(
            load(&means.values[<int>MEAN_XX][at]), load(&means.values[<int>MEAN_YY][at]), splat(0.0)
        ), load(&means.values[<int>MEAN_XY][at]), load(&means.values[<int>MEAN_XZ][at]),
        load(&means.values[<int>MEAN_YZ][at]),
    )
    stress.diagonal.z = first.t - stress.diagonal.x - stress.diagonal.y
    return stress
