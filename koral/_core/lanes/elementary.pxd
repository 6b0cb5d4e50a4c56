# Logarithm and exponential on whole vectors, to a few units in the last place.

from koral._core.lanes.simd cimport (
    binary_exponent, clamp, fused, nearest_integer, power_of_two, real, reciprocal, splat,
)


cdef inline real quartic(real x, double a, double b, double c, double d, double e) noexcept nogil:
    """a + b x + c x^2 + d x^3 + e x^4"""
    return fused(x, fused(x, fused(x, fused(x, splat(e), splat(d)), splat(c)), splat(b)), splat(a))


cdef inline real log(real x) noexcept nogil:
    """ln x = n ln 2 + 2 atanh(s), for a positive x; s stays below 0.172."""
    cdef real n = binary_exponent(1.4142135623730951 * x)
    cdef real mantissa = x * power_of_two(-n)
    cdef real s = (mantissa - 1.0) * reciprocal(mantissa + 1.0)
    cdef real s2 = s * s
    cdef real even = quartic(s2 * s2, 2.0, 2.0 / 5, 2.0 / 9, 2.0 / 13, 2.0 / 17)
    cdef real odd = quartic(s2 * s2, 2.0 / 3, 2.0 / 7, 2.0 / 11, 2.0 / 15, 2.0 / 19)
    return fused(s, fused(s2, odd, even), 0.6931471805599453 * n)


cdef inline real exp(real x) noexcept nogil:
    """e^x = 2^n e^rest, with x held within +-700."""
    cdef real bounded = clamp(x, splat(-700.0), splat(700.0))
    cdef real n = nearest_integer(1.4426950408889634 * bounded)
    # ln 2 in two parts, so that the first product is exact.
    cdef real rest = (bounded - 0.693145751953125 * n) - 1.4286068203094173e-06 * n
    cdef real series = splat(1.0)
    cdef int order
    for order in range(13, 0, -1):
        series = fused((1.0 / order) * rest, series, splat(1.0))
    return series * power_of_two(n)
