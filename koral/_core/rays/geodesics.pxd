# Light in Kerr's spacetime, or with no mass in flat space. A photon has k_t = -E, k_phi = l and
# Carter's constant q; E is negative on some orbits in the ergosphere.
# A prime is d/dsigma, where the affine step is Sigma dsigma.
#
# With x = 1 / r and a unit vector n, whose n_z is cos(theta), the motion has no poles or turning
# points, and can start at infinity:
#     x'' = (a^2 E^2 - l^2 - q) x + 3 M [q + (l - a E)^2] x^2 - 2 a^2 q x^3
#     n'' = -(|n'|^2 + a^2 E^2 n_z^2) n + a^2 E^2 n_z (0, 0, 1)
# Kerr-Schild's phi is that of n plus psi, where psi' = a k_r.

from koral._core.lanes.simd cimport fused, less, real, reciprocal, rsqrt, select, splat, sqrt
from koral._core.lanes.vectors cimport FourVector, Vector, dot, plus, scaled


cdef struct Orbit:
    double mass
    double spin
    real energy
    real ell
    real force[3]  # the coefficients in x''


cdef struct Photon:  # or its rate of change
    real x
    real dx
    Vector n
    Vector dn


cdef struct Step:
    Photon middle  # to second order
    Photon end


cdef inline Orbit orbit_of(double mass, double spin, real energy, real ell, real q) noexcept nogil:
    cdef real turn = spin * energy
    cdef Orbit orbit
    orbit.mass, orbit.spin, orbit.energy, orbit.ell = mass, spin, energy, ell
    orbit.force[0] = turn * turn - ell * ell - q
    orbit.force[1] = (3 * mass) * (q + (ell - turn) * (ell - turn))
    orbit.force[2] = (-2 * spin * spin) * q
    return orbit


cdef inline Photon change(const Orbit* orbit, Photon p) noexcept nogil:
    cdef real pull = (orbit.spin * orbit.spin) * (orbit.energy * orbit.energy) * p.n.z
    cdef Vector turn = scaled(-fused(pull, p.n.z, dot(p.dn, p.dn)), p.n)
    return Photon(
        p.dx, p.x * fused(p.x, fused(p.x, orbit.force[2], orbit.force[1]), orbit.force[0]), p.dn,
        Vector(turn.x, turn.y, turn.z + pull),
    )


cdef inline Photon moved(Photon p, real h, Photon rate) noexcept nogil:
    return Photon(
        fused(h, rate.x, p.x), fused(h, rate.dx, p.dx), plus(p.n, h, rate.n), plus(p.dn, h, rate.dn)
    )


cdef inline Step runge_kutta(const Orbit* orbit, Photon start, real h) noexcept nogil:
    cdef Photon first = change(orbit, start), second = change(orbit, moved(start, 0.5 * h, first))
    cdef Photon third = change(orbit, moved(start, 0.5 * h, second))
    cdef Photon fourth = change(orbit, moved(start, h, third))
    cdef real sixth = (1.0 / 6) * h, two = splat(2.0)
    cdef Photon most = moved(moved(first, two, second), two, third)
    return Step(
        moved(moved(start, 0.25 * h, first), 0.25 * h, second),
        moved(moved(start, sixth, most), sixth, fourth),
    )


cdef inline real radial_momentum(const Orbit* orbit, Photon p) noexcept nogil:
    """k_r, which diverges where light leaves the horizon."""
    cdef double mass = orbit.mass, a = orbit.spin
    return (p.x * ((2 * mass) * orbit.energy - a * orbit.ell * p.x) - p.dx) * reciprocal(
        1.0 + p.x * (a * a * p.x - 2 * mass)
    )


cdef inline real sine_of(Photon p) noexcept nogil:
    """sin(theta), and never quite zero."""
    return sqrt(fused(p.n.x, p.n.x, fused(p.n.y, p.n.y, splat(1e-30))))


cdef inline real sigma_of(const Orbit* orbit, Photon p, real r) noexcept nogil:
    return fused(r, r, (orbit.spin * orbit.spin) * p.n.z * p.n.z)


cdef inline FourVector seen_momentum(
    const Orbit* orbit, Photon p, real r, real sine, real k_r
) noexcept nogil:
    """In the normal observer's frame, as `physics/metric.pxd` defines it."""
    cdef double a = orbit.spin
    cdef real sigma = sigma_of(orbit, p, r), per_root = rsqrt(sigma), per_sine = reciprocal(sine)
    cdef real h = (2 * orbit.mass) * r * per_root * per_root, lapse = rsqrt(1.0 + h)
    cdef real ring = sigma + (a * a) * (1.0 + h) * sine * sine  # g_phiphi / sin^2(theta)
    cdef real per_ring = rsqrt(ring)
    return FourVector(lapse * ((1.0 + h) * orbit.energy + h * k_r), Vector(
        (ring * k_r + a * (1.0 + h) * orbit.ell) * (lapse * per_root * per_ring),
        -p.dn.z * per_sine * per_root,
        orbit.ell * per_sine * per_ring,
    ))


cdef inline real lag_rate(const Orbit* orbit, Photon p, real r, real k_r) noexcept nogil:
    """For E = 1, that of t - r - 4 M ln r, which has a limit. t' = Sigma + 2 M r (1 + k_r)."""
    cdef real spread = -fused(  # (1 - x'^2) / x^2, from which 1 + x' comes without cancellation
        p.x, fused(p.x, 0.5 * orbit.force[2], (2.0 / 3) * orbit.force[1]), orbit.force[0]
    )
    cdef real flat = select(
        less(p.dx, splat(0.0)), spread * reciprocal(1.0 - p.dx), (1.0 + p.dx) * r * r
    )
    return flat + sigma_of(orbit, p, splat(0.0)) + (2 * orbit.mass) * r * (1.0 + k_r + 2.0 * p.dx)
