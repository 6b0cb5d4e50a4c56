# What a recovery does to the photon number, before and after its implicit step.

from koral._core.implicit.plasma_cell cimport Conditions
from koral._core.implicit.rates cimport Matter, photons_at
from koral._core.inversion.first_guess cimport Inverted, Times, carried_change, store_rate
from koral._core.lanes.simd cimport (
    count, less, load, magnitude, mask, real, reciprocal, select, splat, store_where,
)
from koral._core.lanes.vectors cimport FourVector
from koral._core.model cimport PHOTON_LIMITS, Setup
from koral._core.physics.anisotropy cimport anisotropy_of, seen_with
from koral._core.physics.closure cimport Comoving
from koral._core.physics.gas cimport motion_of, temperature_of
from koral._core.physics.metric cimport Frame
from koral._core.physics.photons cimport blackbody_temperature, within_colours


cdef struct PhotonSlots:  # of one vector of cells
    double* conserved
    double* primitive
    double* exchange


cdef inline real starting_photons(
    Times times, const Frame* frame, const Inverted* cells, PhotonSlots slots
) noexcept nogil:
    """With their stored rate of emission, wherever the stored exchange has acted."""
    return load(slots.conserved) * reciprocal(frame.volume) + carried_change(
        times, cells, slots.exchange
    )


cdef inline void finish_photons(
    const Setup* setup, Matter* matter, Times times, const Frame* frame, Inverted* cells,
    PhotonSlots slots, mask lanes, bint final, bint with_exchange, long long* counters,
) noexcept nogil:
    cdef real before = starting_photons(times, frame, cells, slots)
    cdef FourVector u = FourVector(motion_of(cells.gas).lorentz, cells.gas.velocity)
    cdef Comoving seen = seen_with(anisotropy_of(setup, cells.before.cell), cells.totals.light, u)
    cdef real doppler = u.t - seen.per_enthalpy * seen.overlap
    cdef Conditions solved = Conditions(
        cells.gas.density, temperature_of(cells.gas, setup.physics.gamma), seen.energy, doppler
    )
    cdef real number = photons_at(matter, setup, solved, frame.lapse * cells.dt)
    cdef real held = within_colours(
        setup, number, doppler, seen.energy, blackbody_temperature(setup, seen.energy)
    )
    counters[<int>PHOTON_LIMITS] += count(cells.good & less(1e-10 * held, magnitude(held - number)))
    store_where(lanes, slots.primitive, held * reciprocal(cells.totals.light.t))
    if final:
        store_where(cells.good, slots.conserved, frame.volume * held)
    cdef real rate = select(cells.good, (number - before) * reciprocal(cells.dt), splat(0.0))
    if with_exchange:
        store_rate(times, cells, slots.exchange, rate)
