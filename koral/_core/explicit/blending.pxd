# Through thin faces the intensities give the radiation's flux, and through thick ones M1 does.

from koral._core.explicit.reconstruction cimport Sides, reconstruct
from koral._core.lanes.simd cimport (
    clamp, load, maximum, minimum, positive, real, reciprocal, rsqrt, select, splat, store_where,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, four_difference, four_plus, load_four, load_vector, mixed, scaled,
    squared_lorentz, store_four_where,
)
from koral._core.model cimport (
    LIGHT_FLUID, RADIATION, RADIATION_VELOCITY, Group, Setup, face_frame, intensity_flux_at,
    offset_of,
)
from koral._core.physics.anisotropy cimport thinness
from koral._core.physics.metric cimport Frame, frame_at, momentum_from_frame, vector_to_frame


cdef extern from *:
    const double LEAST_REDSHIFT "0.1"  # -u_t over the Lorentz factor


cdef inline void carry_photons(
    const Setup* setup, const Frame* frame, const double* cell, long stride, real weight,
    real energy_flux, double* flux,
) noexcept nogil:
    """They ride on the energy's flux, or the two would part where beams cross.

    With the radiation's four-velocity u, n u^i is 3 n / (4 E_R |u_t|) times -R^i_t. Where u_t is
    about to change its sign, in the ergosphere, they keep M1's flux.
    """
    cdef long width = setup.mesh.width
    cdef Group scalars = setup.mesh.fluid[<int>LIGHT_FLUID].carried
    if scalars.first == scalars.stop:
        return
    cdef const double* moving = cell + RADIATION_VELOCITY * width
    cdef Vector u = vector_to_frame(frame, mixed(
        splat(0.5), load_vector(moving, width), splat(0.5), load_vector(moving - stride, width)
    ))
    cdef real per_lorentz = rsqrt(squared_lorentz(u)), least = splat(LEAST_REDSHIFT), photons
    cdef real redshift = momentum_from_frame(
        frame, splat(1.0), FourVector(splat(1.0), scaled(per_lorentz, u)), splat(0.0)
    ).t
    weight = weight * clamp(redshift * (1 / LEAST_REDSHIFT) - 1.0, splat(0.0), splat(1.0))
    cdef real carrier = energy_flux * (1.0 - 0.25 * per_lorentz * per_lorentz) * reciprocal(
        maximum(redshift, least)
    )
    cdef Sides per_energy
    cdef int variable
    for variable in range(scalars.first, scalars.stop):
        per_energy = reconstruct(cell + variable * width, stride, setup.method.limiter_theta)
        photons = carrier * select(positive(carrier), per_energy.left, per_energy.right)
        store_where(
            positive(weight), flux + variable * width,
            photons + (1.0 - weight) * (load(flux + variable * width) - photons),
        )


cdef inline void blend_fluxes(
    const Setup* setup, const double* primitives, int axis, int shell, int row, int lane,
    real below, real above, double* flux,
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
    carry_photons(
        setup, &frame, primitives + offset_of(&setup.mesh, shell, row, lane),
        setup.mesh.stride[axis], weight, full.t, flux,
    )
