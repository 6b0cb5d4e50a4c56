"""The local half of a stage: inversion, the implicit four-force, the floors and the poles."""

from libc.math cimport NAN

from koral._core.cells.access cimport (
    account_of, load_gas, load_light, mark_cells, prefetch_row, store_gas, store_light,
)
from koral._core.cells.totals cimport Totals, book_change, follow_gas, load_totals, store_totals
from koral._core.explicit.update cimport field_address
from koral._core.lanes.simd cimport (
    LANES, any_lane, at_most, count, finite, lanes_between, less, load, mask, no_lanes, positive,
    prefetch, rarely, real, reciprocal, select, splat, store_where, vectors_over,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, dot, four_sum, four_zero, load_vector, scaled, store_vector_where,
)
from koral._core.inversion.kastaun cimport invert_bracketed
from koral._core.repair.cold_gas cimport bounded_entropy
from koral._core.implicit.coupling cimport Iterate
from koral._core.implicit.electron_update cimport (
    ElectronSlots, share_heat, start_electrons, store_electrons,
)
from koral._core.inversion.first_guess cimport (
    Inverted, Times, borrow_from_gas, borrow_from_light, exchange_stride, invert_with_exchange,
    store_exchange,
)
from koral._core.repair.floors cimport limit_gas, limit_moments
from koral._core.implicit.newton cimport (
    ATTEMPTS, EXACT_ATTEMPTS, Start, attempt_exchange, exchange_implicitly,
)
from koral._core.inversion.noble cimport invert_gas
from koral._core.implicit.photon_update cimport PhotonSlots, finish_photons, starting_photons
from koral._core.implicit.plasma_cell cimport WITH_PLASMA, PlasmaCell, RatesFinder
from koral._core.implicit.plasma_start cimport start_plasma
from koral._core.earlier.polar_fix cimport failed_poles, treat_poles
from koral._core.implicit.relaxation cimport relax
from koral._core.model cimport (
    BEYOND_TABLE, BRACKETED_INVERSIONS, BRACKETED_REPAIRS, CELL_UPDATES, CENTRE_FRAME, DENSITY,
    DENSITY_FLOOR, ENTROPY, ENTROPY_INVERSIONS, EXCHANGED, FAILED_SOLVES, FALLBACK_MASS, FIELD,
    FLOORS, FLOOR_MASS, FRAME_SLOTS, IMPLICIT_FAILURES, LANE, MASS_REFILLS, OUTSIDE_OPACITY_TABLE,
    PHOTONS, RADIATION, RADIATION_FLOOR, ROW, Mesh, Model, Setup, ShellTask, counters_of, floor_at,
    geometry_at, offset_of,
)
from koral._core.physics.closure cimport light_moments, realisable
from koral._core.physics.gas cimport Gas, entropy_of, motion_of, select_gas, temperature_of
from koral._core.physics.metric cimport Frame, field_to_frame, frame_at
from koral._core.physics.opacity cimport Site, outside_tables

cdef RatesFinder rates_of_plasma = NULL  # `options/plasma.pyx` sets it


cdef struct Job:
    double* conserved
    const double* guess
    double* primitives
    double* exchange
    Times times
    Times collisions  # which act even where the light does not
    bint ends_step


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
    PlasmaCell* plasma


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


cdef inline real refilled(
    real mass, Gas guess, real floor, mask failed, long long* counters
) noexcept nogil:
    """Within a step, mass that the floors have added flows out but is not yet booked.

    So no flux can keep a cell near a floor from being overdrawn. It gets that mass now.
    """
    cdef mask drained = failed & at_most(mass, splat(0.0)) & less(
        guess.density, motion_of(guess).b_squared + 10.0 * floor
    )
    counters[<int>MASS_REFILLS] += count(drained)
    return select(drained, guess.density, mass)


cdef inline mask rescue(
    const Setup* setup, const Place* at, Inverted* cells, Totals given, mask failed
) noexcept nogil:
    """The rungs after 1D_W. Returns the lanes that now have a state, but not the given energy.

    Where no state has that energy, the entropy knows the temperature better than a floor does.
    """
    cdef double gamma = setup.physics.gamma
    cdef long long* counters = at.counters
    cdef real floor = load(floor_at(setup, DENSITY_FLOOR, at.shell, at.lane))
    cdef Gas bracketed = cells.gas
    cdef mask exact = no_lanes()
    cdef mask physical = no_lanes()
    if setup.method.bracketed:
        physical = invert_bracketed(
            &bracketed, given.gas, gamma, setup.physics.limits.coldest, failed, &exact
        )
    if setup.method.limited:
        given.gas.mass = refilled(given.gas.mass, cells.gas, floor, failed, counters)
        given.entropy = given.gas.mass * bounded_entropy(
            &setup.mesh, at.guess, given.entropy * reciprocal(given.gas.mass)
        )
    cdef mask rescued = invert_gas(
        &cells.gas, given.gas, given.entropy, gamma, True, failed & ~exact
    )
    # Where a cell is all but drained, what is left of its entropy over its mass is anything.
    rescued = rescued & less(
        cells.gas.energy, 2.0 * setup.physics.limits.hottest * cells.gas.density
    )
    cells.gas = select_gas(physical & ~rescued, bracketed, cells.gas)
    cells.good = cells.good | rescued | physical
    counters[<int>ENTROPY_INVERSIONS] += count(rescued)
    counters[<int>BRACKETED_INVERSIONS] += count(exact)
    counters[<int>BRACKETED_REPAIRS] += count(physical & ~exact & ~rescued)
    return rescued | (physical & ~exact)


