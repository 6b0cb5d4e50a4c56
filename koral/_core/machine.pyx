"""What this processor and this build can do. Compiled for the baseline, so it runs anywhere."""

from array import array

from libc.signal cimport SIG_DFL, SIG_IGN
from posix.signal cimport sigaction, sigaction_t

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
    #include <omp.h>
    #define HAS_OPENMP 1
    #else
    #define HAS_OPENMP 0
    #define omp_get_num_places() 0
    #define omp_get_place_num_procs(place) 0
    #define omp_get_place_proc_ids(place, cores)
    #endif
    /* LLVM's runtime survives a fork by itself. GCC's can end its threads since version 9. */
    #if !defined(_OPENMP) || defined(__clang__)
    #define end_threads() 1
    #elif __GNUC__ >= 9
    #define end_threads() (omp_pause_resource_all(omp_pause_soft) == 0)
    #else
    #define end_threads() 0
    #endif
    """
    bint HAS_AVX2, HAS_AVX512, HAS_OPENMP
    int omp_get_num_places()
    int omp_get_place_num_procs(int place)
    void omp_get_place_proc_ids(int place, int* cores)
    bint end_threads()


def instruction_sets():
    """The sets that the processor runs, fastest first."""
    present = {"avx512": HAS_AVX512, "avx2": HAS_AVX2, "portable": True}
    return [name for name, found in present.items() if found]


def has_openmp():
    return HAS_OPENMP


def bound_cores():
    """The cores that OpenMP ties threads to; none unless it was told to bind them."""
    cdef int[::1] own
    cores = set()
    for place in range(omp_get_num_places()):
        own = array("i", [0] * omp_get_place_num_procs(place))
        omp_get_place_proc_ids(place, &own[0])
        cores.update(own)
    return cores


def prepare_fork():
    """End the idle threads, for which a child would wait in vain. False if that cannot be done."""
    return end_threads()


def signal_action(int number):
    """As the kernel has it. Python does not learn of the handlers that libraries install."""
    cdef sigaction_t action
    sigaction(number, NULL, &action)
    if action.sa_handler == SIG_DFL:
        return "default"
    return "ignored" if action.sa_handler == SIG_IGN else "handled"
