# The intensity on a face, in space or between directions, and what its flow does to a cell.

from koral._core.lanes.floats cimport below, choice, each, either, greater, lesser, muladd, numbers


cdef extern from *:
    # The most that a face has, over the cell that light leaves. With more, a beam's tail has E < 0.
    const double FACE_EXCESS "1.4"


cdef struct Change:  # of one direction's intensity, in a stage
    numbers gain
    numbers outflow  # the Courant numbers of the faces through which light leaves, summed


cdef inline numbers upwind(
    numbers speed, numbers a, numbers b, numbers c, numbers d, bint in_space
) noexcept nogil:
    """Between b and c, with the minmod slope for theta = 2. `in_space` must be a literal."""
    cdef choice back = below(speed, each(0))
    cdef numbers source = either(back, c, b)
    cdef numbers behind = source - either(back, d, a), ahead = either(back, b, c) - source
    cdef numbers value = source + lesser(
        greater(each(0.25) * (behind + ahead), lesser(greater(behind, ahead), each(0))),
        greater(lesser(behind, ahead), each(0)),
    )
    return lesser(value, each(FACE_EXCESS) * source) if in_space else value


cdef inline void add_flow(
    Change* change, numbers own, numbers lower, numbers on_lower, numbers upper, numbers on_upper
) noexcept nogil:
    """Through two opposite faces with these Courant numbers. Uniform light gains nothing."""
    change.gain = muladd(upper, own - on_upper, muladd(lower, on_lower - own, change.gain))
    change.outflow = change.outflow + (greater(upper, each(0)) - lesser(lower, each(0)))
