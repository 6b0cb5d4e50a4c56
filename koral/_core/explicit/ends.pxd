# What the ends of an axis do to the fluxes through them.

from libc.string cimport memset

from koral._core.cells.boxes cimport aligned, own_box
from koral._core.cells.loading cimport load_gas
from koral._core.explicit.constrained_transport cimport clear_face
from koral._core.lanes.simd cimport (
    LANES, any_lane, lanes_between, less, load, mask, no_lanes, real, reciprocal, splat, store,
    store_where, vectors_over,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, dot, four_difference, load_four, scaled, store_four_where,
)
from koral._core.model cimport (
    DENSITY, ENERGY, ENTROPY, FIELD, GAS_FLUID, LANE, LIGHT_FLUID, RADIATION, RADIATION_VELOCITY,
    ROW, SHELL, VELOCITY, Box, Fluid, Group, Mesh, Setup, direction_of, face_frame, is_field,
    is_of_gas, offset_of,
)
from koral._core.physics.gas cimport Gas, motion_of
from koral._core.physics.metric cimport Frame, frame_at, momentum_from_frame, vector_to_frame


cdef inline int end_face(const Mesh* mesh, int axis, int side) noexcept nogil:
    return mesh.stop[axis] if side else mesh.first[axis]


cdef inline void close_face(const Mesh* mesh, int axis, int side, double* plane) noexcept nogil:
    """Through a wall only pressure acts, and the tension of a field that it holds.

    Mirrored ghosts do that exactly only without a shift. On a star only the field's fluxes go.
    """
    cdef int variable, row, vector, direction = mesh.direction[axis]
    cdef bint on_axis = axis == LANE and mesh.open_poles[side]
    cdef double* values
    for variable in range(mesh.variables):
        if not (is_field(variable) or on_axis) and (
            mesh.surface[axis][side] or direction_of(mesh, variable) == direction
            or (mesh.threaded[axis][side] and VELOCITY <= variable < FIELD)
        ):
            continue
        values = plane + variable * mesh.width
        if axis != SHELL:
            clear_face(mesh, values, axis, end_face(mesh, axis, side))
            continue
        for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW]):
            for vector in range(mesh.width // LANES):
                store(values + offset_of(mesh, 0, row, vector * LANES), splat(0.0))


cdef inline void clear_group(
    const Mesh* mesh, Group group, int spared, mask lanes, double* flux
) noexcept nogil:
    cdef int variable
    for variable in range(group.first, group.stop):
        if variable != spared:
            store_where(lanes, flux + variable * mesh.width, splat(0.0))


cdef inline void take_out(mask lanes, double* flux, long width, FourVector part) noexcept nogil:
    store_four_where(lanes, flux, width, four_difference(load_four(flux, width), part))


cdef inline void bar_gas(
    const Setup* setup, const Frame* frame, int direction, double outward, mask lanes,
    const double* last, const double* ghost, double* flux,
) noexcept nogil:
    """Take out mass that flows in, with the enthalpy that it has in the `last` cell.

    Where the `ghost` has been turned back, the side is a wall, and none flows out either.
    """
    cdef long width = setup.mesh.width, slot = (VELOCITY + direction) * width
    cdef real mass = load(flux + DENSITY * width)
    cdef real turn = outward * (load(ghost + slot) - load(last + slot))
    lanes = lanes & (less(outward * mass, splat(0.0)) | less(splat(0.0), turn))
    if not any_lane(lanes):
        return
    cdef Gas gas = load_gas(frame, last, width)
    cdef real enthalpy = 1.0 + setup.physics.gamma * gas.energy * reciprocal(gas.density)
    cdef FourVector carried = momentum_from_frame(
        frame, mass,
        FourVector(enthalpy * motion_of(gas).lorentz - 1.0, scaled(enthalpy, gas.velocity)),
        splat(1.0),
    )
    take_out(lanes, flux + ENERGY * width, width, carried)
    store_where(lanes, flux + DENSITY * width, splat(0.0))
    store_where(lanes, flux + ENTROPY * width, splat(0.0))
    cdef Group scalars = setup.mesh.fluid[<int>GAS_FLUID].carried
    if setup.mesh.own_stress:
        take_out(lanes, flux + setup.mesh.own_stress * width, width, carried)
        clear_group(&setup.mesh, Group(scalars.first, setup.mesh.own_stress), -1, lanes, flux)
        scalars = setup.mesh.fluid[<int>GAS_FLUID].plain
    clear_group(&setup.mesh, scalars, -1, lanes, flux)


cdef inline void bar_light(
    const Mesh* mesh, const Frame* frame, int direction, double outward, mask lanes, double* flux
) noexcept nogil:
    """Where light flows in, leave its pressure alone. In the ergosphere the energy cannot tell."""
    cdef Vector shift = vector_to_frame(frame, frame.shift)
    lanes = lanes & less(outward * load(flux + RADIATION * mesh.width), splat(0.0))
    lanes = lanes & less(dot(shift, shift), frame.lapse * frame.lapse)
    cdef const Fluid* light = &mesh.fluid[<int>LIGHT_FLUID]
    clear_group(mesh, light.own, RADIATION_VELOCITY + direction, lanes, flux)
    clear_group(mesh, light.carried, -1, lanes, flux)


cdef inline void bar_inflow(
    const Setup* setup, const double* primitives, int axis, int shell, int row, int lane,
    int fluid, double* flux,
) noexcept nogil:
    """For one fluid, on those of a vector of faces that are one-way ends."""
    cdef const Mesh* mesh = &setup.mesh
    cdef Frame frame
    cdef mask lanes = ~no_lanes()
    cdef const double* last
    cdef int side, face
    for side in range(2):
        face = end_face(mesh, axis, side)
        if not mesh.one_way[axis][side]:
            continue
        if axis == LANE:
            lanes = lanes_between(lane, face, face + 1)
        elif face != (shell if axis == SHELL else row):
            continue
        frame = frame_at(setup, face_frame(axis), shell, lane)
        if fluid == LIGHT_FLUID:
            bar_light(mesh, &frame, mesh.direction[axis], 2 * side - 1, lanes, flux)
        else:
            last = primitives + offset_of(mesh, shell, row, lane) - side * mesh.stride[axis]
            bar_gas(
                setup, &frame, mesh.direction[axis], 2 * side - 1, lanes, last,
                last + (2 * side - 1) * mesh.stride[axis], flux,
            )


cdef inline bint ends_in(const Mesh* mesh, int axis, int side, int shell) noexcept nogil:
    return axis != SHELL or shell == end_face(mesh, axis, side)


cdef inline void bar_ends(
    const Setup* setup, const double* primitives, int axis, int shell, double* plane
) noexcept nogil:
    cdef const Mesh* mesh = &setup.mesh
    cdef Box box
    cdef int side, row, vector, lane, fluid
    for side in range(2):
        if not (mesh.one_way[axis][side] and ends_in(mesh, axis, side, shell)):
            continue
        box = own_box(mesh)
        box.first[axis] = end_face(mesh, axis, side)
        box.stop[axis] = box.first[axis] + 1
        box.first[<int>LANE] = aligned(box.first[<int>LANE])
        for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
            for vector in range(vectors_over(box.stop[<int>LANE] - box.first[<int>LANE])):
                lane = box.first[<int>LANE] + vector * LANES
                for fluid in range(mesh.fluids):
                    bar_inflow(
                        setup, primitives, axis, shell, row, lane, fluid,
                        plane + offset_of(mesh, 0, row, lane),
                    )


cdef inline void close_ends(const Mesh* mesh, int axis, int shell, double* plane) noexcept nogil:
    cdef int side
    for side in range(2):
        if (mesh.closed[axis][side] or mesh.surface[axis][side]) and ends_in(
            mesh, axis, side, shell
        ):
            close_face(mesh, axis, side, plane)


cdef inline void stop_gas(const Mesh* mesh, double* plane) noexcept nogil:
    """For gas that is held still, every face is closed."""
    cdef int row, variable
    for variable in range(mesh.variables):
        for row in range(mesh.rows * is_of_gas(mesh, variable)):
            memset(
                plane + offset_of(mesh, 0, row, 0) + variable * mesh.width, 0,
                mesh.width * sizeof(double),
            )
