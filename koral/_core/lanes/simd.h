/* A vector of cells, `real`, and its few operations. Each module is compiled for one of three kinds. */
#ifndef KORAL_SIMD_H
#define KORAL_SIMD_H

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define SIMD static inline __attribute__((always_inline))
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)

#if defined(KORAL_SINGLE_LANES)
#include "single.h"
#elif defined(KORAL_PAIRED_LANES)
#include "pairs.h"
#else
#include "doubles.h"
#endif

/* For a nested struct literal Cython writes a conversion to Python that it never calls, but that
   must compile. */
#ifdef __cplusplus
SIMD PyObject *PyFloat_FromDouble(real) { return NULL; }
#else
#define PyFloat_FromDouble(x) PyFloat_FromDouble(_Generic((x), real: Py_NAN, default: (x)))
#endif

#endif
