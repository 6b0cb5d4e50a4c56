# What it changes to give the faces of troubled cells the first-order Lax-Friedrichs flux.

from koral._core.cells.loading cimport load_gas, load_light
from koral._core.explicit.blending cimport blend_fluxes
from koral._core.explicit.ends cimport bar_inflow, ends_in
from koral._core.explicit.fluxes cimport Face
from koral._core.explicit.optional_fluxes cimport (
    optional_gas_flux, optional_light_flux, takes_weno,
)
from koral._core.explicit.planes cimport Contents, Memory, kept_speeds, recalled, signal_speed
from koral._core.explicit.reconstruction cimport polar_for
from koral._core.explicit.surface_faces cimport surface_flux
from koral._core.lanes.simd cimport (
    fused, lanes_between, load, mask, maximum, no_lanes, positive, real, splat, store_where,
)
from koral._core.model cimport (
    CENTRE_FRAME, FLUIDS, GAS_FLUID, LANE, LIGHT_FLUID, ROW, SHELL, Fluid, Group, Mesh, Setup,
    face_frame, offset_of,
)
from koral._core.physics.closure cimport Light
from koral._core.physics.metric cimport Frame, frame_at
from koral._core.physics.opacity cimport Site, extinction_at


cdef struct Swap:  # `stepping/plans.py` describes it
    const double* primitives
    double weights[2]  # of the usual flux, and of the first-order one
    Memory memory
    double dt  # the Courant step


cdef struct Faces:  # one vector of them, for one fluid
    int fluid
    int axis
    int shell
    int row
    int lane


cdef inline real speed_at(
    const Setup* setup, const Swap* swap, Faces at, int fluid, bint usual
) noexcept nogil:
    """The faster of the two cells', which if `usual` is that of the transport.

    First order keeps cells physical only with the face's own metric, and without the thick limiter.
    """
    cdef const Mesh* mesh = &setup.mesh
    cdef real speed = splat(0.0)
    cdef const double* cell
    cdef Frame frame
    cdef Contents contents
    cdef int below, shell, row, lane
    for below in range(2):
        shell, row = at.shell - below * (at.axis == SHELL), at.row - below * (at.axis == ROW)
        lane = at.lane - below * (at.axis == LANE)
        if usual or (mesh.transmitting and at.axis == LANE):  # there faces keep the centre's speed
            frame = frame_at(setup, CENTRE_FRAME, shell, lane)
        else:
            frame = frame_at(setup, face_frame(at.axis), at.shell, at.lane)
        cell = swap.primitives + offset_of(mesh, shell, row, lane)
        contents.gas, contents.extinction = load_gas(&frame, cell, mesh.width), splat(0.0)
        contents.light = Light(contents.gas.energy, contents.gas.velocity)
        if fluid == LIGHT_FLUID:
            contents.light = load_light(&frame, cell, mesh.width)
            if usual:
                contents.extinction = extinction_at(setup, Site(shell, lane, cell), contents.gas)
        speed = maximum(speed, signal_speed(
            setup, &frame, fluid, at.axis, mesh.direction[at.axis], lane, &contents
        ))
        if usual and swap.memory.recall:
            speed = recalled(
                kept_speeds(mesh, swap.memory, fluid, at.axis, shell, row) + lane, speed
            )
    return speed


cdef inline real extinction_beside(
    const Setup* setup, const Swap* swap, Faces at, int below
) noexcept nogil:
    cdef const Mesh* mesh = &setup.mesh
    cdef Site site = Site(
        at.shell - below * (at.axis == SHELL), at.lane - below * (at.axis == LANE),
        swap.primitives + offset_of(mesh, at.shell, at.row, at.lane) - below * mesh.stride[at.axis],
    )
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, site.shell, site.lane)
    return extinction_at(setup, site, load_gas(&frame, site.cell, mesh.width))


cdef inline void add_group(
    const Mesh* mesh, Group group, mask lanes, real weight, const double* fluxes, double* changes
) noexcept nogil:
    cdef int variable
    cdef long slot
    for variable in range(group.first, group.stop):
        slot = variable * mesh.width
        store_where(lanes, changes + slot, fused(weight, load(fluxes + slot), load(changes + slot)))


cdef inline void onto_surface(
    const Setup* setup, Face face, Faces at, bint first_order
) noexcept nogil:
    """Those of the faces that are a star's. Without a stride, its cell is all that a face sees."""
    cdef int first = setup.mesh.first[<int>LANE]
    if at.axis == LANE:
        face.lanes = face.lanes & lanes_between(at.lane, first, first + 1)
    face.stride *= not first_order
    surface_flux(setup, &face)


cdef inline void add_swap(
    const Setup* setup, const Swap* swap, Faces at, real share, double* spare, double* changes
) noexcept nogil:
    """Add this share of the weighted fluxes to `changes`. That and `spare` are places in planes."""
    cdef const Mesh* mesh = &setup.mesh
    cdef mask lanes = positive(share)
    cdef Face face
    face.frame = frame_at(setup, face_frame(at.axis), at.shell, at.lane)
    face.direction, face.stride = mesh.direction[at.axis], mesh.stride[at.axis]
    face.cell = swap.primitives + offset_of(mesh, at.shell, at.row, at.lane)
    face.polar = polar_for(setup, at.axis, at.lane)
    face.flux, face.lanes, face.counted, face.counters = spare, lanes, no_lanes(), NULL
    cdef const Fluid* own = &mesh.fluid[at.fluid]
    cdef bint is_hybrid = setup.method.slow_courant != 0
    cdef real speeds[<int>FLUIDS]
    cdef real speed, light_speed
    cdef mask weno, first_order = no_lanes()
    cdef int order, fluid
    for order in range(2):
        if swap.weights[order] == 0:
            continue
        speeds[0] = speeds[1] = splat(0.0)
        for fluid in range(mesh.fluids):
            if fluid == at.fluid or (not order and (is_hybrid or setup.method.hll)):
                speeds[fluid] = speed_at(setup, swap, at, fluid, not order)
        speed, light_speed = speeds[<int>GAS_FLUID], speeds[<int>LIGHT_FLUID]
        weno = takes_weno(setup, &face, at.axis, at.lane, speed, light_speed, swap.dt)
        if order:
            weno, first_order = no_lanes(), ~no_lanes()
        if at.fluid == LIGHT_FLUID:
            optional_light_flux(setup, &face, light_speed, weno, first_order)
            if setup.directions.on and not order:
                blend_fluxes(
                    setup, swap.primitives, at.axis, at.shell, at.row, at.lane,
                    extinction_beside(setup, swap, at, 1), extinction_beside(setup, swap, at, 0),
                    spare,
                )
        else:
            if order and setup.method.hll and setup.physics.radiative:
                light_speed = speed_at(setup, swap, at, LIGHT_FLUID, True)
            optional_gas_flux(setup, &face, speed, light_speed, weno, first_order)
        bar_inflow(setup, swap.primitives, at.axis, at.shell, at.row, at.lane, at.fluid, spare)
        if mesh.surface[at.axis][0] and ends_in(mesh, at.axis, 0, at.shell):
            onto_surface(setup, face, at, order)
        add_group(mesh, own.own, lanes, swap.weights[order] * share, spare, changes)
        add_group(mesh, own.carried, lanes, swap.weights[order] * share, spare, changes)
