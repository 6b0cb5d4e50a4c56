# The implicit step of a vector of cells, which tries the run's rungs in turn.

from koral._core.cells.access cimport note_trouble
from koral._core.implicit.newton cimport Start, attempt_exchange
from koral._core.implicit.point cimport Iterate
from koral._core.implicit.rates cimport Matter, is_beyond_tables
from koral._core.implicit.relaxation cimport relax
from koral._core.inversion.first_guess cimport Inverted
from koral._core.lanes.simd cimport any_lane, count, mask, positive, rarely, real
from koral._core.lanes.vectors cimport FourVector, four_sum, four_zero
from koral._core.model cimport (
    BEYOND_TABLE, FAILED_SOLVES, IMPLICIT_FAILURES, IMPLICIT_WITHOUT_ROOT, NEWTON,
    OUTSIDE_OPACITY_TABLE, RELAXATION, Ladder, Setup, counters_of,
)
from koral._core.repair.loans cimport forgive_loan


cdef struct Retried:
    Iterate solution
    mask failed


# `later_rungs`, out of line and by value, so that the usual path keeps its registers.
ctypedef Retried (*Retry)(
    Iterate solution, const Setup* setup, void* matter, Start start, real dt, mask lanes,
    long long* counters,
) noexcept nogil


cdef inline Retried later_rungs(
    Iterate solution, const Setup* setup, Matter* matter, Start start, real dt, mask lanes,
    long long* counters,
) noexcept nogil:
    """All but NEWTON."""
    cdef const Ladder* rungs = &setup.method.rungs
    cdef Retried result
    cdef int place
    result.solution = solution
    for place in range(rungs.count):
        if rungs.steps[place] == RELAXATION:
            lanes = relax(&result.solution, setup, matter, &start, dt, lanes, counters)
        elif rungs.steps[place] != NEWTON:
            lanes = attempt_exchange(
                &result.solution, setup, matter, &start, dt, rungs.steps[place], lanes, counters
            )
        if not any_lane(lanes):
            break
    result.failed = lanes
    return result


cdef inline FourVector apply_four_force(
    const Setup* setup, Matter* matter, Retry retry, Inverted* cells, real lapse,
    real last_temperature,
) noexcept nogil:
    """Returns all that the gas has gained over `dt`, the head start included."""
    cdef mask lanes = cells.good & positive(cells.dt)
    if not any_lane(lanes):
        return four_zero()
    cdef int shell = cells.before.shell, lane = cells.before.lane
    cdef long long* counters = counters_of(setup, shell)
    cdef real dt = lapse * cells.dt
    cdef Start start = Start(
        cells.gas, cells.totals.gas, cells.totals.light, cells.ahead, last_temperature
    )
    cdef Iterate solution = Iterate(cells.gas, cells.totals.light, four_zero())
    cdef Retried later
    cdef mask rootless, failed = lanes
    if setup.method.rungs.steps[0] == NEWTON:
        failed = attempt_exchange(&solution, setup, matter, &start, dt, NEWTON, lanes, counters)
    if rarely(failed):
        rootless = forgive_loan(setup, cells, &start.ahead, dt, failed)
        later = retry(solution, setup, matter, start, dt, failed, counters)
        solution, failed = later.solution, later.failed
        counters[<int>IMPLICIT_FAILURES] += count(failed)
        counters[<int>IMPLICIT_WITHOUT_ROOT] += count(rootless & ~failed)
        note_trouble(setup, FAILED_SOLVES, shell, lane, failed | rootless)
    cells.good = cells.good & ~failed
    cells.gas = solution.gas
    cells.totals.gas.momentum = four_sum(cells.totals.gas.momentum, solution.gained)
    cells.totals.light = solution.moments
    cdef mask beyond = cells.good & is_beyond_tables(matter, setup, cells.gas)
    counters[<int>OUTSIDE_OPACITY_TABLE] += count(beyond)
    note_trouble(setup, BEYOND_TABLE, shell, lane, beyond)
    return four_sum(cells.ahead, solution.gained)
