# A packet of photons between two events, and how it goes from and to the normal observer's frame.
#
# Its polarisation needs no integration. With L(v) = v_r - v_t, R(v) = 2 M r v_t + Delta v_r
# + a v_phi and F(v) = a sin(theta) v_t + v_phi / sin(theta), Walker and Penrose's constant is
#     w = [L(k) R(f) - R(k) L(f) + i (F(k) f_theta - k_theta F(f))] / (r - i a cos(theta)),
# and turning f about k turns w by as much.

from koral._core.lanes.random cimport Turn
from koral._core.lanes.simd cimport real, reciprocal, rsqrt, splat
from koral._core.lanes.vectors cimport Vector, cross, mixed
from koral._core.packets.scattering cimport Wave, any_across
from koral._core.rays.geodesics cimport Photon


cdef struct Packet:  # all are vectors, so that a lane can be copied by its index
    Photon photon  # with a momentum that was 1 for the normal observer at the last event
    real energy  # E, l and q of that
    real ell
    real carter
    real psi
    real scale  # the photons' energy for a unit of that momentum, over m_e c^2
    real weight  # photons in unit time
    real degree
    Turn penrose  # the direction of w
    real ancestor  # its index among the births
    real scatterings
    # The rest steers its flight.
    real depth  # that is left until the next event, at `hurry` times the Thomson rate
    real hurry  # which the last step has chosen, lest it depend on this one's length
    real bias  # the least of that, in a thin flow
    real rate  # the Thomson depth for each sigma, as last seen
    real dimming  # likewise of absorption
    real pace  # as in `rays/steps.pxd`
    real heaviest  # the weight times the energy above which it is split,
    real lightest  # and below which it plays roulette
    real least_weight  # of a copy or a hurried child, which bounds their number
    real steps  # since its last event


cdef struct Point:  # and what the metric there gives the covariant components of a frame's vector
    double mass
    double spin
    real r
    real sine
    real cosine
    real h  # 2 M r / Sigma
    real lapse
    real root_sigma
    real root_ring  # of g_phiphi / sin^2(theta)
    real per_ring


cdef struct Covariant:
    real t
    real r
    real theta
    real phi  # over sin(theta)


cdef inline Point point_at(double mass, double spin, real r, real sine, real cosine) noexcept nogil:
    cdef real sigma = r * r + (spin * spin) * cosine * cosine, per_root = rsqrt(sigma)
    cdef real h = (2 * mass) * r * per_root * per_root
    cdef real ring = sigma + (spin * spin) * (1.0 + h) * sine * sine, per_root_ring = rsqrt(ring)
    return Point(
        mass, spin, r, sine, cosine, h, rsqrt(1.0 + h), sigma * per_root, ring * per_root_ring,
        per_root_ring * per_root_ring,
    )


cdef inline Covariant lowered(const Point* at, real time, Vector v) noexcept nogil:
    cdef real rise = 1.0 + at.h, phi = at.root_ring * v.z
    cdef real r = rise * at.per_ring * (
        at.lapse * at.root_sigma * at.root_ring * v.x - at.spin * at.sine * phi
    )
    return Covariant(at.lapse * (at.lapse * at.h * r - time), r, at.root_sigma * v.y, phi)


cdef inline Turn penrose_of(const Point* at, Covariant k, Vector electric) noexcept nogil:
    cdef Covariant f = lowered(at, splat(0.0), electric)
    cdef real swing = at.spin * at.sine, lean = at.spin * at.cosine, pull = (2 * at.mass) * at.r
    cdef real delta = at.r * at.r - pull + at.spin * at.spin
    cdef real x = (
        (k.r - k.t) * (pull * f.t + delta * f.r + swing * f.phi)
        - (pull * k.t + delta * k.r + swing * k.phi) * (f.r - f.t)
    )
    cdef real y = (swing * k.t + k.phi) * f.theta - k.theta * (swing * f.t + f.phi)
    # Exactly along a principal null direction w is zero, and then any f stands for the packet's.
    x, y = x * at.r - y * lean + 1e-100, y * at.r + x * lean
    cdef real per_size = rsqrt(x * x + y * y)
    return Turn(per_size * x, per_size * y)


cdef inline Wave wave_of(
    const Packet* packet, const Point* at, real energy, Vector k
) noexcept nogil:
    """For the normal observer, who sees its momentum as `energy` along the unit vector `k`."""
    cdef Vector first = any_across(k)
    cdef Turn own = penrose_of(at, lowered(at, splat(1.0), k), first), kept = packet.penrose
    return Wave(packet.scale * energy, k, mixed(
        kept.cosine * own.cosine + kept.sine * own.sine, first,
        kept.sine * own.cosine - kept.cosine * own.sine, cross(k, first),
    ), packet.degree)


cdef inline void launch(Packet* packet, const Point* at, Wave wave) noexcept nogil:
    """From phi = 0, which `psi` makes up for."""
    cdef Covariant k = lowered(at, splat(1.0), wave.k)
    cdef real x = reciprocal(at.r), turn = at.spin * k.t
    packet.energy, packet.ell = -k.t, at.sine * k.phi
    packet.carter = k.theta * k.theta + at.cosine * at.cosine * (k.phi * k.phi - turn * turn)
    packet.photon.x = x
    packet.photon.dx = x * ((2 * at.mass) * packet.energy - at.spin * packet.ell * x) - k.r * (
        1.0 + x * (at.spin * at.spin * x - 2 * at.mass)
    )
    packet.photon.n = Vector(at.sine, splat(0.0), at.cosine)
    packet.photon.dn = Vector(k.theta * at.cosine, k.phi, -k.theta * at.sine)
    packet.scale, packet.degree, packet.steps = wave.energy, wave.degree, splat(0.0)
    packet.penrose = penrose_of(at, k, wave.f)
