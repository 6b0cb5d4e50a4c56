# Finds a physical state from which the implicit step can start.
#
# Only the sum of gas and radiation is given. Energy and momentum that are moved between them here
# are noted in `ahead`, and the implicit equations count them as part of the exchange.

from libc.math cimport NAN

from koral._core.cells.totals cimport Totals, select_totals
from koral._core.lanes.simd cimport (
    any_lane, count, less, load, mask, no_lanes, positive, rarely, real, reciprocal, select, splat,
    store,
)
from koral._core.lanes.vectors cimport (
    FourVector, four_difference, four_plus, four_scaled, four_sum, four_zero, load_four,
    select_four, store_four,
)
from koral._core.local.inversion cimport invert_gas
from koral._core.model cimport EXCHANGED, EXCHANGED_ENTROPY, IMEX_FALLBACKS, Setup
from koral._core.physics.closure cimport realisable
from koral._core.physics.gas cimport Gas, temperature_of
from koral._core.physics.opacity cimport ABSORPTION, SCATTERING, extinction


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


cdef inline long exchange_stride(const Setup* setup) noexcept nogil:
    return (EXCHANGED + setup.compton.photons) * setup.mesh.width


cdef inline Totals moved_to_gas(Totals totals, FourVector gain) noexcept nogil:
    totals.gas.momentum = four_sum(totals.gas.momentum, gain)
    totals.light = four_difference(totals.light, gain)
    return totals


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
    cdef long width = setup.mesh.width
    cdef double time
    cdef FourVector rate = four_zero()
    cdef Totals trial
    cdef mask wanted, solved
    cdef int attempt
    for attempt in range(3):
        if (attempt == 0 and head_start == 0) or (attempt == 1 and times.carry == 0):
            continue
        trial, wanted = given, lanes
        if attempt < 2:
            time = times.carry + (head_start if attempt == 0 else 0)
            rate = load_four(exchange, width)
            trial = moved_to_gas(given, four_scaled(splat(time), rate))
            trial.entropy = given.entropy + time * load(exchange + EXCHANGED_ENTROPY * width)
            wanted = lanes & realisable(trial.light)
            if not any_lane(wanted):
                continue
        solved = invert_gas(
            &cells.gas, trial.gas, trial.entropy, setup.physics.gamma, by_entropy, wanted
        )
        cells.totals = select_totals(solved, trial, cells.totals)
        if attempt == 0:
            cells.ahead = select_four(
                solved, four_scaled(splat(head_start), rate), cells.ahead
            )
        elif attempt == 2 and times.carry != 0:
            cells.dt = select(lanes, splat(times.fallback_dt), cells.dt)
            counters[<int>IMEX_FALLBACKS] += count(solved & realisable(given.light))
        cells.good = cells.good | solved
        lanes = lanes & ~solved
        if not rarely(lanes):
            break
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


cdef inline real depth(const Setup* setup, int process, Inverted* cells, real lapse) noexcept nogil:
    """The optical depth of the implicit step."""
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
