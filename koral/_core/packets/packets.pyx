"""Follows packets of photons forward from their births, until each has escaped or ended.

A call is one chunk, with random numbers of its own, so results do not depend on who makes it.
"""

import numpy as np

from libc cimport math
from libc.stdlib cimport free
from libc.string cimport memset

from koral._core.lanes.random cimport Random, seed
from koral._core.lanes.simd cimport (
    LANES, any_lane, lanes_between, load, mask, no_lanes, positive, real, reciprocal, splat, sqrt,
    store, store_where,
)
from koral._core.lanes.vectors cimport Vector, load_vector, select_vector, store_vector_where
from koral._core.packets.flight cimport (
    CELL_SUMS, MOST_DESCENDANTS, Arena, Tactics, ones, push_copies, set_off, take_step,
)
from koral._core.packets.gas cimport CELL_VALUES, SMOOTH_VALUES, Curve, Met, meet
from koral._core.packets.packet cimport Packet, Point, point_at
from koral._core.packets.piles cimport packet_size, pop
from koral._core.packets.scattering cimport Wave, any_across, scatter
from koral._core.rays.lookup cimport Lattice
from koral._core.rays.steps cimport Stride, horizon_of, last_place


cpdef enum Birth:  # the rows of the births; vectors are in the normal observer's frame
    R
    COSINE
    PHI
    ENERGY
    K
    F = K + 3  # of no account without a degree
    DEGREE = F + 3
    WEIGHT
    HEAVIEST  # as in `Packet`
    LIGHTEST
    ROWS


# The first members of `Packet`, in their order
ESCAPED = (
    "x", "dx", "n_x", "n_y", "n_z", "dn_x", "dn_y", "dn_z", "energy", "ell", "carter", "psi",
    "scale", "weight", "degree", "penrose_cosine", "penrose_sine", "ancestor", "scatterings",
)
SEED_WORDS = 32


cdef void bear(Arena* arena, const double* births, long width, long first) noexcept nogil:
    cdef const double* at = births + first
    cdef real cosine = load(at + COSINE * width), degree = load(at + DEGREE * width)
    cdef Point point = point_at(
        arena.mass, arena.spin, load(at + R * width), sqrt((1.0 - cosine) * (1.0 + cosine)), cosine
    )
    cdef Vector k = load_vector(at + K * width, width), f = load_vector(at + F * width, width)
    f = select_vector(positive(degree), f, any_across(k))
    cdef double indices[8]
    cdef int lane
    for lane in range(LANES):
        indices[lane] = first + lane
    cdef Packet packet
    memset(&packet, 0, sizeof(packet))
    packet.psi, packet.weight = load(at + PHI * width), load(at + WEIGHT * width)
    packet.heaviest, packet.lightest = load(at + HEAVIEST * width), load(at + LIGHTEST * width)
    packet.ancestor, packet.photon.x = load(indices), reciprocal(point.r)
    packet.photon.n = Vector(point.sine, splat(0.0), cosine)
    cdef Met met
    meet(&met, &arena.gas, packet.photon, point.sine, packet.psi)
    set_off(arena, &packet, &point, &met, Wave(load(at + ENERGY * width), k, f, degree))
    packet.least_weight = (1.0 / <int>MOST_DESCENDANTS) * packet.weight
    packet.pace = 1e12 * (packet.pace + point.r)  # a first step of no length finds the absorption
    push_copies(&arena.waiting, &packet, ones(positive(packet.weight)))


cdef void follow_all(Arena* arena, const double* births, long width) noexcept nogil:
    """A lane whose packet has ended takes the next that waits."""
    cdef Packet packet
    cdef mask live = no_lanes(), own
    cdef long born = 0
    cdef int lane
    memset(&packet, 0, sizeof(packet))
    while not arena.waiting.is_full:
        for lane in range(LANES * any_lane(~live)):
            own = lanes_between(0, lane, lane + 1)
            while arena.waiting.count == 0 and born < width:
                bear(arena, births, width, born)
                born += LANES
            if arena.waiting.count and not any_lane(live & own):
                pop(&arena.waiting, &packet, lane)
                live = live | own
        if not any_lane(live):
            break
        live = take_step(arena, &packet, live)


