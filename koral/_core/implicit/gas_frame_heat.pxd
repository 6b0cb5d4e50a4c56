# Keeps the truncation error of radiative drag out of the heat of cold gas.
#
# A step in which gas gains the momentum J, and changes its velocity by dv, misses the work done by
# up to J dv. In the lab frame that error ends as heat, of either sign, and may be far more than
# cold gas has. The gas's own frame has no such error: there u follows its adiabat and the heating.
# But it knows nothing of shocks. So the heat is moved towards the gas frame's by at most J dv, the
# step is solved again, and the radiation takes the remainder. The sum is conserved as before.

from koral._core.cells.totals cimport Totals, select_totals
from koral._core.implicit.newton cimport Solution, Start
from koral._core.inversion.first_guess cimport Inverted, Times, after_exchange, moved_to_gas
from koral._core.inversion.noble cimport invert_gas
from koral._core.lanes.elementary cimport exp, log, power
from koral._core.lanes.simd cimport (
    any_lane, clamp, less, magnitude, mask, maximum, no_lanes, rarely, real, reciprocal, rsqrt,
    select, splat, sqrt,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, dot, four_difference, four_sum, four_zero, mixed, select_four,
    squared_lorentz, vector_difference,
)
from koral._core.model cimport Setup
from koral._core.physics.closure cimport realisable
from koral._core.physics.gas cimport Gas, Motion, gas_conserved, motion_of, select_gas
from koral._core.repair.cold_gas cimport bounded_entropy
from koral._core.repair.thresholds cimport COLD_SHARE, HEAT_ERROR_SHARE


cdef struct History:  # what a cell had before the solve
    Vector velocity  # in the stage before
    real temperature  # likewise, but only with Comptonisation
    real mass  # rho u^t, as it has flowed in,
    real entropy  # and its rho s u^t
    FourVector carried  # what the gas has had from earlier stages' four-force,
    real carried_heat  # and the heat in that
    FourVector foreseen  # what this stage would give it at the same rate,
    bint follows_stage  # unless it is the step's first
    real electron_fraction  # in the stage before


cdef inline real heat_in(FourVector gained, Gas gas) noexcept nogil:
    return gained.t - rsqrt(squared_lorentz(gas.velocity)) * dot(gas.velocity, gained.space)


cdef inline real squared_gap(Vector a, Vector b) noexcept nogil:
    """Between two four-velocities: their relative speed, squared, if that is small."""
    cdef Vector gap = vector_difference(a, b)
    cdef real rise = sqrt(squared_lorentz(a)) - sqrt(squared_lorentz(b))
    return maximum(dot(gap, gap) - rise * rise, splat(0.0))


cdef inline real squared_push(FourVector gained, Gas gas) noexcept nogil:
    """The momentum in it, as the gas sees that."""
    cdef real heat = heat_in(gained, gas)
    return maximum(
        dot(gained.space, gained.space) - gained.t * gained.t
        + squared_lorentz(gas.velocity) * heat * heat, splat(0.0),
    )


cdef inline real drag_error(
    Gas gas, double gamma, FourVector gained, Vector before, FourVector surprise
) noexcept nogil:
    """J dv, as an error of u.

    Besides that since the stage before, dv has the `surprise`, by which the force has changed. A
    stiff force has done its work in the first stage, and a last stage may end where it began.
    """
    cdef Motion motion = motion_of(gas)
    cdef real per_inertia = reciprocal(gas.density + gamma * gas.energy + motion.b_squared)
    return 2.0 * motion.per_lorentz * sqrt(squared_push(gained, gas) * (
        squared_gap(gas.velocity, before) + squared_push(surprise, gas) * per_inertia * per_inertia
    ))


cdef inline mask may_exceed(
    real heat, Gas gas, FourVector gained, Vector before, FourVector surprise
) noexcept nogil:
    """Whether `drag_error` may be more than this heat. It is sooner done, and close in slow gas."""
    cdef Vector change = vector_difference(gas.velocity, before)
    cdef real weight = gas.density * gas.density
    return less(weight * heat * heat, 4.0 * dot(gained.space, gained.space) * (
        weight * dot(change, change) + dot(surprise.space, surprise.space)
    ))


