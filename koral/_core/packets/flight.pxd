# One step of a vector of packets: along their geodesics, and through an event if they reach one.

from koral._core.lanes.elementary cimport angle, exp, log
from koral._core.lanes.random cimport Random, draw
from koral._core.lanes.simd cimport (
    LANES, any_lane, at_most, count, finite, less, mask, maximum, minimum, nearest_integer,
    positive, rarely, real, reciprocal, rsqrt, select, splat, sqrt, store,
)
from koral._core.lanes.vectors cimport FourVector, dot, scaled, squared_lorentz
from koral._core.packets.gas cimport THETA, WINDOW, Gas, Met, absorption_of, meet
from koral._core.packets.packet cimport Packet, Point, launch, point_at, wave_of
from koral._core.packets.piles cimport Pile, packet_size, push
from koral._core.packets.scattering cimport Wave, scatter, seen_from, unit
from koral._core.rays.geodesics cimport (
    Orbit, Photon, change, moved, orbit_of, radial_momentum, runge_kutta, seen_momentum, sigma_of,
    sine_of,
)
from koral._core.rays.lookup cimport Lattice
from koral._core.rays.steps cimport Stride, pace_at, step_length

cdef enum:  # what each cell sums, over the energy w eps that passes it in the gas's frame
    BOOSTING  # w eps dtau, which 4 theta K_3 / K_2 makes the gain from the electrons' motion
    RECOILING  # w eps^2 dtau, the loss by recoil
    ABSORBING
    CELL_SUMS

cdef enum:
    BIASED_ORDERS = 4  # of scattering, in a thin flow
    MOST_COPIES = 32  # from one splitting
    MOST_DESCENDANTS = 256  # of one birth; soft photons in hot gas would else multiply without end
    MOST_STEPS = 100000  # of one flight; a photon orbit could hold a packet for ever


cdef extern from *:
    const double AT_ONCE "1e-30"  # the depth of a copy that has its event where it is
    const double STEP_DEPTH "0.4"  # of absorption, or light would skip out of an opaque cell
    const double CLEAR_DEPTH "0.05"  # a step that meets less is doubled, away from the hole
    const double HOT "0.03"  # the theta from which a scattering gains so much that it is hurried


cdef struct Tactics:  # they change the noise, and no mean
    double bias  # events come at so many times the Thomson rate
    double knee  # the photon energy above which packets are split ever finer


cdef struct Arena:
    Gas gas
    Stride stride
    Tactics tactics
    double mass
    double spin
    double last  # the x at which a packet is gone
    Random random
    Pile waiting
    Pile escaped
    double* sums
    long long scatterings
    long long lost


cdef inline void blend(mask lanes, Packet* packet, const Packet* other) noexcept nogil:
    cdef int field
    for field in range(packet_size()):
        (<real*>packet)[field] = select(lanes, (<const real*>other)[field], (<real*>packet)[field])


cdef inline void push_copies(Pile* pile, const Packet* packet, real copies) noexcept nogil:
    cdef double counts[8]
    cdef int lane, _
    store(counts, copies)
    for lane in range(LANES):
        for _ in range(<int>counts[lane]):
            push(pile, packet, lane)


cdef inline real ones(mask lanes) noexcept nogil:
    return select(lanes, splat(1.0), splat(0.0))


cdef inline void set_off(
    Arena* arena, Packet* packet, const Point* at, const Met* met, Wave wave
) noexcept nogil:
    """After its birth or a scattering, as the normal observer sees that."""
    wave.k = unit(wave.k)
    launch(packet, at, wave)
    cdef Orbit orbit = orbit_of(arena.mass, arena.spin, packet.energy, packet.ell, packet.carter)
    packet.rate = met.scattering * at.root_sigma * at.root_sigma * (
        sqrt(squared_lorentz(met.velocity)) - dot(met.velocity, wave.k)
    )
    packet.pace = pace_at(
        &arena.gas.lattice, arena.stride, &orbit, packet.photon, at.sine + 1e-15,
        radial_momentum(&orbit, packet.photon), &met.place,
    )
    packet.bias = select(
        less(packet.scatterings, splat(<int>BIASED_ORDERS)), splat(arena.tactics.bias), splat(1.0)
    )
    packet.hurry, packet.depth = packet.bias, splat(0.0)  # which has it drawn anew


cdef inline real heaviest_at(const Arena* arena, const Packet* packet) noexcept nogil:
    return packet.heaviest * maximum(
        reciprocal(1.0 + (1 / arena.tactics.knee) * packet.scale), splat(1.0 / MOST_COPIES)
    )


cdef inline real most_copies(const Packet* packet) noexcept nogil:
    return packet.weight * reciprocal(packet.least_weight)


