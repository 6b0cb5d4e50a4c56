# The local half of a stage in gas that is held still.
#
# The gas keeps its primitives. Its conserved variables take what the radiation loses, so that the
# budgets close, and nothing reads them.

from koral._core.cells.access cimport note_trouble
from koral._core.cells.loading cimport load_gas, load_light
from koral._core.cells.totals cimport load_totals, select_totals
from koral._core.implicit.frozen cimport solve_in_frozen_gas
from koral._core.implicit.gas_frame_heat cimport heat_in
from koral._core.implicit.ladder cimport nothing_exchanged
from koral._core.implicit.photon_update cimport starting_photons
from koral._core.implicit.plasma_cell cimport PlasmaCell
from koral._core.implicit.rates cimport Matter, is_beyond_tables, start_rates
from koral._core.inversion.first_guess cimport Inverted, after_exchange
from koral._core.lanes.simd cimport (
    LANES, any_lane, count, load, mask, no_lanes, real, reciprocal, select, splat, store_where,
    vectors_over,
)
from koral._core.lanes.vectors cimport (
    FourVector, four_difference, four_sum, four_zero, select_four, uniform,
)
from koral._core.local.cell_results cimport store_cells
from koral._core.local.cell_work cimport Job, Place, Recovered, photon_slots, place_of
from koral._core.model cimport (
    CELL_UPDATES, CENTRE_FRAME, FAILED_SOLVES, GAS_FLUID, IMEX_FALLBACKS, IMPLICIT_FAILURES,
    IMPLICIT_RADIATION, LANE, OUTSIDE_OPACITY_TABLE, RADIATION, RADIATION_FLOOR, ROW, Group, Setup,
    floor_at,
)
from koral._core.physics.closure cimport light_moments, realisable, within_cone
from koral._core.physics.metric cimport frame_at
from koral._core.physics.opacity cimport Site
from koral._core.repair.floors cimport limit_moments
from koral._core.repair.thresholds cimport BEAM_SLACK, RADIATION_RESERVE

cdef enum:  # from what the radiation starts, in the order of the attempts
    AS_CARRIED  # with the stored exchange
    AS_GIVEN
    AS_LIMITED  # within the floors and ceilings
    ATTEMPTS


cdef inline void limit_light(
    const Setup* setup, const Place* at, Recovered* now, mask lanes
) noexcept nogil:
    now.limited = now.limited | limit_moments(
        &now.cells.totals.light, load(floor_at(setup, RADIATION_FLOOR, at.shell, at.lane)),
        now.reserve, &setup.physics.limits, lanes, at.counters,
    )


cdef inline mask try_exchange(
    const Setup* setup, Matter* matter, const Job* job, const Place* at, Recovered* now, mask lanes
) noexcept nogil:
    """Returns the lanes that are left unsolved."""
    cdef Inverted* cells = &now.cells
    cdef FourVector given = cells.totals.light, moments = select_four(
        realisable(given), given, light_moments(load_light(&now.frame, at.guess, setup.mesh.width))
    )
    if setup.compton.photons:  # their number depends on what is carried
        matter.photons = starting_photons(job.times, &now.frame, cells, photon_slots(setup, at))
    cdef mask solved = lanes
    if job.times.dt == 0:
        moments = given
    else:
        solved = solve_in_frozen_gas(
            &moments, setup, matter, cells.gas, given, now.frame.lapse * cells.dt, lanes
        )
    solved = solved & within_cone(moments, BEAM_SLACK)
    now.exchanged.gained = select_four(
        solved, four_difference(given, moments), now.exchanged.gained
    )
    cells.totals.light = select_four(solved, moments, given)
    at.counters[<int>IMPLICIT_RADIATION] += count(solved)
    return lanes & ~solved


