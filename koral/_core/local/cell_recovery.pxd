# The local half of a stage, for any kind of matter: inversion, the four-force and the floors.

from libc.math cimport NAN

from koral._core.cells.access cimport (
    account_of, conserve_scalars, load_gas, load_light, prefetch_row, store_gas, store_light,
)
from koral._core.cells.arrays cimport field_address
from koral._core.cells.totals cimport Totals, book_change, follow_gas, load_totals, store_totals
from koral._core.earlier.polar_fix cimport failed_poles, treat_poles
from koral._core.implicit.electron_update cimport (
    ElectronSlots, share_heat, start_electrons, store_electrons,
)
from koral._core.implicit.ladder cimport Retry, apply_four_force
from koral._core.implicit.photon_update cimport PhotonSlots, finish_photons, starting_photons
from koral._core.implicit.plasma_cell cimport PlasmaCell
from koral._core.implicit.rates cimport Matter, start_rates
from koral._core.inversion.first_guess cimport (
    Inverted, Times, exchange_at, exchange_stride, gave_up_energy, invert_with_exchange,
    starts_from_entropy, store_exchange,
)
from koral._core.lanes.simd cimport (
    LANES, count, finite, lanes_between, load, mask, no_lanes, prefetch, rarely, real, reciprocal,
    select, splat, store_where, vectors_over,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, dot, four_zero, load_vector, scaled, store_vector_where,
)
from koral._core.local.scalars cimport recover_scalars
from koral._core.model cimport (
    CELL_UPDATES, CENTRE_FRAME, DENSITY, DENSITY_FLOOR, ENTROPY, ENTROPY_INVERSIONS, EXCHANGED,
    FALLBACK_MASS, FIELD, FLOOR_MASS, FLOORS, FRAME_SLOTS, GAS_FLUID, LANE, LIGHT_FLUID, PHOTONS,
    RADIATION, RADIATION_FLOOR, ROW, Mesh, Setup, counters_of, floor_at, geometry_at, offset_of,
)
from koral._core.physics.closure cimport light_moments, realisable
from koral._core.physics.gas cimport Gas, entropy_of, temperature_of
from koral._core.physics.metric cimport Frame, field_to_frame, frame_at
from koral._core.physics.opacity cimport Site
from koral._core.repair.fall_backs cimport fall_back
from koral._core.repair.floors cimport limit_gas, limit_moments
from koral._core.repair.loans cimport borrow_from_gas, borrow_from_light
from koral._core.repair.roots cimport head_start_misleads
from koral._core.repair.thresholds cimport RADIATION_RESERVE


cdef struct Job:
    double* conserved
    const double* guess
    double* primitives
    double* exchange
    Times times
    Times collisions  # which act even where the light does not
    bint ends_step
    int final_shells[2]
    Retry retry


cdef struct Place:  # of one vector of cells
    int shell
    int lane
    mask lanes
    long next_row  # its offset in a field
    double* conserved
    const double* guess
    double* primitives
    double* exchange
    long long* counters


cdef struct Recovered:  # what the parts of a recovery hand on to each other
    Frame frame
    Vector field  # in code coordinates
    Totals given
    Inverted cells
    mask rescued  # by a fall-back, which changed the totals from `before_rescue`
    Totals before_rescue
    Totals after_rescue
    mask floored  # the gas
    mask limited  # the light
    real reserve  # with which light that has no energy left starts again
    FourVector gained  # by the gas from the light


cdef inline PhotonSlots photon_slots(const Setup* setup, const Place* at) noexcept nogil:
    cdef long width = setup.mesh.width
    return PhotonSlots(
        at.conserved + PHOTONS * width, at.primitives + PHOTONS * width,
        at.exchange + EXCHANGED * width,
    )


cdef inline ElectronSlots electron_slots(const Setup* setup, const Place* at) noexcept nogil:
    return ElectronSlots(
        at.conserved, at.guess, at.primitives,
        at.exchange + setup.electrons.rate_slot * setup.mesh.width,
    )