cdef inline real hurry_at(const Packet* packet, const Met* met, real r, real energy) noexcept nogil:
    """In hot, thin gas a few events would make all of the hard tail. So they come as much more
    often as they gain energy, but no more than about twice in a radius.
    """
    cdef real theta = met.own[<int>THETA]
    if not rarely(less(splat(HOT), theta)):
        return packet.bias
    cdef real gain = minimum(
        1.0 + theta * minimum(4.0 + 16.0 * theta, reciprocal(energy)),
        minimum(2.0 * reciprocal(met.scattering * r), most_copies(packet)),
    )
    return maximum(packet.bias, select(less(splat(HOT), theta), gain, splat(1.0)))


cdef inline void split(Arena* arena, Packet* packet, real window, mask lanes) noexcept nogil:
    """Just before an event, so that each copy has its own."""
    cdef real excess = minimum(
        packet.weight * packet.scale * reciprocal(window * heaviest_at(arena, packet)),
        most_copies(packet) - 1.0,
    )
    lanes = lanes & less(splat(1.0), excess)
    if not rarely(lanes):
        return
    cdef real copies = select(
        lanes, nearest_integer(minimum(excess + 0.5, splat(<int>MOST_COPIES))), splat(1.0)
    )
    packet.weight = packet.weight * reciprocal(copies)
    cdef Packet copy = packet[0]
    copy.depth = splat(AT_ONCE)
    push_copies(&arena.waiting, &copy, copies - 1.0)


cdef inline mask have_events(
    Arena* arena, Packet* packet, const Orbit* orbit, mask lanes
) noexcept nogil:
    """Returns those that have come to be in the core."""
    cdef Photon p = packet.photon
    cdef real r = reciprocal(p.x), sine = sine_of(p), per_length = rsqrt(dot(p.n, p.n))
    cdef Met met
    meet(&met, &arena.gas, p, sine, packet.psi)
    cdef mask in_core = lanes & met.in_core
    cdef FourVector k = seen_momentum(orbit, p, r, sine, radial_momentum(orbit, p))
    cdef Point at = point_at(arena.mass, arena.spin, r, per_length * sine, per_length * p.n.z)
    cdef Wave wave = seen_from(met.velocity, wave_of(packet, &at, k.t, unit(k.space)))
    lanes = scatter(&arena.random, &wave, met.own[<int>THETA], lanes & ~in_core)
    arena.scatterings += count(lanes)

    cdef Packet child = packet[0]
    child.scatterings = packet.scatterings + 1.0
    if arena.gas.lattice.cells[2] > 1:
        child.psi = packet.psi + angle(p.n.y, p.n.x)
    set_off(arena, &child, &at, &met, seen_from(scaled(splat(-1.0), met.velocity), wave))
    cdef mask forced = lanes & less(splat(1.0), packet.hurry)
    if any_lane(forced):  # The parent flies on. Its bias falls, lest thick gas make it too fertile.
        child.weight = packet.weight * reciprocal(packet.hurry)
        child.lightest = packet.lightest * reciprocal(packet.bias)
        push_copies(&arena.waiting, &child, ones(forced))
        packet.weight = select(forced, packet.weight - child.weight, packet.weight)
        packet.bias = select(forced, maximum(0.7 * packet.bias, splat(1.0)), packet.bias)
    blend(lanes & ~forced, packet, &child)
    return in_core


cdef inline void add_to_cells(
    Arena* arena, mask lanes, real cell, real energy, real passing, real absorbed
) noexcept nogil:
    """The factors give the gain and the recoil to second order in energy and temperature."""
    cdef double rows[<int>CELL_SUMS + 1][8]
    cdef real zero = splat(0.0)
    cdef int lane, which
    passing = select(lanes, passing, zero)
    store(rows[<int>BOOSTING], select(lanes, passing * reciprocal(1.0 + 5.875 * energy), zero))
    store(
        rows[<int>RECOILING], select(lanes, passing * energy * reciprocal(1.0 + 4.2 * energy), zero)
    )
    store(rows[<int>ABSORBING], select(lanes, absorbed, zero))
    store(rows[<int>CELL_SUMS], <double>CELL_SUMS * cell)
    for lane in range(LANES):
        for which in range(<int>CELL_SUMS):
            arena.sums[<long>rows[<int>CELL_SUMS][lane] + which] += rows[which][lane]