cdef Curve curve_of(const double[::1] values, (double, double) ends):
    return Curve(&values[0], len(values), ends[0], (len(values) - 1) / (ends[1] - ends[0]))


def fly(
    const double[:, ::1] births,
    const unsigned long long[::1] words,
    Lattice lattice,
    Tactics tactics,
    *,
    double mass,
    double spin,
    (double, double) stride,
    const double[::1] polar,
    const double[::1] smooth,
    const double[::1] cells,
    free_free,
    synchrotron,
):
    """Returns the `ESCAPED` packets, one in each row, each cell's sums, the scatterings, and how
    many packets were lost.

    words: seed the random numbers.
    stride: the cells and the radians that a step may cross.
    smooth, cells: as in `packets/gas.pxd`.
    free_free, synchrotron: None, or a curve's values and its two ends.
    """
    cdef long size = <long>lattice.cells[0] * lattice.cells[1] * lattice.cells[2]
    if (
        (births.shape[0], births.shape[1] % 8, len(words)) != (ROWS, 0, SEED_WORDS)
        or (len(polar), lattice.values) != (lattice.angles + 1, SMOOTH_VALUES)
        or (len(smooth), len(cells)) != (SMOOTH_VALUES * size, CELL_VALUES * size)
    ):
        raise ValueError("The arrays do not fit each other.")
    cdef double[:, ::1] sums = np.zeros((size, <int>CELL_SUMS))
    cdef Arena arena
    memset(&arena, 0, sizeof(arena))
    arena.gas.lattice, arena.gas.log_inner = lattice, math.log(lattice.inner)
    arena.gas.polar, arena.gas.smooth, arena.gas.cells = &polar[0], &smooth[0], &cells[0]
    if free_free is not None:
        arena.gas.has_free_free, arena.gas.free_free = True, curve_of(free_free[0], free_free[1])
    if synchrotron is not None:
        arena.gas.has_synchrotron = True
        arena.gas.synchrotron = curve_of(synchrotron[0], synchrotron[1])
    arena.mass, arena.spin, arena.tactics, arena.sums = mass, spin, tactics, &sums[0, 0]
    arena.stride = Stride(stride[0], stride[1], horizon_of(mass, spin))
    arena.last = last_place(&lattice, arena.stride)
    seed(&arena.random, &words[0])
    try:
        with nogil:
            follow_all(&arena, &births[0, 0], births.shape[1])
        if arena.waiting.is_full or arena.escaped.is_full:
            raise MemoryError("There is no memory left for the packets.")
        escaped = np.zeros((arena.escaped.count, len(ESCAPED)))
        if arena.escaped.count:
            whole = <double[:arena.escaped.count, :packet_size()]>arena.escaped.packets
            escaped[...] = np.asarray(whole)[:, : len(ESCAPED)]
    finally:
        free(arena.waiting.packets)
        free(arena.escaped.packets)
    return escaped, np.asarray(sums), arena.scatterings, arena.lost


def meet_electrons(double[:, ::1] births, const unsigned long long[::1] words, double theta):
    """One event for each, in gas at rest; its weight becomes zero if that is refused.

    A refused photon is left as it was. Each needs an electric vector across its direction.
    """
    cdef long vector, width = births.shape[1]
    if (births.shape[0], width % 8, len(words)) != (ROWS, 0, SEED_WORDS):
        raise ValueError("The arrays do not fit each other.")
    cdef Random random
    cdef Wave wave
    cdef mask accepted
    cdef double* at
    seed(&random, &words[0])
    for vector in range(width // LANES):
        at = &births[0, vector * LANES]
        wave = Wave(
            load(at + ENERGY * width), load_vector(at + K * width, width),
            load_vector(at + F * width, width), load(at + DEGREE * width),
        )
        accepted = scatter(&random, &wave, splat(theta), ~no_lanes())
        store(at + WEIGHT * width, ones(accepted))
        store_where(accepted, at + ENERGY * width, wave.energy)
        store_vector_where(accepted, at + K * width, width, wave.k)
        store_vector_where(accepted, at + F * width, width, wave.f)
        store_where(accepted, at + DEGREE * width, wave.degree)
