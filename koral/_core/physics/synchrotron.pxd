# Synchrotron light of thermal electrons. The fits to its absorption hold for theta >> 1.

from koral._core.lanes.elementary cimport exp, log, power
from koral._core.lanes.simd cimport real, reciprocal, splat, sqrt
from koral._core.model cimport Processes
from koral._core.physics.compton cimport Boost, thermal_boost
from koral._core.physics.means cimport (
    Fit, Logarithms, Means, Sloped, Surroundings, added, sloped, times,
)


cdef inline Fit energy_fit(real softness) noexcept nogil:
    """One over the share of the spectrum's energy that counts for absorption."""
    cdef real y = exp((2.0 / 3) * softness), value = 1.0 + y * (5.44 + 7.22 * y)
    return Fit(value, (2.0 / 3) * y * (5.44 + 14.44 * y) * reciprocal(value))


cdef inline Fit number_fit(real softness) noexcept nogil:
    """Likewise for its photons. The value is still to be raised to the power 1 / 2.1."""
    cdef real w = exp(0.7 * (softness + 0.5481214085096876))  # ln 1.73
    return Fit(1.0 + w, (0.7 / 2.1) * w * reciprocal(1.0 + w))


cdef inline void add_synchrotron(
    Means* means, const Processes* processes, Surroundings at, Logarithms logs
) noexcept nogil:
    """The spectrum's peak is at nu_M, and `softness` is ln(h nu_M / k T)."""
    cdef real one = splat(1.0), zero = splat(0.0), field = sqrt(at.b_squared)
    cdef real own = log(processes.synchrotron_peak * field * at.temperature + 1e-60)
    cdef real theta = processes.electron_temperature * at.temperature
    cdef real per_heat = reciprocal(at.temperature), damping = zero
    cdef real common = at.density * theta * per_heat * per_heat * per_heat
    if processes.damped:  # by theta^2 / (1 + theta^2)
        damping = 2.0 * reciprocal(1.0 + theta * theta)
        common = common * (0.5 * damping * theta * theta)
    cdef Boost boost = thermal_boost(theta)
    cdef real per_sum = reciprocal(theta + 0.85)
    cdef Sloped energy = sloped(
        (processes.synchrotron * at.b_squared) * (common * per_heat * boost.value), one,
        boost.slope * reciprocal(boost.value) + damping - 3.0, zero,
    )
    cdef Sloped number = sloped(
        (processes.synchrotron_photons * field) * (common * per_sum), one,
        0.85 * per_sum + damping - 3.0, zero,
    )
    means.emission = added(means.emission, one, energy)
    means.photon_emission = added(means.photon_emission, one, number)
    if not processes.self_absorption:
        return

    cdef real per_z = at.temperature * reciprocal(at.colour)
    cdef real softness = own + logs.temperature - logs.colour, per_cube = per_z * per_z * per_z
    cdef real tail = 1.6 * exp(-0.463 * softness), slope = 0.463 * tail - 1.31
    cdef Fit own_number = number_fit(own), number_present = number_fit(softness)
    cdef Fit emitted = energy_fit(own), present = energy_fit(softness)
    means.absorption = added(means.absorption, one, times(
        energy, per_cube * emitted.value * reciprocal(present.value),
        3.0 + emitted.slope - 2.0 * present.slope, present.slope - 3.0,
    ))
    means.photon_absorption = added(means.photon_absorption, one, times(
        number, per_z * per_z * power(own_number.value * reciprocal(number_present.value), 1 / 2.1),
        2.0 + own_number.slope - 2.0 * number_present.slope, number_present.slope - 2.0,
    ))
    means.extinction = added(means.extinction, one, times(
        energy, 0.0322 * per_cube * exp(-1.31 * softness - tail), 3.0 + 2.0 * slope, -3.0 - slope
    ))
