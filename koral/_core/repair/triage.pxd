# Which cells need first-order fluxes: those that an update leaves unphysical, unless the recovery
# has a better answer.

from koral._core.cells.loading cimport load_gas
from koral._core.cells.totals cimport Totals, load_totals
from koral._core.inversion.first_guess cimport (
    WITH_CARRY, WITH_HEAD_START, Times, after_exchange, exchange_at, exchange_time,
    starts_from_entropy,
)
from koral._core.lanes.simd cimport (
    LANES, any_lane, lanes_between, less, mask, minimum, no_lanes, positive, rarely, real,
    reciprocal, splat,
)
from koral._core.lanes.vectors cimport Vector, four_plus, load_vector, scaled
from koral._core.model cimport (
    CENTRE_FRAME, FIELD, FLUIDS, GAS_FLUX_LIMITS, LANE, LIGHT_FLUID, Mesh, Setup, counters_of,
    offset_of,
)
from koral._core.physics.closure cimport realisable, within_cone
from koral._core.physics.gas cimport Current, Gas, has_state, is_magnetised, temperature_of
from koral._core.physics.metric cimport Frame, frame_at, vector_to_frame
from koral._core.physics.opacity cimport ABSORPTION, SCATTERING, Site, extinction_at, rate_at
from koral._core.repair.cold_gas cimport suits_entropy
from koral._core.repair.loans cimport mends_light
from koral._core.repair.roots cimport head_start_misleads, lacks_root
from koral._core.repair.thresholds cimport BEAM_SLACK, LENT_SHARE, MOST_MARKS, OPAQUE_DEPTH


cdef extern from * nogil:
    int bits_in "__builtin_popcount" (unsigned bits)


cdef struct Triage:
    const double* conserved  # as updated
    const double* guess  # the primitives before
    const double* exchange
    Times times
    double* marks  # a field with a variable for each fluid, and a bit in that for each round
    unsigned* rounds  # for each shell, the bits of the marks in each row and then in all


cdef struct Troubled:
    mask gas
    mask light


cdef inline double* mark_of(
    const Mesh* mesh, double* marks, int fluid, int shell, int row, int lane
) noexcept nogil:
    return marks + ((shell * mesh.rows + row) * <int>FLUIDS + fluid) * mesh.width + lane


cdef inline unsigned* rounds_of(const Mesh* mesh, const Triage* job, int shell) noexcept nogil:
    return job.rounds + shell * (mesh.rows + 1)


cdef inline Troubled second_look(
    const Setup* setup, const Triage* job, const Frame* frame, int shell, int row, int lane,
    Totals given, Vector field, Troubled troubled, mask spared,
) noexcept nogil:
    cdef const Mesh* mesh = &setup.mesh
    cdef const double* cell = job.guess + offset_of(mesh, shell, row, lane)
    cdef Gas gas = load_gas(frame, cell, mesh.width)
    if any_lane(troubled.gas):
        troubled.gas = troubled.gas & ~suits_entropy(
            setup, frame, cell, gas, given.gas, field, troubled.gas
        )
    cdef Site site = Site(shell, lane, cell)
    cdef real time = frame.lapse * max(job.times.dt, job.times.fallback_dt)
    if setup.directions.on:
        troubled.light = troubled.light & ~(within_cone(given.light, BEAM_SLACK) & less(
            time * extinction_at(setup, site, gas), splat(OPAQUE_DEPTH)
        ))
    cdef mask settled = ~troubled.gas
    if not (setup.physics.coupled and any_lane(troubled.gas | troubled.light)):
        return troubled

    # The recovery has two more means: the stored exchange, and loans in opaque gas.
    cdef const double* exchange = exchange_at(setup, job.exchange, shell, row, lane)
    cdef Totals trial
    cdef mask sound
    cdef int attempt
    for attempt in range(<int>WITH_CARRY + (job.times.carry != 0)):
        trial = after_exchange(given, exchange, mesh.width, exchange_time(job.times, attempt))
        sound = realisable(trial.light)
        if not setup.method.frozen_gas:
            sound = sound & (spared | has_state(trial.gas, field))
        if attempt == WITH_HEAD_START:
            sound = sound & ~head_start_misleads(
                setup, job.times, site, gas, given, exchange, frame.lapse, sound
            )
        troubled.gas, troubled.light = troubled.gas & ~sound, troubled.light & ~sound
        if not any_lane(troubled.gas | troubled.light):
            return troubled

    cdef real temperature = temperature_of(gas, setup.physics.gamma)
    cdef real absorbed = time * rate_at(setup, ABSORPTION, site, gas.density, temperature)
    cdef real scattered = time * rate_at(setup, SCATTERING, site, gas.density, temperature)
    cdef Current lent = Current(
        given.gas.mass,
        four_plus(given.gas.momentum, LENT_SHARE * minimum(absorbed, splat(1.0)), given.light),
    )
    troubled.gas = troubled.gas & ~(realisable(given.light) & has_state(lent, field))
    sound = settled & troubled.light & mends_light(absorbed, scattered, given.light)
    sound = sound & ~lacks_root(setup, site, gas, given.light, time, sound)
    troubled.light = troubled.light & ~sound
    return troubled


cdef inline Troubled troubles_at(
    const Setup* setup, const Triage* job, int shell, int row, int lane, bint closely
) noexcept nogil:
    """Unless it looks `closely`, they include those for which the recovery has an answer."""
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
    cdef mask spared = no_lanes()  # force-free cells need nothing but their mass
    if mesh.own_stress:
        spared = positive(given.gas.mass) & is_magnetised(
            load_gas(&frame, job.guess + offset_of(mesh, shell, row, lane), mesh.width),
            setup.force_free.above,
        )
    cdef Troubled troubled
    troubled.gas, troubled.light = lanes & ~spared, no_lanes()
    if any_lane(troubled.gas):
        troubled.gas = troubled.gas & ~has_state(given.gas, field)
    if starts_from_entropy(setup):
        troubled.gas = lanes & ~positive(given.gas.mass)
    if setup.method.frozen_gas:
        troubled.gas = no_lanes()
    if setup.physics.radiative:
        troubled.light = lanes & ~realisable(given.light)
    if not (closely and any_lane(troubled.gas | troubled.light)):
        return troubled
    return second_look(setup, job, &frame, shell, row, lane, given, field, troubled, spared)


cdef inline int mark_troubles(
    const Setup* setup, const Triage* job, int shell, int row, int lane, mask wanted, double mark
) noexcept nogil:
    """Add this bit to the marks of a vector's troubled fluids; return how many got it."""
    cdef Troubled troubled = troubles_at(setup, job, shell, row, lane, True)
    troubled.gas, troubled.light = troubled.gas & wanted, troubled.light & wanted
    if not rarely(troubled.gas | troubled.light):
        return 0
    cdef mask lanes
    cdef double* marks
    cdef int fluid, index, found = 0
    for fluid in range(setup.mesh.fluids):
        marks = mark_of(&setup.mesh, job.marks, fluid, shell, row, lane)
        lanes = troubled.gas
        if fluid == LIGHT_FLUID:
            lanes = troubled.light
        for index in range(LANES):
            if any_lane(lanes & lanes_between(0, index, index + 1)) and (
                bits_in(<unsigned>marks[index]) < MOST_MARKS
            ):
                counters_of(setup, shell)[<int>GAS_FLUX_LIMITS + fluid] += marks[index] == 0
                marks[index] += mark
                found += 1
    return found
