# Between a walk's arrays of doubles and those in which its fluxes are found.
#
# In double precision they are the same. In single precision a thread has a `room` with planes of
# its own, and a window that slides over the primitives. Those are scaled, as
# `stepping/precision.py` describes.

from koral._core.cells.boxes cimport leading_lane
from koral._core.explicit.errand cimport errand_of, walker_of
from koral._core.explicit.walking cimport Walk
from koral._core.lanes.simd cimport LANES, SINGLE, narrowed, store, stored, vectors_over, widen
from koral._core.model cimport LANE, ROW, SHELL, Box, Mesh, offset_of

cdef enum:
    WINDOW = 10  # shells


cdef struct Room:
    stored* primitives  # as if they were the whole field
    stored* sources
    stored* fluxes
    stored* speeds[2]  # of this shell and of the one before
    stored* terms[2]


cdef struct Window:
    int first  # the shell at its start
    int fresh  # the first that the present shell needs and the one before did not
    int stop


cdef inline int planes_in_room(int terms) noexcept nogil:
    return <int>WINDOW + 2 + 2 * (1 + terms)


cdef inline Window window_of(const Walk* at) noexcept nogil:
    """When it is full, it starts again with the shells that are still needed."""
    cdef int ghosts = at.setup.mesh.ghosts, first = walker_of(at).first
    if at.setup.mesh.direction[<int>SHELL] < 0:
        return Window(0, 0, 1)
    cdef int moves = max(at.shell - first, 0), period = <int>WINDOW - 2 * ghosts + 1
    cdef Window window
    window.first, window.stop = first - ghosts + moves - moves % period, at.shell + ghosts
    window.fresh = window.stop - 1
    if at.shell < first or (moves != 0 and moves % period == 0):
        window.fresh = window.first
    return window


cdef inline Room room_of(const Walk* at, int axis, int terms) noexcept nogil:
    cdef long size = at.setup.mesh.stride[<int>SHELL]
    cdef stored* start = <stored*>walker_of(at).room
    cdef Room room
    cdef int before
    if SINGLE:
        room.primitives = start - window_of(at).first * size
        room.sources = start + <int>WINDOW * size
        room.fluxes = room.sources + size
        for before in range(2):
            room.speeds[before] = room.fluxes + (1 + (at.shell + before) % 2 * (1 + terms)) * size
            room.terms[before] = room.speeds[before] + size
        return room
    room.primitives = <stored*><void*>errand_of(at).primitives
    room.sources = <stored*><void*>at.this.sources
    room.fluxes = <stored*><void*>at.this.fluxes[axis]
    room.speeds[0], room.speeds[1] = <stored*><void*>at.this.speeds, <stored*><void*>at.below.speeds
    room.terms[0], room.terms[1] = <stored*><void*>at.this.terms, <stored*><void*>at.below.terms
    return room


cdef inline void slide_window(const Walk* at, stored* window, const double* scales) noexcept nogil:
    """`scales` has a factor for each variable."""
    cdef const Mesh* mesh = &at.setup.mesh
    cdef Window shells = window_of(at)
    cdef const double* primitives = errand_of(at).primitives
    cdef long place = offset_of(mesh, shells.fresh, 0, 0), vectors = mesh.width // LANES
    cdef int variable, _
    cdef double scale
    for _ in range((shells.stop - shells.fresh) * mesh.rows):
        for variable in range(mesh.variables):
            scale = scales[variable]
            for _ in range(vectors):
                store(window + place, narrowed(primitives + place, scale))
                place += LANES


cdef inline void widen_variables(
    const Mesh* mesh, Box box, int first, int stop, const double* units, const stored* plane,
    double* result,
) noexcept nogil:
    """Those from `first` to `stop`, each times its unit."""
    cdef int row, variable, vector, start = leading_lane(box)
    cdef int vectors = vectors_over(box.stop[<int>LANE] - start)
    cdef long at
    cdef double unit
    for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
        for variable in range(first, stop):
            at, unit = offset_of(mesh, 0, row, start) + variable * mesh.width, units[variable]
            for vector in range(vectors):
                widen(result + at + vector * LANES, plane + at + vector * LANES, unit)
