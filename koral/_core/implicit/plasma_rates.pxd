# A plasma's heating and extinction, and how they respond to the implicit step's unknowns.
#
# The electrons' heat and the photon number are solved for first, and their responses are folded in.

from koral._core.implicit.heat_sharing cimport Split, split_heat
from koral._core.implicit.plasma_cell cimport Conditions, PlasmaCell, Rates, Response
from koral._core.lanes.elementary cimport power_near_one
from koral._core.lanes.simd cimport (
    any_lane, fused, less, mask, maximum, real, reciprocal, select, splat,
)
from koral._core.model cimport Setup
from koral._core.physics.electrons cimport Theta, electron_theta
from koral._core.physics.means cimport Means, Sloped, Surroundings, added, scaled_by, times
from koral._core.physics.opacity cimport SCATTERING, outside_tables
from koral._core.physics.photons cimport blackbody_temperature, within_colours
from koral._core.physics.processes cimport compton_part, means_at

cdef enum:
    MAX_TRIES = 40


cdef inline Conditions chosen(mask lanes, Conditions a, Conditions b) noexcept nogil:
    return Conditions(
        select(lanes, a.density, b.density), select(lanes, a.temperature, b.temperature),
        select(lanes, a.energy, b.energy), select(lanes, a.doppler, b.doppler),
    )


cdef inline Conditions chained(Sloped x, Conditions heat, Conditions colour) noexcept nogil:
    """Its slopes, given those of the logarithms of the two temperatures."""
    return Conditions(
        fused(x.colour, colour.density, fused(x.temperature, heat.density, x.density)),
        fused(x.colour, colour.temperature, x.temperature * heat.temperature),
        x.colour * colour.energy, x.colour * colour.doppler,
    )


cdef inline Response electron_response(
    const Setup* setup, PlasmaCell* cell, Conditions at, real time, Rates* rates
) noexcept nogil:
    """The electrons' temperature, with the slopes of its logarithm."""
    cdef real zero = splat(0.0), heat = at.temperature * (1.0 / (setup.physics.gamma - 1.0))
    rates.leverage = splat(1.0)
    if not setup.electrons.on:
        return Response(at.temperature, Conditions(zero, splat(1.0), zero, zero))
    cdef Split split = split_heat(setup, cell, at.density, heat, time, cell.active)
    cdef Theta theta = electron_theta(&setup.electrons, split.fraction * heat)
    cell.fraction = select(cell.active, split.fraction, cell.fraction)
    rates.leverage = maximum(split.leverage, splat(1.0))
    return Response(theta.value * (1.0 / setup.processes.electron_temperature), Conditions(
        theta.slope * split.density_slope, theta.slope * split.leverage, zero, zero
    ))


cdef struct Balance:  # n (1 + dt doppler absorption) = n* + dt emitted
    real number  # after a Newton step in its logarithm
    Sloped excess  # of the left side, over n, with the slopes at a fixed n
    real lost  # the bracket


cdef inline Balance photon_balance(
    const Setup* setup, const PlasmaCell* cell, const Means* means, Conditions at, real temperature,
    real number, real dt,
) noexcept nogil:
    cdef real per_number = reciprocal(number)
    cdef Sloped absorbed = scaled_by(means.photon_absorption, dt * at.doppler)
    cdef Sloped emitted = times(
        means.photon_emission,
        (setup.physics.emission * temperature * temperature * temperature) * (dt * per_number),
        splat(3.0), splat(0.0),
    )
    cdef real lost = 1.0 + absorbed.value
    cdef real x = maximum(
        (cell.photons * per_number + emitted.value) * reciprocal(lost), splat(1e-9)
    )
    cdef real p = lost * reciprocal(maximum(lost - absorbed.colour, lost))
    return Balance(number * power_near_one(x, p, 0.5), added(absorbed, splat(-1.0), emitted), lost)


cdef inline Conditions colour_slopes(Balance balance, Conditions heat) noexcept nogil:
    """Of ln T_rad, with the photons in balance."""
    cdef Sloped excess = balance.excess
    cdef real per_stiffness = reciprocal(maximum(balance.lost - excess.colour, balance.lost))
    return Conditions(
        per_stiffness * (excess.density + excess.temperature * heat.density),
        per_stiffness * excess.temperature * heat.temperature,
        per_stiffness * balance.lost, -per_stiffness,
    )


