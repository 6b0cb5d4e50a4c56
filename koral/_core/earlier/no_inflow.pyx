"""The paper's "no_inflow", which only sets ghost cells: `Scheme(tight_boundaries=False)`."""

from koral._core.lanes.simd cimport (
    LANES, lanes_between, less, mask, real, rsqrt, splat, sqrt, vectors_over,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, dot, load_vector, plus, scaled, squared_lorentz, store_vector_where,
)
from koral._core.model cimport CENTRE_FRAME, LANE, ROW, SHELL, Box, Model, Setup, velocity_slot
from koral._core.physics.metric cimport (
    Frame, face_normal, frame_at, vector_from_frame, vector_to_frame,
)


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
    """The ghosts in `box`, at one end of `axis`, do not move inward."""
    cdef const Setup* setup = &model.setup
    cdef int first = box.first[<int>LANE], stop = box.stop[<int>LANE]
    cdef int shell, row, vector, lane, fluid, variable
    cdef Frame frame
    for shell in range(box.first[<int>SHELL], box.stop[<int>SHELL]):
        for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
            for vector in range(vectors_over(stop - first)):
                lane = first + vector * LANES
                frame = frame_at(setup, CENTRE_FRAME, shell, lane)
                for fluid in range(setup.mesh.fluids):
                    variable = velocity_slot(fluid)
                    stop_flow(
                        &frame, setup.mesh.direction[axis], 2 * side - 1,
                        lanes_between(lane, first, stop), &primitives[shell, row, variable, lane],
                        setup.mesh.width,
                    )
