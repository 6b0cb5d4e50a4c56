"""Kernels that set primitives or conserved variables outright, rather than evolving them."""

from cython.parallel cimport prange

from koral._core.cells.access cimport account_of, conserve_primitives
from koral._core.lanes.simd cimport (
    LANES, any_lane, lanes_between, less, load, mask, positive, real, rsqrt, splat, sqrt,
    store_where, vectors_over,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, dot, load_vector, plus, scaled, squared_lorentz, store_vector_where,
)
from koral._core.local.poles cimport failed_poles, treat_poles
from koral._core.model cimport (
    AVERAGED_CELLS, CELLS_WITHOUT_NEIGHBOURS, CENTRE_FRAME, DENSITY, FALLBACK_MASS, FIELD, LANE,
    NEIGHBOUR_AVERAGES, RADIATION_VELOCITY, ROW, SHELL, VELOCITY, Box, Layout, Model, Setup,
    counters_of, marks_of, offset_of,
)
from koral._core.physics.metric cimport (
    Frame, face_normal, frame_at, vector_from_frame, vector_to_frame,
)

from libc.math cimport isnan


cdef void conserve_cells(
    const Setup* setup, int shell, int row, int lane, mask lanes, const double* primitives,
    double* conserved, int entry,
) noexcept nogil:
    """A negative `entry` keeps the change out of the ledger."""
    cdef long offset = offset_of(&setup.layout, shell, row, lane)
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    conserve_primitives(
        setup, &frame, lanes, primitives + offset, conserved + offset,
        account_of(setup, entry, shell, lane),
    )


def conserve(
    Model model,
    (int, int) shells,
    const double[:, :, :, ::1] primitives,
    double[:, :, :, ::1] conserved,
):
    """Set all the conserved variables from the primitives."""
    cdef const Setup* setup = &model.setup
    cdef int shell
    for shell in prange(shells[0], shells[1], nogil=True, num_threads=model.threads):
        conserve_shell(setup, shell, &primitives[0, 0, 0, 0], &conserved[0, 0, 0, 0])


cdef void conserve_shell(
    const Setup* setup, int shell, const double* primitives, double* conserved
) noexcept nogil:
    cdef const Layout* layout = &setup.layout
    cdef int row, vector, lane, first = layout.first[<int>LANE], stop = layout.stop[<int>LANE]
    cdef long at
    cdef mask lanes
    cdef Frame frame
    for row in range(layout.first[<int>ROW], layout.stop[<int>ROW]):
        for vector in range(vectors_over(stop - first)):
            lane = first + vector * LANES
            lanes = lanes_between(lane, first, stop)
            conserve_cells(setup, shell, row, lane, lanes, primitives, conserved, -1)
            frame = frame_at(setup, CENTRE_FRAME, shell, lane)
            at = offset_of(layout, shell, row, lane) + FIELD * layout.width
            store_vector_where(
                lanes, conserved + at, layout.width,
                scaled(frame.lapse * frame.volume, load_vector(primitives + at, layout.width)),
            )


cdef inline bint neighbour_exists(
    const Layout* layout, const Box* box, int axis, int index
) noexcept nogil:
    return box.first[axis] - layout.cut[axis][0] <= index < box.stop[axis] + layout.cut[axis][1]


cdef void average_cell(
    const Setup* setup, const Box* box, int* index, double* primitives, const double* previous
) noexcept nogil:
    """Give a failed cell the mean of its good neighbours, with the density negated as a mark."""
    cdef const Layout* layout = &setup.layout
    cdef long offset = offset_of(layout, index[0], index[1], index[2])
    cdef const double* donors[6]
    cdef const double* neighbour
    cdef int axis, side, variable, donor, found = 0
    cdef double total
    for axis in range(3):
        for side in range(-1, 2, 2):
            neighbour = primitives + offset + side * layout.stride[axis]
            if neighbour_exists(layout, box, axis, index[axis] + side) and neighbour[0] > 0:
                donors[found] = neighbour
                found += 1
    counters_of(setup, index[0])[<int>NEIGHBOUR_AVERAGES] += 1
    marks_of(setup, AVERAGED_CELLS, index[0], index[2])[0] += 1
    if not found:
        counters_of(setup, index[0])[<int>CELLS_WITHOUT_NEIGHBOURS] += 1
        donors[0], found = previous + offset, 1
    for variable in range(layout.variables):
        if FIELD <= variable < FIELD + 3:
            continue  # a mean of the field would have a divergence
        total = 0
        for donor in range(found):
            total += donors[donor][variable * layout.width]
        primitives[offset + variable * layout.width] = (
            (-total if variable == DENSITY else total) / found
        )


def repair(
    Model model,
    (int, int) shells,
    (int, int) final_shells,
    double[:, :, :, ::1] conserved,
    const double[:, :, :, ::1] previous,
    double[:, :, :, ::1] primitives,
):
    """Replace the cells that `recover` gave up on by the mean of their good neighbours.

    A cell without any keeps its `previous` state. The ghosts at cuts must be filled.
    """
    cdef const Setup* setup = &model.setup
    cdef Box box
    box.first, box.stop = setup.layout.first, setup.layout.stop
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
            waiting = failed_poles(&setup.layout, cells, shell, row)
            for vector in range(vectors_over(stop - first)):
                lane = first + vector * LANES
                density = &primitives[shell, row, <int>DENSITY, lane]
                marked = lanes_between(lane, first, stop) & ~positive(load(density))
                store_where(marked, density, -load(density))
                if following != NULL and any_lane(marked):
                    conserve_cells(setup, shell, row, lane, marked, cells, following, FALLBACK_MASS)
            treat_poles(setup, shell, row, waiting, cells, following)


cdef inline void stop_flow(
    const Frame* frame, int direction, double outward, mask lanes, double* at, long width
) noexcept nogil:
    """Where u^direction points inward, make it zero and keep the motion along the face."""
    cdef FourVector normal = face_normal(frame, direction)
    cdef real per_length = rsqrt(dot(normal.space, normal.space))
    cdef Vector unit = scaled(per_length, normal.space)
    cdef real resting = -normal.t * per_length  # the speed at which the coordinate stands still
    cdef Vector u = vector_to_frame(frame, load_vector(at, width))
    cdef real across = dot(unit, u)
    lanes = lanes & less(outward * (across - resting * sqrt(squared_lorentz(u))), splat(0.0))
    lanes = lanes & less(resting * resting, splat(1.0))
    u = plus(u, -across, unit)
    u = plus(u, resting * sqrt(squared_lorentz(u)) * rsqrt(1.0 - resting * resting), unit)
    store_vector_where(lanes, at, width, vector_from_frame(frame, u))


def stop_inflow(Model model, Box box, int axis, int side, double[:, :, :, ::1] primitives):
    """Keep gas and radiation in `box`, the ghosts at one end of `axis`, from flowing in."""
    cdef const Setup* setup = &model.setup
    cdef int first = box.first[<int>LANE], stop = box.stop[<int>LANE]
    cdef int shell, row, vector, lane, fluid, variable
    cdef Frame frame
    for shell in range(box.first[<int>SHELL], box.stop[<int>SHELL]):
        for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
            for vector in range(vectors_over(stop - first)):
                lane = first + vector * LANES
                frame = frame_at(setup, CENTRE_FRAME, shell, lane)
                for fluid in range(1 + setup.physics.radiative):
                    variable = RADIATION_VELOCITY if fluid else VELOCITY
                    stop_flow(
                        &frame, setup.layout.direction[axis], 2 * side - 1,
                        lanes_between(lane, first, stop), &primitives[shell, row, variable, lane],
                        setup.layout.width,
                    )
