"""The explicit half of a stage: fluxes, constrained transport and geometric sources.

Each thread walks through a run of shells and keeps the fluxes of only two of them, in cache.
Whoever is done first starts on the local work that follows, so no thread waits for another.
"""

from cython.parallel cimport prange
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from koral._core.explicit.constrained_transport cimport (
    constrain_shell_face, constrain_within_shell, row_cells, row_start,
)
from koral._core.explicit.dynamo cimport add_dynamo_fluxes
from koral._core.explicit.planes cimport (
    POTENTIAL_RATE, TOROIDAL_RATE, VISCOUS_STRESS, Memory, close_face, fill_centres, fill_fluxes,
    fill_optional_terms,
)
from koral._core.explicit.viscosity cimport add_viscous_fluxes
from koral._core.lanes.simd cimport (
    LANES, fused, lanes_between, load, mask, real, splat, store_where, vectors_over,
)
from koral._core.model cimport (
    DENSITY, ENERGY, FIELD, GAUGED_ANGULAR_MOMENTUM, GAUGED_ENERGY, GAUGED_MASS, GAUGED_QUANTITIES,
    GAUGES, HORIZON_GAUGE, LANE, RADIATION, RADIATION_VELOCITY, ROW, SHELL, VELOCITY, Layout, Model,
    Setup, ShellTask, offset_of,
)

cdef extern from "<sched.h>" nogil:
    """
    #define announce(flag, value) __atomic_store_n(flag, value, __ATOMIC_RELEASE)
    #define announced(flag) __atomic_load_n(flag, __ATOMIC_ACQUIRE)
    #define take_ticket(counter) __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED)
    """
    void announce(int* flag, int value)
    int announced(int* flag)
    int take_ticket(int* counter)
    int sched_yield()

cdef enum:
    MOST_THREADS = 1024

SCRATCH_PLANES = 11  # two Shell records and the edge fields


cdef struct Job:
    const double* primitives
    double* conserved
    double weight
    int own[2]
    double* seams[2]
    double seam_signs[2]
    const double* draft_start
    double* draft
    double draft_weight
    Memory memory
    double dt
    bint counted
    const double* troubles


cdef struct Shell:  # planes of scratch
    double* centres
    double* fluxes[3]  # through the lower faces, by storage axis
    double* optional_terms


cdef inline void sweep_faces(
    const Setup* setup, const Job* job, int axis, int shell, bint inside, Shell* below, Shell* this,
    bint optional,
) noexcept nogil:
    cdef const Layout* layout = &setup.layout
    cdef const double* centres_below = below.centres
    if axis != SHELL:
        centres_below = this.centres - layout.stride[axis]
    cdef long here = offset_of(layout, shell, 0, 0)
    cdef const double* upcoming = job.primitives + here + layout.stride[<int>SHELL]
    cdef const double* also_upcoming = upcoming
    if axis == SHELL:
        upcoming = job.conserved + here
        also_upcoming = upcoming if job.draft == NULL else job.draft + here
    cdef bint counted = job.counted and (inside or (axis == SHELL and shell == layout.stop[axis]))
    fill_fluxes(
        setup, job.primitives, axis, shell, counted,
        setup.physics.radiative and (inside or axis == SHELL),  # beside the run, only B is needed
        centres_below, this.centres, this.fluxes[axis], upcoming, also_upcoming, optional,
        job.troubles,
    )


cdef void usual_fluxes(
    const Setup* setup, const Job* job, int axis, int shell, bint inside, Shell* below, Shell* this
) noexcept nogil:
    sweep_faces(setup, job, axis, shell, inside, below, this, False)


cdef void optional_fluxes(
    const Setup* setup, const Job* job, int axis, int shell, bint inside, Shell* below, Shell* this
) noexcept nogil:
    sweep_faces(setup, job, axis, shell, inside, below, this, True)


