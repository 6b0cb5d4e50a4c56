# Prepares a `PlasmaCell` for the implicit step.

from koral._core.lanes.simd cimport finite, load, no_lanes, positive, real, select, splat
from koral._core.inversion.first_guess cimport Inverted
from koral._core.implicit.plasma_cell cimport Conditions, PlasmaCell, Response
from koral._core.model cimport Setup
from koral._core.physics.gas cimport motion_of
from koral._core.physics.processes cimport glow_at


cdef inline void start_plasma(
    PlasmaCell* plasma, const Setup* setup, const Inverted* cells, real photons,
    const double* photon_rate,
) noexcept nogil:
    """The photons' last rate of change gives the first guess of their number."""
    cdef real zero = splat(0.0), one = splat(1.0), number
    plasma.b_squared = motion_of(cells.gas).b_squared
    plasma.glow = glow_at(&setup.processes, cells.gas.density, plasma.b_squared)
    plasma.photons, plasma.outside, plasma.frozen = photons, no_lanes(), 0
    if setup.compton.photons:
        number = photons + cells.dt * load(photon_rate)
        number = select(positive(number) & finite(number), number, photons)
        plasma.number = Response(number, Conditions(zero, zero, zero, zero))
        plasma.last = Conditions(one, one, one, one)
