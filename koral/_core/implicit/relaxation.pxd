# Solves the implicit step where Newton's method has failed, for any positive opacity.
#
# Momentum and heat are exchanged in turn until neither changes. The first is a problem of pure
# scattering at a fixed opacity. The second has one unknown, the temperature, which is bracketed.
# Each turn leaves a physical state and conserves the sum. This is rare, so a cell is solved alone.

from libc.math cimport INFINITY
from libc.string cimport memset

from koral._core.implicit.coupling cimport point_at
from koral._core.implicit.newton cimport (
    Solution, Start, attempt_exchange, heated, select_iterate, unsolved,
)
from koral._core.implicit.point cimport Iterate, Point
from koral._core.implicit.rates cimport Matter, focus, freeze
from koral._core.lanes.simd cimport (
    LANES, any_lane, lane_sum, lanes_between, less, mask, minimum, no_lanes, real, select, splat,
)
from koral._core.lanes.vectors cimport (
    FourVector, dot, four_difference, four_plus, four_scaled, four_sum,
)
from koral._core.model cimport (
    COLD_GAS, COUNTERS, IMPLICIT_BRACKETED, IMPLICIT_BRACKETED_ITERATIONS, IMPLICIT_UNSETTLED,
    NEWTON, NEWTON_ON_OTHER_SET, Setup,
)
from koral._core.physics.closure cimport realisable, rest_pressure
from koral._core.physics.gas cimport gas_conserved, motion_of


cdef enum:
    MAX_TURNS = 200
    MAX_PROBES = 300
    MAX_CONTINUATIONS = 100
    MAX_SETBACKS = 5  # of those in a whole solve, each of which is hundreds of Newton steps
    UNCHECKED_SETBACKS = 30  # without `root_check`


cdef inline double only(mask lane, real values) noexcept nogil:
    return lane_sum(select(lane, values, splat(0.0)))


cdef inline double lesser_energy(const Start* now, mask lane) noexcept nogil:
    return only(lane, minimum(now.gas.energy, now.moments.t))


cdef inline void move_start(Start* now, Iterate to) noexcept nogil:
    now.gas, now.moments = to.gas, to.moments
    now.conserved.momentum = four_sum(now.conserved.momentum, to.gained)
    now.ahead = four_sum(now.ahead, to.gained)


cdef inline double exchange_heat(
    const Setup* setup, Matter* matter, Start* now, real dt, mask lane
) noexcept nogil:
    """Go to the nearest root of the energy equation; return the change over the lesser energy.

    Gas without heat cannot cool, and light without energy cannot warm it. So there is a root.
    """
    cdef double scale = lesser_energy(now, lane)
    # Light that had all but turned into a beam could not take the next turn.
    cdef real faintest = 0.05 * rest_pressure(now.moments)
    cdef double near = 0, far = 0, heat = 0, way = 0, excess
    cdef Iterate at
    cdef Point point
    cdef int _
    for _ in range(MAX_PROBES):
        at = heated(now, setup.physics.gamma, splat(heat))
        point = point_at(setup, matter, at, now.ahead, dt)
        excess = only(lane, point.warmed - dt * point.per_lorentz * point.heating)
        if way == 0:
            way = -1 if excess > 0 else 1
        elif way * excess < 0 and any_lane(
            lane & realisable(at.moments) & less(splat(0.0), at.gas.energy)
            & less(faintest, point.seen.pressure)
        ):
            near = heat
        else:
            far = heat
        if far == 0:
            heat = 4 * near if near != 0 else 1e-6 * way * scale
            continue
        heat = 0.5 * (near + far)
        if way * (far - near) < 1e-16 * scale or heat == near or heat == far:
            break
    move_start(now, heated(now, setup.physics.gamma, splat(near)))
    return way * near / lesser_energy(now, lane)


cdef inline bint exchange_momentum(
    const Setup* setup, Matter* matter, Start* now, real dt, mask lane, int* setbacks
) noexcept nogil:
    """Solve the momentum equations, and keep the heat that the gas has gained.

    Where Newton's method fails even so, it is led there by shares of the remaining force.
    """
    cdef Setup frozen = setup[0]
    cdef Matter scatterer = matter[0]
    cdef Solution found = unsolved(now)
    cdef real extinction = point_at(setup, matter, found.at, now.ahead, dt).extinction
    freeze(&scatterer, &frozen, only(lane, extinction), only(lane, now.gas.density))
    cdef long long uncounted[<int>COUNTERS]
    memset(uncounted, 0, sizeof(uncounted))
    cdef double share = 1
    cdef Start start
    cdef FourVector u
    cdef mask failed
    # On its adiabat the gas cannot run out of heat. The next turn settles what that leaves.
    cdef int _, place
    cdef int rungs[2]
    rungs[0] = <int>COLD_GAS if setup.method.gas_frame_heat else <int>NEWTON
    rungs[1] = NEWTON_ON_OTHER_SET
    for _ in range(MAX_CONTINUATIONS):
        if setbacks[0] == (MAX_SETBACKS if setup.method.root_check else UNCHECKED_SETBACKS):
            break
        start, u = now[0], FourVector(motion_of(now.gas).lorentz, now.gas.velocity)
        start.ahead = four_scaled(splat(share), four_plus(
            now.ahead, dot(u.space, now.ahead.space) - u.t * now.ahead.t, u
        ))
        # Light can be fainter than the rounding by which the gas and its totals have parted.
        start.conserved = gas_conserved(now.gas, motion_of(now.gas), setup.physics.gamma)
        found, failed = unsolved(now), lane
        start.adiabat = now.gas.energy
        for place in range(2):
            if any_lane(failed):
                failed = attempt_exchange(
                    &found, &frozen, &scatterer, &start, share * dt, rungs[place], failed, uncounted
                )
        if any_lane(failed):
            share, setbacks[0] = 0.03 * share, setbacks[0] + 1
            continue
        move_start(now, found.at)
        if share == 1:
            return True
        share = min(4 * share, 1.0)
    return False


cdef inline mask relax(
    Iterate* solution, const Setup* setup, Matter* matter, const Start* start, real dt, mask lanes,
    long long* counters,
) noexcept nogil:
    """Returns the lanes that failed."""
    cdef double change, previous, tolerance = max(setup.method.tolerance, 1e-12)
    cdef mask lane, failed = no_lanes()
    cdef Start now
    cdef bint moved
    cdef int index, turn, setbacks
    for index in range(LANES):
        lane, now = lanes & lanes_between(0, index, index + 1), start[0]
        if not any_lane(lane):
            continue
        focus(matter, lane)
        change, setbacks = INFINITY, 0
        for turn in range(1, MAX_TURNS + 1):
            moved = exchange_momentum(setup, matter, &now, dt, lane, &setbacks)
            previous, change = change, exchange_heat(setup, matter, &now, dt, lane)
            # A change that has stopped falling may be the rounding of the gas's other energies.
            if change > 0.5 * previous:
                change -= 1e-14 * only(lane, now.conserved.momentum.t) / lesser_energy(&now, lane)
            if turn > 1 and not change > tolerance:
                break
        if change != change:
            failed = failed | lane
            continue
        counters[<int>IMPLICIT_BRACKETED] += 1
        counters[<int>IMPLICIT_BRACKETED_ITERATIONS] += turn
        counters[<int>IMPLICIT_UNSETTLED] += change > tolerance or not moved
        solution[0] = select_iterate(
            lane, Iterate(now.gas, now.moments, four_difference(now.ahead, start.ahead)),
            solution[0],
        )
    return failed
