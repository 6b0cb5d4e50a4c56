# Cython believes that `real` is a double, so scalar-looking code works on LANES cells at once.
# It cannot assign a literal to one or divide by one: use splat and reciprocal. Nor can it put
# a mask into a struct literal: set the members one by one.
#
# In a module that is `SINGLE`, a `real` holds floats, and so do the arrays that are `stored`.

cdef extern from "simd.h" nogil:
    enum: LANES
    enum: SINGLE
    const double SMALLEST, LARGEST  # near the ends of the precision's range
    ctypedef double stored
    ctypedef double real
    ctypedef long mask  # one truth value per lane; combine with &, | and ~

    real load "simd_load" (const stored* source)
    void store "simd_store" (stored* target, real x)
    void store_where "simd_store_where" (mask lanes, stored* target, real x)
    void prefetch "simd_prefetch" (const double* block, int rows, int lane)
    real gather "simd_gather" (const double* table, real index)
    void gather_four "simd_gather_four" (const double* table, real index, real* found)
    real splat "simd_splat" (double x)
    real narrowed "simd_narrowed" (const double* source, double factor)  # in any precision
    void widen "simd_widen" (double* target, const stored* source, double factor)
    unsigned flush_subnormals "simd_flush_subnormals" ()  # returns the mode to restore
    void restore_mode "simd_restore_mode" (unsigned mode)

    mask less "simd_less" (real a, real b)  # false for NaN, like at_most
    mask at_most "simd_at_most" (real a, real b)
    mask no_lanes "simd_no_lanes" ()
    mask lanes_between "simd_lanes_between" (int index, int start, int stop)
    real select "simd_select" (mask lanes, real chosen, real otherwise)
    bint any_lane "simd_any" (mask lanes)
    bint rarely "simd_rarely" (mask lanes)  # any_lane, laid out as the cold path
    int count "simd_count" (mask lanes)

    real fused "simd_fused" (real a, real b, real c)  # a b + c, in one instruction if there is one
    real minimum "simd_min" (real a, real b)  # b if either is NaN, like maximum
    real maximum "simd_max" (real a, real b)
    real magnitude "simd_abs" (real x)
    real times_sign "simd_times_sign" (real x, real of)
    real reciprocal "simd_reciprocal" (real x)
    real sqrt "simd_sqrt" (real x)
    real rsqrt "simd_rsqrt" (real x)
    double lane_sum "simd_sum" (real x)
    double lane_maximum "simd_largest" (real x)

    real nearest_integer "simd_round" (real x)
    real power_of_two "simd_power_of_two" (real integer)
    real binary_exponent "simd_binary_exponent" (real x)


cdef inline mask positive(real x) noexcept nogil:
    return less(splat(0.0), x)


cdef inline mask finite(real x) noexcept nogil:
    return less(magnitude(x), splat(LARGEST))


cdef inline real clamp(real x, real low, real high) noexcept nogil:
    return minimum(maximum(x, low), high)


cdef inline double first_lane(real x) noexcept nogil:
    cdef stored values[8]
    store(values, x)
    return values[0]


cdef inline int vectors_over(int cells) noexcept nogil:
    """How many vectors cover this many cells."""
    return (cells + LANES - 1) // LANES
