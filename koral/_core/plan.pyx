"""A band's whole step as a list of moves, which the threads make in one parallel region."""

from array import array

from cython.parallel cimport parallel, threadid

from koral._core.crew cimport Crew, Hand, crew_size, meet, take_share
from koral._core.model cimport Model, Move, ShellTask
from koral._core.work_stealing cimport seconds


cdef class Over(Move):
    """Runs a task on these shells. What it returns counts as troubled cells."""

    cdef ShellTask task
    cdef int first, stop

    def __init__(self, ShellTask task not None, (int, int) shells):
        self.task = task
        self.first, self.stop = shells

    cdef void make(self, Hand* hand) noexcept nogil:
        take_share(hand, self.first, self.stop)
        hand.troubled += meet(hand, self.task.take_shells(hand.crew.runs, hand.size, hand.thread))


cdef class Plan:
    """`moves` has for each its timer's name, and that of its follow-up's or else None.

    checks: the indices of the moves before which it stops if cells are troubled.
    timers: seconds, by those names.
    """

    cdef Model model
    cdef list moves
    cdef object timers
    cdef size_t[::1] addresses
    cdef unsigned char[::1] checked
    cdef double[::1] spent
    cdef int stopped, troubled

    def __init__(self, Model model, moves, checks, timers):
        self.model, self.moves, self.timers = model, list(moves), timers
        self.addresses = array("L", [<size_t><void*><Move?>move for move, _, _ in self.moves])
        self.checked = bytearray(index in checks for index in range(len(self.moves) + 1))
        self.spent = array("d", [0, 0] * len(self.moves))

    cdef void follow(self, Crew* crew, int thread, int first, double time) noexcept nogil:
        cdef Hand hand = Hand(crew, thread, crew_size(), 0, time, 0, 0)
        cdef int index = first
        cdef double now, began = seconds()
        while index < self.addresses.shape[0] and not (hand.troubled and self.checked[index]):
            (<Move><void*>self.addresses[index]).make(&hand)
            if thread == 0:
                now = seconds()
                self.spent[2 * index] = now - began - hand.following
                self.spent[2 * index + 1], hand.following, began = hand.following, 0, now
            index += 1
        if thread == 0:
            self.stopped, self.troubled = index, hand.troubled

    def run(self, double time, int first=0):
        """From the move `first` on. Returns the index at which it stops, and the troubled cells."""
        cdef Crew crew
        cdef int index, threads = self.model.threads
        crew.sums[0] = 0
        for index in range(threads):
            crew.runs[index].span = 0
        with nogil, parallel(num_threads=threads):
            self.follow(&crew, threadid(), first, time)
        for index in range(first, self.stopped):
            _, name, following = self.moves[index]
            self.timers[name] += self.spent[2 * index]
            if following:
                self.timers[following] += self.spent[2 * index + 1]
        return self.stopped, self.troubled
