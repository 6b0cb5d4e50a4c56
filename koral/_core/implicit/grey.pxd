# The rates of gas that follows grey laws, at one temperature. `rates.pxd` says what each is for.

from koral._core.implicit.plasma_cell cimport Conditions
from koral._core.implicit.point cimport LightSlopes, Point, thermal_gradient
from koral._core.lanes.simd cimport fused, real, reciprocal
from koral._core.lanes.vectors cimport FourVector, four_plus
from koral._core.model cimport CONSTANT, Setup
from koral._core.physics.anisotropy cimport Anisotropy
from koral._core.physics.compton cimport Compton, compton_heating
from koral._core.physics.opacity cimport ABSORPTION, SCATTERING, Extinction, extinction
from koral._core.physics.photons cimport photons_after, photons_in


cdef struct Grey:
    real photons  # before the step
    real glow  # 0 beyond the cut, where the gas only scatters, and else 1
    Anisotropy anisotropy


cdef inline real photon_depth(const Setup* setup, real depth) noexcept nogil:
    """The step's optical depth for the number of photons, from that for their energy."""
    return setup.physics.opacity[<int>ABSORPTION].photon_ratio * depth


cdef inline void add_grey_rates(
    const Grey* grey, const Setup* setup, Point* point, real temperature
) noexcept nogil:
    cdef real squared = temperature * temperature, density = point.at.gas.density
    point.emitted = setup.physics.emission * squared * squared
    point.absorption = extinction(setup, ABSORPTION, density, temperature)
    point.absorption.rate = grey.glow * point.absorption.rate
    point.scattering = extinction(setup, SCATTERING, density, temperature)
    point.heating = point.absorption.rate * (point.seen.energy - point.emitted)
    point.extinction = point.absorption.rate + point.scattering.rate
    if point.comptonised:
        point.compton = compton_heating(
            setup, grey.glow * point.scattering.rate, temperature, point.seen.energy, photons_in(
                setup, grey.photons, photon_depth(setup, point.dt * point.absorption.rate),
                temperature, point.lorentz - point.seen.per_enthalpy * point.seen.overlap,
            ),
        )
        point.heating = point.heating + point.compton.heating


cdef inline FourVector grey_depth_gradient(const Point* point) noexcept nogil:
    cdef Extinction absorption = point.absorption, scattering = point.scattering
    return thermal_gradient(
        point, point.dt * fused(
            absorption.rate, absorption.density_slope, scattering.rate * scattering.density_slope
        ), point.dt * fused(
            absorption.rate, absorption.temperature_slope,
            scattering.rate * scattering.temperature_slope,
        ),
    )


cdef inline FourVector grey_heating_gradient(
    const Point* point, const LightSlopes* light
) noexcept nogil:
    cdef Extinction absorption = point.absorption, scattering = point.scattering
    cdef real absorbed = absorption.rate * (point.seen.energy - point.emitted)
    cdef real by_density = point.heating
    cdef real by_temperature = -4.0 * absorption.rate * point.emitted
    cdef Compton compton
    if point.comptonised:
        compton = point.compton
        absorbed = absorbed + compton.slopes.depth
        by_density = fused(compton.heating, scattering.density_slope, by_density)
        by_temperature = by_temperature + fused(
            compton.heating, scattering.temperature_slope, compton.slopes.temperature
        )
    cdef FourVector gradient = four_plus(thermal_gradient(
        point, fused(absorbed, absorption.density_slope, by_density),
        fused(absorbed, absorption.temperature_slope, by_temperature),
    ), grey_heating_by_energy(point), light.d_energy)
    if point.comptonised:
        return four_plus(
            gradient, compton.slopes.doppler * reciprocal(light.along_flux), light.d_along_flux
        )
    return gradient


cdef inline real grey_heating_by_energy(const Point* point) noexcept nogil:
    if not point.comptonised:
        return point.absorption.rate
    return fused(point.compton.slopes.energy, reciprocal(point.seen.energy), point.absorption.rate)


cdef inline real grey_photons(
    const Grey* grey, const Setup* setup, Conditions now, real dt
) noexcept nogil:
    cdef real depth = photon_depth(
        setup, grey.glow * dt * extinction(setup, ABSORPTION, now.density, now.temperature).rate
    )
    return photons_after(photons_in(setup, grey.photons, depth, now.temperature, now.doppler))


cdef inline void freeze_grey_laws(Setup* setup, double opacity) noexcept nogil:
    cdef int process
    for process in range(2):
        setup.physics.opacity[process].kind = CONSTANT
        setup.physics.opacity[process].powers = [0, 0]
    setup.physics.opacity[<int>ABSORPTION].coefficient = 0
    setup.physics.opacity[<int>SCATTERING].coefficient = opacity
