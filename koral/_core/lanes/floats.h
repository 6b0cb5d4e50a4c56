/* A vector of intensities: floats with KORAL_SINGLE, and else the doubles of simd.h. */
#ifndef KORAL_FLOATS_H
#define KORAL_FLOATS_H

#include "simd.h"

#ifndef KORAL_SINGLE

#define PARTS 1
typedef double number;
typedef real numbers;
typedef mask choice;
#define floats_load simd_load
#define floats_store simd_store
#define floats_splat simd_splat
#define floats_less simd_less
#define floats_select simd_select
#define floats_min simd_min
#define floats_max simd_max
#define floats_fused simd_fused
#define floats_narrow simd_load
#define floats_widen simd_store

#else

#define PARTS 2 /* vectors of doubles that cover as many cells */
#define EACH_FLOAT for (int lane = 0; lane < PARTS * LANES; lane++)
typedef float number;
typedef float numbers __attribute__((vector_size(8 * LANES)));
typedef float floats_stored __attribute__((vector_size(8 * LANES), aligned(4), may_alias));

SIMD numbers floats_load(const float *from) { return *(const floats_stored *)from; }
SIMD void floats_store(float *to, numbers x) { *(floats_stored *)to = x; }
SIMD numbers floats_splat(float x) { return x - (numbers){0}; }
SIMD numbers floats_narrow(const double *from) {
    numbers x = {0};
    EACH_FLOAT x[lane] = (float)from[lane];
    return x;
}
SIMD void floats_widen(double *to, numbers x) { EACH_FLOAT to[lane] = x[lane]; }

#if LANES == 8
typedef __mmask16 choice;
SIMD choice floats_less(numbers a, numbers b) { return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ); }
SIMD numbers floats_select(choice m, numbers a, numbers b) { return _mm512_mask_blend_ps(m, b, a); }
SIMD numbers floats_min(numbers a, numbers b) { return _mm512_min_ps(a, b); }
SIMD numbers floats_max(numbers a, numbers b) { return _mm512_max_ps(a, b); }
SIMD numbers floats_fused(numbers a, numbers b, numbers c) { return _mm512_fmadd_ps(a, b, c); }
#else
typedef int choice __attribute__((vector_size(8 * LANES)));
SIMD choice floats_less(numbers a, numbers b) { return (choice)(a < b); }
#if LANES == 4
SIMD numbers floats_select(choice m, numbers a, numbers b) { return _mm256_blendv_ps(b, a, (numbers)m); }
SIMD numbers floats_min(numbers a, numbers b) { return _mm256_min_ps(a, b); }
SIMD numbers floats_max(numbers a, numbers b) { return _mm256_max_ps(a, b); }
SIMD numbers floats_fused(numbers a, numbers b, numbers c) { return _mm256_fmadd_ps(a, b, c); }
#else
SIMD numbers floats_select(choice m, numbers a, numbers b) {
    return (numbers)(((choice)a & m) | ((choice)b & ~m));
}
SIMD numbers floats_min(numbers a, numbers b) { return floats_select(floats_less(a, b), a, b); }
SIMD numbers floats_max(numbers a, numbers b) { return floats_select(floats_less(b, a), a, b); }
SIMD numbers floats_fused(numbers a, numbers b, numbers c) { return a * b + c; }
#endif
#endif

#endif

SIMD numbers floats_quotient(numbers a, numbers b) { return a / b; }
SIMD void floats_prefetch(const number *line) { __builtin_prefetch(line, 0, 2); }

/* The first so many lanes. */
SIMD choice floats_first(int count) {
    static const number offsets[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return floats_less(floats_load(offsets), floats_splat(count));
}

#endif
