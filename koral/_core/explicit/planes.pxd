# Sweeps over one shell that fill a plane (row, variable, lane) of a thread's scratch.

from koral._core.cells.boxes cimport leading_lane, own_box, shell_box
from koral._core.cells.loading cimport load_gas, load_light, prefetch_row
from koral._core.explicit.fluxes cimport Face, gas_flux, light_flux
from koral._core.explicit.optional_fluxes cimport (
    optional_gas_flux, optional_light_flux, takes_weno,
)
from koral._core.explicit.reconstruction cimport polar_for
from koral._core.lanes.simd cimport (
    LANES, SINGLE, lanes_between, load, mask, maximum, narrowed, no_lanes, positive, prefetch, real,
    reciprocal, splat, store, stored, vectors_over, widen,
)
from koral._core.lanes.vectors cimport Stress
from koral._core.model cimport (
    CENTRE_FRAME, CONNECTION, CONNECTION_SLOTS, FLUIDS, FRAME_SLOTS, GAS_FLUID, LANE, LIGHT_FLUID,
    RADIATION_VELOCITY, ROW, SHELL, SHELL_FACE_FRAME, VELOCITY, Box, Mesh, Setup, counters_of,
    face_frame, geometry_at, offset_of,
)
from koral._core.physics.closure cimport Light, light_stress
from koral._core.physics.gas cimport Gas, gas_stress, motion_of, without_field
from koral._core.physics.metric cimport Frame, frame_at
from koral._core.physics.sources cimport geometric_source
from koral._core.physics.speeds cimport fastest, gas_signals, light_signals, spacing_at, thick_limit


cdef enum:  # the slots of a plane of signal speeds, each followed by the other storage axes
    GAS_SPEED = 0
    LIGHT_SPEED = 3  # with HLL, its square in the radiation's rest frame
    EXTINCTION_RATE = 6  # rho kappa


cdef enum:  # the kinds of fluxes, each of which is compiled on its own
    USUAL_FLUXES
    WITH_OWN_STRESS
    OPTIONAL_FLUXES


cdef struct Memory:  # of the signal speeds, from one stage to the next
    double* speeds  # a field with two variables for each axis that exists; NULL for none
    bint recall  # take the larger of them and the new ones; otherwise store the new ones


cdef inline void fill_centres(
    const Setup* setup, const stored* primitives, int shell, const double* extinction,
    Memory memory, stored* plane, stored* sources,
) noexcept nogil:
    """Signal speeds into `plane`, and geometric sources into their variables' slots."""
    cdef const Mesh* mesh = &setup.mesh
    cdef Box box = shell_box(mesh, -1, True)
    cdef int start = leading_lane(box)
    cdef int row, vector, lane
    cdef long at
    for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
        for vector in range(vectors_over(box.stop[<int>LANE] - start)):
            lane = start + vector * LANES
            at = offset_of(mesh, 0, row, lane)
            prefetch(geometry_at(setup, SHELL_FACE_FRAME, shell, 0), 2 * FRAME_SLOTS, lane)
            centre_terms(
                setup, shell, lane, primitives + offset_of(mesh, shell, row, lane), extinction + at,
                plane + at, sources + at,
            )
        if memory.speeds != NULL:
            share_speeds(setup, memory, shell, row, start, box.stop[<int>LANE], plane)


cdef inline double* kept_speeds(
    const Mesh* mesh, Memory memory, int fluid, int axis, int shell, int row
) noexcept nogil:
    cdef int shells = mesh.direction[<int>SHELL] >= 0, rows = mesh.direction[<int>ROW] >= 0
    cdef int axes = 1 + shells + rows, place = axes - 1 if axis == LANE else axis
    cdef long cell = shell * mesh.rows + row
    return memory.speeds + ((cell * <int>FLUIDS + fluid) * axes + place) * mesh.width


cdef inline real recalled(const double* kept, real speed) noexcept nogil:
    return maximum(narrowed(kept, 1), speed)


