# The local half of a stage, for any kind of matter: inversion, the four-force and the floors.

from koral._core.cells.loading cimport load_gas, load_light, prefetch_part, prefetch_row
from koral._core.cells.totals cimport follow_gas, load_totals
from koral._core.earlier.polar_fix cimport failed_poles, treat_poles
from koral._core.implicit.electron_update cimport share_heat, start_electrons
from koral._core.implicit.gas_frame_heat cimport History, carry_on_adiabat
from koral._core.implicit.ladder cimport apply_four_force, nothing_exchanged
from koral._core.implicit.photon_update cimport starting_photons
from koral._core.implicit.plasma_cell cimport PlasmaCell
from koral._core.implicit.rates cimport Matter, start_rates
from koral._core.inversion.first_guess cimport (
    Inverted, carried_change, exchange_stride, gave_up_energy, has_carried, invert_with_exchange,
    invert_without_exchange, starts_from_entropy,
)
from koral._core.inversion.strong_field cimport Strong, StrongInversion
from koral._core.lanes.simd cimport (
    LANES, count, finite, load, mask, minimum, no_lanes, prefetch, rarely, real, reciprocal, select,
    splat, vectors_over,
)
from koral._core.lanes.vectors cimport (
    FourVector, dot, four_scaled, four_zero, load_four, load_vector, scaled, select_four,
)
from koral._core.local.cell_results cimport store_cells
from koral._core.local.cell_work cimport (
    Job, Place, Recovered, electron_slots, keeps_rates, photon_slots, place_of,
)
from koral._core.model cimport (
    CELL_UPDATES, CENTRE_FRAME, DENSITY_FLOOR, ENTROPY_INVERSIONS, EXCHANGED, EXCHANGED_ENTROPY,
    FIELD, FLOORS, FRAME_SLOTS, LANE, NOT_INVERTED, RADIATION, RADIATION_FLOOR, ROW, Setup,
    floor_at, geometry_at,
)
from koral._core.physics.closure cimport light_moments, realisable
from koral._core.physics.gas cimport Gas, is_magnetised, temperature_of
from koral._core.physics.metric cimport Frame, field_to_frame, frame_at, momentum_to_frame
from koral._core.physics.opacity cimport Site
from koral._core.repair.fall_backs cimport fall_back
from koral._core.repair.floors cimport limit_gas, limit_moments, too_fast
from koral._core.repair.loans cimport borrow_from_gas, borrow_from_light, charge_radiation
from koral._core.repair.roots cimport head_start_misleads
from koral._core.repair.thresholds cimport HOTTEST_FALLBACK, RADIATION_RESERVE


cdef inline void mend_overshoot(
    const Setup* setup, const Job* job, const Place* at, Recovered* now, mask lanes
) noexcept nogil:
    """For cells that the carried exchange leaves without a state."""
    cdef Inverted* cells = &now.cells
    if setup.method.gas_frame_heat:
        carry_on_adiabat(setup, job.times, cells, now.given, at.exchange, lanes & ~cells.good)
    invert_without_exchange(setup, job.times, cells, now.given, lanes & ~cells.good, at.counters)


cdef inline void invert_strong(
    const Setup* setup, const Job* job, const Place* at, Recovered* now, mask misleading
) noexcept nogil:
    cdef long width = setup.mesh.width
    cdef FourVector own = momentum_to_frame(
        &now.frame, reciprocal(now.frame.volume), reciprocal(now.frame.lapse),
        load_four(at.conserved + setup.mesh.own_stress * width, width), now.given.gas.mass,
    )
    cdef Strong result = (<StrongInversion>setup.force_free.invert)(
        setup, Strong(now.cells, now.given), own, job.times, at.exchange, now.strong, misleading
    )
    now.before_drift = now.given.gas.momentum
    now.cells, now.given = result.cells, result.given