cdef void compute_fluxes(
    const Setup* setup, const Job* job, int axis, int shell, bint inside, Shell* below, Shell* this
) noexcept nogil:
    if setup.options.weno or setup.options.hll or setup.options.photons or job.troubles != NULL:
        optional_fluxes(setup, job, axis, shell, inside, below, this)
    else:
        usual_fluxes(setup, job, axis, shell, inside, below, this)
    cdef long width = setup.layout.width
    cdef const double* upper = this.optional_terms
    cdef const double* lower = below.optional_terms
    if axis != SHELL:
        lower = upper - setup.layout.stride[axis]
    if setup.options.viscous and (inside or axis == SHELL):
        add_viscous_fluxes(
            setup, axis, shell, lower + VISCOUS_STRESS * width, upper + VISCOUS_STRESS * width,
            this.fluxes[axis],
        )
    if setup.options.dynamo and axis == SHELL:
        add_dynamo_fluxes(
            &setup.layout, lower + POTENTIAL_RATE * width, upper + POTENTIAL_RATE * width,
            this.fluxes[axis],
        )


cdef void compute_optional_terms(
    const Setup* setup, const Job* job, int shell, bint inside, Shell* this
) noexcept nogil:
    fill_optional_terms(
        setup, job.primitives, shell, job.dt, job.counted and inside, this.centres,
        this.optional_terms,
    )


cdef void close_ends(const Layout* layout, int axis, int shell, double* plane) noexcept nogil:
    if layout.closed[axis][0] and (axis != SHELL or shell == layout.first[axis]):
        close_face(layout, axis, layout.first[axis], plane)
    if layout.closed[axis][1] and (axis != SHELL or shell == layout.stop[axis]):
        close_face(layout, axis, layout.stop[axis], plane)


cdef void update_variable(
    const Setup* setup, const Job* job, int shell, int variable, Shell* this, Shell* above
) noexcept nogil:
    """Add the flux differences and the source of one variable."""
    cdef const Layout* layout = &setup.layout
    cdef bint layered = layout.direction[<int>SHELL] >= 0
    cdef bint across_shells = layered and variable == FIELD + layout.direction[<int>SHELL]
    cdef bint own = job.own[0] <= shell < job.own[1] and job.weight != 0
    cdef bint sourced = layout.curved and (
        VELOCITY <= variable < VELOCITY + 2
        or RADIATION_VELOCITY <= variable < RADIATION_VELOCITY + 2
    )
    cdef bint flows[3]
    cdef real per_cell[3]
    cdef int axis, row, vector
    for axis in range(3):
        flows[axis] = (
            layout.direction[axis] >= 0 and variable != FIELD + layout.direction[axis]
            and not across_shells
        )
        per_cell[axis] = splat(1.0 / layout.spacing[axis])

    cdef const double* shells = this.fluxes[<int>SHELL]
    cdef const double* next_shells = above.fluxes[<int>SHELL]
    cdef const double* rows = this.fluxes[<int>ROW]
    cdef const double* lanes = this.fluxes[<int>LANE]
    cdef const double* sources = this.centres
    if setup.options.dynamo and variable == FIELD + 2:
        sourced, sources = True, this.optional_terms + (TOROIDAL_RATE - variable) * layout.width
    cdef Job to = job[0]
    cdef long at, cell, row_step = layout.stride[<int>ROW], base = offset_of(layout, shell, 0, 0)
    cdef int cells = row_cells(layout, 0)
    cdef long start
    cdef real rate
    cdef mask inside
    for row in range(layout.first[<int>ROW], layout.stop[<int>ROW]):
        start = row_start(layout, row) + variable * layout.width
        for vector in range(vectors_over(cells)):
            at = start + vector * LANES
            cell = base + at
            inside = lanes_between(vector * LANES, 0, cells)
            rate = splat(0.0)
            if sourced:
                rate = load(sources + at)
            if across_shells:
                rate = load(shells + at) + load(next_shells + at)
            if flows[0]:
                rate = fused(per_cell[0], load(shells + at) - load(next_shells + at), rate)
            if flows[1]:
                rate = fused(per_cell[1], load(rows + at) - load(rows + at + row_step), rate)
            if flows[2]:
                rate = fused(per_cell[2], load(lanes + at) - load(lanes + at + 1), rate)
            if to.draft != NULL:
                store_where(
                    inside, to.draft + cell,
                    fused(splat(to.draft_weight), rate, load(to.draft_start + cell)),
                )
            if own:
                store_where(
                    inside, to.conserved + cell,
                    fused(splat(to.weight), rate, load(to.conserved + cell)),
                )


