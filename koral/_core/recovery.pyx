"""The local half of a stage: inversion, the implicit four-force, the floors and the poles."""

from libc.math cimport NAN

from koral._core.closure cimport realisable
from koral._core.coupling cimport Iterate
from koral._core.floors cimport limit_gas, limit_moments
from koral._core.gas cimport Gas, entropy_of, temperature_of
from koral._core.implicit cimport Start, exchange_implicitly
from koral._core.inversion cimport invert_gas
from koral._core.metric cimport Frame, field_to_frame, frame_at
from koral._core.model cimport (
    CELL_UPDATES, CENTRE_FRAME, DENSITY, ENTROPY, ENTROPY_INVERSIONS, FALLBACK_MASS, FIELD,
    FLOOR_MASS, IMEX_FALLBACKS, LANE, OUTSIDE_OPACITY_TABLE, RADIATION, ROW, Layout, Model, Setup,
    ShellTask, counters_of, geometry_at, offset_of,
)
from koral._core.opacity cimport outside_tables
from koral._core.poles cimport treat_poles
from koral._core.simd cimport (
    LANES, any_lane, count, finite, lanes_between, load, mask, no_lanes, positive, prefetch, rarely,
    real, reciprocal, select, splat, store, store_where, vectors_over,
)
from koral._core.totals cimport (
    Totals, book_change, follow_gas, load_totals, select_totals, store_totals,
)
from koral._core.variables cimport account_of, load_gas, prefetch_row, store_gas, store_light
from koral._core.vectors cimport (
    FourVector, Vector, dot, four_plus, four_sum, four_zero, load_four, load_vector, scaled,
    select_four, store_four, store_vector_where,
)

cdef enum:
    EXCHANGED = 5  # the rates at which the gas last gained energy, momentum and entropy


cdef struct Job:
    double* conserved
    const double* guess
    double* primitives
    double* exchange
    double dt
    double carry
    double fallback_dt


cdef struct Inverted:  # cells that are ready for the four-force
    Gas gas
    Totals totals
    mask good
    real dt  # for which it acts,
    real head_start  # of which so much is in `totals` already, at the stored rate


cdef inline Totals with_exchange(
    Totals totals, double time, const double* exchange, long width
) noexcept nogil:
    cdef FourVector rate = load_four(exchange, width)
    totals.gas.momentum = four_plus(totals.gas.momentum, splat(time), rate)
    totals.light = four_plus(totals.light, splat(-time), rate)
    totals.entropy = totals.entropy + time * load(exchange + 4 * width)
    return totals


cdef inline Inverted invert(
    const Setup* setup, const Job* job, Gas guess, Totals given, const double* exchange, mask lanes,
    long long* counters,
) noexcept nogil:
    """Invert with as much of the stored exchange as leaves the cell physical.

    First with what the scheme carries and a head start on this stage's own exchange, which saves
    Newton steps. Then with the former alone. If that overshoots, with none, and the implicit step
    gets all of the time: first order, and as conservative.
    """
    cdef Inverted cells = Inverted(guess, given, no_lanes(), splat(job.dt), splat(0.0))
    cdef bint by_entropy = setup.physics.entropy_only
    cdef double head_start = job.dt if setup.physics.coupled and not by_entropy else 0
    cdef double time
    cdef Totals trial
    cdef mask wanted, solved
    cdef int attempt
    for attempt in range(3):
        if (attempt == 0 and head_start == 0) or (attempt == 1 and job.carry == 0):
            continue
        trial, wanted = given, lanes
        if attempt < 2:
            time = job.carry + (head_start if attempt == 0 else 0)
            trial = with_exchange(given, time, exchange, setup.layout.width)
            wanted = lanes & (realisable(trial.light) | ~realisable(given.light))
        solved = invert_gas(
            &cells.gas, trial.gas, trial.entropy, setup.physics.gamma, by_entropy, wanted
        )
        cells.totals = select_totals(solved, trial, cells.totals)
        if attempt == 0:
            cells.head_start = select(solved, splat(head_start), cells.head_start)
        elif attempt == 2 and job.carry != 0:
            cells.dt = select(lanes, splat(job.fallback_dt), cells.dt)
            counters[<int>IMEX_FALLBACKS] += count(solved)
        cells.good = cells.good | solved
        lanes = lanes & ~solved
        if not rarely(lanes):
            break
    return cells


