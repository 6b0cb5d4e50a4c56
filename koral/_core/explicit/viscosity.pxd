# Radiative shear viscosity (Sadowski et al. 2015): the stress -2 nu E_R sigma, where sigma is the
# shear of the radiation's rest frame w, without its time derivatives.

from koral._core.cells.access cimport load_gas, load_light
from koral._core.cells.profiles cimport profile_at
from koral._core.explicit.constrained_transport cimport row_cells, row_start
from koral._core.lanes.simd cimport (
    LANES, count, less, load, magnitude, mask, maximum, minimum, real, reciprocal, select, splat,
    sqrt, store, vectors_over,
)
from koral._core.lanes.vectors cimport (
    FourVector, Stress, Vector, contracted, dot, four_difference, four_sum, isotropic, load_four,
    load_stress, load_vector, plus_outer, plus_product, plus_stress, scaled, squared_lorentz,
    store_four, store_stress, trace,
)
from koral._core.model cimport (
    CENTRE_FRAME, CONNECTION, LANE, RADIATION, RADIATION_VELOCITY, ROW, SHELL, VISCOSITY_CAPS,
    VISCOUS_FACTOR, VISCOUS_LENGTH, Layout, Setup, counters_of, face_frame, geometry_at,
)
from koral._core.physics.closure cimport Light, light_moments, rest_frame_of
from koral._core.physics.metric cimport (
    Frame, face_normal, frame_at, from_coordinates, momentum_from_frame, to_coordinates,
    vector_to_frame,
)
from koral._core.physics.sources cimport geometric_source
from koral._core.physics.speeds cimport squared_length, total_extinction


cdef inline FourVector rest_frame_at(
    const Setup* setup, int shell, int lane, const double* cell
) noexcept nogil:
    """w^mu, in code coordinates."""
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    cdef long width = setup.layout.width
    cdef Vector w = vector_to_frame(&frame, load_vector(cell + RADIATION_VELOCITY * width, width))
    return to_coordinates(&frame, FourVector(sqrt(squared_lorentz(w)), w))


cdef inline Stress metric_slope(
    const Setup* setup, int direction, int shell, int lane
) noexcept nogil:
    """sqrt(-g) / 2 times the metric's derivative: the weights of `geometric_source`."""
    cdef long width = setup.layout.width
    cdef const double* weights = geometry_at(setup, CONNECTION + 7 * direction, shell, lane)
    cdef real zero = splat(0.0)
    return Stress(
        load(weights),
        Vector(-0.5 * load(weights + 4 * width), zero, -0.5 * load(weights + 5 * width)),
        load_vector(weights + width, width), zero, 0.5 * load(weights + 6 * width), zero,
    )


cdef inline Stress shear(
    const Setup* setup, const Frame* frame, int shell, int lane, const double* cell, FourVector w
) noexcept nogil:
    """Half the Lie derivative of the metric along w, projected across w, without its trace."""
    cdef const Layout* layout = &setup.layout
    cdef Stress strain = isotropic(splat(0.0))
    cdef Vector moving
    cdef real per_lapse = reciprocal(frame.lapse)
    if layout.curved:
        moving = scaled(per_lapse * reciprocal(frame.volume), to_coordinates(frame, w).space)
        strain = plus_stress(strain, moving.x, metric_slope(setup, 0, shell, lane))
        strain = plus_stress(strain, moving.y, metric_slope(setup, 1, shell, lane))
    cdef FourVector change, gradient
    cdef int axis, up, along
    for axis in range(3):
        if layout.direction[axis] < 0:
            continue
        up, along = axis == SHELL, axis == LANE
        change = from_coordinates(frame, four_difference(
            rest_frame_at(setup, shell + up, lane + along, cell + layout.stride[axis]),
            rest_frame_at(setup, shell - up, lane - along, cell - layout.stride[axis]),
        ))
        gradient = face_normal(frame, layout.direction[axis])
        gradient.t = -gradient.t  # with its index up
        strain = plus_product(strain, (0.25 / layout.spacing[axis]) * per_lapse, gradient, change)

    cdef FourVector lowered = FourVector(-w.t, w.space)
    cdef FourVector along_w = contracted(strain, lowered)
    cdef real twice_along_w = dot(along_w.space, w.space) - along_w.t * w.t
    cdef real third = (1.0 / 3) * (trace(strain) + twice_along_w)
    strain = plus_outer(plus_product(strain, splat(1.0), w, along_w), twice_along_w - third, w)
    return plus_stress(strain, splat(1.0), isotropic(-third))


