# Finds a physical state from which the implicit step can start.
#
# Only the sum of gas and radiation is given. Energy and momentum that are moved between them here
# are noted in `ahead`, and the implicit equations count them as part of the exchange.

from libc.math cimport NAN

from koral._core.cells.totals cimport Totals, select_totals
from koral._core.inversion.noble cimport invert_gas
from koral._core.lanes.simd cimport (
    any_lane, at_most, count, finite, less, load, mask, no_lanes, rarely, real, reciprocal, select,
    splat, store,
)
from koral._core.lanes.vectors cimport (
    FourVector, four_difference, four_plus, four_scaled, four_sum, four_zero, load_four,
    select_four, store_four,
)
from koral._core.model cimport BY_ENTROPY, EXCHANGED_ENTROPY, IMEX_FALLBACKS, Setup
from koral._core.physics.closure cimport realisable
from koral._core.physics.gas cimport Gas, has_state
from koral._core.physics.opacity cimport Site


cdef struct Times:
    double dt  # for which the four-force acts
    double carry  # for which the stored exchange acts before that
    double fallback_dt  # for which the four-force acts where the stored exchange overshoots
    double keep  # the weight of the stored exchange in the next one


cdef struct Inverted:
    Gas gas
    Totals totals
    mask good
    real status  # an `Inversion`
    real dt
    FourVector ahead
    Site before  # the cells as they were


cdef enum:  # how much of the stored exchange acts before an inversion, in the order of the attempts
    WITH_HEAD_START  # what the scheme carries, and a head start on this stage's own exchange
    WITH_CARRY  # the former alone


cdef inline double exchange_time(Times times, int attempt) noexcept nogil:
    return times.carry + (times.dt if attempt == WITH_HEAD_START else 0)


cdef inline bint starts_from_entropy(const Setup* setup) noexcept nogil:
    return setup.method.inversions.steps[0] == BY_ENTROPY


cdef inline mask gave_up_energy(const Inverted* cells) noexcept nogil:
    """The cells whose state has another energy than they were given."""
    return at_most(splat(<int>BY_ENTROPY), cells.status)


cdef inline long exchange_stride(const Setup* setup) noexcept nogil:
    return setup.mesh.exchanged * setup.mesh.width


cdef inline double* exchange_at(
    const Setup* setup, const double* exchange, int shell, int row, int lane
) noexcept nogil:
    return <double*>exchange + (shell * setup.mesh.rows + row) * exchange_stride(setup) + lane


cdef inline Totals moved_to_gas(Totals totals, FourVector gain) noexcept nogil:
    totals.gas.momentum = four_sum(totals.gas.momentum, gain)
    totals.light = four_difference(totals.light, gain)
    return totals


cdef inline Totals after_exchange(
    Totals given, const double* exchange, long width, double time
) noexcept nogil:
    """With the stored rates acting for this time."""
    given = moved_to_gas(given, four_scaled(splat(time), load_four(exchange, width)))
    given.entropy = given.entropy + time * load(exchange + EXCHANGED_ENTROPY * width)
    return given


cdef inline mask invert_after(
    const Setup* setup, Inverted* cells, Totals given, const double* exchange, double time,
    bint by_entropy, bint doubtful, mask lanes,
) noexcept nogil:
    """With the stored exchange acting for `time`. Returns the lanes that this has solved."""
    cdef Totals trial = given
    if time != 0:
        trial = after_exchange(given, exchange, setup.mesh.width, time)
        lanes = lanes & realisable(trial.light)
    if doubtful and not by_entropy:  # the closed test is sooner done than a failure
        lanes = lanes & has_state(trial.gas, cells.gas.field)
    if not any_lane(lanes):
        return lanes
    lanes = invert_gas(&cells.gas, trial.gas, trial.entropy, setup.physics.gamma, by_entropy, lanes)
    cells.totals = select_totals(lanes, trial, cells.totals)
    cells.good = cells.good | lanes
    return lanes


cdef inline Inverted invert_with_exchange(
    const Setup* setup, Times times, Gas guess, Totals given, const double* exchange, mask lanes,
    mask misleading,
) noexcept nogil:
    """The first inversion, with what the scheme carries of the stored exchange.

    A head start on the rest saves Newton steps, except where it is `misleading`.
    """
    cdef Inverted cells
    cells.gas, cells.totals, cells.good = guess, given, no_lanes()
    cells.dt, cells.ahead = splat(times.dt), four_zero()
    cdef bint by_entropy = starts_from_entropy(setup)
    cdef bint has_head_start = setup.physics.coupled and times.dt != 0
    cdef double time = exchange_time(times, WITH_HEAD_START if has_head_start else WITH_CARRY)
    cdef mask solved
    if not by_entropy:
        solved = invert_after(
            setup, &cells, given, exchange, time, False, False, lanes & ~misleading
        )
        if has_head_start:
            cells.ahead = select_four(solved, four_scaled(
                splat(times.dt), load_four(exchange, setup.mesh.width)
            ), cells.ahead)
    if rarely(lanes & ~cells.good) and (by_entropy or time != times.carry):
        invert_after(
            setup, &cells, given, exchange, times.carry, by_entropy, True, lanes & ~cells.good
        )
    return cells


cdef inline void invert_without_exchange(
    const Setup* setup, Times times, Inverted* cells, Totals given, mask lanes, long long* counters
) noexcept nogil:
    """Where what is carried overshoots, the implicit step gets all of the time: first order, and
    as conservative.
    """
    cdef mask solved = invert_after(
        setup, cells, given, NULL, 0, starts_from_entropy(setup), True, lanes
    )
    cells.dt = select(lanes, splat(times.fallback_dt), cells.dt)
    counters[<int>IMEX_FALLBACKS] += count(solved & realisable(given.light))


cdef inline void store_exchange(
    Times times, const Inverted* cells, FourVector gained, real entropy_gained, double* exchange,
    long width,
) noexcept nogil:
    """`entropy_gained` includes what was carried. After a failure NaN leaves nothing to carry."""
    cdef real per_time = select(cells.good, reciprocal(cells.dt), splat(NAN))
    cdef FourVector rate = four_scaled(per_time, gained)
    cdef real entropy_rate = per_time * entropy_gained
    cdef real old, own
    cdef mask carried
    if times.keep != 0:
        carried = less(cells.dt, splat(times.fallback_dt))
        rate = select_four(
            carried,
            four_plus(rate, splat(times.keep), four_difference(load_four(exchange, width), rate)),
            rate,
        )
        old = load(exchange + EXCHANGED_ENTROPY * width)
        own = entropy_rate - times.carry * per_time * old
        entropy_rate = select(carried, own + times.keep * (old - own), entropy_rate)
    store_four(exchange, width, rate)
    store(exchange + EXCHANGED_ENTROPY * width, entropy_rate)


cdef inline mask has_carried(Times times, const Inverted* cells, const double* rate) noexcept nogil:
    """Where a scalar's stored rate has acted, as the exchange has."""
    return less(cells.dt, splat(times.fallback_dt)) & finite(load(rate))


cdef inline real carried_change(
    Times times, const Inverted* cells, const double* rate
) noexcept nogil:
    return select(has_carried(times, cells, rate), times.carry * load(rate), splat(0.0))


cdef inline void store_rate(
    Times times, const Inverted* cells, double* rate, real new
) noexcept nogil:
    store(rate, select(has_carried(times, cells, rate), new + times.keep * (load(rate) - new), new))
