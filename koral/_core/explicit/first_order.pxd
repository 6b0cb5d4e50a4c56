# What it changes to give the faces of troubled cells the first-order Lax-Friedrichs flux.

from koral._core.cells.access cimport load_gas, load_light
from koral._core.explicit.ends cimport bar_inflow
from koral._core.explicit.fluxes cimport Face
from koral._core.explicit.optional_fluxes cimport optional_gas_flux, optional_light_flux
from koral._core.explicit.planes cimport Memory, kept_speeds, light_speed
from koral._core.explicit.reconstruction cimport polar_for
from koral._core.lanes.simd cimport (
    fused, load, mask, maximum, no_lanes, positive, real, splat, store_where,
)
from koral._core.model cimport (
    CENTRE_FRAME, LANE, RADIATION, ROW, SHELL, Mesh, Setup, face_frame, offset_of,
)
from koral._core.physics.gas cimport Gas
from koral._core.physics.metric cimport Frame, frame_at
from koral._core.physics.opacity cimport Site
from koral._core.physics.speeds cimport extinction_at, fastest, gas_signals


cdef struct Swap:  # `stepping/plans.py` describes it
    const double* primitives
    double weights[2]  # of the usual flux, and of the first-order one
    Memory memory


cdef struct Faces:  # one vector of them, for one fluid
    bint light
    int axis
    int shell
    int row
    int lane


cdef inline real speed_at(
    const Setup* setup, const Swap* swap, Faces at, bint light, bint usual
) noexcept nogil:
    """The `usual` one is as in `fill_centres`.

    First order keeps cells physical only with the face's own metric, and without the thick limiter.
    """
    cdef const Mesh* mesh = &setup.mesh
    cdef real speed = splat(0.0), extinction = splat(0.0)
    cdef const double* cell
    cdef Frame frame
    cdef Gas gas
    cdef int below, shell, row, lane
    for below in range(2):
        shell, row = at.shell - below * (at.axis == SHELL), at.row - below * (at.axis == ROW)
        lane = at.lane - below * (at.axis == LANE)
        if usual or (mesh.transmitting and at.axis == LANE):  # there faces keep the centre's speed
            frame = frame_at(setup, CENTRE_FRAME, shell, lane)
        else:
            frame = frame_at(setup, face_frame(at.axis), at.shell, at.lane)
        cell = swap.primitives + offset_of(mesh, shell, row, lane)
        gas = load_gas(&frame, cell, mesh.width)
        if light:
            if usual:
                extinction = extinction_at(setup, Site(shell, lane, cell), gas)
            speed = maximum(speed, light_speed(
                setup, &frame, at.axis, mesh.direction[at.axis], lane,
                load_light(&frame, cell, mesh.width), extinction,
            ))
        else:
            speed = maximum(speed, fastest(gas_signals(
                &frame, mesh.direction[at.axis], gas, setup.physics.gamma
            )))
        if usual and swap.memory.recall:
            speed = maximum(
                speed, load(kept_speeds(mesh, swap.memory, light, at.axis, shell, row) + lane)
            )
    return speed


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
    cdef real speeds[2]
    cdef mask first_order = no_lanes()
    cdef int order, fluid, variable
    cdef long slot
    for order in range(2):
        if order:
            first_order = ~no_lanes()
        if swap.weights[order] == 0:
            continue
        for fluid in range(2):  # with HLL the gas needs the light's speed too
            speeds[fluid] = splat(0.0)
            if fluid == at.light or (fluid and setup.method.hll and setup.physics.radiative):
                speeds[fluid] = speed_at(setup, swap, at, fluid, not (order and fluid == at.light))
        if at.light:
            optional_light_flux(setup, &face, speeds[1], first_order)
        else:
            optional_gas_flux(setup, &face, speeds[0], speeds[1], first_order)
        bar_inflow(setup, swap.primitives, at.axis, at.shell, at.row, at.lane, at.light, spare)
        for variable in range(mesh.variables):
            if (RADIATION <= variable < mesh.electrons) != at.light:
                continue
            slot = variable * mesh.width
            store_where(
                lanes, changes + slot,
                fused(swap.weights[order] * share, load(spare + slot), load(changes + slot)),
            )
