# The inversions that follow the first, for the cells that it has left without a state.

from koral._core.cells.totals cimport Totals
from koral._core.inversion.first_guess cimport Inverted
from koral._core.inversion.kastaun cimport invert_bracketed
from koral._core.inversion.noble cimport invert_gas
from koral._core.lanes.simd cimport (
    any_lane, at_most, count, less, load, mask, no_lanes, real, reciprocal, select, splat,
)
from koral._core.model cimport (
    BRACKETED_INVERSIONS, BRACKETED_REPAIRS, BY_BRACKETING, BY_ENTROPY, DENSITY_FLOOR,
    ENTROPY_INVERSIONS, MASS_REFILLS, Ladder, Setup, counters_of, floor_at,
)
from koral._core.physics.gas cimport Gas, motion_of, select_gas
from koral._core.physics.opacity cimport Site
from koral._core.repair.cold_gas cimport bounded_entropy
from koral._core.repair.thresholds cimport HOTTEST_FALLBACK, NEAR_FLOOR


cdef inline real refilled(
    const Setup* setup, Site site, real mass, Gas guess, mask lanes
) noexcept nogil:
    """Within a step, mass that the floors have added flows out but is not yet booked.

    So no flux can keep a cell near a floor from being overdrawn. It gets that mass now.
    """
    cdef real floor = load(floor_at(setup, DENSITY_FLOOR, site.shell, site.lane))
    cdef mask drained = lanes & at_most(mass, splat(0.0)) & less(
        guess.density, motion_of(guess).b_squared + NEAR_FLOOR * floor
    )
    counters_of(setup, site.shell)[<int>MASS_REFILLS] += count(drained)
    return select(drained, guess.density, mass)


cdef inline mask invert_entropy(
    const Setup* setup, Inverted* cells, Totals given, mask lanes
) noexcept nogil:
    """Where no state has the given energy, the entropy gives a truer heat than a floor."""
    if setup.method.limited:
        given.gas.mass = refilled(setup, cells.before, given.gas.mass, cells.gas, lanes)
        given.entropy = given.gas.mass * bounded_entropy(
            &setup.mesh, cells.before.cell, given.entropy * reciprocal(given.gas.mass)
        )
    lanes = invert_gas(&cells.gas, given.gas, given.entropy, setup.physics.gamma, True, lanes)
    return lanes & less(
        cells.gas.energy, HOTTEST_FALLBACK * setup.physics.limits.hottest * cells.gas.density
    )


cdef inline mask invert_within_bracket(
    const Setup* setup, Inverted* cells, Totals given, bint exactly, mask lanes
) noexcept nogil:
    """Unless `exactly`, gas that has too little energy gets the temperature floor."""
    cdef Gas found = cells.gas
    cdef mask exact = no_lanes()
    lanes = invert_bracketed(
        &found, given.gas, setup.physics.gamma, setup.physics.limits.coldest, lanes, &exact
    )
    if exactly:
        lanes = exact
    cells.gas = select_gas(lanes, found, cells.gas)
    return lanes


cdef inline void fall_back(
    const Setup* setup, Inverted* cells, Totals given, mask lanes
) noexcept nogil:
    """Try each in turn. A cell's `status` becomes the first that has given it a state."""
    cdef const Ladder* inversions = &setup.method.inversions
    cdef mask solved
    cdef int place, inversion, counter
    for place in range(1, inversions.count):
        inversion = inversions.steps[place]
        if inversion == BY_ENTROPY:
            solved, counter = invert_entropy(setup, cells, given, lanes), ENTROPY_INVERSIONS
        else:
            solved = invert_within_bracket(setup, cells, given, inversion == BY_BRACKETING, lanes)
            counter = BRACKETED_INVERSIONS if inversion == BY_BRACKETING else BRACKETED_REPAIRS
        counters_of(setup, cells.before.shell)[counter] += count(solved)
        cells.status = select(solved, splat(inversion), cells.status)
        cells.good, lanes = cells.good | solved, lanes & ~solved
        if not any_lane(lanes):
            return
