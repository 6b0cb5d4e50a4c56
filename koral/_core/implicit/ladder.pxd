# The implicit step of a vector of cells, which tries the run's rungs in turn.

from libc.string cimport memset

from koral._core.cells.access cimport note_trouble
from koral._core.implicit.gas_frame_heat cimport History, choose_adiabat, heat_in, without_remainder
from koral._core.implicit.newton cimport Solution, Start, attempt_exchange, unsolved
from koral._core.implicit.rates cimport Matter, is_beyond_tables, share_anew
from koral._core.implicit.relaxation cimport relax
from koral._core.inversion.first_guess cimport Inverted
from koral._core.lanes.simd cimport (
    any_lane, count, less, magnitude, mask, no_lanes, positive, rarely, real, reciprocal, splat,
)
from koral._core.lanes.vectors cimport FourVector, four_sum, four_zero, select_four
from koral._core.model cimport (
    BEYOND_TABLE, COLD_GAS, FAILED_SOLVES, IMPLICIT_FAILURES, IMPLICIT_WITHOUT_ROOT, NEWTON,
    OUTSIDE_OPACITY_TABLE, RELAXATION, Ladder, Setup, counters_of,
)
from koral._core.repair.loans cimport forgive_loan
from koral._core.repair.thresholds cimport RADIATED_SHARE


cdef struct Retried:
    Solution solution
    mask failed


cdef struct Exchanged:  # what the gas has had from the four-force over `dt`, with the head start
    FourVector gained
    real heat  # its part along the four-velocity, over lorentz
    mask radiating  # the gas would soon shed any heat that it was given


# `later_rungs`, out of line and by value, so that the usual path keeps its registers.
ctypedef Retried (*Retry)(
    Solution solution, const Setup* setup, void* matter, Start start, real dt, Ladder rungs,
    mask lanes, long long* counters,
) noexcept nogil


cdef inline Retried later_rungs(
    Solution solution, const Setup* setup, Matter* matter, Start start, real dt, Ladder rungs,
    mask lanes, long long* counters,
) noexcept nogil:
    """All but NEWTON."""
    cdef Retried result
    cdef const double* anisotropy = matter.anisotropy.values
    cdef int place
    result.solution = solution
    for place in range(rungs.count):
        if rungs.steps[place] == RELAXATION:
            # Only M1 is sure to have a root, so this last resort does without the anisotropy.
            matter.anisotropy.values = NULL
            lanes = relax(&result.solution.at, setup, matter, &start, dt, lanes, counters)
            matter.anisotropy.values = anisotropy
        elif rungs.steps[place] != NEWTON:
            lanes = attempt_exchange(
                &result.solution, setup, matter, &start, dt, rungs.steps[place], lanes, counters
            )
        if not any_lane(lanes):
            break
    result.failed = lanes
    return result


cdef inline Exchanged nothing_exchanged() noexcept nogil:
    cdef Exchanged nothing
    nothing.gained, nothing.heat, nothing.radiating = four_zero(), splat(0.0), no_lanes()
    return nothing


cdef inline Ladder only_rung(int rung) noexcept nogil:
    cdef Ladder rungs
    memset(&rungs, 0, sizeof(rungs))
    rungs.count, rungs.steps[0] = 1, rung
    return rungs


cdef inline Exchanged apply_four_force(
    const Setup* setup, Matter* matter, Retry retry, Inverted* cells, real lapse,
    const History* history,
) noexcept nogil:
    cdef Exchanged result = nothing_exchanged()
    cdef mask lanes = cells.good & positive(cells.dt)
    if not any_lane(lanes):
        return result
    cdef int shell = cells.before.shell, lane = cells.before.lane
    cdef long long* counters = counters_of(setup, shell)
    cdef real dt = lapse * cells.dt
    cdef Start start = Start(
        cells.gas, cells.totals.gas, cells.totals.light, cells.ahead, history.temperature,
        splat(0.0),
    )
    cdef Solution solution = unsolved(&start)
    cdef Retried later
    cdef mask rootless = no_lanes(), cold = no_lanes(), failed = lanes
    if setup.method.rungs.steps[0] == NEWTON:
        failed = attempt_exchange(&solution, setup, matter, &start, dt, NEWTON, lanes, counters)
    if rarely(failed):
        rootless = forgive_loan(setup, cells, &start.ahead, dt, failed)
    if setup.method.gas_frame_heat:
        cold = choose_adiabat(setup, cells, history, &solution, &start, lanes & ~failed, failed)
    if rarely(cold):
        share_anew(
            matter, setup, cold, start.adiabat * reciprocal(start.gas.density),
            history.electron_fraction,
        )
        later = retry(solution, setup, matter, start, dt, only_rung(COLD_GAS), cold, counters)
        solution, failed = later.solution, (failed & ~cold) | later.failed
    if rarely(failed):
        later = retry(solution, setup, matter, start, dt, setup.method.rungs, failed, counters)
        solution, failed = later.solution, later.failed
    if rarely(failed | rootless):
        counters[<int>IMPLICIT_FAILURES] += count(failed)
        counters[<int>IMPLICIT_WITHOUT_ROOT] += count(rootless & ~failed)
        note_trouble(setup, FAILED_SOLVES, shell, lane, failed | rootless)

    cells.good = cells.good & ~failed
    cells.gas = solution.at.gas
    cells.totals.gas.momentum = four_sum(cells.totals.gas.momentum, solution.at.gained)
    cells.totals.light = solution.at.moments
    cdef mask beyond = cells.good & is_beyond_tables(matter, setup, cells.gas)
    counters[<int>OUTSIDE_OPACITY_TABLE] += count(beyond)
    note_trouble(setup, BEYOND_TABLE, shell, lane, beyond)

    result.gained = four_sum(cells.ahead, solution.at.gained)
    if rarely(solution.on_adiabat):
        result.gained = select_four(
            solution.on_adiabat, without_remainder(setup, &start, cells.gas, result.gained),
            result.gained,
        )
    result.heat = heat_in(result.gained, cells.gas)
    result.radiating = less(RADIATED_SHARE * cells.gas.energy, magnitude(solution.cooling))
    return result
