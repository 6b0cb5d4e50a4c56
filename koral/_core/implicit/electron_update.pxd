# What a recovery does to the electrons, before and after its implicit step.
#
# Dissipation is the heat that the energy equation gives beyond the adiabat that has flowed in, and
# beyond what the exchange with light has brought (Ressler et al. 2015). It may be negative.

from koral._core.cells.access cimport store_adiabats
from koral._core.cells.totals cimport Totals
from koral._core.implicit.heat_sharing cimport Split, split_heat
from koral._core.implicit.plasma_cell cimport PlasmaCell
from koral._core.inversion.first_guess cimport (
    Inverted, Times, carried_change, invert_after, store_rate,
)
from koral._core.lanes.elementary cimport power
from koral._core.lanes.simd cimport (
    any_lane, clamp, count, less, load, mask, positive, rarely, real, reciprocal, select, splat,
    store_where,
)
from koral._core.lanes.vectors cimport FourVector, dot, four_difference, four_zero, select_four
from koral._core.model cimport (
    CONSTANT_SHARE, DENSITY, ELECTRON_LIMITS, ELECTRON_RESETS, IMEX_FALLBACKS, Electrons, Setup,
)
from koral._core.physics.electrons cimport electron_heat, electron_share, electron_theta
from koral._core.physics.gas cimport Gas, Motion, motion_of


cdef struct ElectronSlots:  # of one vector of cells
    double* conserved
    const double* guess
    double* primitives
    double* exchange  # the rate at which collisions last took heat from the ions, per unit mass


cdef inline real share_in(
    const Setup* setup, Gas gas, Motion motion, real heat, real fraction
) noexcept nogil:
    cdef const Electrons* electrons = &setup.electrons
    if electrons.heating == CONSTANT_SHARE:
        return splat(electrons.share)
    cdef real ions = (setup.physics.gamma - 1.0) * (1.0 - fraction) * heat
    cdef real own = electron_theta(electrons, fraction * heat).value
    cdef real sigma = motion.b_squared * reciprocal(gas.density) + 1e-100
    return electron_share(
        electrons, electrons.ion_mass_ratio * ions * reciprocal(own),
        2.0 * ions * reciprocal(sigma), sigma, sigma * reciprocal(1.0 + setup.physics.gamma * heat),
    )


cdef struct Heats:  # per unit mass, without the exchange
    real ions
    real total
    mask reset  # the adiabats have been drained, so the cell keeps its last fraction


cdef inline Heats dissipated(
    const Setup* setup, const Inverted* cells, Totals given, ElectronSlots slots, mask rescued
) noexcept nogil:
    """After an entropy inversion no dissipation is known."""
    cdef long width = setup.mesh.width, first = setup.electrons.slot * width
    cdef double least = setup.electrons.least
    cdef Gas gas = cells.gas
    cdef Motion motion = motion_of(gas)
    cdef FourVector brought = four_difference(cells.totals.gas.momentum, given.gas.momentum)
    cdef real warmed = brought.t - motion.per_lorentz * dot(gas.velocity, brought.space)
    cdef real per_density = reciprocal(gas.density), last = load(slots.guess + first)
    cdef real per_mass = reciprocal(load(slots.conserved + DENSITY * width))
    cdef real own = per_mass * load(slots.conserved + first)
    cdef real whole = per_mass * load(slots.conserved + first + width)
    cdef Heats heats
    heats.reset = ~(positive(own) & positive(whole) & positive(per_mass))
    heats.total = per_density * (gas.energy - select(rescued, splat(0.0), warmed))
    own = electron_heat(&setup.electrons, gas.density, own)
    whole = per_density * power(whole * gas.density, setup.physics.gamma)
    cdef real share = share_in(
        setup, gas, motion, per_density * gas.energy, clamp(last, splat(least), splat(1.0 - least))
    )
    share = select(rescued, own * reciprocal(whole), share)
    heats.ions = heats.total - select(
        heats.reset, last * heats.total, own + share * (heats.total - whole)
    )
    return heats


cdef inline mask is_shared(const Setup* setup, real ions, real total) noexcept nogil:
    cdef real least = setup.electrons.least * total
    return less(least, ions) & less(ions, total - least)


cdef inline void start_electrons(
    const Setup* setup, Times times, Inverted* cells, Totals given, ElectronSlots slots,
    mask rescued, PlasmaCell* plasma, long long* counters,
) noexcept nogil:
    """Find the ions' heat. Where the stored rates take all from either kind, do without them."""
    cdef Heats heats
    cdef mask overshot
    cdef int attempt
    for attempt in range(2):
        heats = dissipated(setup, cells, given, slots, rescued)
        plasma.ion_heat = heats.ions - carried_change(times, cells, slots.exchange)
        overshot = cells.good & is_shared(setup, heats.ions, heats.total) & ~is_shared(
            setup, plasma.ion_heat, cells.gas.energy * reciprocal(cells.gas.density)
        )
        if attempt or not rarely(overshot):
            break
        if setup.physics.coupled and any_lane(overshot & ~rescued):
            overshot = (overshot & rescued) | invert_after(
                setup, cells, given, NULL, 0, False, True, overshot & ~rescued
            )
            cells.ahead = select_four(overshot & ~rescued, four_zero(), cells.ahead)
        if times.carry != 0:
            counters[<int>IMEX_FALLBACKS] += count(
                overshot & less(cells.dt, splat(times.fallback_dt))
            )
            cells.dt = select(overshot, splat(times.fallback_dt), cells.dt)
    plasma.density = cells.gas.density
    plasma.fraction = load(slots.guess + setup.electrons.slot * setup.mesh.width)
    counters[<int>ELECTRON_RESETS] += count(cells.good & heats.reset)


cdef inline void share_heat(
    const Setup* setup, Times times, const Inverted* cells, real lapse, ElectronSlots slots,
    bint with_exchange, PlasmaCell* plasma, long long* counters,
) noexcept nogil:
    """After the implicit step and before the floors, which keep the fraction."""
    cdef Gas gas = cells.gas
    cdef Split split = split_heat(
        setup, plasma, gas.density, gas.energy * reciprocal(gas.density),
        lapse * cells.dt * motion_of(gas).per_lorentz, cells.good,
    )
    plasma.fraction = select(cells.good, split.fraction, plasma.fraction)
    counters[<int>ELECTRON_LIMITS] += count(cells.good & split.limited)
    cdef real rate = select(cells.good, split.taken * reciprocal(cells.dt), splat(0.0))
    if with_exchange and setup.electrons.coulomb != 0:
        store_rate(times, cells, slots.exchange, rate)


cdef inline void store_electrons(
    const Setup* setup, const Inverted* cells, real fraction, ElectronSlots slots, mask lanes,
    bint final,
) noexcept nogil:
    """The conserved mass must be up to date."""
    cdef long width = setup.mesh.width, first = setup.electrons.slot * width
    if final:
        store_adiabats(setup, cells.good, cells.gas, fraction, slots.conserved)
    store_where(lanes, slots.primitives + first, fraction)
    store_where(lanes, slots.primitives + first + width, splat(0.0))