cdef void record_seam(
    const Layout* layout, double* seam, double weight, const double* face
) noexcept nogil:
    cdef int row, variable, vector, cells = row_cells(layout, 0)
    cdef long at
    for row in range(layout.first[<int>ROW], layout.stop[<int>ROW]):
        for variable in range(layout.variables):
            for vector in range(vectors_over(cells)):
                at = row_start(layout, row) + variable * layout.width + vector * LANES
                store_where(
                    lanes_between(vector * LANES, 0, cells), seam + at,
                    load(seam + at) + weight * load(face + at),
                )


cdef void read_gauge(
    const Setup* setup, const Job* job, int gauge, int axis, int face, int shell, Shell* this,
    Shell* above,
) noexcept nogil:
    """Add this shell's part of what flows through the faces at one index of an axis."""
    cdef const Layout* layout = &setup.layout
    cdef const double* plane = this.fluxes[axis]
    cdef int first[3]
    cdef int stop[3]
    first[:], stop[:] = layout.first, layout.stop
    if not first[axis] <= face < stop[axis] + (not layout.cut[axis][1]):
        return
    if axis != SHELL:
        first[axis], stop[axis] = face, face + 1
    elif face == shell + 1 == layout.stop[axis]:
        plane = above.fluxes[axis]
    elif face != shell:
        return
    cdef double* sums = setup.gauges + (shell * <int>GAUGES + gauge) * <int>GAUGED_QUANTITIES
    cdef double weight = job.weight / layout.spacing[axis]
    cdef const double* flux
    cdef long width = layout.width
    cdef int row, lane
    for row in range(first[<int>ROW], stop[<int>ROW]):
        for lane in range(first[<int>LANE], stop[<int>LANE]):
            flux = plane + offset_of(layout, 0, row, lane)
            sums[<int>GAUGED_MASS] += weight * flux[DENSITY * width]
            sums[<int>GAUGED_ENERGY] += weight * flux[ENERGY * width]
            sums[<int>GAUGED_ANGULAR_MOMENTUM] += weight * flux[(VELOCITY + 2) * width]
            if setup.physics.radiative:
                sums[<int>GAUGED_ENERGY] += weight * flux[RADIATION * width]
                sums[<int>GAUGED_ANGULAR_MOMENTUM] += weight * flux[(RADIATION + 3) * width]


cdef void finish_shell(
    const Setup* setup, const Job* job, int shell, Shell* this, Shell* above, double* edges
) noexcept nogil:
    cdef const Layout* layout = &setup.layout
    cdef int variable, axis
    if layout.direction[<int>ROW] >= 0:
        constrain_within_shell(layout, this.fluxes, edges)
    for variable in range(layout.variables):
        update_variable(setup, job, shell, variable, this, above)
    if job.weight == 0 or not job.own[0] <= shell < job.own[1]:
        return

    if shell == job.own[0] and job.seams[0] != NULL:
        record_seam(layout, job.seams[0], job.seam_signs[0] * job.weight, this.fluxes[<int>SHELL])
    if shell == job.own[1] - 1 and job.seams[1] != NULL:
        record_seam(layout, job.seams[1], job.seam_signs[1] * job.weight, above.fluxes[<int>SHELL])
    for axis in range(3):
        if layout.direction[axis] < 0:
            continue
        if not layout.cut[axis][0]:
            read_gauge(setup, job, 2 * axis, axis, layout.first[axis], shell, this, above)
        read_gauge(setup, job, 2 * axis + 1, axis, layout.stop[axis], shell, this, above)
    read_gauge(
        setup, job, HORIZON_GAUGE, layout.horizon_axis, layout.horizon_face, shell, this, above
    )


cdef void walk(
    const Setup* setup, const Job* job, int first, int stop, double* scratch, int* done
) noexcept nogil:
    """Edge fields need the fluxes within the shell on either side, so those run one ahead."""
    cdef const Layout* layout = &setup.layout
    cdef long plane = layout.stride[<int>SHELL]
    cdef double* edges = scratch + 10 * plane
    cdef Shell records[2]
    cdef Shell* this
    cdef Shell* below
    cdef int shell, axis, parity, margin = layout.direction[<int>SHELL] >= 0
    for parity in range(2):
        records[parity].centres = scratch + 4 * parity * plane
        records[parity].optional_terms = scratch + (8 + parity) * plane
        for axis in range(3):
            records[parity].fluxes[axis] = scratch + (4 * parity + 1 + axis) * plane

    for shell in range(first - margin, stop + margin):
        this, below = &records[shell % 2], &records[1 - shell % 2]
        fill_centres(setup, job.primitives, shell, job.memory, this.centres)
        if setup.options.viscous or setup.options.dynamo:
            compute_optional_terms(setup, job, shell, first <= shell < stop, this)
        for axis in range(<int>LANE, -1, -1):
            if layout.direction[axis] < 0 or (axis == SHELL and shell < first):
                continue
            compute_fluxes(setup, job, axis, shell, first <= shell < stop, below, this)
            if axis == SHELL:
                constrain_shell_face(layout, this.fluxes[axis], below.fluxes, this.fluxes, edges)
            close_ends(layout, axis, shell, this.fluxes[axis])
        if shell - margin >= first:
            finish_shell(setup, job, shell - margin, below if margin else this, this, edges)
            announce(done, shell - margin - first + 1)


