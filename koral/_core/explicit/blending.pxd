# Through thin faces the intensities give the radiation's flux, and through thick ones M1 does.

from koral._core.lanes.simd cimport minimum, positive, real
from koral._core.lanes.vectors cimport (
    FourVector, four_difference, four_plus, load_four, store_four_where,
)
from koral._core.model cimport RADIATION, Setup, face_frame, intensity_flux_at
from koral._core.physics.anisotropy cimport thinness
from koral._core.physics.metric cimport Frame, frame_at


cdef inline void blend_fluxes(
    const Setup* setup, int axis, int shell, int row, int lane, real below, real above,
    double* flux,
) noexcept nogil:
    """`flux` holds M1's. `below` and `above` are rho kappa on the two sides of the faces."""
    cdef long width = setup.mesh.width
    cdef Frame frame = frame_at(setup, face_frame(axis), shell, lane)
    cdef real weight = thinness(setup, &frame, axis, lane, minimum(below, above))
    cdef FourVector full = load_four(intensity_flux_at(setup, axis, shell, row, lane), width)
    cdef FourVector closed = load_four(flux + RADIATION * width, width)
    # From the intensities' side, so that at W = 1 not even M1's rounding lights a shadow.
    store_four_where(
        positive(weight), flux + RADIATION * width, width,
        four_plus(full, 1.0 - weight, four_difference(closed, full)),
    )
