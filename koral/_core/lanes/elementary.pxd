# Logarithm and exponential on whole vectors, to a few units in the last place, and an angle.

from koral._core.lanes.simd cimport (
    SINGLE, binary_exponent, clamp, fused, less, magnitude, mask, maximum, minimum, nearest_integer,
    power_of_two, rarely, real, reciprocal, select, splat, times_sign,
)


cdef inline real quartic(real x, double a, double b, double c, double d, double e) noexcept nogil:
    """a + b x + c x^2 + d x^3 + e x^4"""
    return fused(x, fused(x, fused(x, fused(x, splat(e), splat(d)), splat(c)), splat(b)), splat(a))


cdef inline real cubic(real x, real squared, double a, double b, double c, double d) noexcept nogil:
    return fused(squared, fused(x, splat(d), splat(c)), fused(x, splat(b), splat(a)))


cdef inline real log(real x) noexcept nogil:
    """ln x = n ln 2 + 2 atanh(s), for a positive x; s stays below 0.172."""
    cdef real n = binary_exponent(1.4142135623730951 * x)
    cdef real mantissa = x * power_of_two(-n)
    cdef real s = (mantissa - 1.0) * reciprocal(mantissa + 1.0)
    cdef real s2 = s * s
    if SINGLE:
        return fused(s, cubic(s2, s2 * s2, 2.0, 2.0 / 3, 2.0 / 5, 2.0 / 7), 0.6931471805599453 * n)
    cdef real even = quartic(s2 * s2, 2.0, 2.0 / 5, 2.0 / 9, 2.0 / 13, 2.0 / 17)
    cdef real odd = quartic(s2 * s2, 2.0 / 3, 2.0 / 7, 2.0 / 11, 2.0 / 15, 2.0 / 19)
    return fused(s, fused(s2, odd, even), 0.6931471805599453 * n)


cdef inline real exp(real x) noexcept nogil:
    """e^x = 2^n e^rest, with x held within the precision's range."""
    cdef real most = splat(85.0 if SINGLE else 700.0), bounded = clamp(x, -most, most)
    cdef real n = nearest_integer(1.4426950408889634 * bounded)
    # ln 2 in two parts, so that the first product is exact.
    cdef real rest = (bounded - 0.693145751953125 * n) - 1.4286068203094173e-06 * n
    # The series in parts that do not wait for each other.
    cdef real squared = rest * rest, fourth = squared * squared
    cdef real low = cubic(rest, squared, 1 / 2.0, 1 / 6.0, 1 / 24.0, 1 / 120.0)
    cdef real scale = power_of_two(n)
    if SINGLE:
        return fused(fused(squared, fused(fourth, splat(1 / 720.0), low), rest), scale, scale)
    cdef real middle = cubic(rest, squared, 1 / 720.0, 1 / 5040.0, 1 / 40320.0, 1 / 362880.0)
    cdef real high = cubic(
        rest, squared, 1 / 3628800.0, 1 / 39916800.0, 1 / 479001600.0, 1 / 6227020800.0
    )
    return fused(
        fused(squared, fused(fourth * fourth, high, fused(fourth, middle, low)), rest), scale, scale
    )


cdef inline real power(real x, double exponent) noexcept nogil:
    """For a positive x."""
    return exp(exponent * log(x))


cdef inline real power_near_one(real x, real exponent, double within) noexcept nogil:
    """For an exponent of at most 1 in size. It errs by under (x - 1)^3 / 30 `within` that of 1."""
    cdef real more = 1.0 + exponent, fewer = 1.0 - exponent
    cdef real near = (fewer + more * x) * reciprocal(more + fewer * x)
    cdef mask far = less(splat(within), magnitude(x - 1.0))
    return select(far, exp(exponent * log(x)), near) if rarely(far) else near


cdef inline real angle(real y, real x) noexcept nogil:
    """atan2, to 1e-9. The series is taken within pi / 8 of an axis or a diagonal."""
    cdef real small = minimum(magnitude(x), magnitude(y))
    cdef real large = maximum(magnitude(x), magnitude(y)) + 1e-300
    cdef mask diagonal = less(0.41421356237309503 * large, small)
    cdef real t = select(diagonal, small - large, small) * reciprocal(
        select(diagonal, small + large, large)
    )
    cdef real t2 = t * t
    cdef real even = quartic(t2 * t2, 1.0, 1.0 / 5, 1.0 / 9, 1.0 / 13, 1.0 / 17)
    cdef real odd = quartic(t2 * t2, 1.0 / 3, 1.0 / 7, 1.0 / 11, 1.0 / 15, 1.0 / 19)
    cdef real found = t * (even - t2 * odd)
    found = select(diagonal, found + 0.7853981633974483, found)
    found = select(less(magnitude(x), magnitude(y)), 1.5707963267948966 - found, found)
    return times_sign(select(less(x, splat(0.0)), 3.141592653589793 - found, found), y)
