"""The last resort: a cell without a physical state gets the mean of its neighbours."""

from libc.math cimport isnan

from koral._core.cells.access cimport account_of, conserve_primitives
from koral._core.earlier.polar_fix cimport failed_poles, treat_poles
from koral._core.lanes.simd cimport (
    LANES, any_lane, lanes_between, load, mask, positive, store_where, vectors_over,
)
from koral._core.model cimport (
    AVERAGED_CELLS, CELLS_WITHOUT_NEIGHBOURS, CENTRE_FRAME, DENSITY, FALLBACK_MASS, LANE,
    NEIGHBOUR_AVERAGES, ROW, Box, Mesh, Model, Setup, counters_of, is_field, offset_of, trouble_at,
)
from koral._core.physics.metric cimport Frame, frame_at


cdef inline void conserve_cells(
    const Setup* setup, int shell, int row, int lane, mask lanes, const double* primitives,
    double* conserved,
) noexcept nogil:
    cdef long offset = offset_of(&setup.mesh, shell, row, lane)
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    conserve_primitives(
        setup, &frame, lanes, primitives + offset, conserved + offset,
        account_of(setup, FALLBACK_MASS, shell, lane),
    )


cdef inline bint neighbour_exists(
    const Mesh* mesh, const Box* box, int axis, int index
) noexcept nogil:
    return box.first[axis] - mesh.cut[axis][0] <= index < box.stop[axis] + mesh.cut[axis][1]


cdef void average_cell(
    const Setup* setup, const Box* box, int* index, double* primitives, const double* previous
) noexcept nogil:
    """Give a failed cell the mean of its good neighbours, with the density negated as a mark."""
    cdef const Mesh* mesh = &setup.mesh
    cdef long offset = offset_of(mesh, index[0], index[1], index[2])
    cdef const double* donors[6]
    cdef const double* neighbour
    cdef int axis, side, variable, donor, found = 0
    cdef double total
    for axis in range(3):
        for side in range(-1, 2, 2):
            neighbour = primitives + offset + side * mesh.stride[axis]
            if neighbour_exists(mesh, box, axis, index[axis] + side) and neighbour[0] > 0:
                donors[found] = neighbour
                found += 1
    counters_of(setup, index[0])[<int>NEIGHBOUR_AVERAGES] += 1
    trouble_at(setup, AVERAGED_CELLS, index[0], index[2])[0] += 1
    if not found:
        counters_of(setup, index[0])[<int>CELLS_WITHOUT_NEIGHBOURS] += 1
        donors[0], found = previous + offset, 1
    for variable in range(mesh.variables):
        if is_field(variable):
            continue  # a mean of the field would have a divergence
        total = 0
        for donor in range(found):
            total += donors[donor][variable * mesh.width]
        primitives[offset + variable * mesh.width] = (
            (-total if variable == DENSITY else total) / found
        )


def average_neighbours(
    Model model,
    (int, int) shells,
    *,
    (int, int) final_shells,
    double[:, :, :, ::1] conserved,
    const double[:, :, :, ::1] previous,
    double[:, :, :, ::1] primitives,
):
    """Replace the cells that the recovery gave up on by the mean of their good neighbours.

    A cell without any keeps its `previous` state. The ghosts at cuts must be filled.
    """
    cdef const Setup* setup = &model.setup
    cdef Box box
    box.first, box.stop = setup.mesh.first, setup.mesh.stop
    box.first[0], box.stop[0] = shells
    cdef int first = box.first[<int>LANE], stop = box.stop[<int>LANE]
    cdef double* cells = &primitives[0, 0, 0, 0]
    cdef int index[3]
    cdef int shell, row, lane, vector, waiting
    cdef double* density
    cdef double* following
    cdef mask marked
    for shell in range(shells[0], shells[1]):
        for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
            for lane in range(first, stop):
                if isnan(primitives[shell, row, <int>DENSITY, lane]):
                    index[0], index[1], index[2] = shell, row, lane
                    average_cell(setup, &box, index, cells, &previous[0, 0, 0, 0])
    for shell in range(shells[0], shells[1]):
        following = &conserved[0, 0, 0, 0] if final_shells[0] <= shell < final_shells[1] else NULL
        for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
            waiting = failed_poles(&setup.mesh, cells, shell, row)
            for vector in range(vectors_over(stop - first)):
                lane = first + vector * LANES
                density = &primitives[shell, row, <int>DENSITY, lane]
                marked = lanes_between(lane, first, stop) & ~positive(load(density))
                store_where(marked, density, -load(density))
                if following != NULL and any_lane(marked):
                    conserve_cells(setup, shell, row, lane, marked, cells, following)
            treat_poles(setup, shell, row, waiting, cells, following)
