# A cell's conserved variables in the normal observer's frame, and their way back into storage.

from koral._core.gas cimport Current, Gas, gas_conserved, motion_of
from koral._core.metric cimport Frame, momentum_from_frame, momentum_to_frame
from koral._core.model cimport DENSITY, ENERGY, ENTROPY, RADIATION, Setup
from koral._core.simd cimport load, mask, real, select, splat, store_where
from koral._core.variables cimport Account, book
from koral._core.vectors cimport (
    FourVector, four_difference, four_sum, four_zero, load_four, select_four, store_four_where,
)


cdef struct Totals:  # conserved variables in the normal observer's frame
    Current gas
    real entropy
    FourVector light


cdef inline Totals load_totals(
    const Setup* setup, const Frame* frame, const double* cell, real per_volume, real per_lapse
) noexcept nogil:
    cdef long width = setup.layout.width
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


cdef inline void book_change(
    Account account, const Frame* frame, mask lanes, Totals before, Totals after
) noexcept nogil:
    cdef real mass = after.gas.mass - before.gas.mass
    cdef FourVector added = four_sum(
        four_difference(after.gas.momentum, before.gas.momentum),
        four_difference(after.light, before.light),
    )
    added = momentum_from_frame(frame, frame.volume, added, mass)
    book(account, lanes, frame.volume * mass, added.t)


cdef inline void add_momentum(
    const Frame* frame, mask lanes, double* at, long width, FourVector added, real added_mass
) noexcept nogil:
    added = momentum_from_frame(frame, frame.volume, added, added_mass)
    store_four_where(lanes, at, width, four_sum(load_four(at, width), added))


cdef inline void store_totals(
    const Setup* setup, const Frame* frame, mask lanes, double* cell, Totals before, Totals after
) noexcept nogil:
    """Add the change, so that what did not change is not even rounded."""
    cdef long width = setup.layout.width
    cdef real mass = after.gas.mass - before.gas.mass
    store_where(lanes, cell + DENSITY * width, load(cell + DENSITY * width) + frame.volume * mass)
    add_momentum(
        frame, lanes, cell + ENERGY * width, width,
        four_difference(after.gas.momentum, before.gas.momentum), mass,
    )
    if setup.physics.radiative:
        add_momentum(
            frame, lanes, cell + RADIATION * width, width,
            four_difference(after.light, before.light), splat(0.0),
        )
