# Shares shells out among threads, as runs from whose far ends idle threads may take.
# A thread so meets the same shells in each kernel, and finds them in its own cache.

from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

cdef extern from * nogil:
    """
    #define peek(place) __atomic_load_n(place, __ATOMIC_RELAXED)
    #define swap_if(place, old, new) __sync_bool_compare_and_swap(place, old, new)
    """
    long long peek(long long* place)
    bint swap_if(long long* place, long long old, long long new)

cdef enum:
    MOST_THREADS = 1024


cdef struct Run:
    long long span  # the shells that are left, first and stop in one number
    long long padding[7]  # to a cache line


cdef inline double seconds() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec


cdef inline long long span_of(int first, int stop) noexcept nogil:
    return <long long>first << 32 | stop


cdef inline int first_of(long long span) noexcept nogil:
    return span >> 32


cdef inline int length_of(long long span) noexcept nogil:
    return <int>span - first_of(span)


cdef inline void share_out(Run* runs, int count, int first, int stop) noexcept nogil:
    cdef int run, total = stop - first
    for run in range(count):
        runs[run].span = span_of(first + total * run // count, first + total * (run + 1) // count)


cdef inline int claim(Run* run) noexcept nogil:
    """The next shell of one's own run; -1 if it has none."""
    cdef long long span
    while True:
        span = peek(&run.span)
        if length_of(span) == 0:
            return -1
        if swap_if(&run.span, span, span + span_of(1, 0)):
            return first_of(span)


cdef inline int next_run(Run* runs, int count, int own, int overhead) noexcept nogil:
    """Claim the next shell of run `own`, which takes half of another if it has none; or -1.

    `overhead` is what it costs to start a run, in shells.
    """
    cdef int run, longest, taken, stop, first = claim(&runs[own])
    cdef long long span
    while first < 0:
        longest = 0
        for run in range(count):
            if length_of(peek(&runs[run].span)) > length_of(peek(&runs[longest].span)):
                longest = run
        span = peek(&runs[longest].span)
        taken, stop = (length_of(span) + 1 - overhead) // 2, <int>span
        if taken <= 0:
            break
        if swap_if(&runs[longest].span, span, span - taken):
            first = stop - taken
            swap_if(&runs[own].span, peek(&runs[own].span), span_of(first + 1, stop))
    return first
