/* `real` in single precision: it is a vector of floats, and so are the arrays that it loads.

   This is C++, since C refuses to multiply a vector of floats by a double such as 1.0 / 3. */

#if defined(__AVX2__)
#define LANES 8 /* with AVX-512 too, since rows are padded to no more */
#else
#define LANES 4
#endif

#define SINGLE 1
#define SMALLEST 1e-36
#define LARGEST 1e36
typedef float stored;

typedef float simd_floats __attribute__((vector_size(4 * LANES)));
typedef float simd_stored __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int mask __attribute__((vector_size(4 * LANES)));
typedef unsigned simd_bits __attribute__((vector_size(4 * LANES)));
struct real {
    simd_floats v;
};

SIMD real simd_splat(double x) { return real{(float)x - simd_floats{}}; }
#define SIMD_OPERATOR(op)                                                   \
    SIMD real operator op(real a, real b) { return real{a.v op b.v}; }      \
    SIMD real operator op(double a, real b) { return simd_splat(a) op b; }  \
    SIMD real operator op(real a, double b) { return a op simd_splat(b); }
SIMD_OPERATOR(+)
SIMD_OPERATOR(-)
SIMD_OPERATOR(*)
SIMD real operator-(real x) { return real{-x.v}; }

SIMD real simd_load(const float *from) { return real{*(const simd_stored *)from}; }
SIMD void simd_store(float *to, real x) { *(simd_stored *)to = x.v; }
SIMD real simd_abs(real x) { return real{(simd_floats)((simd_bits)x.v & 0x7fffffffU)}; }
SIMD real simd_times_sign(real x, real of) {
    return real{(simd_floats)((simd_bits)x.v ^ ((simd_bits)of.v & 0x80000000U))};
}
SIMD mask simd_less(real a, real b) { return a.v < b.v; }
SIMD mask simd_at_most(real a, real b) { return a.v <= b.v; }

template <class number> SIMD void simd_prefetch(const number *block, int rows, int lane) {
    _Pragma("GCC unroll 16") for (int line = 0; line < rows * LANES; line += 64 / sizeof(number))
        __builtin_prefetch(block + lane * rows + line, 0, 2);
}

#if LANES == 8

SIMD real simd_narrowed(const double *from, double factor) {
    return real{_mm256_set_m128(
        _mm256_cvtpd_ps(factor * _mm256_loadu_pd(from + 4)),
        _mm256_cvtpd_ps(factor * _mm256_loadu_pd(from)))};
}
SIMD void simd_widen(double *to, const float *from, double factor) {
    _mm256_storeu_pd(to, factor * _mm256_cvtps_pd(_mm_loadu_ps(from)));
    _mm256_storeu_pd(to + 4, factor * _mm256_cvtps_pd(_mm_loadu_ps(from + 4)));
}
SIMD real simd_select(mask m, real a, real b) {
    return real{_mm256_blendv_ps(b.v, a.v, (simd_floats)m)};
}
SIMD int simd_any(mask m) { return _mm256_movemask_ps((simd_floats)m) != 0; }
SIMD int simd_count(mask m) { return __builtin_popcount(_mm256_movemask_ps((simd_floats)m)); }
SIMD real simd_min(real a, real b) { return real{_mm256_min_ps(a.v, b.v)}; }
SIMD real simd_max(real a, real b) { return real{_mm256_max_ps(a.v, b.v)}; }
SIMD real simd_sqrt(real x) { return real{_mm256_sqrt_ps(x.v)}; }
SIMD real simd_fused(real a, real b, real c) { return real{_mm256_fmadd_ps(a.v, b.v, c.v)}; }

#else

SIMD real simd_narrowed(const double *from, double factor) {
    real x = {};
    _Pragma("GCC unroll 4") EACH_LANE x.v[lane] = (float)(factor * from[lane]);
    return x;
}
SIMD void simd_widen(double *to, const float *from, double factor) {
    _Pragma("GCC unroll 4") EACH_LANE to[lane] = factor * from[lane];
}
SIMD real simd_select(mask m, real a, real b) {
    return real{(simd_floats)(((mask)a.v & m) | ((mask)b.v & ~m))};
}
SIMD int simd_count(mask m) { return -(m[0] + m[1] + m[2] + m[3]); }
#if defined(__SSE2__)
SIMD int simd_any(mask m) { return _mm_movemask_ps((simd_floats)m) != 0; }
SIMD real simd_min(real a, real b) { return real{_mm_min_ps(a.v, b.v)}; }
SIMD real simd_max(real a, real b) { return real{_mm_max_ps(a.v, b.v)}; }
#else
SIMD int simd_any(mask m) { return (m[0] | m[1] | m[2] | m[3]) != 0; }
SIMD real simd_min(real a, real b) { return simd_select(simd_less(a, b), a, b); }
SIMD real simd_max(real a, real b) { return simd_select(simd_less(b, a), a, b); }
#endif
SIMD real simd_sqrt(real x) {
    _Pragma("GCC unroll 4") EACH_LANE x.v[lane] = __builtin_sqrtf(x.v[lane]);
    return x;
}
SIMD real simd_fused(real a, real b, real c) { return a * b + c; }

#endif

/* Estimates would be quicker, but differ between makers of processors. */
SIMD real simd_reciprocal(real x) { return real{1.0f / x.v}; }
SIMD real simd_rsqrt(real x) { return simd_sqrt(x) * simd_reciprocal(x); }

SIMD void simd_store_where(mask m, float *to, real x) {
    simd_store(to, simd_select(m, x, simd_load(to)));
}
SIMD int simd_rarely(mask m) { return __builtin_expect(simd_any(m), 0); }
SIMD mask simd_no_lanes(void) { return mask{}; }
SIMD mask simd_lanes_between(int index, int start, int stop) {
    static const float offsets[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    real own = simd_load(offsets);
    return simd_at_most(simd_splat(start - index), own) & simd_less(own, simd_splat(stop - index));
}

#define SIMD_INTEGER_SHIFT 12582912.0 /* 1.5 times 2^23 */
SIMD real simd_round(real x) { return (x + SIMD_INTEGER_SHIFT) - SIMD_INTEGER_SHIFT; }
SIMD real simd_power_of_two(real n) {
    return real{(simd_floats)(((simd_bits)(n + SIMD_INTEGER_SHIFT).v + 127) << 23)};
}
SIMD real simd_binary_exponent(real x) {
    simd_bits shift = (simd_bits)simd_splat(SIMD_INTEGER_SHIFT).v;
    return real{(simd_floats)(((simd_bits)x.v >> 23) | shift)} - (SIMD_INTEGER_SHIFT + 127);
}

/* The tails of a field pass through the subnormal numbers, on which x86 is a hundred times slower. */
#if defined(__SSE2__)
SIMD unsigned simd_flush_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
    return mode;
}
SIMD void simd_restore_mode(unsigned mode) { _mm_setcsr(mode); }
#else
SIMD unsigned simd_flush_subnormals(void) { return 0; }
SIMD void simd_restore_mode(unsigned) {}
#endif
