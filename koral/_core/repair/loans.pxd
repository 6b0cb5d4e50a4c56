# In opaque gas, gas and radiation lend each other what makes both physical. The implicit step,
# which would move that much anyway, counts the loan as part of its exchange.

from koral._core.cells.totals cimport Totals, select_totals
from koral._core.inversion.first_guess cimport Inverted, moved_to_gas, starts_from_entropy
from koral._core.inversion.noble cimport invert_gas
from koral._core.lanes.simd cimport (
    any_lane, count, less, magnitude, mask, no_lanes, positive, real, select, splat,
)
from koral._core.lanes.vectors cimport (
    FourVector, four_difference, four_scaled, four_sum, select_four,
)
from koral._core.model cimport HEAT_FROM_RADIATION, Setup, counters_of
from koral._core.physics.closure cimport realisable, rest_pressure
from koral._core.physics.gas cimport temperature_of
from koral._core.physics.opacity cimport ABSORPTION, SCATTERING, rate_at
from koral._core.repair.roots cimport lacks_root
from koral._core.repair.thresholds cimport LENT_SHARE, OPAQUE_DEPTH


cdef inline mask mends_light(real absorbed, real scattered, FourVector light) noexcept nogil:
    """Whether a step with these optical depths does. Scattering cannot bring back its energy."""
    return less(splat(OPAQUE_DEPTH), absorbed + select(positive(light.t), scattered, splat(0.0)))


cdef inline real depth(const Setup* setup, int process, Inverted* cells, real lapse) noexcept nogil:
    """The optical depth of the implicit step."""
    cdef real temperature = temperature_of(cells.gas, setup.physics.gamma)
    return lapse * cells.dt * rate_at(setup, process, cells.before, cells.gas.density, temperature)


cdef inline void borrow_from_light(
    const Setup* setup, Inverted* cells, Totals given, real lapse, mask lanes
) noexcept nogil:
    """Charge the radiation for what the entropy inversion added, if the gas absorbs as much."""
    cdef FourVector gain = four_difference(cells.totals.gas.momentum, given.gas.momentum)
    cdef FourVector left = four_difference(given.light, gain)
    lanes = lanes & realisable(left) & less(gain.t, depth(setup, ABSORPTION, cells, lapse) * left.t)
    cells.totals.light = select_four(lanes, left, cells.totals.light)
    cells.ahead = select_four(lanes, gain, cells.ahead)


cdef inline void charge_radiation(
    const Setup* setup, Inverted* cells, Totals before, Totals* after, mask lanes
) noexcept nogil:
    """After the implicit step, for the energy by which a fall-back has changed these totals.

    Gas that sheds its heat gives the radiation its positive truncation errors. Were the negative
    ones made good from nothing, the two would add up to a source of light.
    """
    cdef real added = (after.gas.momentum.t - before.gas.momentum.t) + (
        after.light.t - before.light.t
    )
    cdef FourVector left = FourVector(cells.totals.light.t - added, cells.totals.light.space)
    lanes = lanes & positive(before.gas.mass) & realisable(left) & less(
        1e-14 * left.t, magnitude(added)
    ) & less((1.0 - LENT_SHARE) * rest_pressure(cells.totals.light), rest_pressure(left))
    cells.totals.light = select_four(lanes, left, cells.totals.light)
    after.light.t = select(lanes, after.light.t - added, after.light.t)
    counters_of(setup, cells.before.shell)[<int>HEAT_FROM_RADIATION] += count(lanes)


cdef inline void borrow_from_gas(
    const Setup* setup, Inverted* cells, FourVector last_light, real lapse, mask lanes
) noexcept nogil:
    """Let impossible radiation start from its last state."""
    lanes = lanes & mends_light(
        depth(setup, ABSORPTION, cells, lapse), depth(setup, SCATTERING, cells, lapse),
        cells.totals.light,
    )
    if starts_from_entropy(setup) or not any_lane(lanes):
        return
    cdef FourVector gain = four_difference(cells.totals.light, last_light)
    cdef Totals trial = moved_to_gas(cells.totals, gain)
    lanes = invert_gas(&cells.gas, trial.gas, trial.entropy, setup.physics.gamma, False, lanes)
    cells.totals = select_totals(lanes, trial, cells.totals)
    cells.ahead = select_four(lanes, gain, cells.ahead)


cdef inline mask forgive_loan(
    const Setup* setup, const Inverted* cells, FourVector* loan, real dt, mask lanes
) noexcept nogil:
    """Where radiation that repaid its loan would leave no root, halve the loan until there is one.

    The gas bears the rest, so their sum is conserved. Returns the cells that needed this.
    """
    cdef mask rootless = no_lanes()
    cdef int _
    for _ in range(53):  # by then it is below the rounding
        lanes = lacks_root(
            setup, cells.before, cells.gas, four_sum(cells.totals.light, loan[0]), dt, lanes
        )
        if not any_lane(lanes):
            break
        rootless = rootless | lanes
        loan[0] = select_four(lanes, four_scaled(splat(0.5), loan[0]), loan[0])
    return rootless
