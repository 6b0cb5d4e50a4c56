# The gas that packets meet. Its Thomson opacity and its velocity are interpolated, as for rays.
# All that belongs to a cell's balance of heat is the same throughout that cell.

from koral._core.lanes.elementary cimport exp, log
from koral._core.lanes.simd cimport (
    fused, gather, gather_four, less, mask, maximum, minimum, real, reciprocal, rsqrt, select,
    splat,
)
from koral._core.lanes.vectors cimport Vector, dot
from koral._core.rays.geodesics cimport Photon
from koral._core.rays.lookup cimport Lattice, Place, add_values, nearest_cell, node_below, place_of


cdef enum:
    SMOOTH_VALUES = 4  # ln(rho kappa_es), and the four-velocity in the normal observer's frame

cdef enum:  # a cell's own values
    THETA  # k T_e / (m_e c^2); negative in the core
    WINDOW  # the factor on the weights that packets should have there
    FREE_FREE  # rho kappa, as a Planck mean
    SYNCHROTRON  # likewise
    LOG_SYNCHROTRON_ENERGY  # ln(h nu_s / (m_e c^2)), across the field
    FIELD_DIRECTION  # in the gas's frame
    CELL_VALUES = 8


cdef struct Curve:  # a logarithm, at even steps in another
    const double* values
    int count
    double first
    double per_step


cdef struct Gas:
    Lattice lattice
    const double* polar
    const double* smooth
    const double* cells
    double log_inner
    bint has_free_free
    bint has_synchrotron
    Curve free_free  # its opacity over the Planck mean, against h nu / k T
    Curve synchrotron  # the share of its emission in an e-fold, against nu / nu_s


cdef struct Met:
    Place place
    real cell  # its index
    real scattering  # rho kappa_es
    Vector velocity
    real own[4]
    mask in_core


cdef inline void meet(Met* met, const Gas* gas, Photon p, real sine, real psi) noexcept nogil:
    cdef real values[<int>SMOOTH_VALUES]
    cdef real log_r = -log(maximum(p.x, splat(1e-300)))
    met.place = place_of(&gas.lattice, gas.polar, log_r - gas.log_inner, p.n, sine, psi)
    values[0] = values[1] = values[2] = values[3] = splat(0.0)
    add_values(&gas.lattice, gas.smooth, SMOOTH_VALUES, &met.place, splat(1.0), values)
    met.scattering, met.velocity = exp(values[0]), Vector(values[1], values[2], values[3])
    met.cell = nearest_cell(&gas.lattice, &met.place)
    gather_four(gas.cells, <double>CELL_VALUES * met.cell, met.own)
    met.in_core = less(met.own[<int>THETA], splat(0.0))


cdef inline real along_curve(const Curve* curve, real at) noexcept nogil:
    """Beyond its ends it goes straight on."""
    cdef real share, place = curve.per_step * (at - curve.first)
    cdef real node = node_below(place, curve.count, &share), low = gather(curve.values, node)
    return fused(place - node, gather(curve.values + 1, node) - low, low)


cdef inline real synchrotron_opacity(
    const Gas* gas, const Met* met, real energy, real x, Vector k
) noexcept nogil:
    """By Kirchhoff's law. The emission goes as sin^2 of the angle to the field, and nu_s as sin."""
    cdef real more[4]
    gather_four(gas.cells + LOG_SYNCHROTRON_ENERGY, <double>CELL_VALUES * met.cell, more)
    cdef real cosine = dot(k, Vector(more[1], more[2], more[3]))
    cdef real across = maximum(1.0 - cosine * cosine, splat(1e-12))
    cdef real share = exp(along_curve(&gas.synchrotron, log(energy * rsqrt(across)) - more[0]))
    cdef real rise = select(less(x, splat(1e-5)), x, exp(x) - 1.0)
    cdef real per_planck = 6.493939402266829 * rise * reciprocal((x * x) * (x * x))  # pi^4 / 15
    return met.own[<int>SYNCHROTRON] * (1.5 * across) * share * per_planck


cdef inline real absorption_of(
    const Gas* gas, const Met* met, real energy, Vector k
) noexcept nogil:
    """rho kappa, for photons that have this energy and direction in the gas's frame."""
    cdef real rate = splat(0.0)
    cdef real x = energy * reciprocal(maximum(met.own[<int>THETA], splat(1e-30)))
    if gas.has_free_free:
        rate = met.own[<int>FREE_FREE] * exp(along_curve(&gas.free_free, log(x)))
    if gas.has_synchrotron:
        rate = rate + synchrotron_opacity(gas, met, energy, minimum(x, splat(30)), k)
    return rate
