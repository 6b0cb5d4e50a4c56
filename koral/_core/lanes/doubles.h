/* `real` as one register of doubles. The compiler's flags choose the width. */

#if defined(__AVX512DQ__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2 /* this width builds on any processor */
#endif

#define SINGLE 0
#define SMALLEST 1e-300
#define LARGEST 1e300
typedef double stored;

typedef double real __attribute__((vector_size(8 * LANES)));
typedef double simd_stored __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef unsigned long long simd_bits __attribute__((vector_size(8 * LANES)));

SIMD real simd_load(const double *from) { return *(const simd_stored *)from; }
SIMD void simd_store(double *to, real x) { *(simd_stored *)to = x; }
SIMD real simd_splat(double x) { return x - (real){0}; }
SIMD real simd_narrowed(const double *from, double factor) { return factor * simd_load(from); }
SIMD void simd_widen(double *to, const double *from, double factor) {
    simd_store(to, factor * simd_load(from));
}
SIMD unsigned simd_flush_subnormals(void) { return 0; }
SIMD void simd_restore_mode(unsigned mode) { (void)mode; }
SIMD real simd_abs(real x) { return (real)((simd_bits)x & 0x7fffffffffffffffULL); }
SIMD real simd_times_sign(real x, real of) {
    return (real)((simd_bits)x ^ ((simd_bits)of & 0x8000000000000000ULL));
}

/* Called for each vector of a row, this asks the cache for a whole block of `rows` rows. */
SIMD void simd_prefetch(const double *block, int rows, int lane) {
    _Pragma("GCC unroll 16") for (int line = 0; line < rows * LANES; line += 8)
        __builtin_prefetch(block + lane * rows + line, 0, 2);
}

#if LANES == 8

