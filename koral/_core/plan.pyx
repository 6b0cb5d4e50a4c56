"""A band's whole step as a list of moves, which the threads make in one parallel region."""

from array import array

from cython.parallel cimport parallel, threadid

from koral._core.crew cimport Crew, Hand, crew_size, meet, take_share
from koral._core.model cimport Model, Move, ShellTask
from koral._core.work_stealing cimport seconds

cdef enum:
    FAILED = -1  # in place of the troubled cells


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


cdef class Calling(Move):
    """The first hand calls Python, as it must to talk to other ranks, and the others wait.

    With `counts`, the function is given the number of troubled cells, and returns a new one.
    """

    cdef object function, error
    cdef bint counts

    def __init__(self, function, bint counts=False):
        self.function, self.counts = function, counts

    cdef int call(self, int troubled) noexcept with gil:
        try:
            if self.counts:
                return self.function(troubled)
            self.function()
            return troubled
        except BaseException as error:
            self.error = error
            return FAILED

    cdef void make(self, Hand* hand) noexcept nogil:
        hand.troubled = meet(hand, self.call(hand.troubled) if hand.thread == 0 else 0)


cdef class Halt(Move):
    """The plan stops here if cells are troubled."""


cdef class Plan:
    """`timers` are seconds by name. `names` has for each move that of its timer, and that of its
    follow-up's or else None.
    """

    cdef Model model
    cdef list moves
    cdef object names, timers
    cdef size_t[::1] addresses
    cdef unsigned char[::1] halts
    cdef double[::1] spent
    cdef int stopped, troubled

    def __init__(self, Model model, moves, names=(), timers=None):
        self.model, self.moves, self.names, self.timers = model, list(moves), names, timers
        self.addresses = array("L", [<size_t><void*><Move?>move for move in self.moves])
        self.halts = bytearray([isinstance(move, Halt) for move in self.moves])
        self.spent = array("d", [0, 0] * len(self.moves))

    cdef void follow(self, Hand hand, int index) noexcept nogil:
        cdef double now, began = seconds()
        while index < self.addresses.shape[0]:
            if hand.troubled == FAILED or (hand.troubled and self.halts[index]):
                break
            (<Move><void*>self.addresses[index]).make(&hand)
            if hand.thread == 0:
                now = seconds()
                self.spent[2 * index] = now - began - hand.following
                self.spent[2 * index + 1], hand.following, began = hand.following, 0, now
            index += 1
        if hand.thread == 0:
            self.stopped, self.troubled = index, hand.troubled

    def run(self, double time=0, int first=0, int troubled=0):
        """From the move `first` on. Returns the index at which it stops, and the troubled cells."""
        cdef Crew crew
        cdef int index, threads = self.model.threads
        crew.sums[0] = 0
        for index in range(threads):
            crew.runs[index].span = 0
        with nogil, parallel(num_threads=threads):
            self.follow(Hand(&crew, threadid(), crew_size(), 0, time, troubled, 0), first)
        if self.troubled == FAILED:
            raise (<Calling?>self.moves[self.stopped - 1]).error
        for index, (name, following) in enumerate(self.names[first : self.stopped], first):
            self.timers[name] += self.spent[2 * index]
            if following:
                self.timers[following] += self.spent[2 * index + 1]
        return self.stopped, self.troubled


def make(Model model, moves):
    """These moves, once."""
    if moves:
        Plan(model, moves).run()
