# The implicit step of the paper's Section 3.3: damped Newton iterations.
#
# The linear step is the same whichever set of primitives is iterated. The sets differ in which
# side moves along it exactly; the other side takes the remainder and is inverted.

from koral._core.implicit.coupling cimport newton_step, point_at
from koral._core.implicit.point cimport Iterate, Point, Step, gas_change
from koral._core.implicit.rates cimport Matter, focus, has_electrons, may_cool_unstably
from koral._core.inversion.noble cimport invert_gas
from koral._core.lanes.simd cimport (
    any_lane, at_most, count, finite, fused, less, magnitude, mask, maximum, minimum, no_lanes,
    positive, rarely, real, reciprocal, select, splat, sqrt,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, dot, four_difference, four_plus, four_scaled, four_sum, four_zero, mixed,
    plus, scaled, select_four, select_vector, uniform,
)
from koral._core.model cimport (
    COLD_GAS, ENTROPY_FOR_ENERGY, IMPLICIT_COLD_GAS, IMPLICIT_ENTROPY, IMPLICIT_FLUID_FRAME,
    IMPLICIT_GAS, IMPLICIT_OTHER_SET, IMPLICIT_RADIATION, NEWTON, NEWTON_ON_OTHER_SET, Setup,
)
from koral._core.physics.closure cimport (
    Light, invert_light, light_moments, realisable, rest_pressure_slope, seen_by_gas,
)
from koral._core.physics.gas cimport Current, Gas, Motion, gas_conserved, motion_of, select_gas
from koral._core.physics.opacity cimport SCATTERING, extinction


cdef enum:
    MAX_ITERATIONS = 100  # cold gas with Kramers opacity warms by only 30% in each
    MAX_HALVINGS = 33  # down to the paper's 1e-10


cdef struct Start:  # the cell where the iteration starts
    Gas gas
    Current conserved
    FourVector moments
    FourVector ahead  # the part of the exchange that these hold already
    real last_temperature
    real adiabat  # for COLD_GAS, what u would be at this density without the stage's heating


cdef struct Solution:
    Iterate at
    real cooling  # as in `Point`
    mask too_cold  # the iteration was headed for a root without heat
    mask on_adiabat  # solved by COLD_GAS


cdef inline Iterate select_iterate(mask lanes, Iterate a, Iterate b) noexcept nogil:
    if not rarely(~lanes):
        return a
    return Iterate(
        select_gas(lanes, a.gas, b.gas),
        select_four(lanes, a.moments, b.moments),
        select_four(lanes, a.gained, b.gained),
    )


cdef inline Solution unsolved(const Start* start) noexcept nogil:
    cdef Solution solution
    solution.at = Iterate(start.gas, start.moments, four_zero())
    solution.cooling, solution.too_cold, solution.on_adiabat = splat(0.0), no_lanes(), no_lanes()
    return solution


cdef inline Iterate heated(const Start* start, double gamma, real heat) noexcept nogil:
    """With u raised by `heat` at the same velocity, at the radiation's cost."""
    cdef Vector u = start.gas.velocity
    cdef Iterate at
    at.gas = start.gas
    at.gas.energy = start.gas.energy + heat
    at.gained = four_scaled(heat, FourVector(
        1.0 + gamma * dot(u, u), scaled(gamma * motion_of(start.gas).lorentz, u)
    ))
    at.moments = four_difference(start.moments, at.gained)
    return at


cdef inline real seen_energy_of(const Start* start) noexcept nogil:
    cdef FourVector u = FourVector(motion_of(start.gas).lorentz, start.gas.velocity)
    return seen_by_gas(start.moments, u).energy


cdef inline Iterate first_iterate(const Setup* setup, const Start* start, real dt) noexcept nogil:
    """Magnetised gas comes out of the update at any temperature. If scattering will soon undo that,
    its last one is far nearer the root.
    """
    cdef Iterate given = Iterate(start.gas, start.moments, four_zero())
    cdef Gas gas = start.gas
    cdef double gamma = setup.physics.gamma
    cdef real heat = start.last_temperature * gas.density * (1.0 / (gamma - 1.0)) - gas.energy
    cdef mask jumped = less(0.1 * gas.energy, magnitude(heat))
    if not any_lane(jumped):
        return given
    cdef real seen_energy = seen_energy_of(start)
    cdef real e_folds = (
        (4.0 * setup.compton.electron_temperature * (gamma - 1.0)) * dt * seen_energy
        * extinction(setup, SCATTERING, gas.density, start.last_temperature).rate
    )
    cdef Iterate near = heated(start, gamma, heat * e_folds * reciprocal(e_folds + gas.density))
    return select_iterate(
        jumped & less(magnitude(near.gained.t), 0.1 * seen_energy) & realisable(near.moments), near,
        given,
    )