cdef inline void invert(
    const Setup* setup, const Job* job, const Place* at, Recovered* now
) noexcept nogil:
    """From conserved variables to the gas's primitives (Section 3.2), with its fall-backs."""
    cdef long width = setup.mesh.width
    cdef const Frame* frame = &now.frame
    cdef real per_sqrtg = reciprocal(frame.lapse * frame.volume)
    now.given = load_totals(
        setup, frame, at.conserved, per_sqrtg * frame.lapse, per_sqrtg * frame.volume
    )
    now.field = scaled(per_sqrtg, load_vector(at.conserved + FIELD * width, width))
    cdef Gas guess = load_gas(frame, at.guess, width)
    now.strong, now.before_drift = no_lanes(), four_zero()
    if setup.mesh.own_stress:
        now.strong = at.lanes & is_magnetised(guess, setup.force_free.above)
    guess.field = field_to_frame(frame, now.field)
    prefetch_row(&setup.mesh, job.conserved + at.next_row, 0, at.lane)
    cdef Site site = Site(at.shell, at.lane, at.guess)
    cdef mask misleading = head_start_misleads(
        setup, job.times, site, guess, now.given, at.exchange, frame.lapse, at.lanes
    )
    now.history.velocity = guess.velocity
    cdef mask lanes = at.lanes & ~now.strong
    now.cells = invert_with_exchange(
        setup, job.times, guess, now.given, at.exchange, lanes, misleading
    )
    now.cells.before = site
    if rarely(lanes & ~now.cells.good) and job.times.carry != 0:
        mend_overshoot(setup, job, at, now, lanes)
    now.cells.status = select(
        now.cells.good, splat(setup.method.inversions.steps[0]), splat(<int>NOT_INVERTED)
    )
    prefetch_row(&setup.mesh, job.guess + at.next_row, 0, at.lane)

    now.rescued = no_lanes()
    if starts_from_entropy(setup):  # a drained cell's is anything
        now.cells.gas.energy = select(now.cells.good, minimum(
            now.cells.gas.energy,
            HOTTEST_FALLBACK * setup.physics.limits.hottest * now.cells.gas.density,
        ), now.cells.gas.energy)
        now.rescued = now.cells.good
        at.counters[<int>ENTROPY_INVERSIONS] += count(now.rescued)
    if rarely(now.strong):
        invert_strong(setup, job, at, now, misleading)
        now.rescued = gave_up_energy(&now.cells)
    now.before_rescue = now.cells.totals
    if rarely(lanes & ~now.cells.good):
        fall_back(setup, &now.cells, now.given, lanes & ~now.cells.good)
        now.rescued = gave_up_energy(&now.cells)
    if rarely(now.rescued):
        follow_gas(&now.cells.totals, now.cells.gas, setup.physics.gamma, now.rescued)
        if setup.physics.coupled and not starts_from_entropy(setup):
            borrow_from_light(setup, &now.cells, now.given, frame.lapse, now.rescued)
    now.after_rescue = now.cells.totals


cdef inline void floor_gas(
    const Setup* setup, const Place* at, Recovered* now, mask lanes, bint with_totals
) noexcept nogil:
    cdef Inverted* cells = &now.cells
    lanes = limit_gas(
        &cells.gas, load(floor_at(setup, DENSITY_FLOOR, at.shell, at.lane)), &setup.physics, False,
        lanes, lanes, at.counters,
    )
    if with_totals and rarely(lanes):
        follow_gas(&cells.totals, cells.gas, setup.physics.gamma, lanes)
    now.floored = now.floored | lanes


cdef inline void mend_light(const Setup* setup, const Place* at, Recovered* now) noexcept nogil:
    """Give it moments that M1 can invert."""
    cdef Inverted* cells = &now.cells
    cdef FourVector given = now.given.light
    cells.good = cells.good & finite(given.t + dot(given.space, given.space))
    if setup.physics.coupled and rarely(cells.good & ~realisable(cells.totals.light)):
        borrow_from_gas(
            setup, cells, light_moments(load_light(&now.frame, at.guess, setup.mesh.width)),
            now.frame.lapse, cells.good & ~now.rescued & ~realisable(cells.totals.light),
        )
    now.reserve = RADIATION_RESERVE * load(at.guess + RADIATION * setup.mesh.width)
    now.limited = limit_moments(
        &cells.totals.light, splat(0.0), now.reserve, &setup.physics.limits, cells.good, at.counters
    )


cdef inline void recall(
    const Setup* setup, const Job* job, const Place* at, Recovered* now
) noexcept nogil:
    """Complete the cells' `history`."""
    cdef History* history = &now.history
    cdef long width = setup.mesh.width
    history.mass, history.entropy = now.given.gas.mass, now.given.entropy
    history.temperature = splat(0.0)
    if setup.compton.on:
        history.temperature = temperature_of(
            load_gas(&now.frame, at.guess, width), setup.physics.gamma
        )
    history.carried, history.foreseen, history.carried_heat = four_zero(), four_zero(), splat(0.0)
    history.follows_stage, history.electron_fraction = job.times.carry != 0, splat(0.0)
    if setup.electrons.on:
        history.electron_fraction = load(at.guess + setup.electrons.slot * width)
    cdef FourVector rate
    if setup.method.gas_frame_heat and history.follows_stage:
        rate = select_four(
            has_carried(job.times, &now.cells, at.exchange), load_four(at.exchange, width),
            four_zero(),
        )
        history.carried = four_scaled(splat(job.times.carry), rate)
        history.foreseen = four_scaled(splat(job.times.dt), rate)
        history.carried_heat = carried_change(
            job.times, &now.cells, at.exchange + EXCHANGED_ENTROPY * width
        )


