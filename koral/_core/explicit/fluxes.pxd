# Lax-Friedrichs fluxes through one vector of faces.
#
# (F_L + F_R)/2 - s (U_R - U_L)/2 is the mean of F_L + s U_L and F_R - s U_R, and each of those is
# one current through the face's normal tilted in time by s.

from koral._core.explicit.reconstruction cimport (
    Polar, Sides, VectorSides, reconstruct, reconstruct_vector,
)
from koral._core.lanes.simd cimport mask, real, splat, store, stored
from koral._core.lanes.vectors cimport (
    FourVector, Vector, component, four_sum, mixed, plus, scaled, store_four, store_vector,
    vector_sum,
)
from koral._core.model cimport (
    DENSITY, ENERGY, ENTROPY, FIELD, LIGHT_FLUID, RADIATION, RADIATION_VELOCITY, VELOCITY, Group,
    Setup,
)
from koral._core.physics.closure cimport Light, light_current, light_from
from koral._core.physics.gas cimport Current, Gas, Motion, gas_current, motion_of, without_field
from koral._core.physics.metric cimport (
    Frame, face_normal, field_to_frame, momentum_from_frame, vector_from_frame, vector_to_frame,
)
from koral._core.physics.photons cimport photon_current
from koral._core.repair.floors cimport limit_gas, limit_light


cdef struct Face:
    Frame frame
    int direction
    const stored* cell  # the primitives of the cell above the face
    long stride  # to the next cell across the face
    Polar polar
    stored* flux
    mask lanes  # whose fluxes are used
    mask counted
    long long* counters


cdef struct GasState:
    Gas gas
    Motion motion
    Vector field  # in code coordinates


cdef struct GasSide:
    Current current
    Vector induction


cdef inline FourVector tilted_normal(const Face* face, real speed) noexcept nogil:
    cdef FourVector normal = face_normal(&face.frame, face.direction)
    return FourVector(normal.t + speed, normal.space)


cdef inline GasState gas_state(
    const Setup* setup, const Face* face, real density, real energy, Vector velocity, Vector field
) noexcept nogil:
    cdef const Frame* frame = &face.frame
    cdef Gas gas = Gas(
        density, energy, vector_to_frame(frame, velocity), field_to_frame(frame, field)
    )
    limit_gas(&gas, splat(0.0), &setup.physics, True, face.lanes, face.counted, face.counters)
    return GasState(gas, motion_of(gas), field)


cdef inline GasSide gas_side(
    const Setup* setup, const Face* face, GasState state, real speed
) noexcept nogil:
    cdef const Frame* frame = &face.frame
    cdef Vector field = state.field
    # The flux of B^i is b^i u^j - b^j u^i = B^i v^j - B^j v^i, with v = dx/dt. That is Eq. 11 in
    # the form of Eq. 14, which is printed with the opposite sign.
    cdef Vector v = vector_from_frame(frame, state.gas.velocity)
    v = plus(scaled(splat(-1.0), frame.shift), frame.lapse * state.motion.per_lorentz, v)
    return GasSide(
        gas_current(state.gas, state.motion, setup.physics.gamma, tilted_normal(face, speed)),
        mixed(component(v, face.direction) + speed, field, -component(field, face.direction), v),
    )


cdef inline void store_gas_scalar_flux(
    const Setup* setup, const Face* face, int variable, Sides masses, Sides per_mass
) noexcept nogil:
    """Of what goes with the mass from either side, as the entropy does in Eq. 30."""
    store(
        face.flux + variable * setup.mesh.width,
        0.5 * face.frame.volume * (masses.left * per_mass.left + masses.right * per_mass.right),
    )


cdef inline void store_gas_flux(
    const Setup* setup, const Face* face, GasSide left, GasSide right, Sides entropy
) noexcept nogil:
    cdef long width = setup.mesh.width
    cdef real half = 0.5 * face.frame.volume
    cdef real mass = left.current.mass + right.current.mass
    cdef FourVector momentum = four_sum(left.current.momentum, right.current.momentum)
    store(face.flux + DENSITY * width, half * mass)  # Eq. 8
    store_four(
        face.flux + ENERGY * width, width, momentum_from_frame(&face.frame, half, momentum, mass)
    )
    store_vector(
        face.flux + FIELD * width, width,
        scaled(half * face.frame.lapse, vector_sum(left.induction, right.induction)),
    )
    cdef Sides masses = Sides(left.current.mass, right.current.mass)
    store_gas_scalar_flux(setup, face, ENTROPY, masses, entropy)


