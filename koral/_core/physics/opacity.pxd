# Opacity laws with their logarithmic slopes, which the implicit solver's Jacobian needs.

from koral._core.lanes.elementary cimport exp, log
from koral._core.lanes.simd cimport (
    clamp, gather, less, mask, nearest_integer, no_lanes, real, rsqrt, select, splat,
)
from koral._core.model cimport CONSTANT, KRAMERS, POWER_LAW, TABULATED, OpacityLaw, Setup


cdef enum:
    ABSORPTION
    SCATTERING


cdef struct Extinction:
    real rate  # rho kappa
    real density_slope  # d ln rate / d ln rho
    real temperature_slope


cdef struct TablePlace:
    real node
    real fraction
    mask outside


cdef inline TablePlace place_in_table(const OpacityLaw* law, int axis, real value) noexcept nogil:
    cdef real wanted = (log(value) - law.origin[axis]) * law.resolution[axis]
    cdef real last = splat(law.points[axis] - 1.0)
    cdef real held = clamp(wanted, splat(0.0), last)
    cdef TablePlace place
    place.node = clamp(nearest_integer(held - 0.5), splat(0.0), last - 1.0)
    place.fraction = held - place.node
    place.outside = less(wanted, splat(0.0)) | less(last, wanted)
    return place


cdef inline Extinction look_up(
    const OpacityLaw* law, const double* table, real density, real temperature
) noexcept nogil:
    """Bilinear in the logarithms; constant beyond the table's edges."""
    cdef TablePlace row = place_in_table(law, 0, density)
    cdef TablePlace column = place_in_table(law, 1, temperature)
    cdef real index = row.node * <double>law.points[1] + column.node
    cdef real corner = gather(table, index)
    cdef real along = gather(table + 1, index) - corner
    cdef real across = gather(table + law.points[1], index) - corner
    cdef real twist = gather(table + law.points[1] + 1, index) - corner - along - across
    along = along + row.fraction * twist
    return Extinction(
        density * exp(corner + row.fraction * across + column.fraction * along),
        1.0 + select(
            row.outside, splat(0.0), (across + column.fraction * twist) * law.resolution[0]
        ),
        select(column.outside, splat(0.0), along * law.resolution[1]),
    )


cdef inline Extinction extinction_by(
    const OpacityLaw* law, const double* table, real density, real temperature
) noexcept nogil:
    cdef real kappa, root
    if law.kind == CONSTANT:
        kappa = splat(law.coefficient)
    elif law.kind == KRAMERS:
        root = rsqrt(temperature)
        kappa = root * root
        kappa = law.coefficient * density * root * kappa * kappa * kappa
    elif law.kind == POWER_LAW:
        kappa = exp(
            law.coefficient + law.powers[0] * log(density) + law.powers[1] * log(temperature)
        )
    else:
        return look_up(law, table, density, temperature)
    return Extinction(density * kappa, splat(1.0 + law.powers[0]), splat(law.powers[1]))


cdef inline Extinction extinction(
    const Setup* setup, int process, real density, real temperature
) noexcept nogil:
    return extinction_by(
        &setup.physics.opacity[process], setup.opacity_tables[process], density, temperature
    )


cdef inline mask outside_tables(const Setup* setup, real density, real temperature) noexcept nogil:
    cdef mask outside = no_lanes()
    cdef const OpacityLaw* law
    cdef int process
    for process in range(2):
        law = &setup.physics.opacity[process]
        if law.kind == TABULATED:
            outside = outside | place_in_table(law, 0, density).outside
            outside = outside | place_in_table(law, 1, temperature).outside
    return outside
