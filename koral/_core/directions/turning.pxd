# How light changes its direction and its energy in the normal observer's frame.
#
# `grid/rotation.py` gives f, the rate of change of a photon's momentum over its energy. Then
# g = n.f, dmu/dt = f1 - mu g and dpsi/dt = (f3 cos psi - f2 sin psi) / s, and I grows as 4 g I.

from koral._core.directions.sphere cimport Azimuth, Cells, Ring, Sphere, table_at
from koral._core.directions.upwind cimport Change, add_flow, upwind
from koral._core.lanes.floats cimport each, fetch, muladd, narrowed, number, numbers
from koral._core.model cimport (
    A1, A2, DIRECTION_SLOTS, K11, K13, K21, K22, K23, K33, MOST_AZIMUTHS, P2, P3, Q1, Q3,
    ROTATIONS, TWIST, Setup,
)


cdef struct Turning:  # of one vector of cells
    numbers rotation[<int>ROTATIONS]  # the coefficients of f, times the stage's length
    numbers speeds[<int>MOST_AZIMUTHS]  # -dmu/dt at the edge of the ring before, likewise,
    numbers values[<int>MOST_AZIMUTHS]  # and the intensity there


cdef struct Wave:  # a function of psi: the factors of 1, cos, sin, cos^2 and cos sin
    numbers mean
    numbers cosine
    numbers sine
    numbers squared_cosine
    numbers product


cdef inline numbers wave_at(const Wave* wave, const Azimuth* at) noexcept nogil:
    return muladd(wave.product, each(at.product), muladd(
        wave.squared_cosine, each(at.squared_cosine),
        muladd(wave.sine, each(at.sine), muladd(wave.cosine, each(at.cosine), wave.mean)),
    ))


cdef inline Wave energy_gain(const numbers* f, numbers mu, numbers s) noexcept nogil:
    """g"""
    cdef numbers s2 = s * s
    cdef Wave g
    g.mean = muladd(muladd(f[<int>K11], mu, f[<int>A1]), mu, f[<int>K33] * s2)
    g.cosine = s * muladd(f[<int>K21], mu, f[<int>A2])
    g.sine = s * mu * f[<int>K13]
    g.squared_cosine = s2 * (f[<int>K22] - f[<int>K33])
    g.product = s2 * f[<int>K23]
    return g


cdef inline Wave widening(const numbers* f, numbers mu, numbers s) noexcept nogil:
    """-dmu/dt, with the factor s^2 = 1 - mu^2 drawn out, so that nothing cancels near mu = 1."""
    cdef numbers s2 = s * s
    cdef Wave rate
    rate.mean = s2 * (mu * (f[<int>K33] - f[<int>K11]) - f[<int>A1] - f[<int>P3])
    rate.cosine = s * mu * (muladd(f[<int>K21], mu, f[<int>A2]) + f[<int>Q1])
    rate.sine = -s * s2 * f[<int>K13]
    rate.squared_cosine = s2 * (mu * (f[<int>K22] - f[<int>K33]) + f[<int>P3] - f[<int>P2])
    rate.product = s2 * (mu * f[<int>K23] - f[<int>TWIST])
    return rate


cdef inline Wave circling(const numbers* f, const Ring* ring, int azimuths) noexcept nogil:
    """dpsi/dt over sin psi and over the azimuths' spacing. It has no terms of second degree."""
    cdef numbers mu = each(ring.mu), s = each(ring.sine)
    cdef numbers per_spacing = each(azimuths / 6.283185307179586)
    cdef Wave rate
    rate.mean = -each(1 / ring.sine) * per_spacing * muladd(
        muladd(f[<int>Q1], mu, f[<int>K21]), mu, muladd(f[<int>Q3], s * s, f[<int>A2])
    )
    rate.cosine = per_spacing * muladd(mu, f[<int>P2] - f[<int>P3], f[<int>K33] - f[<int>K22])
    rate.sine = per_spacing * (mu * f[<int>TWIST] - f[<int>K23])
    rate.squared_cosine = rate.product = each(0)
    return rate


cdef inline void start_turning(
    Turning* turning, const Setup* setup, const Sphere* sphere, Cells at, double dt
) noexcept nogil:
    cdef int slot, azimuth
    for slot in range(<int>ROTATIONS):
        turning.rotation[slot] = each(dt) * narrowed(
            table_at(setup, sphere, DIRECTION_SLOTS, slot, at.shell, at.lane)
        )
    for azimuth in range(sphere.azimuth_count):
        turning.speeds[azimuth] = turning.values[azimuth] = each(0)


cdef inline void turn_in_mu(
    Turning* turning, const Sphere* sphere, int index, const number* source, Change* changes
) noexcept nogil:
    """It starts the `changes` of a ring, with the gain in energy. The end rings have no slopes."""
    cdef const Ring* ring = &sphere.rings[index]
    cdef long width = sphere.width, step = sphere.azimuth_count * width
    cdef int left = sphere.ring_count - 1 - index
    cdef long before = -min(index, 1) * step, after = min(left, 1) * step
    cdef long beyond = min(left, 2) * step
    cdef Wave gain = energy_gain(turning.rotation, each(ring.mu), each(ring.sine))
    cdef Wave rate = widening(turning.rotation, each(ring.edge_mu), each(ring.edge_sine))
    cdef numbers own, speed, value, per_height = each(ring.per_height)
    cdef Change change
    cdef int azimuth
    for azimuth in range(sphere.azimuth_count):
        own, speed = fetch(source), wave_at(&rate, &sphere.azimuths[azimuth])
        value = upwind(
            speed, fetch(source + before), own, fetch(source + after), fetch(source + beyond), False
        )
        change.gain = each(4) * own * wave_at(&gain, &sphere.azimuths[azimuth])
        change.outflow = each(0)
        add_flow(
            &change, own, per_height * turning.speeds[azimuth], turning.values[azimuth],
            per_height * speed, value,
        )
        changes[azimuth], turning.speeds[azimuth], turning.values[azimuth] = change, speed, value
        source += width


cdef inline void turn_in_psi(
    const Turning* turning, const Sphere* sphere, int index, const number* source, Change* changes
) noexcept nogil:
    """Nothing crosses psi = 0, where the ring closes."""
    cdef int azimuth, count = sphere.azimuth_count
    cdef long width = sphere.width
    cdef Wave rate = circling(turning.rotation, &sphere.rings[index], count)
    cdef numbers before = fetch(source + (count - 1) * width), own = fetch(source)
    cdef numbers after = fetch(source + width), beyond, speed, value
    cdef numbers last_speed = each(0), last_value = each(0)
    cdef const Azimuth* at
    for azimuth in range(count):
        at = &sphere.azimuths[azimuth]
        beyond = fetch(source + (azimuth + 2 - count * (azimuth + 2 >= count)) * width)
        speed = each(at.edge_sine) * muladd(
            rate.sine, each(at.edge_sine), muladd(rate.cosine, each(at.edge_cosine), rate.mean)
        )
        value = upwind(speed, before, own, after, beyond, False)
        add_flow(&changes[azimuth], own, last_speed, last_value, speed, value)
        before, own, after, last_speed, last_value = own, after, beyond, speed, value
