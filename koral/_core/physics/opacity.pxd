# Opacity laws with their logarithmic slopes, which the implicit solver's Jacobian needs.

from koral._core.lanes.elementary cimport exp, log
from koral._core.lanes.simd cimport (
    LANES, clamp, gather, less, load, mask, nearest_integer, no_lanes, real, rsqrt, select, splat,
)
from koral._core.model cimport CONSTANT, KRAMERS, POWER_LAW, TABULATED, OpacityLaw, Setup
from koral._core.physics.gas cimport Gas, temperature_of


cdef enum:
    ABSORPTION
    SCATTERING
    EXTINCTION  # both
    EMISSION  # only of a plasma's stored cells: rho kappa Theta^4, with its own mean and Theta


cdef struct Extinction:
    real rate  # rho kappa
    real density_slope  # d ln rate / d ln rho
    real temperature_slope


cdef struct TablePlace:
    real node
    real fraction
    mask outside


cdef struct Patch:  # bilinear; the slopes are for each node, and zero beyond the table's edges
    real value
    real slopes[2]


cdef struct Site:  # a vector of stored primitives
    int shell
    int lane
    const double* cell


cdef inline TablePlace place_on_axis(
    real logarithm, double origin, double resolution, int points
) noexcept nogil:
    cdef real wanted = (logarithm - origin) * resolution
    cdef real last = splat(points - 1.0)
    cdef real held = clamp(wanted, splat(0.0), last)
    cdef TablePlace place
    place.node = clamp(nearest_integer(held - 0.5), splat(0.0), last - 1.0)
    place.fraction = held - place.node
    place.outside = less(wanted, splat(0.0)) | less(last, wanted)
    return place


cdef inline TablePlace place_in_table(const OpacityLaw* law, int axis, real value) noexcept nogil:
    return place_on_axis(log(value), law.origin[axis], law.resolution[axis], law.points[axis])


cdef inline Patch within_patch(
    real corner, real next_column, real next_row, real opposite, TablePlace row, TablePlace column
) noexcept nogil:
    cdef real along = next_column - corner, across = next_row - corner
    cdef real twist = opposite - corner - along - across
    along = along + row.fraction * twist
    cdef Patch patch
    patch.value = corner + row.fraction * across + column.fraction * along
    patch.slopes[0] = select(row.outside, splat(0.0), across + column.fraction * twist)
    patch.slopes[1] = select(column.outside, splat(0.0), along)
    return patch


cdef inline Extinction look_up(
    const OpacityLaw* law, const double* table, real density, real temperature
) noexcept nogil:
    cdef TablePlace row = place_in_table(law, 0, density)
    cdef TablePlace column = place_in_table(law, 1, temperature)
    cdef real index = row.node * <double>law.points[1] + column.node
    cdef const double* below = table + law.points[1]
    cdef Patch patch = within_patch(
        gather(table, index), gather(table + 1, index), gather(below, index),
        gather(below + 1, index), row, column,
    )
    return Extinction(
        density * exp(patch.value), 1.0 + patch.slopes[0] * law.resolution[0],
        patch.slopes[1] * law.resolution[1],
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


cdef inline real grey_rate(
    const Setup* setup, int process, real density, real temperature
) noexcept nogil:
    if process != EXTINCTION:
        return extinction(setup, process, density, temperature).rate
    return (
        extinction(setup, ABSORPTION, density, temperature).rate
        + extinction(setup, SCATTERING, density, temperature).rate
    )


cdef inline real rate_at(
    const Setup* setup, int process, Site site, real density, real temperature
) noexcept nogil:
    """rho kappa of stored cells, which have this density and temperature, for any interaction."""
    cdef double rate[8]
    if setup.stored_rate != NULL:
        setup.stored_rate(setup, process, site.shell, site.lane, site.cell, LANES, rate)
        return load(rate)
    return grey_rate(setup, process, density, temperature)


cdef inline real emission_at(
    const Setup* setup, Site site, real density, real temperature
) noexcept nogil:
    """4 pi j of those cells. A hot plasma emits far less than its mean for absorption would."""
    cdef real squared = temperature * temperature
    if setup.stored_rate != NULL:
        return setup.physics.emission * rate_at(setup, EMISSION, site, density, temperature)
    return grey_rate(setup, ABSORPTION, density, temperature) * (
        setup.physics.emission * squared * squared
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


cdef inline real extinction_at(const Setup* setup, Site site, Gas gas) noexcept nogil:
    return rate_at(setup, EXTINCTION, site, gas.density, temperature_of(gas, setup.physics.gamma))
