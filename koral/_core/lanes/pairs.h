/* `real` as two registers of doubles, for code that waits on long chains of operations.

   The processor fills the waits of one half with the work of the other. This is C++, for its
   operators. */

namespace half {
#include "doubles.h"
const int lanes = LANES;
}
#undef LANES
#define LANES (2 * half::lanes)

typedef double stored;
struct real {
    half::real low, high;
};
struct mask {
    half::mask low, high;
};

#define ON_BOTH(name, type) \
    SIMD type name(real x) { return {half::name(x.low), half::name(x.high)}; }
#define ON_BOTH_OF_TWO(name, type) \
    SIMD type name(real a, real b) { return {half::name(a.low, b.low), half::name(a.high, b.high)}; }
#define ON_BOTH_OF_THREE(name, first)                                                  \
    SIMD real name(first a, real b, real c) {                                          \
        return {half::name(a.low, b.low, c.low), half::name(a.high, b.high, c.high)};  \
    }
#define SIMD_OPERATOR(op)                                                                 \
    SIMD real operator op(real a, real b) { return {a.low op b.low, a.high op b.high}; }  \
    SIMD real operator op(double a, real b) { return simd_splat(a) op b; }                \
    SIMD real operator op(real a, double b) { return a op simd_splat(b); }

SIMD real simd_splat(double x) { return {half::simd_splat(x), half::simd_splat(x)}; }
SIMD_OPERATOR(+)
SIMD_OPERATOR(-)
SIMD_OPERATOR(*)
SIMD real operator-(real x) { return {-x.low, -x.high}; }
SIMD mask operator&(mask a, mask b) { return {a.low & b.low, a.high & b.high}; }
SIMD mask operator|(mask a, mask b) { return {a.low | b.low, a.high | b.high}; }
SIMD mask operator~(mask m) { return {~m.low, ~m.high}; }

ON_BOTH(simd_abs, real)
ON_BOTH(simd_reciprocal, real)
ON_BOTH(simd_sqrt, real)
ON_BOTH(simd_rsqrt, real)
ON_BOTH(simd_round, real)
ON_BOTH(simd_power_of_two, real)
ON_BOTH(simd_binary_exponent, real)
ON_BOTH_OF_TWO(simd_times_sign, real)
ON_BOTH_OF_TWO(simd_min, real)
ON_BOTH_OF_TWO(simd_max, real)
ON_BOTH_OF_TWO(simd_less, mask)
ON_BOTH_OF_TWO(simd_at_most, mask)
ON_BOTH_OF_THREE(simd_fused, real)
ON_BOTH_OF_THREE(simd_select, mask)

SIMD real simd_load(const double *from) {
    return {half::simd_load(from), half::simd_load(from + half::lanes)};
}
SIMD void simd_store(double *to, real x) {
    half::simd_store(to, x.low);
    half::simd_store(to + half::lanes, x.high);
}
SIMD void simd_store_where(mask m, double *to, real x) {
    if (__builtin_expect(!half::simd_any(~(m.low & m.high)), 1)) return simd_store(to, x);
    simd_store(to, simd_select(m, x, simd_load(to)));
}
SIMD void simd_prefetch(const double *block, int rows, int lane) {
    _Pragma("GCC unroll 16") for (int line = 0; line < rows * LANES; line += 8)
        __builtin_prefetch(block + lane * rows + line, 0, 2);
}
SIMD real simd_gather(const double *table, real index) {
    return {half::simd_gather(table, index.low), half::simd_gather(table, index.high)};
}
SIMD void simd_gather_four(const double *table, real index, real *found) {
    half::real low[4], high[4];
    half::simd_gather_four(table, index.low, low);
    half::simd_gather_four(table, index.high, high);
    _Pragma("GCC unroll 4") for (int next = 0; next < 4; next++) found[next] = {low[next], high[next]};
}

SIMD int simd_any(mask m) { return half::simd_any(m.low | m.high); }
SIMD int simd_rarely(mask m) { return __builtin_expect(simd_any(m), 0); }
SIMD int simd_count(mask m) { return half::simd_count(m.low) + half::simd_count(m.high); }
SIMD double simd_sum(real x) { return half::simd_sum(x.low + x.high); }
SIMD mask simd_no_lanes(void) { return {half::simd_no_lanes(), half::simd_no_lanes()}; }
SIMD mask simd_lanes_between(int index, int start, int stop) {
    return {
        half::simd_lanes_between(index, start, stop),
        half::simd_lanes_between(index + half::lanes, start, stop),
    };
}
