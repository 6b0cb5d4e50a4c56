# Random numbers and angles, on whole vectors.

from koral._core.lanes.elementary cimport quartic
from koral._core.lanes.simd cimport fused, real


cdef extern from "random.h" nogil:
    ctypedef struct Random:
        pass

    void seed "random_seed" (Random* random, const unsigned long long* words)
    real draw "random_uniform" (Random* random)


cdef struct Turn:
    real cosine
    real sine


cdef inline Turn draw_turn(Random* random) noexcept nogil:
    """By any angle alike. Taylor's series for a quarter of it hold to 1e-14."""
    cdef real x = 1.5707963267948966 * (draw(random) - 0.5), x2 = x * x, x4 = x2 * x2
    cdef real sine = x * fused(
        x2, quartic(x4, -1 / 6.0, -1 / 5040.0, -1 / 39916800.0, -1 / 1307674368000.0, 0),
        quartic(x4, 1, 1 / 120.0, 1 / 362880.0, 1 / 6227020800.0, 0),
    )
    cdef real cosine = fused(
        x2, quartic(x4, -1 / 2.0, -1 / 720.0, -1 / 3628800.0, -1 / 87178291200.0, 0),
        quartic(x4, 1, 1 / 24.0, 1 / 40320.0, 1 / 479001600.0, 0),
    )
    cdef Turn half = Turn(1.0 - 2.0 * sine * sine, 2.0 * sine * cosine)
    return Turn(1.0 - 2.0 * half.sine * half.sine, 2.0 * half.sine * half.cosine)
