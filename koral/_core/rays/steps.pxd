# How far a step along a geodesic may go.

from libc cimport math

from koral._core.lanes.simd cimport (
    less, magnitude, mask, maximum, minimum, real, reciprocal, select, splat, sqrt,
)
from koral._core.lanes.vectors cimport dot
from koral._core.rays.geodesics cimport Orbit, Photon
from koral._core.rays.lookup cimport Lattice, Place


cdef struct Stride:
    double cells  # that a step may cross,
    double angle  # and likewise in radians
    double horizon  # its x


cdef inline double horizon_of(double mass, double spin) noexcept nogil:
    return 1 / (mass + math.sqrt(mass * mass - spin * spin) + 1e-200)


cdef inline double last_place(const Lattice* lattice, Stride stride) noexcept nogil:
    """The x of the grid's inner edge, or just short of the horizon, where k_r diverges."""
    return min(stride.horizon / 1.005, 1 / lattice.inner)


cdef inline real step_length(
    const Lattice* lattice, Stride stride, const Orbit* orbit, Photon p, mask leaving, real pace
) noexcept nogil:
    """At most 1 / `pace`. Outside the grid it ends on the edge, or if `leaving` at infinity."""
    cdef real edge = splat(1 / lattice.outer), one = splat(1.0)
    cdef real room = (stride.cells * lattice.spacing) * maximum(p.x, edge)
    cdef real bend = magnitude(orbit.force[0]) + orbit.mass
    cdef mask outside = less(p.x, edge)
    room = select(
        outside, select(leaving, p.x, edge - p.x + 0.01 * room),
        minimum(room, 0.5 * (stride.horizon - p.x)),
    )
    cdef real per_room = reciprocal(room)
    cdef real turning = sqrt(bend * maximum(  # x'' counts where a ray grazes a shell
        splat(1 / stride.angle / stride.angle), select(outside, one, p.x * per_room)
    ))
    return reciprocal(maximum(maximum(magnitude(p.dx) * per_room, turning), pace))


cdef inline real pace_at(
    const Lattice* lattice, Stride stride, const Orbit* orbit, Photon p, real sine, real k_r,
    const Place* place,
) noexcept nogil:
    """Of the angles. Beside a pole, theta is about to change as fast as n does."""
    cdef real per_sine = reciprocal(maximum(sine, splat(0.2))), around
    cdef real cells = place.cells_per_angle * maximum(
        magnitude(p.dn.z) * per_sine, magnitude(p.n.z) * p.n.z * p.n.z * sqrt(dot(p.dn, p.dn))
    )
    if lattice.cells[2] > 1:
        around = magnitude(orbit.ell) * per_sine * per_sine + magnitude(orbit.spin * k_r)
        cells = maximum(cells, ((lattice.cells[2] - 2) / lattice.wedge) * around)
    return (1 / stride.cells) * cells
