# The means of the opacity, for light that is a diluted Planck spectrum at its colour temperature.
#
# With z = colour / temperature, what is absorbed is what is emitted times a factor that is 1 at
# z = 1: Kirchhoff's law.

from koral._core.lanes.elementary cimport exp, log
from koral._core.lanes.simd cimport (
    gather_four, less, mask, no_lanes, rarely, real, reciprocal, rsqrt, select, splat,
)
from koral._core.model cimport Processes, Setup
from koral._core.physics.compton cimport Scattered, scattered_heat
from koral._core.physics.gas cimport Gas, motion_of
from koral._core.physics.means cimport (
    Fit, Logarithms, Means, Sloped, Surroundings, added, lesser, scaled_by, sloped, times,
)
from koral._core.physics.opacity cimport (
    ABSORPTION, SCATTERING, Extinction, Patch, TablePlace, extinction, place_on_axis, within_patch,
)
from koral._core.physics.soft_photons cimport soft_emission
from koral._core.physics.synchrotron cimport add_synchrotron


cdef inline Sloped by_law(const Setup* setup, int process, Surroundings at) noexcept nogil:
    cdef Extinction law = extinction(setup, process, at.density, at.temperature)
    return sloped(law.rate, law.density_slope, law.temperature_slope, splat(0.0))


cdef struct Patches:  # of the logarithms of the means
    Patch planck
    Patch total  # the Rosseland mean, with Thomson scattering
    mask outside


cdef inline Sloped from_table(const Processes* processes, Patch patch, real density) noexcept nogil:
    cdef real by_ratio = patch.slopes[1] * processes.resolution[1]
    return sloped(
        density * exp(patch.value), 1.0 + by_ratio,
        patch.slopes[0] * processes.resolution[0] - 3.0 * by_ratio, splat(0.0),
    )


cdef inline Patches patches_at(const Setup* setup, real log_density, real heat) noexcept nogil:
    """The table has the two means' logarithms against `heat`, ln Theta, and ln(rho / Theta^3)."""
    cdef const Processes* processes = &setup.processes
    cdef real ratio = log_density - 3.0 * heat
    cdef TablePlace row = place_on_axis(
        heat, processes.origin[0], processes.resolution[0], processes.points[0]
    )
    cdef TablePlace column = place_on_axis(
        ratio, processes.origin[1], processes.resolution[1], processes.points[1]
    )
    cdef real index = row.node * (2.0 * processes.points[1]) + 2.0 * column.node
    cdef real cool[4]
    cdef real hot[4]
    gather_four(setup.means_table, index, cool)
    gather_four(setup.means_table + 2 * processes.points[1], index, hot)
    cdef Patches found
    found.planck = within_patch(cool[0], cool[2], hot[0], hot[2], row, column)
    found.total = within_patch(cool[1], cool[3], hot[1], hot[3], row, column)
    found.outside = less(heat, splat(processes.coldest)) | less(splat(processes.densest), ratio)
    return found


cdef inline Sloped free_free(const Processes* processes, Surroundings at) noexcept nogil:
    cdef real root = rsqrt(at.temperature), cube = root * root * root
    cdef real hot = processes.free_free_rise * at.temperature
    return sloped(
        (processes.free_free * at.density) * (at.density * root * cube * cube) * (1.0 + hot),
        splat(2.0), hot * reciprocal(1.0 + hot) - 3.5, splat(0.0),
    )


cdef inline Fit free_free_absorption(real z, real per_cube) noexcept nogil:
    """Over the emission, with its slope against z."""
    cdef real x = 1.6 * z, per_rise = reciprocal(1.0 + x)
    cdef real logarithm = select(less(x, splat(1e-5)), x - 0.5 * x * x, log(1.0 + x))
    return Fit(
        (per_cube * (1.0 / 0.9555114450274363)) * logarithm,  # ln 2.6
        x * per_rise * reciprocal(logarithm) - 3.0,
    )


cdef inline Sloped free_free_flux(Sloped emission, real z, real per_cube) noexcept nogil:
    cdef real w = 6.6 * z, per_root = rsqrt(1.0 + w * w), slope = per_root * per_root - 3.0
    return times(emission, 0.033 * per_cube * w * per_root, -slope, slope)


cdef inline void add_thermal(
    Means* means, const Setup* setup, Surroundings at, Logarithms logs, bint with_photons
) noexcept nogil:
    """Free-free alone, or a table, which holds that and the scattering too."""
    cdef real zero = splat(0.0), one = splat(1.0), per_z = at.temperature * reciprocal(at.colour)
    cdef real z = at.colour * reciprocal(at.temperature), per_cube = per_z * per_z * per_z
    cdef Sloped continuum = free_free(&setup.processes, at), emission = continuum, flux
    cdef Fit absorbed = free_free_absorption(z, per_cube)
    cdef Sloped lines = sloped(zero, zero, zero, zero), soft, total
    cdef Patches table
    if setup.processes.tabulated:
        table = patches_at(setup, logs.density, logs.temperature)
        emission = from_table(&setup.processes, table.planck, at.density)
        total = from_table(&setup.processes, table.total, at.density)
        continuum = lesser(continuum, emission)
        means.scattering, means.outside = lesser(means.scattering, total), table.outside
        flux, lines = added(total, -one, means.scattering), added(emission, -one, continuum)
    else:
        flux = free_free_flux(continuum, z, per_cube)
    cdef Sloped reabsorbed = times(continuum, absorbed.value, -absorbed.slope, absorbed.slope)
    means.emission = added(means.emission, one, emission)
    means.absorption = added(added(means.absorption, one, lines), one, reabsorbed)
    means.extinction = added(means.extinction, one, flux)
    if not with_photons:
        return

    cdef real ratio = splat(setup.processes.photon_ratio)
    means.photon_emission = added(means.photon_emission, ratio, emission)
    means.photon_absorption = added(added(means.photon_absorption, ratio, lines), ratio, reabsorbed)
    if setup.processes.soft_photons:  # absorbed as Rayleigh and Jeans's brightness over T
        soft = soft_emission(&setup.processes, at, continuum, means.scattering)
        means.photon_emission = added(means.photon_emission, one, soft)
        means.photon_absorption = added(
            means.photon_absorption, one, times(soft, per_z * per_z, splat(2.0), splat(-2.0))
        )


