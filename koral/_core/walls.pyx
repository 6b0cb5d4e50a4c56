"""The ghost cells of walls, stars and one-way boundaries, beyond what a copy gives."""

from koral._core.cells.loading cimport load_gas
from koral._core.lanes.simd cimport (
    LANES, lanes_between, less, load, magnitude, mask, minimum, positive, real, reciprocal, rsqrt,
    splat, sqrt, store_where,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, dot, load_vector, plus, squared_lorentz, store_vector_where,
)
from koral._core.model cimport (
    CENTRE_FRAME, DENSITY, ENERGY, ENTROPY, FIELD, LANE, LIGHT_FLUID, RADIATION, RADIATION_VELOCITY,
    ROW, SHELL, VELOCITY, Box, Group, Mesh, Model, Setup, direction_of, offset_of,
)
from koral._core.physics.closure cimport Light, light_from, light_moments
from koral._core.physics.gas cimport Gas
from koral._core.physics.metric cimport (
    Frame, face_normal, frame_at, vector_from_frame, vector_to_frame,
)


cdef struct Wall:
    int axis
    int origin  # a ghost's source is at this index plus `slope` times its own
    int slope
    double outward  # zero if the wall acts on flow in either direction
    const double* field  # B through it, in a plane of the field's ghosts; NULL for none
    long stride[3]  # of that plane


cdef struct Bounce:
    Vector velocity
    mask lanes


cdef inline Bounce bounced(
    const Frame* frame, int direction, double outward, mask lanes, Vector u
) noexcept nogil:
    """Mirrored in the wall's rest frame, if it has one. That reverses u^direction."""
    cdef FourVector normal = face_normal(frame, direction)
    cdef real squared = dot(normal.space, normal.space) - normal.t * normal.t
    cdef real through = normal.t * sqrt(squared_lorentz(u)) + dot(normal.space, u)
    cdef Bounce result
    result.velocity = plus(u, -2.0 * through * reciprocal(squared), normal.space)
    result.lanes = lanes & positive(squared)
    if outward != 0:
        result.lanes = result.lanes & less(outward * through, splat(0.0))
    return result


cdef inline Vector held_back(
    const Setup* setup, const Frame* frame, int direction, Gas gas, real field
) noexcept nogil:
    """A conductor holds the field lines that cross it, and they the gas beside it.

    The mean of cell and ghost loses the share v_Alfven / c_fast of its motion along the wall. Then
    the Lax-Friedrichs flux is the stress of the Alfven wave, which vanishes with the field.
    """
    cdef FourVector normal = face_normal(frame, direction)
    cdef real lorentz = sqrt(squared_lorentz(gas.velocity)), gamma = splat(setup.physics.gamma)
    cdef real per_length = rsqrt(dot(normal.space, normal.space))
    cdef real share = minimum(
        magnitude(field) * frame.lapse * frame.lapse * per_length
        * rsqrt(gamma * (gamma - 1.0) * gas.energy + dot(gas.field, gas.field)),
        splat(1.0),
    )
    cdef Vector sliding = plus(
        gas.velocity, -lorentz * reciprocal(frame.lapse), vector_to_frame(frame, frame.shift)
    )
    sliding = plus(sliding, -dot(sliding, normal.space) * per_length * per_length, normal.space)
    return plus(gas.velocity, -2.0 * share, sliding)


cdef inline void reflect_cells(
    const Setup* setup, const Wall* wall, int* ghost, mask lanes, double* primitives
) noexcept nogil:
    cdef const Mesh* mesh = &setup.mesh
    cdef int direction = mesh.direction[wall.axis]
    cdef int index[3]
    index[0], index[1], index[2] = ghost[0], ghost[1], ghost[2]
    index[wall.axis] = wall.origin + wall.slope * ghost[wall.axis]
    cdef long width = mesh.width, normal_slot = (FIELD + direction) * mesh.width
    cdef const double* source = primitives + offset_of(mesh, index[0], index[1], index[2])
    cdef double* target = primitives + offset_of(mesh, ghost[0], ghost[1], ghost[2])
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, index[<int>SHELL], index[<int>LANE])

    cdef Gas gas = load_gas(&frame, source, width)
    cdef Bounce bounce = bounced(&frame, direction, wall.outward, lanes, gas.velocity)
    cdef real field
    if wall.field != NULL:
        field = load(
            wall.field + ghost[0] * wall.stride[0] + ghost[1] * wall.stride[1]
            + ghost[2] * wall.stride[2]
        )
        store_where(lanes, target + normal_slot, 2.0 * field - load(source + normal_slot))
        gas.velocity = bounce.velocity
        bounce.velocity = held_back(setup, &frame, direction, gas, field)
    store_vector_where(
        bounce.lanes, target + VELOCITY * width, width, vector_from_frame(&frame, bounce.velocity)
    )
    if not setup.physics.radiative:
        return

    # The light keeps the energy and the photons of its rest frame.
    cdef Vector u = vector_to_frame(&frame, load_vector(source + RADIATION_VELOCITY * width, width))
    cdef real energy = load(source + RADIATION * width)
    bounce = bounced(&frame, direction, wall.outward, lanes, u)
    cdef real reflected = light_moments(Light(light_from(energy, u).energy, bounce.velocity)).t
    store_where(bounce.lanes, target + RADIATION * width, reflected)
    store_vector_where(
        bounce.lanes, target + RADIATION_VELOCITY * width, width,
        vector_from_frame(&frame, bounce.velocity),
    )
    cdef Group scalars = mesh.fluid[<int>LIGHT_FLUID].carried
    cdef int variable
    for variable in range(scalars.first, scalars.stop):
        store_where(
            bounce.lanes, target + variable * width,
            load(source + variable * width) * energy * reciprocal(reflected)
            * sqrt(squared_lorentz(bounce.velocity)) * rsqrt(squared_lorentz(u)),
        )


