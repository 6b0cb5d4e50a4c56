# Which cells need first-order fluxes: those that an update leaves unphysical, unless the recovery
# has a better answer.

from koral._core.cells.access cimport load_gas
from koral._core.cells.totals cimport Totals, load_totals
from koral._core.lanes.simd cimport (
    any_lane, count, lanes_between, less, load, mask, minimum, no_lanes, positive, rarely,
    real, reciprocal, splat, store_where,
)
from koral._core.lanes.vectors cimport (
    Vector, dot, four_plus, four_scaled, load_four, load_vector, scaled, vector_difference,
)
from koral._core.local.first_guess cimport Times, exchange_stride, moved_to_gas
from koral._core.model cimport (
    CENTRE_FRAME, DENSITY, ENERGY, FIELD, GAS_FLUX_LIMITS, LANE, VELOCITY, Mesh,
    Setup, counters_of, offset_of,
)
from koral._core.physics.closure cimport realisable
from koral._core.physics.gas cimport Current, Gas, has_state, motion_of, temperature_of
from koral._core.physics.metric cimport Frame, frame_at, vector_to_frame
from koral._core.physics.opacity cimport ABSORPTION, SCATTERING, extinction


cdef struct Triage:
    const double* conserved  # as updated
    const double* guess  # the primitives before
    const double* exchange
    Times times
    double* marks  # a field with a variable for each fluid


cdef struct Troubled:
    mask gas
    mask light


cdef inline double* mark_of(
    const Mesh* mesh, double* marks, int fluid, int shell, int row, int lane
) noexcept nogil:
    return marks + ((shell * mesh.rows + row) * 2 + fluid) * mesh.width + lane


cdef inline mask is_cold_stream(
    const Mesh* mesh, const Frame* frame, const double* cell, Gas gas
) noexcept nogil:
    """Where the heat is lost in the truncation error of the bulk motion, and no shock is near:
    the neighbours are as cold, and move much alike.
    """
    cdef real bulk = dot(gas.velocity, gas.velocity)
    cdef real coldest = 0.01 * minimum(bulk, splat(1.0))
    cdef mask cold = less(gas.energy, coldest * gas.density)
    cdef const double* other
    cdef Vector jump
    cdef int axis, side
    for axis in range(3):
        for side in range(-1, 2 if mesh.direction[axis] >= 0 else -1, 2):
            other = cell + side * mesh.stride[axis]
            jump = vector_difference(gas.velocity, vector_to_frame(
                frame, load_vector(other + VELOCITY * mesh.width, mesh.width)
            ))
            cold = cold & less(dot(jump, jump), 0.1 * bulk) & less(
                load(other + ENERGY * mesh.width), coldest * load(other + DENSITY * mesh.width)
            )
    return cold


cdef inline Troubled second_look(
    const Setup* setup, const Triage* job, const Frame* frame, int shell, int row, int lane,
    Totals given, Vector field, Troubled troubled,
) noexcept nogil:
    cdef const Mesh* mesh = &setup.mesh
    cdef const double* cell = job.guess + offset_of(mesh, shell, row, lane)
    cdef Gas gas = load_gas(frame, cell, mesh.width)
    cdef mask massive = positive(given.gas.mass)
    # For gas that the field dominates, or that is a cold stream, the entropy knows best.
    troubled.gas = troubled.gas & ~(
        massive & less(gas.density + setup.physics.gamma * gas.energy, motion_of(gas).b_squared)
    )
    if any_lane(troubled.gas):
        troubled.gas = troubled.gas & ~(massive & is_cold_stream(mesh, frame, cell, gas))
    if not (setup.physics.coupled and any_lane(troubled.gas | troubled.light)):
        return troubled

    # The rest follows `first_guess.pxd`: the stored exchange, and loans in opaque gas.
    cdef const double* exchange = (
        job.exchange + (shell * mesh.rows + row) * exchange_stride(setup) + lane
    )
    cdef Totals trial
    cdef mask sound
    cdef int attempt
    for attempt in range(1 + (job.times.carry != 0)):
        trial = moved_to_gas(given, four_scaled(
            splat(job.times.carry + (0 if attempt else job.times.dt)),
            load_four(exchange, mesh.width),
        ))
        sound = realisable(trial.light) & has_state(trial.gas, field)
        troubled.gas, troubled.light = troubled.gas & ~sound, troubled.light & ~sound
        if not any_lane(troubled.gas | troubled.light):
            return troubled

    cdef real temperature = temperature_of(gas, setup.physics.gamma)
    cdef real time = frame.lapse * max(job.times.dt, job.times.fallback_dt)
    cdef real absorbed = time * extinction(setup, ABSORPTION, gas.density, temperature).rate
    cdef real scattered = time * extinction(setup, SCATTERING, gas.density, temperature).rate
    cdef mask opaque = less(splat(1.0), absorbed) | (
        positive(given.light.t) & less(splat(1.0), absorbed + scattered)
    )
    cdef Current lent = Current(
        given.gas.mass,
        four_plus(given.gas.momentum, 0.5 * minimum(absorbed, splat(1.0)), given.light),
    )
    troubled.gas = troubled.gas & ~(realisable(given.light) & has_state(lent, field))
    troubled.light = troubled.light & ~(opaque & has_state(given.gas, field))
    return troubled


cdef inline int mark_troubles(
    const Setup* setup, const Triage* job, int shell, int row, int lane, double mark
) noexcept nogil:
    """Give a vector's troubled fluids this mark, unless they have one; return how many got it."""
    cdef const Mesh* mesh = &setup.mesh
    cdef const double* cell = job.conserved + offset_of(mesh, shell, row, lane)
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    cdef real per_sqrtg = reciprocal(frame.lapse * frame.volume)
    cdef real per_volume = per_sqrtg * frame.lapse
    cdef Totals given = load_totals(setup, &frame, cell, per_volume, per_sqrtg * frame.volume)
    cdef Vector field = scaled(
        per_volume, vector_to_frame(&frame, load_vector(cell + FIELD * mesh.width, mesh.width))
    )
    cdef mask lanes = lanes_between(lane, mesh.first[<int>LANE], mesh.stop[<int>LANE])
    cdef Troubled troubled
    troubled.gas, troubled.light = lanes & ~has_state(given.gas, field), no_lanes()
    if setup.method.entropy_only:
        troubled.gas = lanes & ~positive(given.gas.mass)
    if setup.physics.radiative:
        troubled.light = lanes & ~realisable(given.light)
    if not rarely(troubled.gas | troubled.light):
        return 0

    troubled = second_look(setup, job, &frame, shell, row, lane, given, field, troubled)
    cdef double* marks
    cdef int fluid, found = 0
    for fluid in range(2):
        marks = mark_of(mesh, job.marks, fluid, shell, row, lane)
        lanes = troubled.gas
        if fluid:
            lanes = troubled.light
        lanes = lanes & ~positive(load(marks))
        store_where(lanes, marks, splat(mark))
        counters_of(setup, shell)[<int>GAS_FLUX_LIMITS + fluid] += count(lanes)
        found += count(lanes)
    return found