cdef inline Current own_side(
    const Setup* setup, const Face* face, GasState state, real speed
) noexcept nogil:
    """That of the gas alone, which the force-free inversion needs."""
    return gas_current(
        state.gas, without_field(state.motion), setup.physics.gamma, tilted_normal(face, speed)
    )


cdef inline void store_own_flux(
    const Setup* setup, const Face* face, Current left, Current right
) noexcept nogil:
    cdef long width = setup.mesh.width
    store_four(face.flux + setup.mesh.own_stress * width, width, momentum_from_frame(
        &face.frame, 0.5 * face.frame.volume, four_sum(left.momentum, right.momentum),
        left.mass + right.mass,
    ))


cdef inline void join_normal_field(real* left, real* right) noexcept nogil:
    """A jump in it would diffuse the field's energy but not the field.

    Beside force-free cells, which make that energy good, it would heat the gas without end.
    """
    left[0] = 0.5 * (left[0] + right[0])
    right[0] = left[0]


cdef inline void gas_flux(
    const Setup* setup, const Face* face, real speed, bint with_own
) noexcept nogil:
    """`with_own` must be a literal."""
    cdef long width = setup.mesh.width, stride = face.stride
    cdef double theta = setup.method.limiter_theta
    cdef Sides density = reconstruct(face.cell + DENSITY * width, stride, theta)
    cdef Sides energy = reconstruct(face.cell + ENERGY * width, stride, theta)
    cdef VectorSides velocity = reconstruct_vector(
        face.cell + VELOCITY * width, width, stride, theta, face.polar
    )
    cdef VectorSides field = reconstruct_vector(
        face.cell + FIELD * width, width, stride, theta, face.polar
    )
    if with_own and face.direction == 0:
        join_normal_field(&field.left.x, &field.right.x)
    elif with_own and face.direction == 1:
        join_normal_field(&field.left.y, &field.right.y)
    elif with_own:
        join_normal_field(&field.left.z, &field.right.z)
    cdef GasState state = gas_state(
        setup, face, density.left, energy.left, velocity.left, field.left
    )
    cdef GasSide left = gas_side(setup, face, state, speed)
    cdef Current own = own_side(setup, face, state, speed)
    state = gas_state(setup, face, density.right, energy.right, velocity.right, field.right)
    if with_own:
        store_own_flux(setup, face, own, own_side(setup, face, state, -speed))
    cdef GasSide right = gas_side(setup, face, state, -speed)
    store_gas_flux(
        setup, face, left, right, reconstruct(face.cell + ENTROPY * width, stride, theta)
    )


cdef inline Light light_state(
    const Setup* setup, const Face* face, real energy, Vector velocity
) noexcept nogil:
    return light_from(energy, limit_light(
        vector_to_frame(&face.frame, velocity), &setup.physics.limits, face.counted, face.counters
    ))


cdef inline void store_light_flux(
    const Setup* setup, const Face* face, FourVector left, FourVector right
) noexcept nogil:
    cdef long width = setup.mesh.width
    store_four(face.flux + RADIATION * width, width, momentum_from_frame(
        &face.frame, 0.5 * face.frame.volume, four_sum(left, right), splat(0.0)
    ))


cdef inline void store_light_scalar_flux(
    const Setup* setup, const Face* face, int variable, Light left, Light right,
    FourVector to_left, FourVector to_right, Sides per_energy,
) noexcept nogil:
    """Of a scalar that the radiation carries, such as the photon number."""
    store(face.flux + variable * setup.mesh.width, 0.5 * face.frame.volume * (
        photon_current(left, per_energy.left, to_left)
        + photon_current(right, per_energy.right, to_right)
    ))


cdef inline void light_flux(const Setup* setup, const Face* face, real speed) noexcept nogil:
    cdef long width = setup.mesh.width
    cdef double theta = setup.method.limiter_theta
    cdef Sides energy = reconstruct(face.cell + RADIATION * width, face.stride, theta)
    cdef VectorSides velocity = reconstruct_vector(
        face.cell + RADIATION_VELOCITY * width, width, face.stride, theta, face.polar
    )
    cdef Light left = light_state(setup, face, energy.left, velocity.left)
    cdef Light right = light_state(setup, face, energy.right, velocity.right)
    cdef FourVector to_left = tilted_normal(face, speed), to_right = tilted_normal(face, -speed)
    store_light_flux(setup, face, light_current(left, to_left), light_current(right, to_right))
    cdef Group scalars = setup.mesh.fluid[<int>LIGHT_FLUID].carried
    cdef int variable
    for variable in range(scalars.first, scalars.stop):
        store_light_scalar_flux(
            setup, face, variable, left, right, to_left, to_right,
            reconstruct(face.cell + variable * width, face.stride, theta),
        )
