# The walk through a run of shells, which keeps the fluxes of only two of them, in cache.
#
# Both the transport and the first-order flux correction take it, each with its own `Sweep`.

from koral._core.explicit.constrained_transport cimport constrain_shell_face
from koral._core.explicit.ends cimport close_ends
from koral._core.explicit.update cimport planes_from
from koral._core.explicit.walking cimport Planes, Walk
from koral._core.model cimport LANE, SHELL, Mesh, Setup


cdef struct Sweep:  # what it does there
    bint (*enter)(const Walk* at, int first) noexcept nogil  # returns `inside`
    void (*fill_fluxes)(const Walk* at, int axis) noexcept nogil
    void (*treat_ends)(const Walk* at, int axis) noexcept nogil  # after walls have closed theirs
    int (*finish)(const Walk* at, int shell, Planes* own) noexcept nogil  # below `at.this`
    int terms
    bint moves_field


cdef inline int walk(
    const Setup* setup, Sweep sweep, void* job, int first, double* scratch
) noexcept nogil:
    """From the shell `first` to the run's end. Returns the sum of what `finish` does.

    The EMF on a face between shells needs the fluxes within both, so those run one shell ahead.
    """
    cdef const Mesh* mesh = &setup.mesh
    cdef long size = mesh.stride[<int>SHELL]
    cdef Planes pair[2]
    pair[0] = planes_from(scratch, size, sweep.terms, 0)
    pair[1] = planes_from(scratch, size, sweep.terms, 1)
    cdef int axis, result = 0, margin = mesh.direction[<int>SHELL] >= 0
    cdef Walk at = Walk(setup, job, first - margin, False, NULL, NULL, scratch + size)
    while True:
        at.this, at.below = &pair[at.shell % 2], &pair[1 - at.shell % 2]
        at.inside = sweep.enter(&at, first)
        for axis in range(<int>LANE, -1, -1):
            if mesh.direction[axis] < 0 or (axis == SHELL and at.shell < first):
                continue
            sweep.fill_fluxes(&at, axis)
            if axis == SHELL and sweep.moves_field:
                constrain_shell_face(
                    setup, at.this.fluxes[axis], at.below.fluxes, at.this.fluxes, at.edges
                )
            close_ends(mesh, axis, at.shell, at.this.fluxes[axis])
            if sweep.treat_ends != NULL:
                sweep.treat_ends(&at, axis)
        if at.shell - margin >= first:
            result += sweep.finish(&at, at.shell - margin, at.below if margin else at.this)
            if not (at.inside and margin):
                return result
        at.shell += 1