cdef inline mask take_step(Arena* arena, Packet* packet, mask live) noexcept nogil:
    """Returns the packets that are still in flight. The opacity is taken halfway along a first
    guess of the step: that at its start would drive light towards thin gas.
    """
    cdef const Lattice* lattice = &arena.gas.lattice
    cdef Orbit orbit = orbit_of(arena.mass, arena.spin, packet.energy, packet.ell, packet.carter)
    cdef Photon p = packet.photon
    cdef real zero = splat(0.0), edge = splat(1 / lattice.outer), tiny = splat(1e-200)
    cdef mask inside = live & at_most(edge, p.x)
    cdef real longest = step_length(
        lattice, arena.stride, &orbit, p, less(p.dx, zero), select(inside, packet.pace, zero)
    )
    cdef mask is_clear = inside & less(arena.mass * p.x, splat(0.05)) & less(
        (packet.hurry * packet.rate + packet.dimming) * longest, splat(CLEAR_DEPTH)
    )
    longest = select(is_clear, 2.0 * longest, longest)
    packet.depth = select(positive(packet.depth), packet.depth, -log(draw(&arena.random)))
    cdef real guess = minimum(packet.depth * reciprocal(packet.hurry * packet.rate + tiny), longest)

    p = moved(p, 0.5 * guess, change(&orbit, p))
    cdef real r = reciprocal(p.x), sine = sine_of(p), k_r = radial_momentum(&orbit, p)
    cdef Met met
    meet(&met, &arena.gas, p, sine, packet.psi + (0.5 * arena.spin) * guess * k_r)
    cdef FourVector k = seen_momentum(&orbit, p, r, sine, k_r)
    cdef Wave seen = seen_from(met.velocity, Wave(k.t, unit(k.space), k.space, zero))
    cdef real path = seen.energy * sigma_of(&orbit, p, r)  # in the gas's frame, for each sigma
    packet.rate = select(inside, met.scattering * path, zero)
    packet.pace = pace_at(lattice, arena.stride, &orbit, p, sine, k_r, &met.place)
    cdef real energy = packet.scale * seen.energy
    cdef real h = minimum(packet.depth * reciprocal(packet.hurry * packet.rate + tiny), longest)
    cdef mask arrives = inside & less(h, longest)
    live = live & ~(inside & met.in_core & less(0.5 * guess, h))

    cdef real absorbing = select(
        inside & at_most(edge, p.x), absorption_of(&arena.gas, &met, energy, seen.k), zero
    )
    packet.dimming = absorbing * path
    packet.pace = maximum(packet.pace, (1 / STEP_DEPTH) * packet.dimming)
    cdef real depth = maximum(packet.dimming * h, tiny), power = packet.weight * energy
    cdef real taken = select(
        less(depth, splat(1e-4)), depth - 0.5 * depth * depth, 1.0 - exp(-depth)
    )
    add_to_cells(
        arena, live & inside & finite(power * h), met.cell, energy,
        power * (taken * reciprocal(depth)) * (packet.rate * h), power * taken,
    )
    packet.weight = packet.weight * (1.0 - taken)
    packet.depth = select(arrives, zero, packet.depth - packet.hurry * packet.rate * h)
    packet.photon = runge_kutta(&orbit, packet.photon, h).end
    packet.psi, packet.steps = packet.psi + arena.spin * h * k_r, packet.steps + 1.0

    cdef real x = packet.photon.x
    cdef mask lost = live & ~(
        finite(x) & finite(packet.weight) & less(packet.steps, splat(<int>MOST_STEPS))
    )
    cdef mask escaped = live & ~lost & less(x, 1e-7 * edge)
    arena.lost += count(lost)
    if rarely(escaped):
        push_copies(&arena.escaped, packet, ones(escaped))
    live = live & ~lost & ~escaped & less(x, splat(arena.last))
    arrives = live & arrives & at_most(edge, x)
    if any_lane(arrives):
        if arena.tactics.bias == 1:
            split(arena, packet, met.own[<int>WINDOW], arrives & at_most(packet.hurry, splat(1.0)))
        live = live & ~have_events(arena, packet, &orbit, arrives)
    packet.hurry = hurry_at(packet, &met, r, energy)
    return after_roulette(arena, packet, met.own[<int>WINDOW], live)


cdef inline mask after_roulette(
    Arena* arena, Packet* packet, real window, mask live
) noexcept nogil:
    """A packet that carries little either ends, or goes on for those that do."""
    cdef real least = window * minimum(packet.lightest, (1.0 / 16) * heaviest_at(arena, packet))
    cdef real chance = packet.weight * packet.scale * reciprocal(2.0 * least)
    cdef mask light = live & less(chance, splat(0.5))
    if not any_lane(light):
        return live
    packet.weight = select(light, 2.0 * least * reciprocal(packet.scale), packet.weight)
    return live & ~(light & less(chance, draw(&arena.random)))