def reflect(
    Model model, Box box, int axis, int origin, int slope, double outward,
    const double[:, :, :] field, double[:, :, :, ::1] primitives,
):
    """Let the ghosts in `box`, which `Copies` has filled from the same sources, be a wall.

    outward: 1 or -1 for one that stops only what moves the other way, and else 0.
    field: B through the wall (shell, row, lane), or None.
    """
    cdef Wall wall = Wall(axis, origin, slope, outward, NULL, [0, 0, 0])
    cdef int index[3]
    cdef int shell, row, lane, step = 1 if axis == LANE else LANES, stop = box.stop[<int>LANE]
    if field is not None:
        wall.field = &field[0, 0, 0]
        for lane in range(3):
            wall.stride[lane] = field.strides[lane] // sizeof(double)
    for shell in range(box.first[<int>SHELL], box.stop[<int>SHELL]):
        for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
            lane = box.first[<int>LANE]
            while lane < stop:
                index[0], index[1], index[2] = shell, row, lane
                reflect_cells(
                    &model.setup, &wall, index, lanes_between(lane, lane, min(lane + step, stop)),
                    &primitives[0, 0, 0, 0],
                )
                lane += step


cdef inline double gentler(double a, double b, double level) noexcept nogil:
    """The one nearer to `level`, which is the answer if they lie on its two sides."""
    return max(min(a, b), min(max(a, b), level))


cdef void continue_variable(
    const Setup* setup, int variable, double* values, long inward
) noexcept nogil:
    """Fill its ghosts beside one cell. Densities go on geometrically, and other scalars stay."""
    cdef double ratio = 1, step = 0
    cdef int ghost
    if variable in (DENSITY, ENERGY) or (variable == RADIATION and setup.physics.radiative):
        ratio = gentler(values[0] / values[inward], values[inward] / values[2 * inward], 1)
    elif FIELD <= variable < ENTROPY:  # as a parabola, since its energy dwarfs the gas's
        step = values[0] - values[inward]
        step = gentler(2 * step, 2 * step - (values[inward] - values[2 * inward]), 0)
    elif variable == ENTROPY or direction_of(&setup.mesh, variable) >= 0:
        step = gentler(values[0] - values[inward], values[inward] - values[2 * inward], 0)
    for ghost in range(setup.mesh.ghosts):
        values[-(ghost + 1) * inward] = ratio * values[-ghost * inward] + step


def continue_outward(
    Model model, Box box, int axis, bint high, variables, const double[:, :, :] field,
    double[:, :, :, ::1] primitives,
):
    """Let these variables go on into the ghosts in `box` as they do in the last three cells.

    field: B through the side (shell, row, lane), by which that component goes; None for zero.
    """
    cdef const Mesh* mesh = &model.setup.mesh
    box.first[axis] = mesh.stop[axis] - 1 if high else mesh.first[axis]
    box.stop[axis] = box.first[axis] + 1
    cdef long inward = (1 - 2 * high) * mesh.stride[axis]
    cdef double* values
    cdef double step
    cdef int variable, shell, row, lane, ghost
    for variable in variables:
        for shell in range(box.first[<int>SHELL], box.stop[<int>SHELL]):
            for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
                for lane in range(box.first[<int>LANE], box.stop[<int>LANE]):
                    values = &primitives[shell, row, variable, lane]
                    if variable != FIELD + mesh.direction[axis]:
                        continue_variable(&model.setup, variable, values, inward)
                        continue
                    step = 2 * ((0 if field is None else field[shell, row, lane]) - values[0])
                    for ghost in range(1, mesh.ghosts + 1):
                        values[-ghost * inward] = values[0] + ghost * step
