# Finds a point among the cells of `observing/lattice.py`, and interpolates their values to it.

from koral._core.lanes.elementary cimport angle
from koral._core.lanes.simd cimport (
    clamp, fused, gather, gather_four, less, nearest_integer, real, select, splat,
)
from koral._core.lanes.vectors cimport Vector


cdef struct Lattice:
    int cells[3]  # with a ghost at each end; one alone in phi for axisymmetry
    int values  # in each
    double inner  # the radii of the two ends
    double outer
    double spacing  # in ln r
    double first_phi
    double wedge
    int angles  # steps from pole to pole in the table of places in theta


cdef struct Place:
    real index  # of the values of the lowest corner
    real share[3]  # of the way to the next cell
    real cells_per_angle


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
    for first in range(0, count, 4):
        gather_four(corner + first, index, found)
        values[first] = fused(weight, found[0], values[first])
        values[first + 1] = fused(weight, found[1], values[first + 1])
        values[first + 2] = fused(weight, found[2], values[first + 2])
        values[first + 3] = fused(weight, found[3], values[first + 3])


cdef inline void add_values(
    const Lattice* lattice, const double* cells, int count, const Place* place, real weight,
    real* values,
) noexcept nogil:
    """`count` is the lattice's `values`. As a literal it unrolls the loops."""
    cdef long row = count * lattice.cells[2], shell = row * lattice.cells[1]
    cdef real outer = place.share[0], lower = place.share[1], part = weight
    cdef int side
    for side in range(min(lattice.cells[2], 2)):
        if lattice.cells[2] > 1:
            part = weight * (place.share[2] if side else 1.0 - place.share[2])
        add_corner(cells, count, place.index, part * (1.0 - outer) * (1.0 - lower), values)
        add_corner(cells + row, count, place.index, part * (1.0 - outer) * lower, values)
        add_corner(cells + shell, count, place.index, part * outer * (1.0 - lower), values)
        add_corner(cells + shell + row, count, place.index, part * outer * lower, values)
        cells += count


cdef inline real nearest_cell(const Lattice* lattice, const Place* place) noexcept nogil:
    """Its index, for what is not interpolated."""
    cdef real zero = splat(0.0), half = splat(0.5)
    cdef real cell = nearest_integer((1.0 / lattice.values) * place.index)
    cdef real shell = splat(lattice.cells[1] * lattice.cells[2])
    cell = cell + select(less(half, place.share[0]), shell, zero)
    cell = cell + select(less(half, place.share[1]), splat(lattice.cells[2]), zero)
    if lattice.cells[2] > 1:
        cell = cell + select(less(half, place.share[2]), splat(1.0), zero)
    return cell