cdef inline real trusted_share(const Point* point, Step step) noexcept nogil:
    """As much of a step, up to all, as raises u tenfold or the rapidity by about a half."""
    cdef real stride = 2.0 * point.per_lorentz, squared = dot(step.velocity, step.velocity)
    cdef real excess = step.growth * point.leverage * (1.0 / 9)
    if not rarely(less(splat(0.99), maximum(excess, stride * stride * squared))):
        return splat(1.0)
    excess = maximum(excess, stride * sqrt(squared))
    return select(less(splat(1.0), excess), reciprocal(excess), splat(1.0))


cdef inline mask move_gas(
    Iterate* moved, const Point* point, const Start* start, Step step, real share
) noexcept nogil:
    """Step the gas's primitives; return the lanes where the radiation is still physical."""
    cdef Gas gas = point.at.gas
    # A fall of u is held to a tenth on its own: damping the velocity with it can stall both.
    cdef real steepest = -0.9 * reciprocal(point.leverage)
    gas.energy = gas.energy + maximum(share * step.growth, steepest) * gas.energy
    gas.velocity = plus(gas.velocity, share, step.velocity)
    cdef Motion motion = motion_of(gas)
    gas.density = start.conserved.mass * motion.per_lorentz
    moved.gas = gas
    moved.gained = four_difference(
        gas_conserved(gas, motion, point.gamma).momentum, start.conserved.momentum
    )
    moved.moments = four_difference(start.moments, moved.gained)  # Eq. 39, Eq. 45
    return realisable(moved.moments)


cdef inline mask move_light(
    Iterate* moved, const Point* point, const Start* start, FourVector gain, real share, mask lanes
) noexcept nogil:
    """Step the radiation's primitives; return the lanes where the gas is still physical."""
    cdef FourVector moments = point.at.moments
    cdef Light light = invert_light(moments)
    cdef real pressure = point.seen.pressure
    cdef real d_pressure = rest_pressure_slope(moments, pressure) * fused(
        pressure - moments.t, gain.t, dot(moments.space, gain.space)
    )
    cdef real growth = d_pressure * reciprocal(pressure)
    # utilde_R = F / sqrt(4 p (E + p))
    cdef real shrink = 0.5 * (growth + (d_pressure - gain.t) * point.seen.per_enthalpy)
    cdef real per_flux = sqrt(point.seen.per_enthalpy * reciprocal(4.0 * pressure))
    light.energy = light.energy + share * growth * light.energy
    light.velocity = mixed(1.0 - share * shrink, light.velocity, -share * per_flux, gain.space)

    # A beam that scatters gains many times its E_R. That is linear in the moments alone.
    cdef FourVector linear = four_plus(moments, -share, gain)
    cdef mask widening = less(splat(1.0), share * growth) & realisable(linear)
    moved.moments = select_four(widening, linear, light_moments(light))
    moved.gained = four_difference(start.moments, moved.moments)
    moved.gas = point.at.gas
    return invert_gas(
        &moved.gas,
        Current(start.conserved.mass, four_sum(start.conserved.momentum, moved.gained)),
        splat(0.0), point.gamma, False, lanes & positive(light.energy),
    )


cdef inline mask step_is_last(
    const Point* point, const Start* start, Step step, FourVector gain, mask on_gas,
    double tolerance,
) noexcept nogil:
    """Whether the error that a full step leaves, its square, is within the tolerance.

    This stands for the test of the residual in Eq. 41.
    Errors count against the gas's heat and the radiation's energy, however small these are
    beside the kinetic and magnetic energy, down to the rounding of the latter.
    """
    cdef real noise = 1e-14 * start.conserved.momentum.t
    cdef real heat = point.at.gas.energy * reciprocal(point.leverage)
    cdef real light = point.at.moments.t
    cdef real d_heat = step.growth * point.at.gas.energy
    cdef Vector d_speed = scaled(point.per_lorentz, step.velocity)
    cdef real light_noise = select(on_gas, noise, 1e-14 * light)
    # Near a beam the rest frame, which the radiative primitives describe, is the small quantity.
    cdef real light_scale = select(on_gas, light, 3.0 * point.seen.pressure)
    return (
        at_most(d_heat * d_heat, tolerance * heat * heat + noise * noise)
        & at_most(
            point.inertia * dot(d_speed, d_speed),
            tolerance * minimum(heat, light) + 1e-2 * noise,
        )
        & at_most(
            gain.t * gain.t + dot(gain.space, gain.space),
            tolerance * light_scale * light_scale + light_noise * light_noise,
        )
    )


cdef inline mask outrun_runaways(const Point* point, Step* step, bint first) noexcept nogil:
    """Replace Newton's step where Comptonisation feeds on itself, so that it leads from the root.

    Hot gas amplifies fainter light until it has cooled, and relativistic light heats gas ever
    faster as it warms. At the root a time step holds less than one e-fold of either.
    """
    cdef real dt = point.dt * point.per_lorentz
    cdef real light = point.seen.energy
    cdef real heat = point.at.gas.energy
    cdef real reach = reciprocal(point.leverage)
    cdef mask cooling = less(light, reach * heat) & less(
        (0.5 if first else 2.0) * light, -dt * point.compton.heating
    )
    # Emission may outweigh that, and the root then lies below.
    cdef mask warming = (
        less(heat, dt * point.compton.slopes.temperature) & less(heat, -point.cooling)
        & positive(point.heating)
    )
    step.growth = select(cooling, -0.5 * reach, select(warming, 9.0 * reach, step.growth))
    step.velocity = select_vector(cooling | warming, uniform(0, 0, 0), step.velocity)
    return cooling | warming


