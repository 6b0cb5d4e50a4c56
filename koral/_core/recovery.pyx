"""The local half of a stage: inversion, the implicit four-force, the floors and the poles."""

from libc.math cimport NAN

from koral._core.cells.access cimport (
    account_of, load_gas, load_light, mark_cells, prefetch_row, store_gas, store_light,
)
from koral._core.cells.profiles cimport profile_at
from koral._core.cells.totals cimport Totals, book_change, follow_gas, load_totals, store_totals
from koral._core.lanes.simd cimport (
    LANES, any_lane, count, finite, lanes_between, less, load, mask, no_lanes, positive, prefetch,
    rarely, real, reciprocal, select, splat, store_where, vectors_over,
)
from koral._core.lanes.vectors cimport (
    FourVector, Vector, dot, four_sum, four_zero, load_vector, scaled, store_vector_where,
)
from koral._core.local.bracketing cimport invert_bracketed
from koral._core.local.coupling cimport Iterate
from koral._core.local.first_guess cimport (
    Inverted, Times, borrow_from_gas, borrow_from_light, invert_with_exchange, store_exchange,
)
from koral._core.local.floors cimport limit_gas, limit_moments
from koral._core.local.implicit cimport Start, exchange_implicitly
from koral._core.local.inversion cimport invert_gas
from koral._core.local.photon_update cimport PhotonSlots, finish_photons, starting_photons
from koral._core.local.poles cimport failed_poles, treat_poles
from koral._core.model cimport (
    BEYOND_TABLE, BRACKETED_INVERSIONS, BRACKETED_REPAIRS, CELL_UPDATES, CENTRE_FRAME, DENSITY,
    DENSITY_FLOOR, ENTROPY, ENTROPY_INVERSIONS, EXCHANGED, FAILED_SOLVES, FALLBACK_MASS, FIELD,
    FLOOR_MASS, LANE, OUTSIDE_OPACITY_TABLE, PHOTONS, RADIATION, RADIATION_FLOOR, ROW, Layout,
    Model, Setup, ShellTask, counters_of, geometry_at, offset_of,
)
from koral._core.physics.closure cimport light_moments, realisable
from koral._core.physics.gas cimport Gas, entropy_of, select_gas, temperature_of
from koral._core.physics.metric cimport Frame, field_to_frame, frame_at
from koral._core.physics.opacity cimport outside_tables


cdef struct Job:
    double* conserved
    const double* guess
    double* primitives
    double* exchange
    Times times
    bint ends_step