cdef inline void add_warmed_thermal(
    Means* means, const Setup* setup, Surroundings at, Logarithms logs, bint with_photons
) noexcept nogil:
    """A table is read at no less than half the light's blackbody temperature.

    It would call colder gas neutral and clear, which could never warm up; but such light ionises.
    """
    cdef real least = (0.5 * setup.processes.tabulated) * at.blackbody, zero = splat(0.0)
    cdef mask cold = less(at.temperature, least)
    if rarely(cold):
        at.temperature = select(cold, least, at.temperature)
        logs.temperature = log(at.temperature)
    add_thermal(means, setup, at, logs, with_photons)
    if rarely(cold):
        means.emission.temperature = select(cold, zero, means.emission.temperature)
        means.absorption.temperature = select(cold, zero, means.absorption.temperature)
        means.extinction.temperature = select(cold, zero, means.extinction.temperature)
        means.scattering.temperature = select(cold, zero, means.scattering.temperature)
        means.photon_emission.temperature = select(cold, zero, means.photon_emission.temperature)
        means.photon_absorption.temperature = select(
            cold, zero, means.photon_absorption.temperature
        )


cdef inline bint has_laws_alone(const Processes* processes) noexcept nogil:
    """So that neither the light nor the field matters, but for the cut."""
    return processes.free_free == 0 and processes.synchrotron == 0 and processes.klein_nishina == 0


cdef inline Means means_at(const Setup* setup, Surroundings at, bint with_photons) noexcept nogil:
    """All processes, and the grey laws. The means for the number are whole only `with_photons`."""
    cdef const Processes* processes = &setup.processes
    cdef real zero = splat(0.0)
    cdef Logarithms logs = Logarithms(zero, zero, zero)
    if not has_laws_alone(processes):
        logs = Logarithms(log(at.density), log(at.temperature), log(at.colour))
    cdef real kept = splat(1.0)  # of the scattering
    if processes.klein_nishina != 0:
        kept = reciprocal(1.0 + processes.klein_nishina * exp(0.86 * logs.colour))
    cdef Means means
    means.emission = means.absorption = means.extinction = by_law(setup, ABSORPTION, at)
    means.scattering, means.outside = by_law(setup, SCATTERING, at), no_lanes()
    means.photon_emission = means.photon_absorption = scaled_by(
        means.emission, splat(setup.physics.opacity[<int>ABSORPTION].photon_ratio)
    )
    if processes.free_free != 0:
        add_warmed_thermal(&means, setup, at, logs, with_photons)
    if processes.synchrotron != 0:
        add_synchrotron(&means, processes, at, logs)
    if processes.has_cut:
        means.emission = scaled_by(means.emission, at.glow)
        means.absorption = scaled_by(means.absorption, at.glow)
        means.photon_emission = scaled_by(means.photon_emission, at.glow)
        means.photon_absorption = scaled_by(means.photon_absorption, at.glow)
    means.extinction = added(
        times(means.scattering, kept, zero, 0.86 * (kept - 1.0)), at.glow, means.extinction
    )
    return means


cdef inline real glow_at(const Processes* processes, real density, real b_squared) noexcept nogil:
    if not processes.has_cut:
        return splat(1.0)
    return select(less(processes.cut * density, b_squared), splat(0.0), splat(1.0))


cdef inline real glow_of(const Processes* processes, Gas gas) noexcept nogil:
    if not processes.has_cut:
        return splat(1.0)
    return glow_at(processes, gas.density, motion_of(gas).b_squared)


cdef inline Sloped compton_part(
    const Setup* setup, Sloped scattering, Surroundings around, real energy
) noexcept nogil:
    """The gas's heating by Comptonisation, with the cut and the Klein-Nishina recoil."""
    cdef Scattered gain = scattered_heat(
        setup, splat(1.0), around.temperature, around.colour, around.glow * energy
    )
    cdef real recoil, kept, lost
    if setup.processes.klein_nishina != 0:  # divide by 1 + 24 theta_rad f
        recoil = (24.0 * setup.compton.electron_temperature) * around.colour
        kept = reciprocal(1.0 + recoil * gain.boost.value)
        gain.heating = kept * gain.heating
        lost = gain.heating * recoil
        gain.by_temperature = kept * (gain.by_temperature - lost * gain.boost.slope)
        gain.by_colour = kept * (gain.by_colour - lost * gain.boost.value)
    return Sloped(
        scattering.value * gain.heating, scattering.density * gain.heating,
        scattering.temperature * gain.heating + scattering.value * gain.by_temperature,
        scattering.value * gain.by_colour,
    )