cdef inline mask iterate(
    Solution* solution, const Setup* setup, Matter* matter, const Start* start, Iterate current,
    real dt, int rung, mask lanes, long long* gas_counts, long long* light_counts,
) noexcept nogil:
    """One attempt on `lanes`; return those that converged, whose `solution` is then set."""
    cdef int equation = rung // 2
    cdef Gas reference = start.gas
    if rung == COLD_GAS:
        reference.energy = start.adiabat
    cdef Iterate moved
    cdef Point point
    cdef Step step
    cdef FourVector gain
    cdef real share, reach = splat(3.0), last_growth = splat(0.0)
    cdef mask last, pending, taken, by_gas
    cdef mask solved = no_lanes(), on_gas = no_lanes()
    cdef int iteration, _
    for iteration in range(1, MAX_ITERATIONS + 1):
        focus(matter, lanes)
        point = point_at(setup, matter, current, start.ahead, dt)
        point.reach = reach
        if iteration == 1:
            on_gas = less(start.gas.energy, 100.0 * point.seen.energy)
            if rung % 2:  # each form of the energy equation has two rungs
                on_gas = ~on_gas
        step = newton_step(matter, &point, equation, reference, start.ahead)
        solution.cooling = select(lanes, point.cooling, solution.cooling)
        by_gas = on_gas
        if point.comptonised:
            by_gas = on_gas | outrun_runaways(&point, &step, iteration == 1)
        gain = gas_change(&point, step)
        lanes = lanes & finite(gain.t)
        last = lanes & step_is_last(&point, start, step, gain, on_gas, setup.method.tolerance)
        if may_cool_unstably(matter):  # as in a bisection, a step that turns back halves the next
            last = last & ~point.held
            if rarely(lanes & ~last):
                reach = select(
                    less(last_growth * step.growth, splat(0.0)), sqrt(1.0 + reach) - 1.0,
                    minimum(1.2 * reach, splat(3.0)),
                )
            last_growth = step.growth

        share = trusted_share(&point, step)
        pending = lanes
        for _ in range(MAX_HALVINGS):
            if any_lane(pending & by_gas):
                taken = pending & by_gas & move_gas(&moved, &point, start, step, share)
                current = select_iterate(taken, moved, current)
                pending = pending & ~taken
            if rarely(pending & ~by_gas):
                taken = move_light(&moved, &point, start, gain, share, pending & ~by_gas)
                current = select_iterate(taken, moved, current)
                pending = pending & ~taken
            if not rarely(pending):
                break
            last = last & ~pending
            share = 0.5 * share

        gas_counts[0] += count(last & on_gas)
        gas_counts[1] += count(last & on_gas) * iteration
        light_counts[0] += count(last & ~on_gas)
        light_counts[1] += count(last & ~on_gas) * iteration
        solved = solved | last
        lanes = lanes & ~last & ~pending
        if not any_lane(lanes):
            break
        if rung == NEWTON and setup.method.gas_frame_heat:
            solution.too_cold = solution.too_cold | (lanes & less(
                current.gas.energy, (1e-2 * setup.physics.limits.coldest) * current.gas.density
            ))
            lanes = lanes & ~solution.too_cold
    solution.at = select_iterate(solved, current, solution.at)
    if rung == COLD_GAS:
        solution.on_adiabat = solution.on_adiabat | solved
    return solved


cdef inline mask attempt_exchange(
    Solution* solution, const Setup* setup, Matter* matter, const Start* start, real dt, int rung,
    mask lanes, long long* counters,
) noexcept nogil:
    """Apply the four-force over the normal observer's time `dt`; return the lanes that failed."""
    cdef Iterate first = Iterate(start.gas, start.moments, four_zero())
    cdef int on_gas_counter, on_light_counter
    if rung == NEWTON:
        on_gas_counter, on_light_counter = IMPLICIT_GAS, IMPLICIT_RADIATION
        if setup.compton.on and not has_electrons(matter, setup):
            first = first_iterate(setup, start, dt)
    elif rung == NEWTON_ON_OTHER_SET:
        on_gas_counter = on_light_counter = IMPLICIT_OTHER_SET
    elif rung == COLD_GAS:
        on_gas_counter = on_light_counter = IMPLICIT_COLD_GAS
    elif rung < ENTROPY_FOR_ENERGY:
        on_gas_counter = on_light_counter = IMPLICIT_FLUID_FRAME
    else:
        on_gas_counter = on_light_counter = IMPLICIT_ENTROPY
    return lanes & ~iterate(
        solution, setup, matter, start, first, dt, rung, lanes, counters + on_gas_counter,
        counters + on_light_counter,
    )