cdef struct Retried:
    Iterate solution
    mask failed


cdef Retried retried(
    Iterate solution, const Setup* setup, Start start, real dt, mask lanes, long long* counters
) noexcept nogil:
    """The later rungs. Out of line and by value, so that the usual path keeps its registers."""
    cdef Retried result
    result.solution = solution
    result.failed = exchange_implicitly(
        &result.solution, setup, &start, dt, max(setup.method.first_attempt, 1),
        EXACT_ATTEMPTS if setup.method.bracketed_implicit else ATTEMPTS, lanes, counters,
    )
    if setup.method.bracketed_implicit and any_lane(result.failed):
        result.failed = relax(&result.solution, setup, &start, dt, result.failed, counters)
    return result


cdef inline FourVector apply_four_force(
    const Setup* setup, Inverted* cells, real lapse, real photons, real last_temperature,
    int shell, int lane, PlasmaCell* plasma,
) noexcept nogil:
    """Returns all that the gas has gained over `dt`, the head start included."""
    cdef mask lanes = cells.good & positive(cells.dt)
    if not any_lane(lanes):
        return four_zero()
    cdef long long* counters = counters_of(setup, shell)
    cdef Start start = Start(
        cells.gas, cells.totals.gas, cells.totals.light, cells.ahead, photons, last_temperature,
        plasma,
    )
    cdef Iterate solution = Iterate(cells.gas, cells.totals.light, four_zero())
    cdef Retried later
    cdef mask failed = lanes
    if setup.method.first_attempt == 0:
        failed = attempt_exchange(&solution, setup, &start, lapse * cells.dt, 0, lanes, counters)
    if rarely(failed):
        later = retried(solution, setup, start, lapse * cells.dt, failed, counters)
        solution, failed = later.solution, later.failed
        counters[<int>IMPLICIT_FAILURES] += count(failed)
        mark_cells(setup, FAILED_SOLVES, shell, lane, failed)
    cells.good = cells.good & ~failed
    cells.gas = solution.gas
    cells.totals.gas.momentum = four_sum(cells.totals.gas.momentum, solution.gained)
    cells.totals.light = solution.moments
    cdef mask beyond = cells.good & (plasma.outside if WITH_PLASMA else outside_tables(
        setup, cells.gas.density, temperature_of(cells.gas, setup.physics.gamma)
    ))
    counters[<int>OUTSIDE_OPACITY_TABLE] += count(beyond)
    mark_cells(setup, BEYOND_TABLE, shell, lane, beyond)
    return four_sum(cells.ahead, solution.gained)


cdef inline PhotonSlots photon_slots(const Setup* setup, const Place* at) noexcept nogil:
    cdef long width = setup.mesh.width
    return PhotonSlots(
        at.conserved + PHOTONS * width, at.primitives + PHOTONS * width,
        at.exchange + EXCHANGED * width,
    )