cdef inline FourVector apply_four_force(
    const Setup* setup, Inverted* cells, real lapse, const double* exchange, long long* counters
) noexcept nogil:
    """Returns all that the gas has gained over `dt`, the head start included."""
    cdef mask lanes = cells.good & positive(cells.dt)
    cdef FourVector ahead = four_zero()
    if not any_lane(lanes):
        return ahead
    ahead = select_four(
        positive(cells.head_start),
        four_plus(ahead, cells.head_start, load_four(exchange, setup.layout.width)), ahead,
    )
    cdef Start start = Start(cells.gas, cells.totals.gas, cells.totals.light, ahead)
    cdef Iterate solution = Iterate(cells.gas, cells.totals.light, four_zero())
    cells.good = cells.good & ~exchange_implicitly(
        &solution, setup, &start, lapse * cells.dt, lanes, counters
    )
    cells.gas = solution.gas
    cells.totals.gas.momentum = four_sum(cells.totals.gas.momentum, solution.gained)
    cells.totals.light = solution.moments
    counters[<int>OUTSIDE_OPACITY_TABLE] += count(
        cells.good
        & outside_tables(setup, cells.gas.density, temperature_of(cells.gas, setup.physics.gamma))
    )
    return four_sum(ahead, solution.gained)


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
    cdef const double* floors = setup.floors + 2 * shell * width
    cdef double* conserved = job.conserved + offset
    cdef double* primitives = job.primitives + offset
    cdef double* exchange = job.exchange + (shell * layout.rows + row) * EXCHANGED * width

    cdef Frame frame = frame_at(setup, CENTRE_FRAME, shell, lane)
    cdef real per_sqrtg = reciprocal(frame.lapse * frame.volume)
    cdef Totals given = load_totals(
        setup, &frame, conserved, per_sqrtg * frame.lapse, per_sqrtg * frame.volume
    )
    cdef Vector field = scaled(per_sqrtg, load_vector(conserved + FIELD * width, width))
    cdef Gas guess = load_gas(&frame, job.guess + offset, width)
    guess.field = field_to_frame(&frame, field)
    prefetch_row(layout, job.conserved + next_row, 0, lane)
    cdef Inverted cells = invert(setup, job, guess, given, exchange + lane, lanes, counters)
    prefetch_row(layout, job.guess + next_row, 0, lane)

    cdef Totals before = cells.totals
    cdef mask rescued = no_lanes()
    if setup.physics.entropy_only:
        rescued = cells.good
    elif rarely(lanes & ~cells.good):
        rescued = invert_gas(&cells.gas, given.gas, given.entropy, gamma, True, lanes & ~cells.good)
        cells.good = cells.good | rescued
    if rarely(rescued):
        counters[<int>ENTROPY_INVERSIONS] += count(rescued)
        follow_gas(&cells.totals, cells.gas, gamma, rescued)
    cdef Totals after_rescue = cells.totals

    cdef mask limited = no_lanes()
    cdef real reserve = splat(0.0)
    cdef FourVector gained = four_zero()
    prefetch(geometry_at(setup, CENTRE_FRAME, shell + 1, 0), 11, lane)
    if setup.physics.radiative:
        cells.good = cells.good & finite(given.light.t + dot(given.light.space, given.light.space))
        reserve = 0.1 * load(job.guess + offset + RADIATION * width)
        limited = limit_moments(
            &cells.totals.light, splat(0.0), reserve, &setup.physics.limits, cells.good, counters
        )
    if setup.physics.coupled:
        prefetch(exchange + EXCHANGED * width, EXCHANGED, lane)
        gained = apply_four_force(setup, &cells, frame.lapse, exchange + lane, counters)

    prefetch_row(layout, job.primitives + next_row, 0, lane)
    prefetch(floors + 2 * width, 2, lane)
    cdef mask good = cells.good
    cdef mask floored = limit_gas(
        &cells.gas, load(floors + lane), &setup.physics, good, good, counters
    )
    if rarely(floored):
        follow_gas(&cells.totals, cells.gas, gamma, floored)
    if setup.physics.radiative:
        limited = limited | limit_moments(
            &cells.totals.light, load(floors + width + lane), reserve, &setup.physics.limits, good,
            counters,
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
            store_totals(setup, &frame, good, conserved, given, cells.totals)
        store_where(good, conserved + ENTROPY * width, load(conserved + DENSITY * width) * entropy)
    cdef real per_time
    if setup.physics.coupled and job.dt != 0 and (final or job.carry == 0):
        # After a failure there is no exchange to carry, and NaN makes the next stage do without.
        per_time = select(good, reciprocal(cells.dt), splat(NAN))
        store_four(exchange + lane, width, four_plus(four_zero(), per_time, gained))
        store(exchange + 4 * width + lane, per_time * (given.gas.mass * entropy - given.entropy))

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
    if not failures:
        treat_poles(setup, shell, job.primitives, job.conserved if final else NULL)
    return failures


cdef class Recovery(ShellTask):
    """Turns `conserved` into `primitives`, with the four-force acting for `dt`.

    The stored `exchange`, a rate, first acts for the time `carry`; cells that this leaves
    unphysical do without and take `fallback_dt`. In `final_shells` the conserved variables are
    brought up to date. Elsewhere they are left alone, so they may share an array with the
    primitives, or be recovered again.

    Running it gives the number of failed cells. Their density is NaN and their field is valid;
    `repair` mends them, and treats the poles of their shells.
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
    ):
        self.model = model
        self.first_final, self.stop_final = final_shells
        self.job = Job(
            &conserved[0, 0, 0, 0], &guess[0, 0, 0, 0], &primitives[0, 0, 0, 0],
            &exchange[0, 0, 0, 0], dt, carry if model.setup.physics.coupled else 0, fallback_dt,
        )

    cdef int run_shell(self, int shell) noexcept nogil:
        return recover_shell(
            &self.model.setup, &self.job, shell, self.first_final <= shell < self.stop_final
        )
