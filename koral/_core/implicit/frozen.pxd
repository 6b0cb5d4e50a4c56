# The implicit step in gas that is held still. Its unknowns are the radiation's four moments.

from koral._core.implicit.coupling cimport LAB_FRAME, moved_to, point_at, residual
from koral._core.implicit.point cimport Iterate, Point
from koral._core.implicit.rates cimport Matter, focus, heating_by_energy
from koral._core.lanes.simd cimport (
    any_lane, at_most, less, mask, maximum, no_lanes, positive, real, reciprocal, select, splat,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, dot, four_difference, four_plus, four_scaled, four_sum, four_zero, plus,
    scaled, select_four, solved_by_cramer,
)
from koral._core.model cimport Setup
from koral._core.physics.closure cimport seen_by_gas, within_cone
from koral._core.physics.gas cimport Gas, motion_of
from koral._core.repair.thresholds cimport BEAM_SLACK

cdef enum:
    MAX_ITERATIONS = 50
    MAX_HALVINGS = 33


cdef inline FourVector along(int moment, real size) noexcept nogil:
    return four_scaled(size, FourVector(
        splat(moment == 0), Vector(splat(moment == 1), splat(moment == 2), splat(moment == 3))
    ))


cdef inline FourVector newton_change(Matter* matter, Point* point) noexcept nogil:
    """Of the moments. The Jacobian is from differences, with the opacities held."""
    cdef Gas gas = point.at.gas
    cdef FourVector f = residual(point, LAB_FRAME, gas, four_zero())
    # Hot gas amplifies light. With that in the Jacobian, a step could lead away from the root.
    cdef real absorbing = maximum(heating_by_energy(matter, point), splat(0.0))
    cdef real size = 1e-7 * point.at.moments.t
    cdef FourVector change
    cdef FourVector slopes[4]
    cdef Point base = point[0], near
    cdef int moment
    base.gained, base.heating = four_zero(), splat(0.0)  # which may dwarf the differences
    for moment in range(4):
        change, near = along(moment, size), base
        moved_to(&near, four_sum(point.at.moments, change), four_scaled(splat(-1.0), change))
        near.heating = absorbing * (near.seen.energy - point.seen.energy)
        near.seen.flux = plus(near.seen.flux, splat(-1.0), point.seen.flux)
        slopes[moment] = four_scaled(reciprocal(size), residual(&near, LAB_FRAME, gas, four_zero()))

    # The energy equation gives the change of E for any change of the flux.
    cdef real per_pivot = -reciprocal(slopes[0].t)
    cdef Vector by_flux = scaled(per_pivot, Vector(slopes[1].t, slopes[2].t, slopes[3].t))
    cdef Vector through = slopes[0].space
    cdef Vector flux = solved_by_cramer(
        plus(Vector(slopes[1].space.x, slopes[2].space.x, slopes[3].space.x), through.x, by_flux),
        plus(Vector(slopes[1].space.y, slopes[2].space.y, slopes[3].space.y), through.y, by_flux),
        plus(Vector(slopes[1].space.z, slopes[2].space.z, slopes[3].space.z), through.z, by_flux),
        scaled(splat(-1.0), plus(f.space, per_pivot * f.t, through)),
    )
    return FourVector(per_pivot * f.t + dot(by_flux, flux), flux)


cdef inline mask is_seen(FourVector moments, Gas gas) noexcept nogil:
    """Whether the gas finds energy in it. Just beyond |F| = E the closure still holds."""
    cdef FourVector u = FourVector(motion_of(gas).lorentz, gas.velocity)
    return within_cone(moments, BEAM_SLACK) & positive(seen_by_gas(moments, u).energy)


cdef inline mask solve_in_frozen_gas(
    FourVector* moments, const Setup* setup, Matter* matter, Gas gas, FourVector given, real dt,
    mask lanes,
) noexcept nogil:
    """From the guess in `moments`. Returns the lanes that have converged."""
    cdef mask last, outside, solved = no_lanes()
    cdef FourVector change, moved, now = moments[0]
    cdef Point point
    cdef real share
    cdef int _
    for _ in range(MAX_ITERATIONS):
        focus(matter, lanes)
        point = point_at(
            setup, matter, Iterate(gas, now, four_difference(given, now)), four_zero(), dt
        )
        change, share = newton_change(matter, &point), splat(1.0)
        for _ in range(MAX_HALVINGS):
            moved = four_plus(now, share, change)
            outside = lanes & ~(less(0.01 * now.t, moved.t) & is_seen(moved, gas))
            if not any_lane(outside):
                break
            share = select(outside, 0.5 * share, share)
        lanes = lanes & ~outside
        last = lanes & at_most(splat(1.0), share) & at_most(
            change.t * change.t + dot(change.space, change.space),
            (setup.method.tolerance * point.seen.energy) * point.seen.energy,
        )
        now, solved, lanes = select_four(lanes, moved, now), solved | last, lanes & ~last
        if not any_lane(lanes):
            break
    moments[0] = select_four(solved, now, moments[0])
    return solved
