# The one interface through which the implicit step asks for rates of exchange.
#
# `Matter` is a fused type. So the solver is written once, and is compiled for each kind of matter
# with only that kind's branches: in `recovery.pyx` and in `options/plasma.pyx`.

from koral._core.implicit.grey cimport (
    Grey, add_grey_rates, freeze_grey_laws, grey_depth_gradient, grey_heating_by_energy,
    grey_heating_gradient, grey_photons,
)
from koral._core.implicit.plasma cimport (
    add_plasma_rates, plasma_gradient, plasma_heating_gradient, start_plasma,
)
from koral._core.implicit.plasma_cell cimport Conditions, PlasmaCell, number_at
from koral._core.implicit.point cimport LightSlopes, Point
from koral._core.inversion.first_guess cimport Inverted
from koral._core.lanes.simd cimport mask, real, reciprocal, select
from koral._core.lanes.vectors cimport FourVector, four_scaled
from koral._core.model cimport Setup
from koral._core.physics.anisotropy cimport anisotropy_of
from koral._core.physics.gas cimport Gas, temperature_of
from koral._core.physics.opacity cimport outside_tables
from koral._core.physics.processes cimport glow_of


ctypedef fused Matter:
    Grey
    PlasmaCell


cdef inline void start_rates(
    Matter* matter, const Setup* setup, const Inverted* cells, real photons,
    const double* photon_rate,
) noexcept nogil:
    """Before the solve, which starts from these cells and so many photons."""
    matter.anisotropy = anisotropy_of(setup, cells.before.cell)
    if Matter is Grey:
        matter.photons, matter.glow = photons, glow_of(&setup.processes, cells.gas)
    else:
        start_plasma(matter, setup, cells, photons, photon_rate)


cdef inline void focus(Matter* matter, mask lanes) noexcept nogil:
    """Until the next call, only what it remembers of these lanes may change."""
    if Matter is PlasmaCell:
        matter.active = lanes


cdef inline void add_rates(
    Matter* matter, const Setup* setup, Point* point, real temperature
) noexcept nogil:
    """Give a point its heating and its extinction."""
    if Matter is Grey:
        add_grey_rates(matter, setup, point, temperature)
    else:
        add_plasma_rates(matter, setup, point, temperature)


cdef inline FourVector depth_gradient(
    Matter* matter, const Point* point, const LightSlopes* light
) noexcept nogil:
    """Of the step's optical depth."""
    if Matter is Grey:
        return grey_depth_gradient(point)
    else:
        return four_scaled(point.dt, plasma_gradient(point, light, point.rates.extinction.slopes))


cdef inline FourVector heating_gradient(
    Matter* matter, const Point* point, const LightSlopes* light
) noexcept nogil:
    """Of heating / lorentz, times lorentz."""
    if Matter is Grey:
        return grey_heating_gradient(point, light)
    else:
        return plasma_heating_gradient(point, light)


cdef inline real heating_by_energy(Matter* matter, const Point* point) noexcept nogil:
    """Its slope against Ehat."""
    if Matter is Grey:
        return grey_heating_by_energy(point)
    else:
        return point.rates.heating.slopes.energy * reciprocal(point.seen.energy)


cdef inline bint may_cool_unstably(Matter* matter) noexcept nogil:
    """Lines can cool gas the faster the cooler it is, so that Newton's steps must be held."""
    return Matter is PlasmaCell


cdef inline bint has_electrons(Matter* matter, const Setup* setup) noexcept nogil:
    return Matter is PlasmaCell and setup.electrons.on


cdef inline void share_anew(
    Matter* matter, const Setup* setup, mask lanes, real heat, real electron_fraction
) noexcept nogil:
    """These cells start from another u / rho, of which electrons have this part."""
    if Matter is PlasmaCell:
        if setup.electrons.on:
            matter.ion_heat = select(lanes, (1.0 - electron_fraction) * heat, matter.ion_heat)


cdef inline void freeze(
    Matter* matter, Setup* setup, double extinction, double density
) noexcept nogil:
    """Change both so that the gas only scatters, at this rho kappa."""
    setup.compton.on = False
    if Matter is Grey:
        freeze_grey_laws(setup, extinction / density)
    else:
        matter.frozen = 1e-300 + extinction


cdef inline mask is_beyond_tables(Matter* matter, const Setup* setup, Gas solved) noexcept nogil:
    if Matter is Grey:
        return outside_tables(setup, solved.density, temperature_of(solved, setup.physics.gamma))
    else:
        return matter.outside


cdef inline real photons_at(
    Matter* matter, const Setup* setup, Conditions solved, real dt
) noexcept nogil:
    """Their number after the step."""
    if Matter is Grey:
        return grey_photons(matter, setup, solved, dt)
    else:
        return number_at(matter, solved)