cdef inline void keep_flux_below_energy(Rates* rates, real energy) noexcept nogil:
    """Gas that took a beam's energy faster than its flux would leave |F| > E."""
    cdef Response heating = rates.heating
    cdef mask faster = less(rates.extinction.value * energy, heating.value)
    if not any_lane(faster):
        return
    cdef real share = reciprocal(energy)
    rates.extinction = Response(
        select(faster, share * heating.value, rates.extinction.value), chosen(faster, Conditions(
            share * heating.slopes.density, share * heating.slopes.temperature,
            share * (heating.slopes.energy - heating.value), share * heating.slopes.doppler,
        ), rates.extinction.slopes),
    )


cdef inline void plasma_rates(
    const Setup* setup, PlasmaCell* cell, Conditions at, real dt, real time, Rates* rates
) noexcept nogil:
    """`dt` is the normal observer's step, and `time` the gas's."""
    cdef real zero = splat(0.0), one = splat(1.0)
    cdef Conditions none = Conditions(zero, zero, zero, zero)
    if cell.frozen > 0:
        rates[0] = Rates(Response(zero, none), Response(splat(cell.frozen), none), zero, zero, one)
        return
    cdef Response heat = electron_response(setup, cell, at, time, rates)
    cdef real blackbody = blackbody_temperature(setup, at.energy), number = zero, held = zero
    cdef Surroundings around = Surroundings(
        at.density, heat.value, blackbody, cell.b_squared, cell.glow, blackbody
    )
    cdef mask limited, pending = cell.active
    cdef Means means
    cdef Balance balance
    cdef real change = zero
    cdef int _
    if setup.compton.photons:
        number = within_colours(setup, cell.number.value, at.doppler, at.energy, blackbody)
    for _ in range(MAX_TRIES):
        if setup.compton.photons:
            around.colour = at.energy * reciprocal(number * at.doppler)
        means = means_at(setup, around, setup.compton.photons)
        if not setup.compton.photons:
            break
        balance = photon_balance(setup, cell, &means, at, heat.value, number, dt)
        held = within_colours(setup, balance.number, at.doppler, at.energy, blackbody)
        change = held * reciprocal(number) - 1.0
        pending = pending & less(splat(setup.method.tolerance), change * change)
        if not any_lane(pending):
            break
        number = select(pending, held, number)

    cdef Conditions colour = Conditions(zero, zero, splat(0.25), zero), free
    if setup.compton.photons:
        limited = less(held, balance.number) | less(balance.number, held)
        free = colour_slopes(balance, heat.slopes)
        colour = chosen(limited, colour, free)
        free = Conditions(-free.density, -free.temperature, 1.0 - free.energy, -1.0 - free.doppler)
        cell.number = Response(
            select(cell.active, balance.number, cell.number.value),
            chosen(cell.active, free, cell.number.slopes),
        )
        cell.last = chosen(cell.active, at, cell.last)
    # Gas that would be clear even if it were ionised needs no table.
    cdef mask beyond = means.outside & less(
        splat(1e-3), (dt * setup.physics.opacity[<int>SCATTERING].coefficient) * at.density
    )
    beyond = beyond | outside_tables(setup, at.density, heat.value)
    cell.outside = (cell.active & beyond) | (~cell.active & cell.outside)

    cdef real squared = heat.value * heat.value
    cdef Sloped gained = scaled_by(means.absorption, at.energy), compton
    rates.compton = rates.compton_slope = zero
    if setup.compton.on:
        compton = compton_part(setup, means.scattering, around, at.energy)
        gained = added(gained, one, compton)
        rates.compton = compton.value
        rates.compton_slope = chained(compton, heat.slopes, colour).temperature
    cdef Sloped net = added(gained, -one, times(
        means.emission, setup.physics.emission * squared * squared, splat(4.0), zero
    ))
    rates.heating = Response(net.value - change * net.colour, chained(net, heat.slopes, colour))
    rates.heating.slopes.energy = rates.heating.slopes.energy + gained.value
    rates.extinction = Response(
        means.extinction.value - change * means.extinction.colour,
        chained(means.extinction, heat.slopes, colour),
    )
    keep_flux_below_energy(rates, at.energy)
