# The radial edge field on a transmitting axis, which is one number for the whole first ring.
#
# It has two parts. One carries field across the pole, and needs a third dimension. The other
# reconnects a loop around the axis that the first ring does not resolve, and vanishes for a smooth
# field. Either changes sqrt(-g) B^phi alike all round that ring, which keeps div B.

from koral._core.explicit.reconstruction cimport minmod
from koral._core.lanes.simd cimport first_lane, splat
from koral._core.model cimport CENTRE_FRAME, FIELD, LANE, Mesh, Setup, offset_of
from koral._core.physics.metric cimport Frame, frame_at


cdef inline double unresolved_loop(double first, double second) noexcept nogil:
    """sqrt(-g) B^phi on the axis, as extrapolated from the first two rings."""
    return first - 0.5 * first_lane(
        minmod(splat(3 * first), splat(1.5 * (second - first)), splat(0.5 * (first + second)))
    )


cdef inline double toroidal_flux(
    const Setup* setup, const double* primitives, int shell, int row, int lane
) noexcept nogil:
    """sqrt(-g) B^phi of one cell."""
    cdef const Mesh* mesh = &setup.mesh
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    cdef const double* field = primitives + offset_of(mesh, shell, row, lane) + FIELD * mesh.width
    return first_lane(frame.lapse * frame.volume) * field[2 * mesh.width]


cdef inline void reconnect_in_2d(
    const Setup* setup, const double* primitives, int shell, const double* speeds, double* plane
) noexcept nogil:
    """Set the flux of B^phi through the polar faces. `speeds` are the gas's, along theta."""
    cdef const Mesh* mesh = &setup.mesh
    cdef int side, lane, inward
    for side in range(2):
        if not mesh.open_poles[side]:
            continue
        lane, inward = mesh.stop[<int>LANE] - 1 if side else mesh.first[<int>LANE], 1 - 2 * side
        plane[(FIELD + 2) * mesh.width + lane + side] = -inward * speeds[lane] * unresolved_loop(
            toroidal_flux(setup, primitives, shell, 0, lane),
            toroidal_flux(setup, primitives, shell, 0, lane + inward),
        )
