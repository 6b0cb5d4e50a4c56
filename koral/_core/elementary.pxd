# Logarithm and exponential on whole vectors, to a few units in the last place.

from koral._core.simd cimport (
    binary_exponent, clamp, nearest_integer, power_of_two, real, reciprocal, splat,
)


cdef inline real log(real x) noexcept nogil:
    """ln x = n ln 2 + 2 atanh(s), for a positive x; s stays below 0.172."""
    cdef real n = binary_exponent(1.4142135623730951 * x)
    cdef real mantissa = x * power_of_two(-n)
    cdef real s = (mantissa - 1.0) * reciprocal(mantissa + 1.0)
    cdef real s2 = s * s
    cdef real s4 = s2 * s2
    cdef real even = 2.0 + s4 * (2.0 / 5 + s4 * (2.0 / 9 + s4 * (2.0 / 13 + s4 * (2.0 / 17))))
    cdef real odd = 2.0 / 3 + s4 * (2.0 / 7 + s4 * (2.0 / 11 + s4 * (2.0 / 15 + s4 * (2.0 / 19))))
    return 0.6931471805599453 * n + s * (even + s2 * odd)


cdef inline real exp(real x) noexcept nogil:
    """e^x = 2^n e^rest, with x held within +-700."""
    cdef real bounded = clamp(x, splat(-700.0), splat(700.0))
    cdef real n = nearest_integer(1.4426950408889634 * bounded)
    # ln 2 in two parts, so that the first product is exact.
    cdef real rest = (bounded - 0.693145751953125 * n) - 1.4286068203094173e-06 * n
    cdef real series = splat(1.0)
    cdef int order
    for order in range(13, 0, -1):
        series = 1.0 + (1.0 / order) * rest * series
    return series * power_of_two(n)
