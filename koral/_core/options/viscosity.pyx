"""Radiative shear viscosity (Sadowski et al. 2015): the stress -2 nu E_R sigma.

sigma is the shear of the radiation's rest frame w, without its time derivatives.
"""

from koral._core.cells.boxes cimport leading_lane, own_cells, row_cells, row_start, shell_box
from koral._core.cells.loading cimport load_light
from koral._core.lanes.simd cimport (
    LANES, count, less, load, magnitude, mask, maximum, minimum, narrowed, real, reciprocal, select,
    splat, sqrt, store, stored, vectors_over,
)
from koral._core.lanes.vectors cimport (
    FourVector, Stress, Vector, contracted, dot, four_difference, four_sum, isotropic, load_four,
    load_stress, load_vector, plus_outer, plus_product, plus_stress, scaled, squared_lorentz,
    store_four, store_stress, trace,
)
from koral._core.model cimport (
    CENTRE_FRAME, CONNECTION, CONNECTION_SLOTS, LANE, RADIATION, RADIATION_VELOCITY, ROW, SHELL,
    Box, Centres, Mesh, Model, Setup, Term, face_frame, geometry_at, offset_of,
)
from koral._core.physics.closure cimport Light, light_moments, rest_frame_of
from koral._core.physics.metric cimport (
    Frame, face_normal, frame_at, from_coordinates, momentum_from_frame, to_coordinates,
    vector_to_frame,
)
from koral._core.physics.sources cimport geometric_source
from koral._core.physics.speeds cimport spacing_at, squared_length


cdef inline FourVector rest_frame_at(
    const Setup* setup, int shell, int lane, const stored* cell
) noexcept nogil:
    """w^mu, in code coordinates."""
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    cdef long width = setup.mesh.width
    cdef Vector w = vector_to_frame(&frame, load_vector(cell + RADIATION_VELOCITY * width, width))
    return to_coordinates(&frame, FourVector(sqrt(squared_lorentz(w)), w))


cdef inline Stress metric_slope(
    const Setup* setup, int direction, int shell, int lane
) noexcept nogil:
    """sqrt(-g) / 2 times the metric's derivative: the weights of `geometric_source`."""
    cdef long width = setup.mesh.width
    cdef const stored* weights = geometry_at(
        setup, CONNECTION + CONNECTION_SLOTS * direction, shell, lane
    )
    cdef real zero = splat(0.0)
    return Stress(
        load(weights),
        Vector(-0.5 * load(weights + 4 * width), zero, -0.5 * load(weights + 5 * width)),
        load_vector(weights + width, width), zero, 0.5 * load(weights + 6 * width), zero,
    )


cdef inline Stress shear(
    const Setup* setup, const Frame* frame, int shell, int lane, const stored* cell, FourVector w
) noexcept nogil:
    """Half the Lie derivative of the metric along w, projected across w, without its trace."""
    cdef const Mesh* mesh = &setup.mesh
    cdef Stress strain = isotropic(splat(0.0))
    cdef Vector moving
    cdef real per_lapse = reciprocal(frame.lapse)
    if mesh.curved:
        moving = scaled(per_lapse * reciprocal(frame.volume), to_coordinates(frame, w).space)
        strain = plus_stress(strain, moving.x, metric_slope(setup, 0, shell, lane))
        strain = plus_stress(strain, moving.y, metric_slope(setup, 1, shell, lane))
    cdef FourVector change, gradient
    cdef int axis, up, along
    for axis in range(3):
        if mesh.direction[axis] < 0:
            continue
        up, along = axis == SHELL, axis == LANE
        change = from_coordinates(frame, four_difference(
            rest_frame_at(setup, shell + up, lane + along, cell + mesh.stride[axis]),
            rest_frame_at(setup, shell - up, lane - along, cell - mesh.stride[axis]),
        ))
        gradient = face_normal(frame, mesh.direction[axis])
        gradient.t = -gradient.t  # with its index up
        strain = plus_product(strain, (0.25 / mesh.spacing[axis]) * per_lapse, gradient, change)

    cdef FourVector lowered = FourVector(-w.t, w.space)
    cdef FourVector along_w = contracted(strain, lowered)
    cdef real twice_along_w = dot(along_w.space, w.space) - along_w.t * w.t
    cdef real third = (1.0 / 3) * (trace(strain) + twice_along_w)
    strain = plus_outer(plus_product(strain, splat(1.0), w, along_w), twice_along_w - third, w)
    return plus_stress(strain, splat(1.0), isotropic(-third))


cdef inline real largest(Vector a) noexcept nogil:
    return maximum(maximum(magnitude(a.x), magnitude(a.y)), magnitude(a.z))


