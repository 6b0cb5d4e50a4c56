# The threads of one parallel region, which make a plan's moves together.

from koral._core.work_stealing cimport MOST_THREADS, Run, peek, span_of, swap_if

cdef extern from * nogil:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define crew_size() omp_get_num_threads()
    static inline void wait_for_all(void) { _Pragma("omp barrier") }
    #else
    #define crew_size() 1
    #define wait_for_all()
    #endif
    #define add_at_once(place, amount) __atomic_fetch_add(place, amount, __ATOMIC_RELAXED)
    """
    int crew_size()
    void wait_for_all()
    void add_at_once(int* place, int amount)


cdef struct Crew:
    Run runs[<int>MOST_THREADS]  # all empty between moves
    int sums[3]  # used in turn: one is being added to, one may still be read, and one is cleared


cdef struct Hand:  # one of its threads
    Crew* crew
    int thread
    int size
    int meetings
    double time  # at the start of the step
    int troubled  # cells, as in `Work`; all hands have the same
    double following  # the seconds of a sweep that have gone into its follow-up


cdef inline void take_share(Hand* hand, int first, int stop) noexcept nogil:
    """Its own run, from which others may take as soon as it is there."""
    cdef Run* run = &hand.crew.runs[hand.thread]
    cdef int total = stop - first
    swap_if(&run.span, peek(&run.span), span_of(
        first + total * hand.thread // hand.size, first + total * (hand.thread + 1) // hand.size
    ))


cdef inline int meet(Hand* hand, int own) noexcept nogil:
    """Wait for all hands, and return the sum of what they bring."""
    cdef int* sums = hand.crew.sums
    cdef int turn = hand.meetings % 3
    hand.meetings += 1
    if own:
        add_at_once(sums + turn, own)
    if hand.thread == 0:
        sums[hand.meetings % 3] = 0
    wait_for_all()
    return sums[turn]
