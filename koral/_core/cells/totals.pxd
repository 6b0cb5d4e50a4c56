# A cell's conserved variables in the normal observer's frame, and their way back into storage.

from koral._core.cells.access cimport Account, book
from koral._core.lanes.simd cimport finite, load, mask, rarely, real, select, splat, store_where
from koral._core.lanes.vectors cimport (
    FourVector, four_difference, four_sum, four_zero, load_four, select_four, store_four_where,
)
from koral._core.model cimport DENSITY, ENERGY, ENTROPY, RADIATION, Setup
from koral._core.physics.gas cimport Current, Gas, gas_conserved, motion_of
from koral._core.physics.metric cimport Frame, momentum_from_frame, momentum_to_frame


cdef struct Totals:  # conserved variables in the normal observer's frame
    Current gas
    real entropy
    FourVector light


cdef inline Totals load_totals(
    const Setup* setup, const Frame* frame, const double* cell, real per_volume, real per_lapse
) noexcept nogil:
    cdef long width = setup.mesh.width
    cdef Totals totals
    totals.gas.mass = per_volume * load(cell + DENSITY * width)
    totals.gas.momentum = momentum_to_frame(
        frame, per_volume, per_lapse, load_four(cell + ENERGY * width, width), totals.gas.mass
    )
    totals.entropy = per_volume * load(cell + ENTROPY * width)
    totals.light = four_zero()
    if setup.physics.radiative:
        totals.light = momentum_to_frame(
            frame, per_volume, per_lapse, load_four(cell + RADIATION * width, width), splat(0.0)
        )
    return totals


cdef inline Totals select_totals(mask lanes, Totals a, Totals b) noexcept nogil:
    return Totals(
        Current(
            select(lanes, a.gas.mass, b.gas.mass),
            select_four(lanes, a.gas.momentum, b.gas.momentum),
        ),
        select(lanes, a.entropy, b.entropy),
        select_four(lanes, a.light, b.light),
    )


cdef inline void follow_gas(Totals* totals, Gas gas, double gamma, mask lanes) noexcept nogil:
    cdef Current conserved = gas_conserved(gas, motion_of(gas), gamma)
    totals.gas.mass = select(lanes, conserved.mass, totals.gas.mass)
    totals.gas.momentum = select_four(lanes, conserved.momentum, totals.gas.momentum)


cdef inline real book_change(
    Account account, const Frame* frame, mask lanes, Totals before, Totals after
) noexcept nogil:
    """Returns the energy that has been added, and zero in the other lanes."""
    cdef real mass = after.gas.mass - before.gas.mass
    cdef FourVector added = four_sum(
        four_difference(after.gas.momentum, before.gas.momentum),
        four_difference(after.light, before.light),
    )
    added = momentum_from_frame(frame, frame.volume, added, mass)
    book(account, lanes, frame.volume * mass, added.t, added.space.z)
    return select(lanes & finite(added.t), added.t, splat(0.0))


cdef inline void store_momentum(
    const Frame* frame, mask lanes, mask replaced, double* at, long width, Current before,
    Current after,
) noexcept nogil:
    cdef FourVector stored = load_four(at, width)
    if rarely(replaced):
        stored = select_four(replaced, four_zero(), stored)
        before.mass = select(replaced, splat(0.0), before.mass)
        before.momentum = select_four(replaced, four_zero(), before.momentum)
    cdef FourVector added = momentum_from_frame(
        frame, frame.volume, four_difference(after.momentum, before.momentum),
        after.mass - before.mass,
    )
    store_four_where(lanes, at, width, four_sum(stored, added))


cdef inline void store_totals(
    const Setup* setup, const Frame* frame, mask lanes, mask new_gas, mask new_light, double* cell,
    Totals before, Totals after,
) noexcept nogil:
    """Add the change, so that what did not change is not even rounded.

    In `new_gas` and `new_light` what was stored may have been anything, and is replaced.
    """
    cdef long width = setup.mesh.width
    cdef real zero = splat(0.0)
    store_where(
        lanes & new_gas, cell + DENSITY * width,
        load(cell + DENSITY * width) + frame.volume * (after.gas.mass - before.gas.mass),
    )
    store_momentum(frame, lanes, new_gas, cell + ENERGY * width, width, before.gas, after.gas)
    if setup.physics.radiative:
        store_momentum(
            frame, lanes, new_light, cell + RADIATION * width, width, Current(zero, before.light),
            Current(zero, after.light),
        )
