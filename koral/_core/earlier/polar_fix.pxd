# The paper's fix at a polar axis that is a wall, the boundary "axis". It is an end of the lanes.

from libc.math cimport log

from koral._core.cells.access cimport account_of, conserve_primitives
from koral._core.lanes.simd cimport lanes_between
from koral._core.model cimport (
    AXIS_MASS, CENTRE_FRAME, ENTROPY, LANE, VELOCITY, Mesh, Setup, direction_of, is_field,
    offset_of,
)
from koral._core.physics.metric cimport Frame, frame_at


cdef inline void copy_to_pole(const Mesh* mesh, double* edge, int inward) noexcept nogil:
    """Overwrite the two cells at `edge` from the third, and mirror them into the ghosts.

    The velocities' theta parts fall to zero on the axis. The paper copies the gas velocity alone;
    that gives dense cells on the axis the speed of a thin jet, and their energy runs away. But a
    cell that is thinner than the third keeps its density, or the wall of a narrow funnel fills it.
    """
    cdef int variable, cell
    cdef bint odd
    cdef double* values
    cdef double thinning[2]
    for cell in range(2):
        thinning[cell] = min(edge[cell * inward] / edge[2 * inward], 1.0)
    for variable in range(mesh.variables):
        values = edge + variable * mesh.width
        odd = direction_of(mesh, variable) == 1
        for cell in range(2):
            if variable < VELOCITY:  # rho and u, so the temperature is the third's
                values[cell * inward] = values[2 * inward] * thinning[cell]
            elif variable == ENTROPY:
                values[cell * inward] = values[2 * inward] - log(thinning[cell])
            elif not is_field(variable):
                values[cell * inward] = values[2 * inward] * ((cell + 0.5) / 2.5 if odd else 1.0)
        for cell in range(mesh.ghosts):
            values[-(cell + 1) * inward] = (-1.0 if odd else 1.0) * values[cell * inward]


cdef inline int failed_poles(
    const Mesh* mesh, const double* primitives, int shell, int row
) noexcept nogil:
    """A bit for each end of a row at which a density among the last three is not positive."""
    cdef const double* density = primitives + offset_of(mesh, shell, row, 0)
    cdef int cell, ends = 0
    for cell in range(3):
        ends |= not density[mesh.first[<int>LANE] + cell] > 0
        ends |= 2 * (not density[mesh.stop[<int>LANE] - 1 - cell] > 0)
    return ends


cdef inline void treat_poles(
    const Setup* setup, int shell, int row, int ends, double* primitives, double* conserved
) noexcept nogil:
    """Treat those `ends` of a row that are poles. `conserved` is NULL where it need not follow."""
    cdef const Mesh* mesh = &setup.mesh
    cdef int side, edge, lowest
    cdef long at
    cdef Frame frame
    for side in range(2):
        if not (mesh.poles[side] and ends & (1 << side)):
            continue
        edge = mesh.stop[<int>LANE] - 1 if side else mesh.first[<int>LANE]
        copy_to_pole(mesh, primitives + offset_of(mesh, shell, row, edge), 1 - 2 * side)
        if conserved != NULL:
            lowest = edge - side
            at = offset_of(mesh, shell, row, lowest)
            frame = frame_at(setup, CENTRE_FRAME, shell, lowest)
            conserve_primitives(
                setup, &frame, lanes_between(0, 0, 2), primitives + at, conserved + at,
                account_of(setup, AXIS_MASS, shell, lowest),
            )
