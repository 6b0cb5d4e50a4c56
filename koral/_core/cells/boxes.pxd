# The cells and faces of one shell that a sweep covers.

from koral._core.lanes.simd cimport LANES, lanes_between, mask, no_lanes, vectors_over
from koral._core.model cimport LANE, ROW, Box, Mesh


cdef inline int row_cells(const Mesh* mesh, int extra) noexcept nogil:
    return mesh.stop[<int>LANE] - mesh.first[<int>LANE] + extra


cdef inline long row_start(const Mesh* mesh, int row) noexcept nogil:
    return row * mesh.stride[<int>ROW] + mesh.first[<int>LANE]


cdef inline Box own_box(const Mesh* mesh) noexcept nogil:
    """All cells that are no ghosts."""
    cdef Box box
    cdef int axis
    for axis in range(3):
        box.first[axis], box.stop[axis] = mesh.first[axis], mesh.stop[axis]
    return box


cdef inline Box shell_box(const Mesh* mesh, int across, bint with_closed) noexcept nogil:
    """A shell's faces across one axis (or its cells, for -1) and one ghost layer to the sides.

    Edge fields need those ghosts, except at a closed end. Faces on the axis have no area, and are
    left out with the ghosts beyond them.
    """
    cdef Box box = own_box(mesh)
    cdef int axis
    for axis in range(<int>ROW, 3):
        if axis == across:
            box.stop[axis] += 1
        elif mesh.direction[axis] >= 0:
            box.first[axis] -= with_closed or not mesh.closed[axis][0]
            box.stop[axis] += with_closed or not mesh.closed[axis][1]
    if mesh.open_poles[0]:
        box.first[<int>LANE] = mesh.first[<int>LANE] + (across == LANE)
    if mesh.open_poles[1]:
        box.stop[<int>LANE] = mesh.stop[<int>LANE]
    return box


cdef inline int aligned(int lane) noexcept nogil:
    return lane - lane % LANES


cdef inline int leading_lane(Box box) noexcept nogil:
    """Where the vectors over a box start: aligned, unless that takes one more."""
    cdef int first = box.first[<int>LANE], stop = box.stop[<int>LANE]
    if vectors_over(stop - aligned(first)) > vectors_over(stop - first):
        return first
    return aligned(first)


cdef inline mask own_cells(const Mesh* mesh, int row, int lane) noexcept nogil:
    """The lanes of a vector that are no ghosts."""
    if not mesh.first[<int>ROW] <= row < mesh.stop[<int>ROW]:
        return no_lanes()
    return lanes_between(lane, mesh.first[<int>LANE], mesh.stop[<int>LANE])
