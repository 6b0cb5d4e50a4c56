# What the complete fluxes of a shell do: to its cells, to the seams, and to the books.

from koral._core.cells.arrays cimport field_address
from koral._core.cells.boxes cimport aligned, row_cells, row_start
from koral._core.explicit.constrained_transport cimport constrain_within_shell
from koral._core.explicit.face_sums cimport add_along_row, sum_face
from koral._core.explicit.walking cimport (
    AT_ONCE, PLANES_OF_A_SHELL, SHARED_PLANES, Draft, Planes, Update, covers,
)
from koral._core.lanes.simd cimport (
    LANES, fused, lanes_between, load, mask, real, splat, store, store_where,
)
from koral._core.model cimport (
    CROSSED_ANGULAR_MOMENTUM, CROSSED_ENERGY, CROSSED_MASS, CROSSED_QUANTITIES, DENSITY, ENERGY,
    FIELD, HORIZON_SURFACE, LANE, RADIATION, RADIATION_VELOCITY, ROW, SHELL, SURFACES, VELOCITY,
    Mesh, Setup, offset_of,
)


cdef inline Planes planes_from(double* scratch, long size, int terms, int which) noexcept nogil:
    """Those of the first or the second of two shells."""
    cdef Planes planes
    cdef int axis
    planes.zeros = scratch
    planes.speeds = scratch + (<int>SHARED_PLANES + which * (<int>PLANES_OF_A_SHELL + terms)) * size
    planes.sources = planes.speeds + size
    for axis in range(3):
        planes.fluxes[axis] = planes.sources + (1 + axis) * size
    planes.terms = planes.speeds + <int>PLANES_OF_A_SHELL * size
    return planes


cdef inline Update update_from(update) except *:
    cdef Update result
    result.conserved, result.weight = field_address(update.conserved), update.weight
    result.shells[0], result.shells[1] = update.shells
    result.mass_flows = field_address(update.mass_flows)
    cdef int side
    for side in range(2):
        result.registers[side] = field_address(update.registers[side])
        result.register_signs[side] = update.register_signs[side]
    return result


cdef inline Draft draft_from(draft) except *:
    if draft is None:
        return Draft(NULL, NULL, 0)
    return Draft(field_address(draft.start), field_address(draft.result), draft.weight)


cdef struct Rate:  # source + the sum over axes of factor (inflow - outflow), as places in planes
    const double* source
    const double* inflow[3]
    const double* outflow[3]
    double factor[3]


cdef inline Rate rate_of(
    const Mesh* mesh, int variable, bint sourced, const Planes* this, const Planes* above
) noexcept nogil:
    """Eq. 34. What a variable lacks is read from zeros, so that one loop serves all."""
    cdef long slot = variable * mesh.width
    cdef bint layered = mesh.direction[<int>SHELL] >= 0
    cdef bint across_shells = layered and variable == FIELD + mesh.direction[<int>SHELL]
    cdef Rate rate
    cdef int axis
    rate.source = this.sources + slot if sourced else this.zeros
    for axis in range(3):
        rate.inflow[axis] = rate.outflow[axis] = this.zeros
        rate.factor[axis] = 1.0 / mesh.spacing[axis]
        if not (
            mesh.direction[axis] < 0 or variable == FIELD + mesh.direction[axis] or across_shells
        ):
            rate.inflow[axis] = this.fluxes[axis] + slot
            rate.outflow[axis] = rate.inflow[axis] + mesh.stride[axis]
            if axis == SHELL:
                rate.outflow[axis] = above.fluxes[axis] + slot
    if across_shells:  # see constrained_transport.pxd
        rate.source = this.fluxes[<int>SHELL] + slot
        rate.inflow[<int>SHELL], rate.factor[<int>SHELL] = above.fluxes[<int>SHELL] + slot, 1
        if sourced:
            rate.inflow[<int>LANE], rate.factor[<int>LANE] = this.sources + slot, 1
    return rate


cdef inline real plus_flow(real total, const Rate* rate, int axis, long at) noexcept nogil:
    cdef real net = load(rate.inflow[axis] + at) - load(rate.outflow[axis] + at)
    return fused(splat(rate.factor[axis]), net, total)


