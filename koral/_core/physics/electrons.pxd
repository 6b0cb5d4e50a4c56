# Electrons that have a temperature of their own. The ions hold the rest of the gas's heat.
#
# Here theta is k T / (m c^2) of either kind, and e the electrons' heat over their rest energy.

from koral._core.lanes.elementary cimport exp, log, power
from koral._core.lanes.simd cimport (
    clamp, less, mask, minimum, real, reciprocal, select, splat, sqrt,
)
from koral._core.model cimport CHAEL, HOWES, KAWAZURA, ROWAN, WERNER, Electrons


cdef struct Theta:
    real value
    real slope  # d ln theta / d ln e


cdef inline Theta electron_theta(const Electrons* electrons, real heat) noexcept nogil:
    """From u_e / rho. Without a constant index, for the gas of Taub and Mathews."""
    cdef real e = electrons.mass_ratio * heat
    if electrons.gamma != 0:
        return Theta((electrons.gamma - 1.0) * e, splat(1.0))
    cdef real per_both = reciprocal((e + 1.0) * (e + 2.0)), grown = e * per_both
    return Theta((1.0 / 3) * grown * (e + 2.0) * (e + 2.0), 1.0 - grown)


cdef struct Adiabats:  # per unit mass; they stay the same without dissipation
    real electrons
    real gas


cdef inline Adiabats adiabats_of(
    const Electrons* electrons, double gamma, real density, real energy, real fraction
) noexcept nogil:
    """Times rho they depend on the pressure alone, so mixing across a contact makes no heat.

    For the gas of Taub and Mathews that holds when it is hot.
    """
    cdef real own = fraction * energy, per_density = reciprocal(density)
    if electrons.gamma != 0:
        own = power(own, 1.0 / electrons.gamma)
    else:  # [rho^2 e (e + 2)]^(3/8)
        own = electrons.mass_ratio * own
        own = sqrt(sqrt(own * (own + 2.0 * density)))
        own = own * sqrt(own)
    return Adiabats(own * per_density, power(energy, 1.0 / gamma) * per_density)


cdef inline real electron_heat(
    const Electrons* electrons, real density, real adiabat
) noexcept nogil:
    """u_e / rho on this adiabat."""
    cdef real per_density = reciprocal(density)
    if electrons.gamma != 0:
        return power(adiabat * density, electrons.gamma) * per_density
    cdef real root = power(adiabat * density, 4.0 / 3) * per_density, q = root * root
    return q * reciprocal(electrons.mass_ratio * (1.0 + sqrt(1.0 + q)))


cdef struct Coulomb:  # (T_ion - T_electron) F, and its slopes against the logarithms of the thetas
    real value
    real electrons
    real ions


cdef inline real bessel_fit(real theta) noexcept nogil:
    return 1.0 + theta * (3.75 + theta * (5.1 + 2.546 * theta))


cdef inline real bessel_slope(real theta) noexcept nogil:
    return theta * (3.75 + theta * (10.2 + 7.638 * theta))


cdef inline Coulomb coulomb(const Electrons* electrons, real own, real ions) noexcept nogil:
    """Stepney & Guilbert (1983), with F fitted to 1.3% for ions below theta = 0.1."""
    cdef real total = own + ions, per_total = reciprocal(total)
    cdef real mixed = 0.6 * own * ions * per_total, rise = 1.0 + 2.0 * total * (1.0 + total)
    cdef real per_own = reciprocal(bessel_fit(own)), per_ions = reciprocal(bessel_fit(ions))
    cdef real factor = rise * per_total * sqrt(
        0.6366197723675814 * (1.0 + mixed) * per_total * per_own * per_ions  # 2 / pi
    )
    cdef real ion_heat = electrons.ion_mass_ratio * ions, value = (ion_heat - own) * factor
    cdef real by_total = (2.0 + 4.0 * total) * reciprocal(rise) - 1.5 * per_total
    cdef real by_mixed = 0.5 * mixed * per_total * reciprocal(1.0 + mixed)
    return Coulomb(
        value,
        value * (own * by_total + ions * by_mixed - 0.5 * bessel_slope(own) * per_own)
        - own * factor,
        value * (ions * by_total + own * by_mixed - 0.5 * bessel_slope(ions) * per_ions)
        + ion_heat * factor,
    )


cdef inline real howes(real ratio, real beta) noexcept nogil:
    cdef real decades = 0.4342944819032518 * log(ratio)
    cdef mask hotter = less(splat(1.0), ratio)
    cdef real c2 = select(hotter, splat(1.6), splat(1.2)) * reciprocal(ratio)
    cdef real c3 = select(hotter, 18.0 + 5.0 * decades, splat(18.0))
    cdef real rise = exp((2.0 - 0.2 * decades) * log(beta))
    return reciprocal(
        1.0 + 0.92 * (c2 * c2 + rise) * reciprocal(c3 * c3 + rise) * sqrt(1836.15 * ratio)
        * exp(-reciprocal(beta))
    )


cdef inline real electron_share(
    const Electrons* electrons, real ratio, real beta, real sigma, real hot_sigma
) noexcept nogil:
    """Of the dissipation. `ratio` is T_i / T_e, beta the ions', and hot_sigma b^2 over enthalpy."""
    cdef real room = 1.0 - minimum(4.0 * beta * hot_sigma, splat(1.0))
    beta = clamp(beta, splat(1e-20), splat(1e20))
    if electrons.heating == HOWES:
        return howes(ratio, beta)
    if electrons.heating == KAWAZURA:
        return reciprocal(1.0 + 35.0 * reciprocal(
            1.0 + exp(-1.4 * log((1.0 / 15) * beta) - 0.1 * reciprocal(ratio))
        ))
    if electrons.heating == WERNER:
        return 0.25 * (1.0 + sqrt(sigma * reciprocal(10.0 + sigma)))
    if electrons.heating == ROWAN:
        return 0.5 * exp(-power(room + 1e-30, 3.3) * reciprocal(1.0 + 1.2 * power(hot_sigma, 0.7)))
    if electrons.heating == CHAEL:
        return 0.5 * exp(-room * reciprocal(0.8 + sqrt(hot_sigma)))
    return splat(electrons.share)
