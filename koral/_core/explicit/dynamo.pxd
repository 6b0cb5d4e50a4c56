# The mean-field dynamo of Sadowski et al. (2015), for grids in r and theta.
# `koral.stepping.profiles` tabulates all that does not depend on the field.

from koral._core.cells.access cimport load_gas, load_light
from koral._core.cells.profiles cimport profile_at
from koral._core.lanes.simd cimport (
    LANES, clamp, load, maximum, positive, real, reciprocal, select, splat, store,
)
from koral._core.lanes.vectors cimport FourVector, Vector
from koral._core.model cimport (
    BOYER_LINDQUIST_TWIST, CENTRE_FRAME, DYNAMO_DAMPING, DYNAMO_GROWTH, FIELD, TILT_FACTOR, Layout,
    Setup,
)
from koral._core.physics.closure cimport light_moments, seen_by_gas
from koral._core.physics.gas cimport Gas, Motion, motion_of
from koral._core.physics.metric cimport Frame, frame_at, to_coordinates


cdef inline void dynamo_terms(
    const Setup* setup, int shell, int lane, const double* cell, double dt, double* out
) noexcept nogil:
    """Store the rates of change of A_phi and of sqrt(-g) B^phi."""
    cdef long width = setup.layout.width
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    cdef Gas gas = load_gas(&frame, cell, width)
    cdef Motion motion = motion_of(gas)
    cdef real toroidal = load(cell + (FIELD + 2) * width)

    cdef Vector b = to_coordinates(&frame, motion.b).space
    cdef real tilt = (
        profile_at(setup, TILT_FACTOR, shell, lane) * reciprocal(motion.b_squared)
        * b.x * (profile_at(setup, BOYER_LINDQUIST_TWIST, shell, lane) * b.x - b.z)
    )  # over the one aimed at
    store(out, select(
        positive(motion.b_squared - 1e-290),
        profile_at(setup, DYNAMO_GROWTH, shell, lane) * toroidal * maximum(splat(0.0), 1.0 - tilt),
        splat(0.0),
    ))

    cdef real pressure = (setup.physics.gamma - 1.0) * gas.energy
    if setup.physics.radiative:
        pressure = pressure + (1.0 / 3) * seen_by_gas(
            light_moments(load_light(&frame, cell, width)), FourVector(motion.lorentz, gas.velocity)
        ).energy
    cdef real excess = (
        0.5 * motion.b_squared * reciprocal(setup.options.dynamo_pressure * pressure) - 1.0
    )
    cdef real damping = clamp(
        profile_at(setup, DYNAMO_DAMPING, shell, lane) * excess, splat(0.0), splat(0.5 / dt)
    )  # never so fast that B^phi would reverse
    store(out + width, -damping * frame.lapse * frame.volume * toroidal)


cdef inline void add_dynamo_fluxes(
    const Layout* layout, const double* below, const double* above, double* face
) noexcept nogil:
    """Flux-CT takes half of the radial flux of B^theta, so a corner gets the mean of four cells."""
    cdef double* flux = face + (FIELD + 1) * layout.width
    cdef int vector, at
    for vector in range(layout.width // LANES):
        at = vector * LANES
        store(flux + at, load(flux + at) + (load(below + at) + load(above + at)))