cdef inline ElectronSlots electron_slots(const Setup* setup, const Place* at) noexcept nogil:
    return ElectronSlots(
        at.conserved, at.guess, at.primitives,
        at.exchange + (EXCHANGED + setup.compton.photons) * setup.mesh.width,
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
    now.cells = invert_with_exchange(
        setup, job.times, guess, now.given, at.exchange, at.lanes, at.counters
    )
    now.cells.before = Site(at.shell, at.lane, at.guess)
    prefetch_row(&setup.mesh, job.guess + at.next_row, 0, at.lane)

    now.before_rescue, now.rescued = now.cells.totals, no_lanes()
    if setup.method.entropy_only:
        now.rescued = now.cells.good
        at.counters[<int>ENTROPY_INVERSIONS] += count(now.rescued)
    elif rarely(at.lanes & ~now.cells.good):
        now.rescued = rescue(setup, at, &now.cells, now.given, at.lanes & ~now.cells.good)
    if rarely(now.rescued):
        follow_gas(&now.cells.totals, now.cells.gas, setup.physics.gamma, now.rescued)
        if setup.physics.coupled and not setup.method.entropy_only:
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
    now.reserve = 0.1 * load(at.guess + RADIATION * setup.mesh.width)
    now.limited = limit_moments(
        &cells.totals.light, splat(0.0), now.reserve, &setup.physics.limits, cells.good, at.counters
    )


cdef inline void exchange(
    const Setup* setup, const Job* job, const Place* at, Recovered* now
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
    if WITH_PLASMA:
        start_plasma(at.plasma, setup, &now.cells, photons, photon_slots(setup, at).exchange)
        at.plasma.find_rates = rates_of_plasma
    now.gained = apply_four_force(
        setup, &now.cells, now.frame.lapse, photons, last_temperature, at.shell, at.lane, at.plasma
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


cdef inline void store(
    const Setup* setup, const Job* job, const Place* at, Recovered* now, bint final
) noexcept nogil:
    """The primitives, the rate of exchange, and if `final` the conserved variables."""
    cdef Inverted* cells = &now.cells
    cdef long width = setup.mesh.width
    if setup.physics.radiative:
        store_light(at.lanes, &now.frame, at.primitives, width, cells.totals.light)
    cdef real entropy = entropy_of(cells.gas, setup.physics.gamma)
    if final:
        store_conserved(setup, at, now, entropy)
    if WITH_PLASMA and setup.electrons.on:
        store_electrons(
            setup, cells, at.plasma.fraction, electron_slots(setup, at), at.lanes, final
        )
    cdef bint with_exchange = keeps_rates(job, final)
    if setup.compton.photons:
        finish_photons(
            setup, job.times, &now.frame, cells, photon_slots(setup, at), at.lanes, final,
            with_exchange, at.plasma, at.counters,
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
    at.exchange = job.exchange + (shell * mesh.rows + row) * exchange_stride(setup) + lane
    at.counters = counters_of(setup, shell)
    return at


cdef inline int recover_cells(
    const Setup* setup, const Job* job, int shell, int row, int lane, bint final
) noexcept nogil:
    """Steps (x), (xi) and (i) of the paper's Section 3.1; returns how many cells failed."""
    cdef Place at = place_of(setup, job, shell, row, lane)
    cdef PlasmaCell plasma
    at.plasma = &plasma
    cdef Recovered now
    now.frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    now.limited, now.reserve, now.gained = no_lanes(), splat(0.0), four_zero()

    invert(setup, job, &at, &now)
    prefetch(geometry_at(setup, CENTRE_FRAME, shell + 1, 0), FRAME_SLOTS, lane)
    if WITH_PLASMA and setup.electrons.on:
        start_electrons(
            setup, job.collisions, &now.cells, now.given, electron_slots(setup, &at), now.rescued,
            &plasma, at.counters,
        )
    if setup.physics.radiative:
        mend_light(setup, &at, &now)
    if setup.physics.coupled:
        exchange(setup, job, &at, &now)
    if WITH_PLASMA and setup.electrons.on:
        share_heat(
            setup, job.collisions, &now.cells, now.frame.lapse, electron_slots(setup, &at),
            keeps_rates(job, final), &plasma, at.counters,
        )
    prefetch_row(&setup.mesh, job.primitives + at.next_row, 0, lane)
    prefetch(floor_at(setup, DENSITY_FLOOR, shell + 1, 0), FLOORS, lane)
    limit(setup, &at, &now)
    store(setup, job, &at, &now, final)

    at.counters[<int>CELL_UPDATES] += count(at.lanes)
    return count(at.lanes & ~now.cells.good)


cdef int recover_shell(const Setup* setup, const Job* job, int shell, bint final) noexcept nogil:
    cdef int first = setup.mesh.first[<int>LANE], stop = setup.mesh.stop[<int>LANE]
    cdef int row, vector, failures = 0
    for row in range(setup.mesh.first[<int>ROW], setup.mesh.stop[<int>ROW]):
        for vector in range(vectors_over(stop - first)):
            failures += recover_cells(setup, job, shell, row, first + vector * LANES, final)
    for row in range(setup.mesh.first[<int>ROW], setup.mesh.stop[<int>ROW]):
        treat_poles(
            setup, shell, row, ~failed_poles(&setup.mesh, job.primitives, shell, row),
            job.primitives, job.conserved if final else NULL,
        )
    return failures


cdef class Recovery(ShellTask):
    """Turns a `Solve`'s `conserved` into its `primitives`, with the four-force acting for `dt`.

    The stored `exchange`, a rate, first acts for the time `carry`; cells that this leaves
    unphysical do without and take `fallback_dt`. It then becomes the new rate, mixed with the old
    in the proportion `keep`. In `final_shells` the conserved variables are brought up to date.
    Elsewhere they are left alone, so they may share an array with the primitives, or be recovered
    again.

    Running it gives the number of failed cells. Their density is NaN and their field is valid;
    `repair` mends them, and treats the poles that had to wait for them.
    """

    cdef Job job
    cdef int first_final, stop_final

    def __init__(self, Model model, solve, exchange):
        self.model = model
        self.first_final, self.stop_final = solve.final_shells
        cdef Times times = Times(solve.dt, solve.carry, solve.fallback_dt, solve.keep)
        cdef Times collisions = times
        cdef bint ends_step = times.carry != 0 and times.keep == 0
        if not model.setup.physics.coupled:
            times.carry = 0
        self.job = Job(
            field_address(solve.conserved), field_address(solve.guess),
            field_address(solve.primitives), field_address(exchange), times, collisions, ends_step,
        )

    cdef int run_shell(self, int shell) noexcept nogil:
        return recover_shell(
            &self.model.setup, &self.job, shell, self.first_final <= shell < self.stop_final
        )