cdef double seconds() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec


def transport(
    Model model,
    (int, int) shells,
    (int, int) own_shells,
    const double[:, :, :, ::1] primitives,
    double[:, :, :, ::1] conserved,
    double weight,
    double[:, :, :, :, ::1] scratch,
    ShellTask follow_up,
    double[:, :, ::1] lower_seam=None,
    double[:, :, ::1] upper_seam=None,
    (double, double) seam_signs=(0, 0),
    const double[:, :, :, ::1] draft_start=None,
    double[:, :, :, ::1] draft=None,
    double draft_weight=0,
    double[:, :, :, ::1] speeds=None,
    bint recall_speeds=False,
    double dt=1,
    bint counted=True,
    const double[:, :, :, ::1] troubles=None,
):
    """Find the explicit rate of change L of `shells` from `primitives`, and apply it.

    Everywhere, `draft` = `draft_start` + `draft_weight` L. In `own_shells`, `conserved` gains
    `weight` L, and the seams gain sign times `weight` times the fluxes through the two end faces.
    The signal speeds are stored in `speeds`, or with `recall_speeds` are no lower than those.
    `dt` caps viscosity and dynamo. Faces of cells whose first `troubles` is 1 are first order.
    `scratch` has SCRATCH_PLANES shells' worth of room for each thread.

    `follow_up` is run on each shell once it is updated, and may not write to `primitives`.
    Returns its result and its share of the threads' time.
    """
    cdef Job job
    job.primitives = &primitives[0, 0, 0, 0]
    job.conserved = &conserved[0, 0, 0, 0]
    job.weight = weight
    job.own[0], job.own[1] = own_shells
    job.seams[0] = NULL if lower_seam is None else &lower_seam[0, 0, 0]
    job.seams[1] = NULL if upper_seam is None else &upper_seam[0, 0, 0]
    job.seam_signs[0], job.seam_signs[1] = seam_signs
    job.draft_start = NULL if draft is None else &draft_start[0, 0, 0, 0]
    job.draft = NULL if draft is None else &draft[0, 0, 0, 0]
    job.draft_weight = draft_weight
    job.memory.speeds = NULL if speeds is None else &speeds[0, 0, 0, 0]
    job.memory.recall = recall_speeds
    job.dt, job.counted = dt, counted
    job.troubles = NULL if troubles is None else &troubles[0, 0, 0, 0]

    cdef const Setup* setup = &model.setup
    cdef int first = shells[0], total = shells[1] - shells[0]
    cdef int runs = min(model.threads, total, <int>MOST_THREADS)
    cdef int done[MOST_THREADS]  # shells of each run that are updated
    cdef int _, task, run, start, stop, place, handed_out = 0, result = 0
    cdef int* tickets = &handed_out
    cdef double began, working = 0, following = 0
    for run in range(runs):
        done[run] = 0
    # Tasks go out in order: first the runs, then one shell of each run in turn.
    for _ in prange(runs, nogil=True, num_threads=model.threads, use_threads_if=runs > 1):
        while True:
            began, task = seconds(), take_ticket(tickets)
            run, place = task % runs, task // runs - 1
            if place > total // runs:
                break
            start, stop = first + total * run // runs, first + total * (run + 1) // runs
            if place < 0:
                walk(setup, &job, start, stop, &scratch[run, 0, 0, 0, 0], &done[run])
            elif start + place < stop:
                while announced(&done[run]) <= place:
                    sched_yield()
                result += follow_up.run_shell(start + place)
                following += seconds() - began
            working += seconds() - began
    return result, following / working if working > 0 else 0.0
