# What a ray meets: cells as `observing/medium.py` lays them out, interpolated to any point.

from koral._core.lanes.elementary cimport angle, exp, log
from koral._core.lanes.simd cimport (
    clamp, fused, gather, gather_four, nearest_integer, real, reciprocal, splat, sqrt,
)
from koral._core.lanes.vectors cimport FourVector, Vector, dot, plus, scaled, squared_lorentz


cdef enum:  # a cell's values, the first five as logarithms
    EXTINCTION
    THERMAL  # the two parts of the source function,
    SCATTERED
    THERMAL_COLOUR  # and their temperatures
    SCATTERED_COLOUR
    GAS_VELOCITY = 5  # in the normal observer's frame
    LIGHT_VELOCITY = 8
    ANISOTROPY = 11  # what full transport adds to M1's Eddington tensor in the gas's frame
    M1_VALUES = 12  # they are gathered in fours
    VALUES = 16


cdef struct Lattice:
    int cells[3]  # with a ghost at each end; one alone in phi for axisymmetry
    int values  # in each
    double inner  # the radii of the two ends
    double outer
    double spacing  # in ln r
    double first_phi
    double wedge
    int angles  # steps from pole to pole in the table of places in theta
    double opacity_slope  # the powers of frequency in a medium that is not grey
    double source_slope


cdef struct Place:
    real index  # of the values of the lowest corner
    real share[3]  # of the way to the next cell
    real cells_per_angle


cdef struct Glow:  # as it arrives at infinity
    real opacity  # per affine length
    real thermal
    real scattered
    real shift  # the frequency in the gas over that at infinity


cdef inline real node_below(real at, int nodes, real* share) noexcept nogil:
    """Of a row of nodes, and the share of the way from it to the next."""
    cdef real node = clamp(nearest_integer(at - 0.5), splat(0.0), splat(nodes - 2))
    share[0] = clamp(at - node, splat(0.0), splat(1.0))
    return node


cdef inline Place place_of(
    const Lattice* lattice, const double* polar, real log_r, Vector n, real sine, real psi
) noexcept nogil:
    cdef Place place
    cdef real share, turns
    cdef double per_angle = lattice.angles / 3.141592653589793
    cdef real node = node_below(per_angle * angle(sine, n.z), lattice.angles + 1, &share)
    cdef real low = gather(polar, node), rise = gather(polar + 1, node) - low
    place.cells_per_angle = per_angle * rise
    place.index = lattice.cells[1] * 1.0 * node_below(
        (1 / lattice.spacing) * log_r + 0.5, lattice.cells[0], &place.share[0]
    ) + node_below(fused(share, rise, low), lattice.cells[1], &place.share[1])
    if lattice.cells[2] > 1:
        turns = (1 / lattice.wedge) * (angle(n.y, n.x) + psi - lattice.first_phi)
        turns = turns - nearest_integer(turns - 0.5)
        place.index = lattice.cells[2] * 1.0 * place.index + node_below(
            (lattice.cells[2] - 2.0) * turns + 0.5, lattice.cells[2], &place.share[2]
        )
    place.index = <double>lattice.values * place.index
    return place


cdef inline void add_corner(
    const double* corner, int count, real index, real weight, real* values
) noexcept nogil:
    cdef real found[4]
    cdef int first
    for first in range(0, <int>VALUES, 4):
        if first >= <int>M1_VALUES and first >= count:
            break
        gather_four(corner + first, index, found)
        values[first] = fused(weight, found[0], values[first])
        values[first + 1] = fused(weight, found[1], values[first + 1])
        values[first + 2] = fused(weight, found[2], values[first + 2])
        values[first + 3] = fused(weight, found[3], values[first + 3])


cdef inline void add_values(
    const Lattice* lattice, const double* cells, const Place* place, real weight, real* values
) noexcept nogil:
    cdef long row = lattice.values * lattice.cells[2], shell = row * lattice.cells[1]
    cdef real outer = place.share[0], lower = place.share[1], part = weight
    cdef int side, count = lattice.values
    for side in range(min(lattice.cells[2], 2)):
        if lattice.cells[2] > 1:
            part = weight * (place.share[2] if side else 1.0 - place.share[2])
        add_corner(cells, count, place.index, part * (1.0 - outer) * (1.0 - lower), values)
        add_corner(cells + row, count, place.index, part * (1.0 - outer) * lower, values)
        add_corner(cells + shell, count, place.index, part * outer * (1.0 - lower), values)
        add_corner(cells + shell + row, count, place.index, part * outer * lower, values)
        cells += count


cdef inline FourVector four_velocity(const real* values) noexcept nogil:
    cdef Vector velocity = Vector(values[0], values[1], values[2])
    return FourVector(sqrt(squared_lorentz(velocity)), velocity)


cdef inline real seen_by(FourVector u, FourVector k) noexcept nogil:
    return u.t * k.t - dot(u.space, k.space)


cdef inline real anisotropy_along(const real* q, Vector m) noexcept nogil:
    """From the components xx, yy, xy, xz and yz of a traceless tensor."""
    return (
        q[0] * (m.x * m.x - m.z * m.z) + q[1] * (m.y * m.y - m.z * m.z)
        + 2.0 * (q[2] * m.x * m.y + (q[3] * m.x + q[4] * m.y) * m.z)
    )


cdef inline Glow glow_of(const Lattice* lattice, const real* values, FourVector k) noexcept nogil:
    """Thomson scattering sends 3 (E + P^ij m_i m_j) / (16 pi) along m, in the gas's frame."""
    cdef FourVector gas = four_velocity(values + <int>GAS_VELOCITY)
    cdef FourVector light = four_velocity(values + <int>LIGHT_VELOCITY)
    cdef real g = seen_by(gas, k), per_g = reciprocal(g), w = seen_by(gas, light)
    cdef real along = w - seen_by(light, k) * per_g
    cdef real pattern = 3.0 * fused(w, w, along * along) * reciprocal(4.0 * w * w - 1.0)
    cdef Vector m
    if lattice.values > <int>M1_VALUES:
        m = scaled(per_g, plus(k.space, -(k.t + g) * reciprocal(gas.t + 1.0), gas.space))
        pattern = clamp(
            pattern + 0.75 * anisotropy_along(values + <int>ANISOTROPY, m), splat(0.75), splat(1.5)
        )
    cdef real dimming = (per_g * per_g) * (per_g * per_g), opacity = values[<int>EXTINCTION]
    if lattice.opacity_slope != 0 or lattice.source_slope != 0:
        opacity = opacity + lattice.opacity_slope * log(g)
        dimming = dimming * exp(lattice.source_slope * log(g))
    return Glow(
        g * exp(opacity), dimming * exp(values[<int>THERMAL]),
        dimming * pattern * exp(values[<int>SCATTERED]), g,
    )