cdef inline bint keeps_rates(const Job* job, bint final) noexcept nogil:
    """A shell that will be recovered again needs the stored exchange again."""
    return job.times.dt != 0 and (final or not job.ends_step)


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
    guess.field = field_to_frame(frame, now.field)
    prefetch_row(&setup.mesh, job.conserved + at.next_row, 0, at.lane)
    cdef Site site = Site(at.shell, at.lane, at.guess)
    cdef mask misleading = head_start_misleads(
        setup, job.times, site, guess, now.given, at.exchange, frame.lapse, at.lanes
    )
    now.cells = invert_with_exchange(
        setup, job.times, guess, now.given, at.exchange, at.lanes, misleading, at.counters
    )
    now.cells.before = site
    prefetch_row(&setup.mesh, job.guess + at.next_row, 0, at.lane)

    now.before_rescue, now.rescued = now.cells.totals, no_lanes()
    if starts_from_entropy(setup):
        now.rescued = now.cells.good
        at.counters[<int>ENTROPY_INVERSIONS] += count(now.rescued)
    if rarely(at.lanes & ~now.cells.good):
        fall_back(setup, &now.cells, now.given, at.lanes & ~now.cells.good)
        now.rescued = gave_up_energy(&now.cells)
    if rarely(now.rescued):
        follow_gas(&now.cells.totals, now.cells.gas, setup.physics.gamma, now.rescued)
        if setup.physics.coupled and not starts_from_entropy(setup):
            borrow_from_light(setup, &now.cells, now.given, frame.lapse, now.rescued)
    now.after_rescue = now.cells.totals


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


cdef inline void exchange(
    const Setup* setup, Matter* matter, const Job* job, const Place* at, Recovered* now
) noexcept nogil:
    """The four-force of Eq. 36 and Eq. 37."""
    cdef real photons = splat(0.0), last_temperature = splat(0.0)
    if setup.compton.on:
        last_temperature = temperature_of(
            load_gas(&now.frame, at.guess, setup.mesh.width), setup.physics.gamma
        )
    prefetch(at.exchange - at.lane + exchange_stride(setup), EXCHANGED, at.lane)
    if setup.compton.photons:
        photons = starting_photons(job.times, &now.frame, &now.cells, photon_slots(setup, at))
    start_rates(matter, setup, &now.cells, photons, photon_slots(setup, at).exchange)
    now.gained = apply_four_force(
        setup, matter, job.retry, &now.cells, now.frame.lapse, last_temperature
    )


cdef inline void limit(const Setup* setup, const Place* at, Recovered* now) noexcept nogil:
    """Floors and ceilings (Section 3.4)."""
    cdef Inverted* cells = &now.cells
    now.floored = limit_gas(
        &cells.gas, load(floor_at(setup, DENSITY_FLOOR, at.shell, at.lane)), &setup.physics, False,
        cells.good, cells.good, at.counters,
    )
    if rarely(now.floored):
        follow_gas(&cells.totals, cells.gas, setup.physics.gamma, now.floored)
    if setup.physics.radiative:
        now.limited = now.limited | limit_moments(
            &cells.totals.light, load(floor_at(setup, RADIATION_FLOOR, at.shell, at.lane)),
            now.reserve, &setup.physics.limits, cells.good, at.counters,
        )


cdef inline void store_conserved(
    const Setup* setup, const Place* at, const Recovered* now, real entropy
) noexcept nogil:
    """With what fall-backs and floors have added, which goes into the ledger."""
    cdef mask good = now.cells.good
    cdef long width = setup.mesh.width
    if rarely(now.rescued):
        book_change(
            account_of(setup, FALLBACK_MASS, at.shell, at.lane), &now.frame, good,
            now.before_rescue, now.after_rescue,
        )
    if rarely(now.floored | now.limited):
        book_change(
            account_of(setup, FLOOR_MASS, at.shell, at.lane), &now.frame,
            good & (now.floored | now.limited), now.after_rescue, now.cells.totals,
        )
    if setup.physics.radiative or rarely(now.rescued | now.floored):
        store_totals(
            setup, &now.frame, good, now.rescued | now.floored, now.limited, at.conserved,
            now.given, now.cells.totals,
        )
    store_where(
        good, at.conserved + ENTROPY * width, load(at.conserved + DENSITY * width) * entropy
    )