cdef inline void advance(
    const Draft* field, long cell, real rate, bint whole, mask lanes
) noexcept nogil:
    cdef real advanced = fused(splat(field.weight), rate, load(field.start + cell))
    if whole:
        store(field.result + cell, advanced)
    else:
        store_where(lanes, field.result + cell, advanced)


cdef inline void update_vector(
    const Rate* rate, bint solid, const Draft* draft, const Draft* own, long cell, long at,
    bint whole, mask lanes,
) noexcept nogil:
    cdef real total = plus_flow(load(rate.source + at), rate, SHELL, at)
    if solid:
        total = plus_flow(total, rate, ROW, at)
    total = plus_flow(total, rate, LANE, at)
    if draft.result != NULL:
        advance(draft, cell + at, total, whole, lanes)
    if own.result != NULL:
        advance(own, cell + at, total, whole, lanes)


cdef inline void update_variables(
    const Mesh* mesh, const Update* update, Draft draft, int shell, int first, int stop,
    const unsigned char* sourced, const Planes* this, const Planes* above,
) noexcept nogil:
    """Add the flux differences and the sources, as in Eq. 35, in the order of the storage."""
    cdef Draft own = Draft(update.conserved, update.conserved, update.weight)
    if not covers(update, shell):
        own.result = NULL
    cdef bint solid = mesh.direction[<int>ROW] >= 0
    cdef int row, variable, vector, cells = row_cells(mesh, 0), filled = aligned(cells)
    cdef mask rest = lanes_between(filled, 0, cells)
    cdef long slot, at
    cdef Rate rate
    cdef Rate rates[<int>AT_ONCE]
    for variable in range(first, stop):
        rates[variable - first] = rate_of(
            mesh, variable, sourced != NULL and sourced[variable], this, above
        )
    for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW]):
        at = row_start(mesh, row)
        for variable in range(first, stop):
            rate = rates[variable - first]
            slot = offset_of(mesh, shell, 0, 0) + variable * mesh.width
            for vector in range(cells // LANES):
                update_vector(&rate, solid, &draft, &own, slot, at + vector * LANES, True, rest)
            if filled < cells:
                update_vector(&rate, solid, &draft, &own, slot, at + filled, False, rest)


cdef inline void record_seams(
    const Mesh* mesh, const Update* update, int shell, const Planes* this, const Planes* above
) noexcept nogil:
    cdef const double* face
    cdef int side, row, variable
    cdef long at
    for side in range(2):
        if update.registers[side] == NULL or shell != update.shells[side] - side:
            continue
        face = (above if side else this).fluxes[<int>SHELL]
        for row in range(mesh.first[<int>ROW], mesh.stop[<int>ROW]):
            for variable in range(mesh.variables):
                at = row_start(mesh, row) + variable * mesh.width
                add_along_row(
                    update.registers[side] + at, update.register_signs[side] * update.weight,
                    face + at, row_cells(mesh, 0),
                )


cdef inline void add_mass_flow(
    const Mesh* mesh, const Update* update, int axis, int shell, const double* fluxes
) noexcept nogil:
    cdef int row, stop = mesh.stop[<int>ROW]
    cdef long at
    # The limiter's tiles leave their upper faces to the next one, if there is room for one.
    stop += axis == ROW and stop + mesh.ghosts == mesh.rows
    for row in range(mesh.first[<int>ROW], stop):
        at = ((shell * mesh.rows + row) * 3 + axis) * mesh.width + mesh.first[<int>LANE]
        add_along_row(
            update.mass_flows + at, update.weight / mesh.spacing[axis],
            fluxes + row_start(mesh, row) + DENSITY * mesh.width, row_cells(mesh, axis == LANE),
        )


cdef inline bint counts_lower_face(const Update* update, int shell) noexcept nogil:
    """At a seam the faster side's flux is the one that counts, and its register has the sign +1."""
    return shell > update.shells[0] or update.register_signs[0] > 0


cdef inline bint counts_upper_face(const Update* update, int shell) noexcept nogil:
    return shell == update.shells[1] - 1 and update.register_signs[1] > 0


cdef inline void record_mass_flows(
    const Mesh* mesh, const Update* update, int shell, const Planes* this, const Planes* above
) noexcept nogil:
    cdef int axis
    for axis in range(3):
        if mesh.direction[axis] < 0:
            continue
        if axis != SHELL or counts_lower_face(update, shell):
            add_mass_flow(mesh, update, axis, shell, this.fluxes[axis])
        if axis == SHELL and counts_upper_face(update, shell):
            add_mass_flow(mesh, update, axis, shell + 1, above.fluxes[axis])


cdef inline void add_crossing(
    const Setup* setup, double weight, int surface, int axis, int face, int shell,
    const Planes* this, const Planes* above,
) noexcept nogil:
    """Add this shell's part of what flows through the faces at one index of an axis."""
    cdef const Mesh* mesh = &setup.mesh
    cdef const double* plane = this.fluxes[axis]
    cdef int first[3]
    cdef int stop[3]
    first[:], stop[:] = mesh.first, mesh.stop
    if not first[axis] <= face < stop[axis] + (not mesh.cut[axis][1]):
        return
    if axis != SHELL:
        first[axis], stop[axis] = face, face + 1
    elif face == shell + 1 == mesh.stop[axis]:
        plane = above.fluxes[axis]
    elif face != shell:
        return
    cdef double* sums = (
        setup.crossings + (shell * <int>SURFACES + surface) * <int>CROSSED_QUANTITIES
    )
    cdef const double* flux
    cdef long width = mesh.width
    cdef int row, lane
    weight = weight / mesh.spacing[axis]
    for row in range(first[<int>ROW], stop[<int>ROW]):
        for lane in range(first[<int>LANE], stop[<int>LANE]):
            flux = plane + offset_of(mesh, 0, row, lane)
            sums[<int>CROSSED_MASS] += weight * flux[DENSITY * width]
            sums[<int>CROSSED_ENERGY] += weight * flux[ENERGY * width]
            sums[<int>CROSSED_ANGULAR_MOMENTUM] += weight * flux[(VELOCITY + 2) * width]
            if setup.physics.radiative:
                sums[<int>CROSSED_ENERGY] += weight * flux[RADIATION * width]
                sums[<int>CROSSED_ANGULAR_MOMENTUM] += (
                    weight * flux[(RADIATION_VELOCITY + 2) * width]
                )


cdef inline void record_crossings(
    const Setup* setup, double weight, int shell, const Planes* this, const Planes* above
) noexcept nogil:
    """Through the grid's ends, and through the horizon."""
    cdef const Mesh* mesh = &setup.mesh
    cdef int surface, axis, face
    for surface in range(<int>SURFACES):
        if surface == HORIZON_SURFACE:
            axis, face = mesh.horizon_axis, mesh.horizon_face
        else:
            axis = surface // 2
            face = mesh.stop[axis] if surface % 2 else mesh.first[axis]
            if mesh.direction[axis] < 0 or mesh.cut[axis][surface % 2]:
                continue
        add_crossing(setup, weight, surface, axis, face, shell, this, above)


cdef inline void apply_fluxes(
    const Setup* setup, const Update* update, Draft draft, int shell, int first, int stop,
    const unsigned char* sourced, Planes* this, const Planes* above, double* edges,
) noexcept nogil:
    """All of the above, for the variables from `first` to `stop`.

    `sourced` says which of all variables have a source; NULL is for none.
    """
    cdef const Mesh* mesh = &setup.mesh
    if mesh.direction[<int>ROW] >= 0 and first <= FIELD:
        constrain_within_shell(mesh, this.fluxes, edges)
    while first < stop:
        update_variables(
            mesh, update, draft, shell, first, min(first + <int>AT_ONCE, stop), sourced, this, above
        )
        first += AT_ONCE
    if covers(update, shell):
        record_seams(mesh, update, shell, this, above)
        record_crossings(setup, update.weight, shell, this, above)
        if counts_lower_face(update, shell):
            sum_face(setup, update.weight, shell, this.fluxes[<int>SHELL])
        if counts_upper_face(update, shell):
            sum_face(setup, update.weight, shell + 1, above.fluxes[<int>SHELL])
        if update.mass_flows != NULL:
            record_mass_flows(mesh, update, shell, this, above)
