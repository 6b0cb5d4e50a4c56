# What a walk through the shells holds, and what it is to update.

from koral._core.model cimport Setup


cdef enum:
    SHARED_PLANES = 2  # a thread's scratch starts with zeros and the edge fields
    PLANES_OF_A_SHELL = 5  # speeds, sources and three of fluxes; then those of the terms
    AT_ONCE = 16  # variables that are updated together, row by row


cdef struct Planes:  # of one shell, in a thread's scratch
    double* speeds
    double* sources
    double* fluxes[3]  # through the lower faces, by storage axis
    double* terms  # a plane for each
    const double* zeros


cdef struct Update:  # `stepping/plans.py` describes these two
    double* conserved
    double weight
    int shells[2]
    double* registers[2]
    double register_signs[2]
    double* mass_flows


cdef struct Draft:
    const double* start
    double* result
    double weight


cdef inline bint covers(const Update* update, int shell) noexcept nogil:
    return update.weight != 0 and update.shells[0] <= shell < update.shells[1]


cdef struct Walk:  # where it has got to
    const Setup* setup
    void* job
    int shell
    bint inside  # the shell is one of the run, and not beside it
    Planes* this
    Planes* below
    double* edges