cdef inline void store_scalars(
    const Mesh* mesh, const Place* at, const Recovered* now, bint final
) noexcept nogil:
    """The plain ones. Mass that a floor or a fall-back has added takes the cell's values."""
    recover_scalars(
        mesh.fluid[<int>LIGHT_FLUID].plain, mesh.width, now.frame.volume * now.cells.totals.light.t,
        at.lanes, at.conserved, at.guess, at.primitives,
    )
    recover_scalars(
        mesh.fluid[<int>GAS_FLUID].plain, mesh.width, now.frame.volume * now.given.gas.mass,
        at.lanes, at.conserved, at.guess, at.primitives,
    )
    if final and rarely(now.rescued | now.floored):
        conserve_scalars(
            mesh, now.cells.good & (now.rescued | now.floored), at.primitives, at.conserved
        )


cdef inline void store_cells(
    const Setup* setup, Matter* matter, const Job* job, const Place* at, Recovered* now, bint final
) noexcept nogil:
    """The primitives, the rate of exchange, and if `final` the conserved variables."""
    cdef Inverted* cells = &now.cells
    cdef long width = setup.mesh.width
    if setup.physics.radiative:
        store_light(at.lanes, &now.frame, at.primitives, width, cells.totals.light)
    cdef real entropy = entropy_of(cells.gas, setup.physics.gamma)
    if final:
        store_conserved(setup, at, now, entropy)
    store_scalars(&setup.mesh, at, now, final)
    if Matter is PlasmaCell:
        if setup.electrons.on:
            store_electrons(
                setup, cells, matter.fraction, electron_slots(setup, at), at.lanes, final
            )
    cdef bint with_exchange = keeps_rates(job, final)
    if setup.compton.photons:
        finish_photons(
            setup, matter, job.times, &now.frame, cells, photon_slots(setup, at), at.lanes, final,
            with_exchange, at.counters,
        )
    if setup.physics.coupled and with_exchange:
        store_exchange(
            job.times, cells, now.gained, now.given.gas.mass * entropy - now.given.entropy,
            at.exchange, width,
        )
    cells.gas.density = select(cells.good, cells.gas.density, splat(NAN))
    store_gas(at.lanes, &now.frame, at.primitives, width, cells.gas, entropy)
    store_vector_where(at.lanes, at.primitives + FIELD * width, width, now.field)


cdef inline Place place_of(
    const Setup* setup, const Job* job, int shell, int row, int lane
) noexcept nogil:
    cdef const Mesh* mesh = &setup.mesh
    cdef long offset = offset_of(mesh, shell, row, lane)
    cdef Place at
    at.shell, at.lane, at.next_row = shell, lane, offset_of(mesh, shell, row + 1, 0)
    at.lanes = lanes_between(lane, mesh.first[<int>LANE], mesh.stop[<int>LANE])
    at.conserved, at.guess = job.conserved + offset, job.guess + offset
    at.primitives = job.primitives + offset
    at.exchange = exchange_at(setup, job.exchange, shell, row, lane)
    at.counters = counters_of(setup, shell)
    return at


cdef inline int recover_cells(
    const Setup* setup, Matter* matter, const Job* job, int shell, int row, int lane, bint final
) noexcept nogil:
    """Steps (x), (xi) and (i) of the paper's Section 3.1; returns how many cells failed."""
    cdef Place at = place_of(setup, job, shell, row, lane)
    cdef Recovered now
    now.frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    now.limited, now.reserve, now.gained = no_lanes(), splat(0.0), four_zero()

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
    limit(setup, &at, &now)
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


cdef inline Job job_from(const Setup* setup, solve, exchange, Retry retry) except *:
    """`solve` is as in `stepping/plans.py`."""
    cdef Job job
    job.conserved, job.guess = field_address(solve.conserved), field_address(solve.guess)
    job.primitives, job.exchange = field_address(solve.primitives), field_address(exchange)
    job.times = job.collisions = Times(solve.dt, solve.carry, solve.fallback_dt, solve.keep)
    job.ends_step, job.retry = job.times.carry != 0 and job.times.keep == 0, retry
    job.final_shells[0], job.final_shells[1] = solve.final_shells
    if not setup.physics.coupled:
        job.times.carry = 0
    return job