cdef inline real advected_heat(
    const Setup* setup, const Inverted* cells, const History* history, real density
) noexcept nogil:
    """u at this density, from the entropy that has flowed in and the heat that was carried."""
    cdef double index = setup.physics.gamma - 1.0
    cdef real per_entropy = density * exp(index * log(density)) * (1.0 / index)
    cdef real heat = per_entropy * exp(
        index * history.entropy * reciprocal(history.mass)
    ) + history.carried_heat
    # As in the fall-back, but the earlier stage is not this one: it may differ by a factor of 2.
    cdef real bounded = per_entropy * exp(index * bounded_entropy(
        &setup.mesh, cells.before.cell,
        log(maximum(heat * reciprocal(per_entropy), splat(1e-300))) * (1.0 / index),
    ))
    return clamp(heat, 0.5 * bounded, 2.0 * bounded)


cdef inline mask is_hot_funnel(Gas gas, real heat) noexcept nogil:
    """Such gas keeps its errors, which are the field's and must not end as light."""
    return less(gas.density, motion_of(gas).b_squared) & less(COLD_SHARE * gas.density, heat)


cdef inline mask choose_adiabat(
    const Setup* setup, const Inverted* cells, const History* history, const Solution* solution,
    Start* start, mask solved, mask failed,
) noexcept nogil:
    """Set `start.adiabat`, and return the cells to be solved with it at once.

    Those are the ones without a root, and those whose u may be off by a fair share. Gas that
    sheds heat within the step has passed the error on to the radiation by itself.
    """
    cdef Gas gas = solution.at.gas
    cdef FourVector own = four_sum(start.ahead, solution.at.gained)
    cdef FourVector gained = four_sum(own, history.carried)
    cdef real tolerated = HEAT_ERROR_SHARE * (gas.energy + magnitude(solution.cooling))
    cdef FourVector surprise = four_zero()
    if history.follows_stage:
        surprise = four_difference(own, history.foreseen)
    solved = solved & may_exceed(tolerated, gas, gained, history.velocity, surprise)
    if not rarely(solved | failed):
        return no_lanes()
    cdef real error = drag_error(gas, setup.physics.gamma, gained, history.velocity, surprise)
    solved = solved & less(tolerated, error)
    if not any_lane(solved | failed):
        return no_lanes()

    cdef real in_lab = gas.energy - heat_in(own, gas)
    cdef real advected = advected_heat(setup, cells, history, gas.density)
    cdef real chosen = clamp(advected, in_lab - error, in_lab + error)
    solved = solved & ~is_hot_funnel(gas, advected)
    chosen = select(failed, maximum(advected, in_lab), chosen)
    start.adiabat = select(solution.too_cold, advected, chosen) * power(
        start.gas.density * reciprocal(gas.density), setup.physics.gamma
    )
    return solved | solution.too_cold


cdef inline FourVector without_remainder(
    const Setup* setup, const Start* start, Gas gas, FourVector gained
) noexcept nogil:
    """The four-force's own part of what the gas has gained, which later stages carry."""
    cdef real heating = gas.energy - start.adiabat * power(
        gas.density * reciprocal(start.gas.density), setup.physics.gamma
    )
    return FourVector(gained.t + (heating - heat_in(gained, gas)), gained.space)


cdef inline void carry_on_adiabat(
    const Setup* setup, Times times, Inverted* cells, Totals given, const double* exchange,
    mask lanes,
) noexcept nogil:
    """Where the carried drag leaves cold gas without a state, the radiation lends it the heat.

    Doing without what is carried would make the drag first order.
    """
    cdef Totals trial = after_exchange(given, exchange, setup.mesh.width, times.carry)
    cdef Vector push = vector_difference(trial.gas.momentum.space, given.gas.momentum.space)
    cdef Gas gas = cells.gas
    cdef real entropy = given.gas.mass * bounded_entropy(
        &setup.mesh, cells.before.cell, given.entropy * reciprocal(given.gas.mass)
    )
    lanes = lanes & realisable(trial.light) & ~is_hot_funnel(gas, gas.energy)
    if not any_lane(lanes):
        return
    lanes = invert_gas(&gas, trial.gas, entropy, setup.physics.gamma, True, lanes)
    cdef FourVector loan = four_difference(
        gas_conserved(gas, motion_of(gas), setup.physics.gamma).momentum, trial.gas.momentum
    )
    cdef Vector change = mixed(
        rsqrt(squared_lorentz(gas.velocity)), gas.velocity,
        -rsqrt(squared_lorentz(cells.gas.velocity)), cells.gas.velocity,
    )
    trial = moved_to_gas(trial, loan)
    lanes = lanes & realisable(trial.light) & less(
        loan.t * loan.t, dot(push, push) * dot(change, change)
    )
    cells.gas = select_gas(lanes, gas, cells.gas)
    cells.totals = select_totals(lanes, trial, cells.totals)
    cells.ahead = select_four(lanes, loan, cells.ahead)
    cells.good = cells.good | lanes
