# Compton scattering of polarised light by thermal electrons. Energies are over m_e c^2.
#
# Events come at the Thomson rate. Each is accepted as Klein and Nishina's cross-section is smaller,
# which gives the thermal cross-section without a table.

from koral._core.lanes.elementary cimport log
from koral._core.lanes.random cimport Random, Turn, draw, draw_turn
from koral._core.lanes.simd cimport (
    any_lane, less, magnitude, mask, maximum, minimum, positive, real, reciprocal, rsqrt, select,
    splat, sqrt,
)
from koral._core.lanes.vectors cimport (
    Vector, cross, dot, mixed, plus, scaled, select_vector, squared_lorentz, uniform,
)


cdef struct Wave:  # a photon, as one observer sees it
    real energy
    Vector k  # its direction
    Vector f  # its electric vector, of unit length and across that
    real degree  # of its linear polarisation


cdef inline Vector unit(Vector a) noexcept nogil:
    return scaled(rsqrt(dot(a, a)), a)


cdef inline Vector any_across(Vector k) noexcept nogil:
    return unit(cross(k, select_vector(
        less(magnitude(k.x), splat(0.6)), uniform(1, 0, 0), uniform(0, 1, 0)
    )))


cdef inline Wave seen_from(Vector u, Wave wave) noexcept nogil:
    """By an observer with this four-velocity."""
    cdef real lorentz = sqrt(squared_lorentz(u)), along = dot(u, wave.k)
    cdef real doppler = lorentz - along, per_sum = reciprocal(1.0 + lorentz)
    cdef Vector k = scaled(reciprocal(doppler), plus(wave.k, per_sum * along - 1.0, u))
    return Wave(
        doppler * wave.energy, k, plus(wave.f, dot(u, wave.f), plus(k, per_sum, u)), wave.degree
    )


cdef inline real draw_kinetic_energy(Random* random, real theta, mask lanes) noexcept nogil:
    """gamma - 1 of Maxwell and Juettner's electrons.

    They lie under a sum of gamma distributions of the shapes 3/2, 2, 5/2 and 3.
    """
    cdef real root = sqrt(theta), one = splat(1.0), found = splat(0.0)
    cdef real first = splat(1.2533141373155003), second = first + root  # the running weights
    cdef real third = second + 1.8799712059732505 * theta, total = third + 2.0 * theta * root
    cdef real choice, share, trial, height
    cdef mask taken
    while any_lane(lanes):
        choice, share = total * draw(random), 0.5 + 0.5 * draw_turn(random).cosine
        share = select(less(choice, first), share, select(
            less(choice, second), splat(0.0), select(less(choice, third), share, one)
        ))
        trial = -theta * (
            log(draw(random) * select(less(choice, first), one, draw(random)))
            + share * log(draw(random))
        )
        height = draw(random) * (1.4142135623730951 + sqrt(trial))
        taken = lanes & ~less(2.0 + trial, height * height)
        found, lanes = select(taken, trial, found), lanes & ~taken
    return found


cdef inline Vector draw_electron(Random* random, real theta, Wave wave, mask lanes) noexcept nogil:
    """The four-velocity of one that the photon meets, which it does more often head on."""
    cdef real kinetic = draw_kinetic_energy(random, theta, lanes)
    cdef real size = sqrt(kinetic * (2.0 + kinetic)), speed = size * reciprocal(1.0 + kinetic)
    cdef real chance = 4.0 * draw(random)
    cdef real cosine = (chance - 2.0 - speed) * reciprocal(
        1.0 + sqrt((1.0 + speed) * (1.0 + speed) - speed * chance)
    )
    cdef real across = size * sqrt(maximum(1.0 - cosine * cosine, splat(0.0)))
    cdef Turn turn = draw_turn(random)
    return plus(
        mixed(across * turn.cosine, wave.f, across * turn.sine, cross(wave.k, wave.f)),
        size * cosine, wave.k,
    )


cdef inline real draw_thomson_cosine(Random* random) noexcept nogil:
    """Of 1 + c^2, three quarters are even. The rest is as the largest of three even numbers."""
    cdef real choice = draw(random), size = draw(random)
    size = select(
        less(magnitude(choice - 0.5), splat(0.125)),
        maximum(size, maximum(draw(random), draw(random))), size,
    )
    return select(less(choice, splat(0.5)), -size, size)


cdef inline mask scatter_at_rest(Random* random, Wave* wave) noexcept nogil:
    """In the electron's frame. Returns the lanes whose event is accepted."""
    cdef real c = draw_thomson_cosine(random), s2 = 1.0 - c * c, s = sqrt(s2)
    cdef real loss = 1.0 + wave.energy * (1.0 - c), ratio = reciprocal(loss)
    cdef real height = ratio + loss - s2
    cdef mask accepted = less(draw(random) * (2.0 - s2), ratio * ratio * height)

    # An even azimuth from f, turned by a right angle as often as the polarisation demands
    cdef Turn turn = draw_turn(random)
    cdef real q = wave.degree * (2.0 * turn.cosine * turn.cosine - 1.0)
    cdef mask turned = less(height - s2 * q, 2.0 * height * draw(random))
    turn = Turn(select(turned, -turn.sine, turn.cosine), select(turned, turn.cosine, turn.sine))
    q = select(turned, -q, q)
    cdef Vector m = mixed(turn.cosine, wave.f, turn.sine, cross(wave.k, wave.f))
    cdef Vector n = cross(wave.k, m)

    # Stokes's parameters, against the plane of the scattering
    cdef real per_intensity = reciprocal(height - s2 * q)
    cdef real u = (-4.0 * per_intensity) * c * wave.degree * turn.cosine * turn.sine
    q = per_intensity * ((2.0 - s2) * q - s2)
    cdef real degree = sqrt(q * q + u * u) + 1e-100
    wave.f = unit(mixed(
        select(positive(q), degree + q, u), mixed(c, m, -s, wave.k),
        select(positive(q), u, degree - q), n,
    ))
    wave.k, wave.energy = mixed(c, wave.k, s, m), ratio * wave.energy
    wave.degree = minimum(degree, splat(1.0))
    return accepted


cdef inline mask scatter(Random* random, Wave* wave, real theta, mask lanes) noexcept nogil:
    """In the gas's frame. The wave is of no use in lanes other than those that are returned."""
    cdef Vector electron = draw_electron(random, theta, wave[0], lanes)
    wave[0] = seen_from(electron, wave[0])
    lanes = lanes & scatter_at_rest(random, wave)
    wave[0] = seen_from(scaled(splat(-1.0), electron), wave[0])
    return lanes
