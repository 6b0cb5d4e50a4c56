# The opacities of a plasma's stored cells, for the kernels outside the implicit step.

from koral._core.cells.loading cimport load_gas, load_light
from koral._core.lanes.elementary cimport exp, log
from koral._core.lanes.simd cimport LANES, load, maximum, real, reciprocal, splat, store
from koral._core.lanes.vectors cimport FourVector
from koral._core.model cimport CENTRE_FRAME, DENSITY, ENERGY, PHOTONS, RADIATION, Setup
from koral._core.physics.closure cimport Comoving, light_moments, seen_by_gas
from koral._core.physics.electrons cimport electron_theta
from koral._core.physics.gas cimport Gas, Motion, motion_of
from koral._core.physics.means cimport Means, Surroundings
from koral._core.physics.metric cimport Frame, frame_at
from koral._core.physics.opacity cimport (
    ABSORPTION, EMISSION, EXTINCTION, SCATTERING, Site, grey_rate,
)
from koral._core.physics.photons cimport blackbody_temperature
from koral._core.physics.processes cimport glow_at, glow_of, has_laws_alone, means_at, patches_at

cdef enum:
    AT_ONCE = 8  # vectors


cdef inline real stored_temperature(const Setup* setup, const double* cell) noexcept nogil:
    """The electrons'."""
    cdef long width = setup.mesh.width
    cdef real heat = load(cell + ENERGY * width) * reciprocal(load(cell + DENSITY * width))
    if not setup.electrons.on:
        return (setup.physics.gamma - 1.0) * heat
    heat = heat * load(cell + setup.electrons.slot * width)
    return electron_theta(&setup.electrons, heat).value * (
        1.0 / setup.processes.electron_temperature
    )


cdef inline Surroundings surroundings_at(const Setup* setup, Site site) noexcept nogil:
    """Those of stored primitives."""
    cdef long width = setup.mesh.width
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, site.shell, site.lane)
    cdef Gas gas = load_gas(&frame, site.cell, width)
    cdef Motion motion = motion_of(gas)
    cdef Comoving seen = seen_by_gas(
        light_moments(load_light(&frame, site.cell, width)),
        FourVector(motion.lorentz, gas.velocity),
    )
    cdef real blackbody = blackbody_temperature(setup, seen.energy), colour = blackbody
    if setup.compton.photons:
        colour = seen.energy * reciprocal(
            load(site.cell + PHOTONS * width) * load(site.cell + RADIATION * width)
            * (motion.lorentz - seen.per_enthalpy * seen.overlap)
        )
    return Surroundings(
        gas.density, stored_temperature(setup, site.cell), colour, motion.b_squared,
        glow_at(&setup.processes, gas.density, motion.b_squared), blackbody,
    )


cdef inline real stored_rate(const Setup* setup, int process, Site site) noexcept nogil:
    cdef Surroundings around = surroundings_at(setup, site)
    cdef Means means = means_at(setup, around, False)
    cdef real squared = around.temperature * around.temperature
    if process == EXTINCTION:
        return means.extinction.value
    if process == EMISSION:
        return means.emission.value * squared * squared
    if process == ABSORPTION:
        return means.absorption.value
    return maximum(means.extinction.value - means.absorption.value, splat(0.0))


cdef inline real extinction_by_laws(const Setup* setup, Site site) noexcept nogil:
    cdef Frame frame = frame_at(setup, CENTRE_FRAME, site.shell, site.lane)
    cdef Gas gas = load_gas(&frame, site.cell, setup.mesh.width)
    cdef real temperature = stored_temperature(setup, site.cell)
    return grey_rate(setup, SCATTERING, gas.density, temperature) + (
        glow_of(&setup.processes, gas) * grey_rate(setup, ABSORPTION, gas.density, temperature)
    )


cdef inline void extinctions_by_table(
    const Setup* setup, const double* cells, int vectors, double* rates
) noexcept nogil:
    """Of up to AT_ONCE vectors. Each loop is short, so that the processor overlaps its turns."""
    cdef const double* densities = cells + DENSITY * setup.mesh.width
    cdef real log_densities[<int>AT_ONCE]
    cdef real logs[<int>AT_ONCE]
    cdef int vector
    for vector in range(vectors):
        log_densities[vector] = log(load(densities + vector * LANES))
        logs[vector] = log(stored_temperature(setup, cells + vector * LANES))
    for vector in range(vectors):
        logs[vector] = patches_at(setup, log_densities[vector], logs[vector]).total.value
    for vector in range(vectors):
        store(rates + vector * LANES, load(densities + vector * LANES) * exp(logs[vector]))


cdef inline void stored_rates(
    const Setup* setup, int process, Site site, int vectors, double* rates
) noexcept nogil:
    """Of so many vectors along a row.

    A table alone gives the extinction without Klein and Nishina's factor, which needs the light's
    colour and is near 1 in any gas that is thick.
    """
    cdef int vector
    if process == EXTINCTION and setup.processes.table_alone:
        while vectors > 0:
            extinctions_by_table(setup, site.cell, min(vectors, <int>AT_ONCE), rates)
            site.cell, rates = site.cell + <int>AT_ONCE * LANES, rates + <int>AT_ONCE * LANES
            vectors -= AT_ONCE
        return
    for vector in range(vectors):
        if process == EXTINCTION and has_laws_alone(&setup.processes):
            store(rates + vector * LANES, extinction_by_laws(setup, site))
        else:
            store(rates + vector * LANES, stored_rate(setup, process, site))
        site.lane, site.cell = site.lane + LANES, site.cell + LANES