cdef inline void exchange(
    const Setup* setup, Matter* matter, const Job* job, const Place* at, Recovered* now
) noexcept nogil:
    """The four-force of Eq. 36 and Eq. 37."""
    cdef real photons = splat(0.0)
    # Gas beyond the Lorentz ceiling has all but drained, and its four-force would mean nothing.
    cdef mask drained = now.cells.good & too_fast(
        now.cells.gas.velocity, setup.physics.limits.lorentz
    )
    if setup.method.gas_frame_heat and rarely(drained):
        floor_gas(setup, at, now, drained, True)
    recall(setup, job, at, now)
    prefetch_part(
        &setup.mesh, at.exchange - at.lane + at.rows_ahead * exchange_stride(setup), EXCHANGED,
        at.lane,
    )
    if setup.compton.photons:
        photons = starting_photons(job.times, &now.frame, &now.cells, photon_slots(setup, at))
    start_rates(matter, setup, &now.cells, photons, photon_slots(setup, at).exchange)
    now.exchanged = apply_four_force(
        setup, matter, job.retry, &now.cells, now.frame.lapse, &now.history
    )
    if setup.method.gas_frame_heat and rarely(now.rescued & now.exchanged.radiating):
        charge_radiation(
            setup, &now.cells, now.before_rescue, &now.after_rescue,
            now.cells.good & now.rescued & now.exchanged.radiating,
        )


cdef inline void limit(
    const Setup* setup, const Place* at, Recovered* now, bint final
) noexcept nogil:
    """Floors and ceilings (Section 3.4)."""
    cdef Inverted* cells = &now.cells
    floor_gas(setup, at, now, cells.good, final)
    if setup.physics.radiative:
        now.limited = now.limited | limit_moments(
            &cells.totals.light, load(floor_at(setup, RADIATION_FLOOR, at.shell, at.lane)),
            now.reserve, &setup.physics.limits, cells.good, at.counters,
        )


cdef inline int recover_cells(
    const Setup* setup, Matter* matter, const Job* job, int shell, int row, int lane, bint final
) noexcept nogil:
    """Steps (x), (xi) and (i) of the paper's Section 3.1; returns how many cells failed."""
    cdef Place at = place_of(setup, job, shell, row, lane)
    cdef Recovered now
    now.frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    now.limited, now.reserve, now.exchanged = no_lanes(), splat(0.0), nothing_exchanged()
    now.floored, now.history.carried_heat = no_lanes(), splat(0.0)

    invert(setup, job, &at, &now)
    prefetch(geometry_at(setup, CENTRE_FRAME, shell + 1, 0), FRAME_SLOTS, lane)
    if Matter is PlasmaCell:
        if setup.electrons.on:
            start_electrons(
                setup, job.collisions, &now.cells, now.given, electron_slots(setup, &at),
                now.rescued, matter, at.counters,
            )
    if setup.physics.radiative:
        mend_light(setup, &at, &now)
    if setup.physics.coupled:
        exchange(setup, matter, job, &at, &now)
    if Matter is PlasmaCell:
        if setup.electrons.on:
            share_heat(
                setup, job.collisions, &now.cells, now.frame.lapse, electron_slots(setup, &at),
                keeps_rates(job, final), matter, at.counters,
            )
    prefetch_row(&setup.mesh, job.primitives + at.next_row, 0, lane)
    prefetch(floor_at(setup, DENSITY_FLOOR, shell + 1, 0), FLOORS, lane)
    limit(setup, &at, &now, final)
    store_cells(setup, matter, job, &at, &now, final)

    at.counters[<int>CELL_UPDATES] += count(at.lanes)
    return count(at.lanes & ~now.cells.good)


cdef inline int recover_shell(
    const Setup* setup, Matter* matter, const Job* job, int shell
) noexcept nogil:
    cdef bint final = job.final_shells[0] <= shell < job.final_shells[1]
    cdef int first = setup.mesh.first[<int>LANE], stop = setup.mesh.stop[<int>LANE]
    cdef int row, vector, failures = 0
    for row in range(setup.mesh.first[<int>ROW], setup.mesh.stop[<int>ROW]):
        for vector in range(vectors_over(stop - first)):
            failures += recover_cells(setup, matter, job, shell, row, first + vector * LANES, final)
    for row in range(setup.mesh.first[<int>ROW], setup.mesh.stop[<int>ROW]):
        treat_poles(
            setup, shell, row, ~failed_poles(&setup.mesh, job.primitives, shell, row),
            job.primitives, job.conserved if final else NULL,
        )
    return failures