cdef inline mask viscous_terms(
    const Setup* setup, int shell, int lane, const stored* cell, double dt, real extinction,
    real per_path, real longest_path, stored* stress_out, stored* sources,
) noexcept nogil:
    """Store the viscous stress of a vector of cells and add its sources; return those capped."""
    cdef const Mesh* mesh = &setup.mesh
    cdef long width = mesh.width
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    cdef Light light = load_light(&frame, cell, width)
    cdef real wanted = per_path * reciprocal(maximum(extinction, reciprocal(longest_path)))
    cdef real nu = wanted
    cdef int axis
    # For stability. Seen from a frame that it races through, light diffuses momentum faster.
    cdef real per_time = reciprocal((4.0 * dt) * squared_lorentz(light.velocity))
    for axis in range(3):
        if mesh.direction[axis] >= 0:
            nu = minimum(nu, squared_length(&frame, mesh.direction[axis]) * (
                per_time * (spacing_at(setup, axis, lane) * spacing_at(setup, axis, lane))
            ))
    cdef Stress sigma = shear(setup, &frame, shell, lane, cell, rest_frame_of(light))
    cdef real factor = 2.0 * nu * light.energy
    # Momentum spreads at no more than 0.1 c. The energy keeps that from biting in light at rest.
    cdef FourVector moments = light_moments(Light(splat(1.0), light.velocity))
    cdef real allowed = 0.1 * light.energy * (
        sqrt(dot(moments.space, moments.space)) + 0.01 * moments.t
    )
    cdef real size = maximum(largest(sigma.diagonal), largest(Vector(sigma.xy, sigma.xz, sigma.yz)))
    cdef mask fast = less(allowed, factor * size)
    factor = select(fast, allowed * reciprocal(size), factor)

    cdef Stress stress = plus_stress(isotropic(splat(0.0)), -factor, sigma)
    store_stress(stress_out, width, stress)
    cdef int direction
    if mesh.curved:
        for direction in range(2):
            store(
                sources + direction * width,
                load(sources + direction * width)
                + geometric_source(setup, direction, shell, lane, stress),
            )
    return fast | less(nu, wanted)


cdef inline void add_viscous_fluxes(
    const Setup* setup, int axis, int shell, const stored* below, const stored* above, stored* plane
) noexcept nogil:
    """`below` and `above` are the stresses of the cells on the two sides of the faces."""
    cdef const Mesh* mesh = &setup.mesh
    cdef long at, width = mesh.width
    cdef int row, vector
    cdef Frame frame
    cdef FourVector current
    for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW] + (axis == ROW)):
        for vector in range(vectors_over(row_cells(mesh, axis == LANE))):
            at = row_start(mesh, row) + vector * LANES
            frame = frame_at(
                setup, face_frame(axis), shell, mesh.first[<int>LANE] + vector * LANES
            )
            current = contracted(
                plus_stress(
                    load_stress(below + at, width), splat(1.0), load_stress(above + at, width)
                ),
                face_normal(&frame, mesh.direction[axis]),
            )
            at += RADIATION * width
            store_four(plane + at, width, four_sum(
                load_four(plane + at, width),
                momentum_from_frame(&frame, 0.5 * frame.volume, current, splat(0.0)),
            ))


cdef class Kernel(Term):
    """nu is `per_path` times the mean free path, up to `longest_path`; both are (shell, lane)."""

    cdef const double[:, ::1] per_path, longest_path
    cdef long long[:] capped

    def __init__(self, Model model, *, per_path, longest_path, viscosity_caps):
        self.model = model
        self.per_path, self.longest_path, self.capped = per_path, longest_path, viscosity_caps

    cdef void at_centres(self, Centres centres) noexcept nogil:
        cdef const Setup* setup = &self.model.setup
        cdef const Mesh* mesh = &setup.mesh
        cdef Box box = shell_box(mesh, -1, True)
        cdef int row, vector, lane, shell = centres.shell, start = leading_lane(box)
        cdef long at
        cdef mask capped
        for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
            for vector in range(vectors_over(box.stop[<int>LANE] - start)):
                lane = start + vector * LANES
                at = offset_of(mesh, 0, row, lane)
                capped = viscous_terms(
                    setup, shell, lane, centres.primitives + offset_of(mesh, shell, row, lane),
                    centres.dt, narrowed(centres.extinction + at, 1),
                    narrowed(&self.per_path[shell, lane], 1),
                    narrowed(&self.longest_path[shell, lane], 1), centres.own + at,
                    centres.sources + at + RADIATION_VELOCITY * mesh.width,
                )
                if centres.counted:
                    self.capped[shell] += count(capped & own_cells(mesh, row, lane))

    cdef void at_faces(
        self, const stored* primitives, int axis, int shell, const stored* below,
        const stored* above, stored* fluxes,
    ) noexcept nogil:
        add_viscous_fluxes(&self.model.setup, axis, shell, below, above, fluxes)
