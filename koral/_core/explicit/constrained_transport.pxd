# Flux-CT (Toth 2000) on the fluxes of one shell. Every pointer is to a plane (row, variable, lane).
# It keeps div B = 0 (Eq. 15).
#
# Edge fields on a face between shells change the field across that face in both neighbours alike.
# That change is kept in the face's otherwise empty flux of the normal field, so a face's plane
# holds all that the face does to its two shells, and bands can hand it to each other whole.

from koral._core.cells.boxes cimport row_cells, row_start
from koral._core.lanes.simd cimport LANES, load, real, store, vectors_over
from koral._core.model cimport (
    EDGE_OVER_LOWER, EDGE_OVER_UPPER, FIELD, LANE, ROW, SHELL, Mesh, Setup,
)


cdef inline long field_slot(const Mesh* mesh, int axis) noexcept nogil:
    return (FIELD + mesh.direction[axis]) * mesh.width


cdef inline void clear_face(
    const Mesh* mesh, double* values, int axis, int face
) noexcept nogil:
    """Zero one variable on all faces at this index of the row or lane axis."""
    cdef int row, lane, beside = mesh.direction[<int>ROW] >= 0
    if axis == LANE:
        for row in range(mesh.first[<int>ROW] - beside, mesh.stop[<int>ROW] + beside):
            values[row * mesh.stride[<int>ROW] + face] = 0
    else:
        for lane in range(mesh.width):
            values[face * mesh.stride[<int>ROW] + lane] = 0


cdef inline void edge_fields(
    const Mesh* mesh, double* edges, int a, int b,
    const double* a_of_b, const double* b_of_a, const double* b_of_a_before,
    const double* by_lane,
) noexcept nogil:
    """w = (mean flux of B^b along a - mean flux of B^a along b) / 2, zero on closed boundaries.

    With `by_lane`, the first mean is of the flux over sin(theta), which is smooth at a pole.
    """
    cdef long step = mesh.stride[b], at
    cdef int row, vector, axis, lane
    cdef real upper, lower
    for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW] + (a == ROW or b == ROW)):
        for vector in range(vectors_over(row_cells(mesh, b == LANE))):
            at = row_start(mesh, row) + vector * LANES
            upper, lower = load(a_of_b + at), load(a_of_b + at - step)
            if by_lane != NULL:
                lane = mesh.first[<int>LANE] + vector * LANES
                upper = upper * load(by_lane + EDGE_OVER_UPPER * mesh.width + lane)
                lower = lower * load(by_lane + EDGE_OVER_LOWER * mesh.width + lane)
            store(edges + at, 0.25 * (
                (upper + lower) - (load(b_of_a + at) + load(b_of_a_before + at))
            ))
    for axis in range(<int>ROW, 3):
        if axis == a or axis == b:
            if mesh.closed[axis][0]:
                clear_face(mesh, edges, axis, mesh.first[axis])
            if mesh.closed[axis][1]:
                clear_face(mesh, edges, axis, mesh.stop[axis])


cdef inline void constrain_shell_face(
    const Setup* setup, double* face, double** below, double** above, double* edges
) noexcept nogil:
    """`below` and `above` hold the two shells' fluxes by storage axis."""
    cdef const Mesh* mesh = &setup.mesh
    cdef long normal = field_slot(mesh, SHELL), along, step, at
    cdef int axis, row, vector
    cdef double per_cell
    cdef real change
    for axis in range(<int>LANE, <int>SHELL, -1):
        if mesh.direction[axis] < 0:
            continue
        along, step = field_slot(mesh, axis), mesh.stride[axis]
        per_cell = 0.5 / mesh.spacing[axis]
        edge_fields(
            mesh, edges, SHELL, axis, face + along, above[axis] + normal, below[axis] + normal,
            setup.by_lane[0] if axis == LANE and mesh.transmitting else NULL,
        )
        for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW]):
            for vector in range(vectors_over(row_cells(mesh, 0))):
                at = row_start(mesh, row) + vector * LANES
                change = per_cell * (load(edges + at + step) - load(edges + at))
                if axis == ROW:
                    change = change + load(face + normal + at)
                store(face + normal + at, change)
                store(face + along + at, 0.5 * (load(edges + at) + load(edges + at + step)))


cdef inline void constrain_within_shell(
    const Mesh* mesh, double** fluxes, double* edges
) noexcept nogil:
    """The edges between rows and lanes."""
    cdef double* row_of_lane = fluxes[<int>ROW] + field_slot(mesh, LANE)
    cdef double* lane_of_row = fluxes[<int>LANE] + field_slot(mesh, ROW)
    cdef long step = mesh.stride[<int>ROW], at
    cdef int row, vector
    edge_fields(mesh, edges, ROW, LANE, row_of_lane, lane_of_row, lane_of_row - step, NULL)
    for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW] + 1):
        for vector in range(vectors_over(row_cells(mesh, 1))):
            at = row_start(mesh, row) + vector * LANES
            store(row_of_lane + at, 0.5 * (load(edges + at) + load(edges + at + 1)))
            store(lane_of_row + at, -0.5 * (load(edges + at) + load(edges + at + step)))
