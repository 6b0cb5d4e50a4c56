# Finds a physical state from which the implicit step can start.
#
# Only the sum of gas and radiation is given. Energy and momentum that are moved between them here
# are noted in `ahead`, and the implicit equations count them as part of the exchange.

from libc.math cimport NAN

from koral._core.cells.totals cimport Totals, select_totals
from koral._core.lanes.simd cimport (
    any_lane, count, finite, less, load, mask, no_lanes, positive, rarely, real, reciprocal, select,
    splat, store,
)
from koral._core.lanes.vectors cimport (
    FourVector, four_difference, four_plus, four_scaled, four_sum, four_zero, load_four,
    select_four, store_four,
)
from koral._core.inversion.noble cimport invert_gas
from koral._core.implicit.plasma_cell cimport WITH_PLASMA
from koral._core.model cimport EXCHANGED, EXCHANGED_ENTROPY, IMEX_FALLBACKS, Setup
from koral._core.physics.closure cimport realisable
from koral._core.physics.gas cimport Gas, has_state, temperature_of
from koral._core.physics.opacity cimport ABSORPTION, SCATTERING, Site, extinction, plasma_rate


cdef struct Times:
    double dt  # for which the four-force acts
    double carry  # for which the stored exchange acts before that
    double fallback_dt  # for which the four-force acts where the stored exchange overshoots
    double keep  # the weight of the stored exchange in the next one


cdef struct Inverted:
    Gas gas
    Totals totals
    mask good
    real dt
    FourVector ahead
    Site before  # the cells as they were


cdef inline long exchange_stride(const Setup* setup) noexcept nogil:
    return (EXCHANGED + setup.compton.photons + setup.electrons.on) * setup.mesh.width


cdef inline Totals moved_to_gas(Totals totals, FourVector gain) noexcept nogil:
    totals.gas.momentum = four_sum(totals.gas.momentum, gain)
    totals.light = four_difference(totals.light, gain)
    return totals


cdef inline mask invert_after(
    const Setup* setup, Inverted* cells, Totals given, const double* exchange, double time,
    bint by_entropy, bint doubtful, mask lanes,
) noexcept nogil:
    """With the stored exchange acting for `time`. Returns the lanes that this has solved."""
    cdef long width = setup.mesh.width
    cdef Totals trial = given
    if time != 0:
        trial = moved_to_gas(given, four_scaled(splat(time), load_four(exchange, width)))
        trial.entropy = given.entropy + time * load(exchange + EXCHANGED_ENTROPY * width)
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
    long long* counters,
) noexcept nogil:
    """Invert with as much of the stored exchange as leaves the cell physical.

    First with what the scheme carries and a head start on this stage's own exchange, which saves
    Newton steps. Then with the former alone. If that overshoots, with none, and the implicit step
    gets all of the time: first order, and as conservative.
    """
    cdef Inverted cells
    cells.gas, cells.totals, cells.good = guess, given, no_lanes()
    cells.dt, cells.ahead = splat(times.dt), four_zero()
    cdef bint by_entropy = setup.method.entropy_only
    cdef double head_start = times.dt if setup.physics.coupled and not by_entropy else 0
    cdef double time = times.carry + head_start
    cdef mask solved
    if not by_entropy:
        solved = invert_after(setup, &cells, given, exchange, time, False, False, lanes)
        if head_start != 0:
            cells.ahead = select_four(solved, four_scaled(
                splat(head_start), load_four(exchange, setup.mesh.width)
            ), cells.ahead)
    cdef bint tried = not by_entropy
    cdef int attempt
    for attempt in range(2):
        if not rarely(lanes & ~cells.good):
            break
        if tried and time == (0 if attempt else times.carry):
            continue
        time, tried = 0 if attempt else times.carry, True
        lanes = lanes & ~cells.good
        solved = invert_after(setup, &cells, given, exchange, time, by_entropy, True, lanes)
        if attempt:
            cells.dt = select(lanes, splat(times.fallback_dt), cells.dt)
            counters[<int>IMEX_FALLBACKS] += count(solved & realisable(given.light))
    return cells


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


cdef inline real depth(const Setup* setup, int process, Inverted* cells, real lapse) noexcept nogil:
    """The optical depth of the implicit step."""
    if WITH_PLASMA:
        return lapse * cells.dt * plasma_rate(setup, process, cells.before)
    cdef real temperature = temperature_of(cells.gas, setup.physics.gamma)
    return lapse * cells.dt * extinction(setup, process, cells.gas.density, temperature).rate


cdef inline void borrow_from_light(
    const Setup* setup, Inverted* cells, Totals given, real lapse, mask lanes
) noexcept nogil:
    """Charge the radiation for what the entropy inversion added, if the gas absorbs as much."""
    cdef FourVector gain = four_difference(cells.totals.gas.momentum, given.gas.momentum)
    cdef FourVector left = four_difference(given.light, gain)
    lanes = lanes & realisable(left) & less(gain.t, depth(setup, ABSORPTION, cells, lapse) * left.t)
    cells.totals.light = select_four(lanes, left, cells.totals.light)
    cells.ahead = select_four(lanes, gain, cells.ahead)


cdef inline void borrow_from_gas(
    const Setup* setup, Inverted* cells, FourVector last_light, real lapse, mask lanes
) noexcept nogil:
    """In opaque gas, which will mend it, let impossible radiation start from its last state."""
    cdef real mending = depth(setup, ABSORPTION, cells, lapse) + select(
        positive(cells.totals.light.t), depth(setup, SCATTERING, cells, lapse), splat(0.0)
    )
    lanes = lanes & less(splat(1.0), mending)
    if setup.method.entropy_only or not any_lane(lanes):
        return
    cdef FourVector gain = four_difference(cells.totals.light, last_light)
    cdef Totals trial = moved_to_gas(cells.totals, gain)
    lanes = invert_gas(&cells.gas, trial.gas, trial.entropy, setup.physics.gamma, False, lanes)
    cells.totals = select_totals(lanes, trial, cells.totals)
    cells.ahead = select_four(lanes, gain, cells.ahead)
