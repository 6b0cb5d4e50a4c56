"""What follows from the primitives of all cells: conserved variables, and magnetisations."""

from cython.parallel cimport prange

from koral._core.cells.access cimport account_of, conserve_primitives
from koral._core.cells.loading cimport load_gas
from koral._core.lanes.simd cimport (
    LANES, lanes_between, load, mask, maximum, real, reciprocal, store_where, vectors_over,
)
from koral._core.lanes.vectors cimport load_vector, scaled, store_vector_where
from koral._core.model cimport CENTRE_FRAME, FIELD, LANE, ROW, SHELL, Mesh, Model, Setup, offset_of
from koral._core.physics.gas cimport Gas, motion_of
from koral._core.physics.metric cimport Frame, frame_at
from koral._core.repair.thresholds cimport LEAST_FLOOR

LOWEST_FLOOR = LEAST_FLOOR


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
    cdef const Mesh* mesh = &setup.mesh
    cdef int row, vector, lane, first = mesh.first[<int>LANE], stop = mesh.stop[<int>LANE]
    cdef long at
    cdef mask lanes
    cdef Frame frame
    for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW]):
        for vector in range(vectors_over(stop - first)):
            lane = first + vector * LANES
            lanes = lanes_between(lane, first, stop)
            frame = frame_at(setup, CENTRE_FRAME, shell, lane)
            at = offset_of(mesh, shell, row, lane)
            conserve_primitives(
                setup, &frame, lanes, primitives + at, conserved + at,
                account_of(setup, -1, shell, lane),
            )
            at += FIELD * mesh.width
            store_vector_where(
                lanes, conserved + at, mesh.width,
                scaled(frame.lapse * frame.volume, load_vector(primitives + at, mesh.width)),
            )


def magnetisations(Model model, const double[:, :, :, ::1] primitives, double[:, ::1] peaks):
    """Raise `peaks` (shell, lane) to the largest b^2 / (2 rho) among the rows."""
    cdef const Setup* setup = &model.setup
    cdef int first = setup.mesh.first[<int>LANE], stop = setup.mesh.stop[<int>LANE]
    cdef int shell, row, vector, lane
    cdef Frame frame
    cdef Gas gas
    cdef real ratio
    for shell in range(setup.mesh.first[<int>SHELL], setup.mesh.stop[<int>SHELL]):
        for row in range(setup.mesh.first[<int>ROW], setup.mesh.stop[<int>ROW]):
            for vector in range(vectors_over(stop - first)):
                lane = first + vector * LANES
                frame = frame_at(setup, CENTRE_FRAME, shell, lane)
                gas = load_gas(&frame, &primitives[shell, row, 0, lane], setup.mesh.width)
                ratio = 0.5 * motion_of(gas).b_squared * reciprocal(gas.density)
                store_where(
                    lanes_between(lane, first, stop), &peaks[shell, lane],
                    maximum(ratio, load(&peaks[shell, lane])),
                )
