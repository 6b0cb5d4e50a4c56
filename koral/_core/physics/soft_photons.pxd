# The photons that free-free emission and double Compton scattering make far below k T.
#
# They carry next to no energy, but their number sets the radiation's colour. In x = h nu / k T both
# make about as many in each e-fold. Those count that scattering lifts before they are absorbed
# again, which is above x_c^2 = A / (4 theta rho kappa_es) for the absorption rho kappa = A / x^2
# (Rybicki & Lightman 1979, Section 7.7).

from koral._core.lanes.elementary cimport log
from koral._core.lanes.simd cimport maximum, positive, real, reciprocal, select, splat
from koral._core.model cimport Processes
from koral._core.physics.means cimport Sloped, Surroundings, added, product, scaled_by, times


cdef inline Sloped double_compton(
    const Processes* processes, Surroundings at, Sloped scattering
) noexcept nogil:
    """For each e-fold, as a mean for the emitted number.

    A photon of a Wien spectrum makes (16 alpha / pi) theta_rad^2 g in each scattering, with the
    relativistic factor g of Svensson (1984).
    """
    cdef real theta = processes.electron_temperature * at.colour
    cdef real g = reciprocal(1.0 + theta * (13.91 + theta * (11.05 + 19.92 * theta)))
    cdef real g_slope = -g * theta * (13.91 + theta * (22.1 + 59.76 * theta))
    cdef real blackbody = select(positive(at.blackbody), at.blackbody, at.colour)
    cdef real ratio = blackbody * reciprocal(at.temperature)
    cdef real factor = (0.037165 * processes.electron_temperature) * theta * g * blackbody
    return times(scattering, factor * ratio * ratio * ratio, splat(-3.0), 1.0 + g_slope)


cdef inline Sloped soft_emission(
    const Processes* processes, Surroundings at, Sloped free_free, Sloped scattering
) noexcept nogil:
    """The mean for their emitted number. `free_free` is the Planck mean.

    With L = ln(2.25 / x_c), Born's Gaunt factor sums to (sqrt(3) / 2 pi) L^2. That is taken over
    the Planck mean's 1.2, and times the 2.70 k T of a blackbody's photon.
    """
    cdef Sloped doubled = double_compton(processes, at, scattering)
    cdef Sloped made = added(doubled, splat(6.75), free_free)  # A / 2.404, at a Gaunt factor of 3
    cdef Sloped lifted = times(
        scattering, processes.electron_temperature * at.temperature, splat(1.0), splat(0.0)
    )
    # x_c stays above 1e-4: to lift a photon from there takes a Compton parameter of 10.
    cdef Sloped below = added(scaled_by(made, splat(0.601)), splat(1e-8), lifted)
    cdef Sloped above = added(below, splat(5.0625), lifted)
    cdef real per_below = reciprocal(below.value + 1e-300)
    cdef real per_above = reciprocal(above.value + 1e-300)
    cdef Sloped folds = added(
        scaled_by(above, 0.5 * per_above), -0.5 * per_below, below
    )  # the slopes of L
    folds.value = 0.5 * log(maximum(above.value * per_below, splat(1.0)))
    return product(folds, added(doubled, splat(0.62), product(folds, free_free)))
