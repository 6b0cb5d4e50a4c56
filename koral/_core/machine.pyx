"""What this processor and this build can do. Compiled for the baseline, so it runs anywhere."""

cdef extern from *:
    """
    #if defined(__x86_64__)
    #define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #define HAS_AVX512 (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") \\
                        && __builtin_cpu_supports("avx512vl"))
    #else
    #define HAS_AVX2 0
    #define HAS_AVX512 0
    #endif
    #ifdef _OPENMP
    #define HAS_OPENMP 1
    #else
    #define HAS_OPENMP 0
    #endif
    """
    bint HAS_AVX2, HAS_AVX512, HAS_OPENMP


def instruction_sets():
    """The sets that the processor runs, fastest first."""
    present = {"avx512": HAS_AVX512, "avx2": HAS_AVX2, "portable": True}
    return [name for name, found in present.items() if found]


def has_openmp():
    return HAS_OPENMP
