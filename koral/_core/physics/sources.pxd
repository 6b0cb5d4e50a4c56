# The geometric source of momentum, sqrt(-g) T^kappa_lambda Gamma^lambda_{k kappa},
# in Eq. 9 for the gas and in Eq. 10 for the radiation.
#
# Only x1 and x2 have one: time and x3 are symmetries. `koral.grid.geometry` has moved the corrected
# Christoffel symbols into the normal observer's frame, where seven components of T take part.

from koral._core.lanes.simd cimport fused, load, real, stored
from koral._core.lanes.vectors cimport Stress, Vector, dot, load_vector
from koral._core.model cimport CONNECTION, CONNECTION_SLOTS, Setup, geometry_at


cdef inline real geometric_source(
    const Setup* setup, int direction, int shell, int lane, Stress stress
) noexcept nogil:
    cdef long width = setup.mesh.width
    cdef const stored* weights = geometry_at(
        setup, CONNECTION + CONNECTION_SLOTS * direction, shell, lane
    )
    cdef Vector mixed_parts = Vector(stress.t.x, stress.t.z, stress.xz)
    return (
        fused(load(weights), stress.tt, dot(load_vector(weights + width, width), stress.diagonal))
        + dot(load_vector(weights + 4 * width, width), mixed_parts)
    )