cdef inline mask rescue(
    const Setup* setup, Inverted* cells, Totals given, mask failed, long long* counters
) noexcept nogil:
    """The rungs after 1D_W. Returns the lanes that now have a state, but not the given energy.

    Where no state has that energy, the entropy knows the temperature better than a floor does.
    """
    cdef double gamma = setup.physics.gamma
    cdef Gas bracketed = cells.gas
    cdef mask exact = no_lanes()
    cdef mask physical = no_lanes()
    if setup.options.bracketed:
        physical = invert_bracketed(
            &bracketed, given.gas, gamma, setup.physics.limits.coldest, failed, &exact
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


cdef inline FourVector apply_four_force(
    const Setup* setup, Inverted* cells, real lapse, real photons, int shell, int lane
) noexcept nogil:
    """Returns all that the gas has gained over `dt`, the head start included."""
    cdef mask lanes = cells.good & positive(cells.dt)
    if not any_lane(lanes):
        return four_zero()
    cdef long long* counters = counters_of(setup, shell)
    cdef Start start = Start(cells.gas, cells.totals.gas, cells.totals.light, cells.ahead, photons)
    cdef Iterate solution = Iterate(cells.gas, cells.totals.light, four_zero())
    cdef mask failed = exchange_implicitly(
        &solution, setup, &start, lapse * cells.dt, lanes, counters
    )
    mark_cells(setup, FAILED_SOLVES, shell, lane, failed)
    cells.good = cells.good & ~failed
    cells.gas = solution.gas
    cells.totals.gas.momentum = four_sum(cells.totals.gas.momentum, solution.gained)
    cells.totals.light = solution.moments
    cdef mask beyond = cells.good & outside_tables(
        setup, cells.gas.density, temperature_of(cells.gas, setup.physics.gamma)
    )
    counters[<int>OUTSIDE_OPACITY_TABLE] += count(beyond)
    mark_cells(setup, BEYOND_TABLE, shell, lane, beyond)
    return four_sum(cells.ahead, solution.gained)


cdef inline int recover_cells(
    const Setup* setup, const Job* job, int shell, int row, int lane, mask lanes, bint final
) noexcept nogil:
    """Recover one vector of cells; return how many failed."""
    cdef const Layout* layout = &setup.layout
    cdef long width = layout.width
    cdef long offset = offset_of(layout, shell, row, lane)
    cdef long next_row = offset_of(layout, shell, row + 1, 0)
    cdef double gamma = setup.physics.gamma
    cdef long long* counters = counters_of(setup, shell)
    cdef double* conserved = job.conserved + offset
    cdef double* primitives = job.primitives + offset
    cdef long exchanged = (EXCHANGED + setup.options.photons) * width
    cdef double* exchange = job.exchange + (shell * layout.rows + row) * exchanged
    cdef PhotonSlots photon_slots = PhotonSlots(
        conserved + PHOTONS * width, primitives + PHOTONS * width,
        exchange + EXCHANGED * width + lane,
    )

    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    cdef real per_sqrtg = reciprocal(frame.lapse * frame.volume)
    cdef Totals given = load_totals(
        setup, &frame, conserved, per_sqrtg * frame.lapse, per_sqrtg * frame.volume
    )
    cdef Vector field = scaled(per_sqrtg, load_vector(conserved + FIELD * width, width))
    cdef Gas guess = load_gas(&frame, job.guess + offset, width)
    guess.field = field_to_frame(&frame, field)
    prefetch_row(layout, job.conserved + next_row, 0, lane)
    cdef Inverted cells = invert_with_exchange(
        setup, job.times, guess, given, exchange + lane, lanes, counters
    )
    prefetch_row(layout, job.guess + next_row, 0, lane)

    cdef Totals before = cells.totals
    cdef mask rescued = no_lanes()
    if setup.physics.entropy_only:
        rescued = cells.good
        counters[<int>ENTROPY_INVERSIONS] += count(rescued)
    elif rarely(lanes & ~cells.good):
        rescued = rescue(setup, &cells, given, lanes & ~cells.good, counters)
    if rarely(rescued):
        follow_gas(&cells.totals, cells.gas, gamma, rescued)
        if setup.physics.coupled and not setup.physics.entropy_only:
            borrow_from_light(setup, &cells, given, frame.lapse, rescued)
    cdef Totals after_rescue = cells.totals

    cdef mask limited = no_lanes()
    cdef real reserve = splat(0.0)
    cdef real photons = splat(0.0)
    cdef FourVector gained = four_zero()
    prefetch(geometry_at(setup, CENTRE_FRAME, shell + 1, 0), 11, lane)
    if setup.physics.radiative:
        cells.good = cells.good & finite(given.light.t + dot(given.light.space, given.light.space))
        if setup.physics.coupled and rarely(cells.good & ~realisable(cells.totals.light)):
            borrow_from_gas(
                setup, &cells, light_moments(load_light(&frame, job.guess + offset, width)),
                frame.lapse, cells.good & ~rescued & ~realisable(cells.totals.light),
            )
        reserve = 0.1 * load(job.guess + offset + RADIATION * width)
        limited = limit_moments(
            &cells.totals.light, splat(0.0), reserve, &setup.physics.limits, cells.good, counters
        )
    if setup.physics.coupled:
        prefetch(exchange + exchanged, EXCHANGED, lane)
        if setup.options.photons:
            photons = starting_photons(job.times, &frame, &cells, photon_slots)
        gained = apply_four_force(setup, &cells, frame.lapse, photons, shell, lane)

    prefetch_row(layout, job.primitives + next_row, 0, lane)
    prefetch(setup.profiles + (shell + 1) * setup.profile_stride, 2, lane)
    cdef mask good = cells.good
    cdef mask floored = limit_gas(
        &cells.gas, profile_at(setup, DENSITY_FLOOR, shell, lane), &setup.physics, False, good,
        good, counters,
    )
    if rarely(floored):
        follow_gas(&cells.totals, cells.gas, gamma, floored)
    if setup.physics.radiative:
        limited = limited | limit_moments(
            &cells.totals.light, profile_at(setup, RADIATION_FLOOR, shell, lane), reserve,
            &setup.physics.limits, good, counters,
        )
        store_light(lanes, &frame, primitives, width, cells.totals.light)

    cdef real entropy = entropy_of(cells.gas, gamma)
    if final:
        if rarely(rescued):
            book_change(
                account_of(setup, FALLBACK_MASS, shell, lane), &frame, good, before, after_rescue
            )
        if rarely(floored | limited):
            book_change(
                account_of(setup, FLOOR_MASS, shell, lane), &frame, good & (floored | limited),
                after_rescue, cells.totals,
            )
        if setup.physics.radiative or rarely(rescued | floored):
            store_totals(
                setup, &frame, good, rescued | floored, limited, conserved, given, cells.totals
            )
        store_where(good, conserved + ENTROPY * width, load(conserved + DENSITY * width) * entropy)
    # A shell that will be recovered again needs the stored exchange again.
    cdef bint with_exchange = job.times.dt != 0 and (final or not job.ends_step)
    if setup.options.photons:
        finish_photons(
            setup, job.times, &frame, &cells, photon_slots, lanes, final, with_exchange, counters
        )
    if setup.physics.coupled and with_exchange:
        store_exchange(
            job.times, &cells, gained, given.gas.mass * entropy - given.entropy, exchange + lane,
            width,
        )

    cells.gas.density = select(good, cells.gas.density, splat(NAN))
    store_gas(lanes, &frame, primitives, width, cells.gas, entropy)
    store_vector_where(lanes, primitives + FIELD * width, width, field)
    counters[<int>CELL_UPDATES] += count(lanes)
    return count(lanes & ~good)


cdef int recover_shell(const Setup* setup, const Job* job, int shell, bint final) noexcept nogil:
    cdef int first = setup.layout.first[<int>LANE], stop = setup.layout.stop[<int>LANE]
    cdef int row, vector, lane, failures = 0
    for row in range(setup.layout.first[<int>ROW], setup.layout.stop[<int>ROW]):
        for vector in range(vectors_over(stop - first)):
            lane = first + vector * LANES
            failures += recover_cells(
                setup, job, shell, row, lane, lanes_between(lane, first, stop), final
            )
    for row in range(setup.layout.first[<int>ROW], setup.layout.stop[<int>ROW]):
        treat_poles(
            setup, shell, row, ~failed_poles(&setup.layout, job.primitives, shell, row),
            job.primitives, job.conserved if final else NULL,
        )
    return failures


cdef class Recovery(ShellTask):
    """Turns `conserved` into `primitives`, with the four-force acting for `dt`.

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

    def __init__(
        self,
        Model model,
        (int, int) final_shells,
        double[:, :, :, ::1] conserved,
        const double[:, :, :, ::1] guess,
        double[:, :, :, ::1] primitives,
        double[:, :, :, ::1] exchange,
        double dt,
        double carry=0,
        double fallback_dt=0,
        double keep=0,
    ):
        self.model = model
        self.first_final, self.stop_final = final_shells
        cdef Times times = Times(dt, carry, fallback_dt, keep)
        if not model.setup.physics.coupled:
            times.carry = 0
        self.job = Job(
            &conserved[0, 0, 0, 0], &guess[0, 0, 0, 0], &primitives[0, 0, 0, 0],
            &exchange[0, 0, 0, 0], times, carry != 0 and keep == 0,
        )

    cdef int run_shell(self, int shell) noexcept nogil:
        return recover_shell(
            &self.model.setup, &self.job, shell, self.first_final <= shell < self.stop_final
        )