cdef inline void share_speeds(
    const Setup* setup, Memory memory, int shell, int row, int start, int stop, stored* plane
) noexcept nogil:
    cdef const Mesh* mesh = &setup.mesh
    cdef double* kept
    cdef stored* speeds
    cdef int fluid, axis, vector, at
    for fluid in range(mesh.fluids):
        for axis in range(3):
            if mesh.direction[axis] < 0:
                continue
            kept = kept_speeds(mesh, memory, fluid, axis, shell, row) + start
            speeds = plane + offset_of(mesh, 0, row, start)
            speeds += ((LIGHT_SPEED if fluid else GAS_SPEED) + axis) * mesh.width
            for vector in range(vectors_over(stop - start)):
                at = vector * LANES
                if memory.recall:
                    store(speeds + at, recalled(kept + at, load(speeds + at)))
                else:
                    widen(kept + at, speeds + at, 1)


cdef struct Contents:  # all of a cell that its signal speeds depend on
    Gas gas
    Light light
    real extinction  # rho kappa


cdef inline real signal_speed(
    const Setup* setup, const Frame* frame, int fluid, int axis, int direction, int lane,
    const Contents* cell,
) noexcept nogil:
    """What a plane holds of one fluid's fastest signal."""
    if fluid == GAS_FLUID:
        return fastest(gas_signals(frame, direction, cell.gas, setup.physics.gamma))
    cdef real spacing = spacing_at(setup, axis, lane)
    cdef real slowness = thick_limit(frame, direction, spacing, cell.extinction)
    if setup.method.hll:
        return reciprocal(slowness)
    return fastest(light_signals(frame, direction, cell.light, slowness))


cdef inline void store_speeds(
    const Setup* setup, const Frame* frame, int axis, int direction, int lane, const Contents* cell,
    stored* out,
) noexcept nogil:
    store(
        out + (GAS_SPEED + axis) * setup.mesh.width,
        signal_speed(setup, frame, GAS_FLUID, axis, direction, lane, cell),
    )
    if setup.physics.radiative:
        store(
            out + (LIGHT_SPEED + axis) * setup.mesh.width,
            signal_speed(setup, frame, LIGHT_FLUID, axis, direction, lane, cell),
        )


cdef inline void centre_terms(
    const Setup* setup, int shell, int lane, const stored* cell, const double* extinction,
    stored* out, stored* sources,
) noexcept nogil:
    cdef const Mesh* mesh = &setup.mesh
    cdef long width = mesh.width
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    cdef Gas gas = load_gas(&frame, cell, width)
    cdef Light light = Light(gas.energy, gas.velocity)
    cdef real extinction_rate = splat(0.0)
    if setup.physics.radiative:
        light = load_light(&frame, cell, width)
        extinction_rate = narrowed(extinction, 1)
    if mesh.curved:
        store_sources(
            setup, shell, lane, gas_stress(gas, motion_of(gas), setup.physics.gamma),
            sources + VELOCITY * width,
        )
        if mesh.own_stress:
            store_sources(
                setup, shell, lane,
                gas_stress(gas, without_field(motion_of(gas)), setup.physics.gamma),
                sources + (mesh.own_stress + 1) * width,
            )
        if setup.physics.radiative:
            store_sources(
                setup, shell, lane, light_stress(light), sources + RADIATION_VELOCITY * width
            )
    cdef Contents contents = Contents(gas, light, extinction_rate)
    cdef int axis
    if mesh.direction[<int>SHELL] == 0 and mesh.direction[<int>LANE] == 1:
        store_speeds(setup, &frame, SHELL, 0, lane, &contents, out)
        store_speeds(setup, &frame, LANE, 1, lane, &contents, out)
        if mesh.direction[<int>ROW] >= 0:
            store_speeds(setup, &frame, ROW, 2, lane, &contents, out)
        return
    for axis in range(3):
        if mesh.direction[axis] >= 0:
            store_speeds(setup, &frame, axis, mesh.direction[axis], lane, &contents, out)