cdef inline real largest(Vector a) noexcept nogil:
    return maximum(maximum(magnitude(a.x), magnitude(a.y)), magnitude(a.z))


cdef inline void viscous_terms(
    const Setup* setup, int shell, int lane, const double* cell, double dt, mask counted,
    double* stress_out, double* sources,
) noexcept nogil:
    """Store the viscous stress of a vector of cells, and add its geometric sources."""
    cdef const Layout* layout = &setup.layout
    cdef long width = layout.width
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    cdef Light light = load_light(&frame, cell, width)
    cdef real extinction = total_extinction(setup, load_gas(&frame, cell, width))
    cdef real wanted = profile_at(setup, VISCOUS_FACTOR, shell, lane) * reciprocal(
        maximum(extinction, reciprocal(profile_at(setup, VISCOUS_LENGTH, shell, lane)))
    )
    cdef real nu = wanted
    cdef int axis
    # For stability. Seen from a frame that it races through, light diffuses momentum faster.
    cdef real per_time = reciprocal((4.0 * dt) * squared_lorentz(light.velocity))
    for axis in range(3):
        if layout.direction[axis] >= 0:
            nu = minimum(nu, squared_length(&frame, layout.direction[axis]) * (
                per_time * (layout.spacing[axis] * layout.spacing[axis])
            ))
    cdef Stress sigma = shear(setup, &frame, shell, lane, cell, rest_frame_of(light))
    cdef real factor = 2.0 * nu * light.energy
    # Momentum spreads at no more than 0.1 c. The energy keeps that from biting in light at rest.
    cdef FourVector moments = light_moments(light)
    cdef real allowed = 0.1 * (sqrt(dot(moments.space, moments.space)) + 0.01 * moments.t)
    cdef real size = maximum(largest(sigma.diagonal), largest(Vector(sigma.xy, sigma.xz, sigma.yz)))
    cdef mask fast = less(allowed, factor * size)
    factor = select(fast, allowed * reciprocal(size), factor)
    if count(counted):
        counters_of(setup, shell)[<int>VISCOSITY_CAPS] += count(counted & (fast | less(nu, wanted)))

    cdef Stress stress = plus_stress(isotropic(splat(0.0)), -factor, sigma)
    store_stress(stress_out, width, stress)
    cdef int direction
    for direction in range(2 * layout.curved):
        store(
            sources + direction * width,
            load(sources + direction * width)
            + geometric_source(setup, direction, shell, lane, stress),
        )


cdef inline void add_viscous_fluxes(
    const Setup* setup, int axis, int shell, const double* below, const double* above, double* plane
) noexcept nogil:
    """`below` and `above` are the stresses of the cells on the two sides of the faces."""
    cdef const Layout* layout = &setup.layout
    cdef long at, width = layout.width
    cdef int row, vector
    cdef Frame frame
    cdef FourVector current
    for row in range(layout.first[<int>ROW], layout.stop[<int>ROW] + (axis == ROW)):
        for vector in range(vectors_over(row_cells(layout, axis == LANE))):
            at = row_start(layout, row) + vector * LANES
            frame = frame_at(
                setup, face_frame(axis), shell, layout.first[<int>LANE] + vector * LANES
            )
            current = contracted(
                plus_stress(
                    load_stress(below + at, width), splat(1.0), load_stress(above + at, width)
                ),
                face_normal(&frame, layout.direction[axis]),
            )
            at += RADIATION * width
            store_four(plane + at, width, four_sum(
                load_four(plane + at, width),
                momentum_from_frame(&frame, 0.5 * frame.volume, current, splat(0.0)),
            ))