typedef __mmask8 mask;
SIMD mask simd_less(real a, real b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
SIMD mask simd_at_most(real a, real b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }
SIMD real simd_select(mask m, real a, real b) { return _mm512_mask_blend_pd(m, b, a); }
SIMD void simd_store_where(mask m, double *to, real x) { _mm512_mask_storeu_pd(to, m, x); }
SIMD int simd_any(mask m) { return m != 0; }
SIMD int simd_count(mask m) { return __builtin_popcount(m); }
SIMD real simd_min(real a, real b) { return _mm512_min_pd(a, b); }
SIMD real simd_max(real a, real b) { return _mm512_max_pd(a, b); }
SIMD real simd_fused(real a, real b, real c) { return _mm512_fmadd_pd(a, b, c); }

/* The divider is slow at this width, so a 14-bit estimate is refined to the last bit or two.
   Zero and infinity give NaN. */
SIMD real simd_reciprocal(real x) {
    real estimate = _mm512_rcp14_pd(x), error = simd_fused(-x, estimate, simd_splat(1.0));
    real better = simd_fused(estimate, error, estimate);
    return simd_fused(better, error * error, better);
}
SIMD real simd_rsqrt(real x) {
    real estimate = _mm512_rsqrt14_pd(x), error = simd_fused(-x * estimate, estimate, simd_splat(1.0));
    real series = simd_fused(simd_splat(0.3125), error, simd_splat(0.375));
    return simd_fused(estimate * error, simd_fused(error, series, simd_splat(0.5)), estimate);
}
SIMD real simd_sqrt(real x) { return x * simd_rsqrt(simd_max(simd_splat(1e-300), x)); }

#else

typedef long long mask __attribute__((vector_size(8 * LANES)));
SIMD mask simd_less(real a, real b) { return (mask)(a < b); }
SIMD mask simd_at_most(real a, real b) { return (mask)(a <= b); }
#if LANES == 4
SIMD real simd_select(mask m, real a, real b) { return _mm256_blendv_pd(b, a, (real)m); }
SIMD int simd_any(mask m) { return _mm256_movemask_pd((real)m) != 0; }
SIMD int simd_count(mask m) { return __builtin_popcount(_mm256_movemask_pd((real)m)); }
SIMD real simd_min(real a, real b) { return _mm256_min_pd(a, b); }
SIMD real simd_max(real a, real b) { return _mm256_max_pd(a, b); }
SIMD real simd_sqrt(real x) { return _mm256_sqrt_pd(x); }
SIMD real simd_fused(real a, real b, real c) { return _mm256_fmadd_pd(a, b, c); }
#else
SIMD real simd_select(mask m, real a, real b) { return (real)(((mask)a & m) | ((mask)b & ~m)); }
SIMD int simd_any(mask m) { return (m[0] | m[1]) != 0; }
SIMD int simd_count(mask m) { return -(int)(m[0] + m[1]); }
#if defined(__aarch64__)
/* NEON's "nm" forms drop a NaN and its others keep one. Together they give b for either, as x86 does. */
SIMD real simd_min(real a, real b) { return vminq_f64(vminnmq_f64(a, b), b); }
SIMD real simd_max(real a, real b) { return vmaxq_f64(vmaxnmq_f64(a, b), b); }
SIMD real simd_sqrt(real x) { return vsqrtq_f64(x); }
SIMD real simd_fused(real a, real b, real c) { return vfmaq_f64(c, a, b); }
#else
SIMD real simd_min(real a, real b) { return simd_select(simd_less(a, b), a, b); }
SIMD real simd_max(real a, real b) { return simd_select(simd_less(b, a), a, b); }
SIMD real simd_sqrt(real x) { return (real){__builtin_sqrt(x[0]), __builtin_sqrt(x[1])}; }
SIMD real simd_fused(real a, real b, real c) {
#if defined(__FP_FAST_FMA) || defined(__ARM_FEATURE_FMA)
    return (real){__builtin_fma(a[0], b[0], c[0]), __builtin_fma(a[1], b[1], c[1])};
#else
    return a * b + c;
#endif
}
#endif
#endif
SIMD void simd_store_where(mask m, double *to, real x) {
    simd_store(to, simd_select(m, x, simd_load(to)));
}
SIMD real simd_reciprocal(real x) { return 1.0 / x; }
/* The two slow operations run side by side. */
SIMD real simd_rsqrt(real x) { return simd_sqrt(x) * (1.0 / x); }

#endif

SIMD int simd_rarely(mask m) { return __builtin_expect(simd_any(m), 0); }
SIMD mask simd_no_lanes(void) { return (mask){0}; }

/* The lanes of the vector that starts at `index` whose own index is in [start, stop). */
SIMD mask simd_lanes_between(int index, int start, int stop) {
    static const double offsets[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    real own = simd_load(offsets) + (double)index;
    return simd_at_most(simd_splat(start), own) & simd_less(own, simd_splat(stop));
}

SIMD double simd_sum(real x) {
    double sum = 0;
    EACH_LANE sum += x[lane];
    return sum;
}
SIMD double simd_largest(real x) {
    double largest = x[0];
    EACH_LANE largest = x[lane] > largest ? x[lane] : largest;
    return largest;
}
SIMD real simd_gather(const double *table, real index) {
    real found = index;
    EACH_LANE found[lane] = table[(long)index[lane]];
    return found;
}

/* As four gathers, from each index and the three after it. */
SIMD void simd_gather_four(const double *table, real index, real *found) {
#if LANES == 4
    real rows[4];
    _Pragma("GCC unroll 4") EACH_LANE rows[lane] = simd_load(table + (long)index[lane]);
    _Pragma("GCC unroll 2") for (int odd = 0; odd < 2; odd++) {
        real low = odd ? _mm256_unpackhi_pd(rows[0], rows[1]) : _mm256_unpacklo_pd(rows[0], rows[1]);
        real high = odd ? _mm256_unpackhi_pd(rows[2], rows[3]) : _mm256_unpacklo_pd(rows[2], rows[3]);
        found[odd] = _mm256_permute2f128_pd(low, high, 0x20);
        found[odd + 2] = _mm256_permute2f128_pd(low, high, 0x31);
    }
#elif LANES == 8
    real rows[4]; /* each of two lanes that are two apart */
    _Pragma("GCC unroll 4") for (int row = 0; row < 4; row++) {
        int lane = row + (row & 2);
        rows[row] = _mm512_insertf64x4(
            _mm512_castpd256_pd512(_mm256_loadu_pd(table + (long)index[lane])),
            _mm256_loadu_pd(table + (long)index[lane + 2]), 1);
    }
    _Pragma("GCC unroll 2") for (int odd = 0; odd < 2; odd++) {
        real low = odd ? _mm512_unpackhi_pd(rows[0], rows[1]) : _mm512_unpacklo_pd(rows[0], rows[1]);
        real high = odd ? _mm512_unpackhi_pd(rows[2], rows[3]) : _mm512_unpacklo_pd(rows[2], rows[3]);
        found[odd] = _mm512_shuffle_f64x2(low, high, 0x88);
        found[odd + 2] = _mm512_shuffle_f64x2(low, high, 0xdd);
    }
#else
    _Pragma("GCC unroll 4") for (int next = 0; next < 4; next++)
        found[next] = simd_gather(table + next, index);
#endif
}

/* Adding this pushes a double's fraction out of its mantissa. */
#define SIMD_INTEGER_SHIFT 0x1.8p52
SIMD real simd_round(real x) { return (x + SIMD_INTEGER_SHIFT) - SIMD_INTEGER_SHIFT; }
SIMD real simd_power_of_two(real n) {
    return (real)(((simd_bits)(n + SIMD_INTEGER_SHIFT) + 1023) << 52);
}
SIMD real simd_binary_exponent(real x) {
    simd_bits shift = (simd_bits)simd_splat(SIMD_INTEGER_SHIFT);
    return (real)(((simd_bits)x >> 52) | shift) - (SIMD_INTEGER_SHIFT + 1023);
}