cdef inline void store_sources(
    const Setup* setup, int shell, int lane, Stress stress, stored* out
) noexcept nogil:
    store(out, geometric_source(setup, 0, shell, lane, stress))
    store(out + setup.mesh.width, geometric_source(setup, 1, shell, lane, stress))


cdef inline real faster(const stored* below, const stored* above, long at) noexcept nogil:
    return maximum(load(below + at), load(above + at))


cdef inline void fill_fluxes(
    const Setup* setup, const stored* primitives, int axis, int shell, bint counted,
    bint with_light, const stored* centres_below, const stored* centres, stored* plane,
    const double* upcoming, const double* also_upcoming, int kind, const double* troubles,
    double dt,
) noexcept nogil:
    """Fluxes through the lower faces, across `axis`, of a shell's cells.

    The two upcoming shells of fields are fetched into the cache meanwhile. The `kind` must be a
    literal, which keeps the usual fluxes free of the others. `troubles` may be NULL.
    """
    cdef const Mesh* mesh = &setup.mesh
    cdef Box box = shell_box(mesh, axis, False)
    cdef int first = box.first[<int>LANE], stop = box.stop[<int>LANE], start = leading_lane(box)
    cdef int slot = face_frame(axis)
    cdef int next_slot = CONNECTION if axis == SHELL else CENTRE_FRAME
    cdef const double* frames_in_double = (
        <const double*><const void*>setup.geometry[0] + max(shell - 1, 0) * setup.geometry_stride
    )
    cdef Face face
    face.direction = mesh.direction[axis]
    face.stride = mesh.stride[axis]
    face.counters = counters_of(setup, shell)
    cdef Box own = own_box(mesh)  # each face is counted once, however the grid is cut
    own.stop[axis] += not mesh.cut[axis][1]
    cdef long at, cell, light_at
    cdef real speed, light_speed
    cdef mask troubled = no_lanes(), weno = no_lanes()
    cdef int row, vector, lane
    cdef bint lit, optional = kind == OPTIONAL_FLUXES
    for row in range(box.first[<int>ROW], box.stop[<int>ROW]):
        lit = with_light and mesh.first[<int>ROW] <= row < mesh.stop[<int>ROW] + (axis == ROW)
        for vector in range(vectors_over(stop - start)):
            lane = start + vector * LANES
            at = offset_of(mesh, 0, row, lane)
            face.frame = frame_at(setup, slot, shell, lane)
            cell = offset_of(mesh, shell, row, lane)
            face.cell = primitives + cell
            face.polar = polar_for(setup, axis, lane)
            face.flux = plane + at
            face.lanes = lanes_between(lane, first, stop)
            face.counted = no_lanes()
            if counted and own.first[<int>ROW] <= row < own.stop[<int>ROW]:
                face.counted = lanes_between(lane, own.first[<int>LANE], own.stop[<int>LANE])
            if optional and troubles != NULL:
                troubled = positive(
                    narrowed(troubles + cell, 1) + narrowed(troubles + cell - face.stride, 1)
                )
            speed = faster(centres_below, centres, at + (GAS_SPEED + axis) * mesh.width)
            light_at = at + (LIGHT_SPEED + axis) * mesh.width
            prefetch_row(mesh, upcoming, row, lane)
            if optional:
                light_speed = faster(centres_below, centres, light_at)
                weno = takes_weno(setup, &face, axis, lane, speed, light_speed, dt)
                optional_gas_flux(setup, &face, speed, light_speed, weno, troubled)
            else:
                gas_flux(setup, &face, speed, kind == WITH_OWN_STRESS)
            prefetch_row(mesh, also_upcoming, row, lane)
            prefetch(geometry_at(setup, next_slot, shell + 1, 0), 2 * CONNECTION_SLOTS, lane)
            if SINGLE and axis == SHELL:  # for the triage
                prefetch(frames_in_double, FRAME_SLOTS, lane)
            if not lit:  # ghosts need only the field's fluxes
                continue
            speed = faster(centres_below, centres, light_at)
            if optional:
                optional_light_flux(setup, &face, speed, weno, troubled)
            else:
                light_flux(setup, &face, speed)
