# How the implicit step divides the gas's heat between electrons and ions.
#
# The ions' equation has no radiative term. Per unit mass, with q what Coulomb collisions take:
#     w_i = w_i* (rho / rho*)^(Gamma - 1) - q(w_e, w_i),    w_e + w_i = u / rho

from koral._core.implicit.plasma_cell cimport PlasmaCell
from koral._core.lanes.elementary cimport power_near_one
from koral._core.lanes.simd cimport (
    any_lane, at_most, clamp, less, mask, maximum, minimum, positive, real, reciprocal, select,
    splat, sqrt,
)
from koral._core.model cimport Electrons, Setup
from koral._core.physics.electrons cimport Coulomb, Theta, coulomb, electron_theta

cdef enum:
    MAX_TRIES = 60


cdef struct Split:
    real fraction  # u_e / u
    real leverage  # d ln w_e / d ln w
    real density_slope  # d ln w_e / d ln rho, at a fixed w and a fixed mass in the cell
    real taken  # q
    mask limited


cdef inline Split split_heat(
    const Setup* setup, const PlasmaCell* cell, real density, real heat, real time, mask lanes
) noexcept nogil:
    """`heat` is u / rho, and `time` the gas's own. Newton's steps stay within a bracket."""
    cdef const Electrons* electrons = &setup.electrons
    cdef double rise = setup.physics.gamma - 1.0
    cdef real ions = cell.ion_heat * power_near_one(
        density * reciprocal(cell.density), splat(rise), 1e-3
    )
    cdef real least = splat(electrons.least), most = splat(1.0 - electrons.least)
    cdef real one = splat(1.0), zero = splat(0.0), wanted = 1.0 - ions * reciprocal(heat)
    cdef real fraction = clamp(wanted, least, most), by_ions = one, falling = one, taken = zero
    cdef real strength = electrons.coulomb * density * time, low = zero, high = one
    cdef real excess, step
    cdef mask within
    cdef Theta theta
    cdef Coulomb rate
    cdef int _
    if electrons.coulomb != 0:
        fraction = clamp(cell.fraction, least, most)
    for _ in range(MAX_TRIES):
        if electrons.coulomb == 0:
            break
        theta = electron_theta(electrons, fraction * heat)
        rate = coulomb(electrons, theta.value, rise * (1.0 - fraction) * heat)
        taken = strength * rate.value
        by_ions = 1.0 + strength * rate.ions * reciprocal((1.0 - fraction) * heat)
        falling = by_ions - strength * rate.electrons * theta.slope * reciprocal(fraction * heat)
        excess = (1.0 - fraction) * heat - ions + taken
        low = select(at_most(zero, excess), fraction, low)
        high = select(less(excess, zero), fraction, high)
        wanted = fraction + excess * reciprocal(heat * maximum(falling, splat(1e-3)))
        within = at_most(low, wanted) & at_most(wanted, high)
        wanted = select(within, wanted, select(
            at_most(one, high), one, sqrt(low * high)
        ))
        step = (clamp(wanted, least, most) - fraction) * reciprocal(
            minimum(fraction, 1.0 - fraction)
        )
        lanes = lanes & less(
            select(within, splat(setup.method.tolerance), splat(1e-24)), step * step
        )
        if not any_lane(lanes):
            break
        fraction = select(lanes, clamp(wanted, least, most), fraction)

    cdef Split split
    split.fraction = clamp(wanted, least, most)
    split.limited = less(wanted, least) | less(most, wanted)
    split.taken = select(split.limited, zero, ions - (1.0 - split.fraction) * heat)
    cdef mask smooth = ~split.limited & positive(falling) & positive(by_ions)
    cdef real per_response = reciprocal(falling * split.fraction)
    split.leverage = select(smooth, by_ions * per_response, one)
    split.density_slope = select(
        smooth, (2.0 * taken - rise * ions) * per_response * reciprocal(heat), zero
    )
    return split