cdef inline void exchange(
    const Setup* setup, Matter* matter, const Job* job, const Place* at, Recovered* now
) noexcept nogil:
    cdef Inverted* cells = &now.cells
    cdef mask lanes = at.lanes
    cdef real photons = splat(0.0)
    cdef int attempt
    if setup.compton.photons:
        photons = starting_photons(job.times, &now.frame, cells, photon_slots(setup, at))
    start_rates(matter, setup, cells, photons, photon_slots(setup, at).exchange)
    if job.times.carry != 0:
        cells.totals = after_exchange(now.given, at.exchange, setup.mesh.width, job.times.carry)
    for attempt in range(<int>ATTEMPTS):
        if attempt == AS_GIVEN:
            if job.times.carry == 0:
                continue
            cells.totals = select_totals(lanes, now.given, cells.totals)
            cells.dt = select(lanes, splat(job.times.fallback_dt), cells.dt)
            at.counters[<int>IMEX_FALLBACKS] += count(lanes)
        elif attempt == AS_LIMITED:
            limit_light(setup, at, now, lanes)
        lanes = try_exchange(setup, matter, job, at, now, lanes)
        if not any_lane(lanes):
            break
    at.counters[<int>IMPLICIT_FAILURES] += count(lanes)
    at.counters[<int>OUTSIDE_OPACITY_TABLE] += count(
        at.lanes & is_beyond_tables(matter, setup, cells.gas)
    )
    note_trouble(setup, FAILED_SOLVES, at.shell, at.lane, lanes)
    cells.totals.gas.momentum = four_sum(cells.totals.gas.momentum, now.exchanged.gained)
    now.exchanged.heat = heat_in(now.exchanged.gained, cells.gas)


cdef inline void keep_group(Group group, long width, const Place* at) noexcept nogil:
    cdef int variable
    for variable in range(group.first, group.stop):
        store_where(at.lanes, at.primitives + variable * width, load(at.guess + variable * width))


cdef inline void hold_cells(
    const Setup* setup, Matter* matter, const Job* job, int shell, int row, int lane, bint final
) noexcept nogil:
    cdef Place at = place_of(setup, job, shell, row, lane)
    cdef long width = setup.mesh.width
    cdef Recovered now
    cdef Inverted* cells = &now.cells
    now.frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    now.given = now.before_rescue = now.after_rescue = cells.totals = load_totals(
        setup, &now.frame, at.conserved, reciprocal(now.frame.volume), reciprocal(now.frame.lapse)
    )
    now.rescued = now.floored = now.limited = now.strong = no_lanes()
    now.before_drift = four_zero()
    now.exchanged, now.history.carried_heat = nothing_exchanged(), splat(0.0)
    now.field = uniform(0, 0, 0)  # `keep_group` stores the gas
    now.reserve = RADIATION_RESERVE * load(at.guess + RADIATION * width)
    cells.gas, cells.before = load_gas(&now.frame, at.guess, width), Site(shell, lane, at.guess)
    cells.good, cells.dt, cells.ahead = at.lanes, splat(job.times.dt), four_zero()
    if Matter is PlasmaCell:
        if setup.electrons.on:
            matter.density = cells.gas.density
            matter.fraction = load(at.guess + setup.electrons.slot * width)
            matter.ion_heat = (
                (1.0 - matter.fraction) * cells.gas.energy * reciprocal(matter.density)
            )
    if setup.physics.coupled:
        exchange(setup, matter, job, &at, &now)
    limit_light(setup, &at, &now, at.lanes)
    store_cells(setup, matter, job, &at, &now, final)
    keep_group(setup.mesh.fluid[<int>GAS_FLUID].own, width, &at)
    keep_group(setup.mesh.fluid[<int>GAS_FLUID].carried, width, &at)
    at.counters[<int>CELL_UPDATES] += count(at.lanes)


cdef inline int hold_shell(
    const Setup* setup, Matter* matter, const Job* job, int shell
) noexcept nogil:
    """No cell fails, since a mean of its neighbours would move the gas."""
    cdef bint final = job.final_shells[0] <= shell < job.final_shells[1]
    cdef int row, vector, first = setup.mesh.first[<int>LANE]
    for row in range(setup.mesh.first[<int>ROW], setup.mesh.stop[<int>ROW]):
        for vector in range(vectors_over(setup.mesh.stop[<int>LANE] - first)):
            hold_cells(setup, matter, job, shell, row, first + vector * LANES, final)
    return 0
