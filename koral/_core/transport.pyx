"""The explicit half of a stage: fluxes, constrained transport and geometric sources.

Each thread walks through a run of shells and keeps the fluxes of only two of them, in cache.
The local work that follows is done on the way. A thread that has finished takes over half of the
longest run that is left, so a slow core holds up no other.
"""

from cython.parallel cimport prange, threadid
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec
from libc.string cimport memset

from koral._core.explicit.axis cimport reconnect_in_2d
from koral._core.explicit.constrained_transport cimport constrain_shell_face
from koral._core.explicit.ends cimport bar_ends, close_ends
from koral._core.explicit.planes cimport GAS_SPEED, Memory, fill_centres, fill_fluxes
from koral._core.explicit.update cimport (
    PLANES_OF_A_SHELL, SHARED_PLANES, Draft, Planes, Update, apply_fluxes, draft_from,
    field_address, planes_from, update_from,
)
from koral._core.model cimport (
    LANE, RADIATION_VELOCITY, ROW, SHELL, VELOCITY, Centres, Mesh, Model, Setup, ShellTask, Term,
    offset_of,
)
from koral._core.work_stealing cimport MOST_THREADS, Run, claim, next_run, share_out

cdef enum:
    OVERHEAD = 1  # of a run, in shells
    MOST_TERMS = 16


cdef struct Job:
    const double* primitives
    Update update
    Draft draft
    Memory memory
    const double* troubles
    void* terms[<int>MOST_TERMS]
    int term_count
    unsigned curved_sources  # a bit for each variable that has a geometric source,
    unsigned sources  # and for each that has any
    double dt
    bint counted


def scratch_planes(int terms):
    """Those of two shells, and those that they share."""
    return 2 * (<int>PLANES_OF_A_SHELL + terms) + <int>SHARED_PLANES


cdef inline void sweep_faces(
    const Setup* setup, const Job* job, int axis, int shell, bint inside, Planes* below,
    Planes* this, bint optional,
) noexcept nogil:
    cdef const Mesh* mesh = &setup.mesh
    cdef const double* speeds_below = below.speeds
    if axis != SHELL:
        speeds_below = this.speeds - mesh.stride[axis]
    cdef long here = offset_of(mesh, shell, 0, 0)
    cdef const double* upcoming = job.primitives + here + mesh.stride[<int>SHELL]
    cdef const double* also_upcoming = upcoming
    if axis == SHELL:
        upcoming = job.update.conserved + here
        also_upcoming = upcoming if job.draft.result == NULL else job.draft.result + here
    cdef bint counted = job.counted and (inside or (axis == SHELL and shell == mesh.stop[axis]))
    fill_fluxes(
        setup, job.primitives, axis, shell, counted,
        setup.physics.radiative and (inside or axis == SHELL),  # beside the run, only B is needed
        speeds_below, this.speeds, this.fluxes[axis], upcoming, also_upcoming, optional,
        job.troubles,
    )


cdef void usual_fluxes(
    const Setup* setup, const Job* job, int axis, int shell, bint inside, Planes* below,
    Planes* this,
) noexcept nogil:
    sweep_faces(setup, job, axis, shell, inside, below, this, False)


cdef void optional_fluxes(
    const Setup* setup, const Job* job, int axis, int shell, bint inside, Planes* below,
    Planes* this,
) noexcept nogil:
    sweep_faces(setup, job, axis, shell, inside, below, this, True)


cdef void compute_fluxes(
    const Setup* setup, const Job* job, int axis, int shell, bint inside, Planes* below,
    Planes* this,
) noexcept nogil:
    if setup.method.weno or setup.method.hll or setup.electrons.on or job.troubles != NULL:
        optional_fluxes(setup, job, axis, shell, inside, below, this)
    else:
        usual_fluxes(setup, job, axis, shell, inside, below, this)
    cdef long plane = setup.mesh.stride[<int>SHELL], step = setup.mesh.stride[axis]
    cdef const double* lower = below.terms if axis == SHELL else this.terms - step
    cdef int term
    for term in range(job.term_count if inside or axis == SHELL else 0):
        (<Term>job.terms[term]).at_faces(
            axis, shell, lower + term * plane, this.terms + term * plane, this.fluxes[axis]
        )


cdef void add_terms_at_centres(
    const Mesh* mesh, const Job* job, int shell, bint inside, Planes* this
) noexcept nogil:
    cdef int variable, row, term
    for variable in range(mesh.variables):
        if (job.sources & ~job.curved_sources) >> variable & 1:
            for row in range(mesh.rows):
                memset(
                    this.sources + offset_of(mesh, 0, row, 0) + variable * mesh.width, 0,
                    mesh.width * sizeof(double),
                )
    for term in range(job.term_count):
        (<Term>job.terms[term]).at_centres(Centres(
            shell, job.primitives, job.dt, job.counted and inside, this.sources,
            this.terms + term * mesh.stride[<int>SHELL],
        ))


cdef void treat_ends(
    const Setup* setup, const Job* job, int axis, int shell, Planes* this
) noexcept nogil:
    cdef const Mesh* mesh = &setup.mesh
    close_ends(mesh, axis, shell, this.fluxes[axis])
    bar_ends(setup, job.primitives, axis, shell, this.fluxes[axis])
    if axis == LANE and mesh.direction[<int>ROW] < 0:
        reconnect_in_2d(
            setup, job.primitives, shell, this.speeds + (<int>GAS_SPEED + LANE) * mesh.width,
            this.fluxes[axis],
        )


cdef void finish_shell(
    const Setup* setup, const Job* job, int shell, Planes* this, Planes* above, double* edges
) noexcept nogil:
    apply_fluxes(
        setup, &job.update, job.draft, shell, 0, setup.mesh.variables, job.sources, this, above,
        edges,
    )


cdef double seconds() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec


cdef int walk(
    const Setup* setup, const Job* job, ShellTask follow_up, Run* run, int first, double* scratch,
    double* following,
) noexcept nogil:
    """Steps (iii) to (ix) of the paper's Section 3.1, from the claimed shell `first` on.

    Edge fields need the fluxes within the shell on either side, so those run one ahead.
    """
    cdef const Mesh* mesh = &setup.mesh
    cdef long size = mesh.stride[<int>SHELL]
    cdef double* edges = scratch + size
    cdef Planes pair[2]
    pair[0] = planes_from(scratch, size, job.term_count, 0)
    pair[1] = planes_from(scratch, size, job.term_count, 1)
    cdef Planes* this
    cdef Planes* below
    cdef bint inside
    cdef int axis, result = 0, margin = mesh.direction[<int>SHELL] >= 0
    cdef int shell = first - margin
    while True:
        this, below = &pair[shell % 2], &pair[1 - shell % 2]
        inside = shell == first or (shell > first and claim(run) >= 0)
        # (iii) wave speeds, and (viii) geometric sources
        fill_centres(setup, job.primitives, shell, job.memory, this.speeds, this.sources)
        if job.term_count:
            add_terms_at_centres(mesh, job, shell, inside, this)
        for axis in range(<int>LANE, -1, -1):
            if mesh.direction[axis] < 0 or (axis == SHELL and shell < first):
                continue
            # (iv) face states with their floors, and (v) Lax-Friedrichs fluxes
            compute_fluxes(setup, job, axis, shell, inside, below, this)
            if axis == SHELL:  # (vi) constrained transport
                constrain_shell_face(setup, this.fluxes[axis], below.fluxes, this.fluxes, edges)
            treat_ends(setup, job, axis, shell, this)
        if shell - margin >= first:  # (vii) flux differences, and (ix) the update
            finish_shell(setup, job, shell - margin, below if margin else this, this, edges)
            following[0] -= seconds()
            result += follow_up.run_shell(shell - margin)
            following[0] += seconds()
            if not (inside and margin):
                return result
        shell += 1


def transport(
    Model model,
    (int, int) shells,
    const double[:, :, :, ::1] primitives,
    *,
    update,
    ShellTask follow_up,
    double[:, :, :, :, ::1] scratch,
    double dt,
    draft=None,
    speeds=None,
    tuple terms=(),
    troubles=None,
    bint counted=True,
):
    """Find the explicit rate of change L of `shells` from `primitives`, and apply it.

    update, draft, speeds: an Update, a Draft and Speeds, as in `stepping/plans.py`.
    follow_up: is run on each shell once it is updated, and may not write to `primitives`.
    scratch: `scratch_planes` shells' worth of zeros for each thread.
    dt: a Courant step, by which the options' `terms` cap themselves.
    troubles: faces of cells whose first variable here is 1 are first order.

    Returns the follow-up's result and its share of the threads' time.
    """
    if len(terms) > MOST_TERMS or scratch.shape[1] < scratch_planes(len(terms)):
        raise ValueError("There is no room for so many terms.")
    cdef Job job
    memset(&job, 0, sizeof(job))
    job.primitives, job.update = &primitives[0, 0, 0, 0], update_from(update)
    job.dt, job.counted, job.troubles = dt, counted, field_address(troubles)
    job.draft = draft_from(draft)
    if speeds is not None:
        job.memory = Memory(field_address(speeds.kept), speeds.recall)
    if model.setup.mesh.curved:  # in the momenta along x1 and x2
        job.curved_sources = 0b11 << VELOCITY
        if model.setup.physics.radiative:
            job.curved_sources |= 0b11 << RADIATION_VELOCITY
        job.sources = job.curved_sources
    cdef Term term
    for term in terms:
        job.terms[job.term_count] = <void*>term
        job.term_count += 1
        job.sources |= term.sourced

    cdef const Setup* setup = &model.setup
    cdef Run runs[<int>MOST_THREADS]
    cdef int run, first, result = 0, count = min(model.threads, shells[1] - shells[0])
    cdef double began, own, working = 0, following = 0
    share_out(runs, count, shells[0], shells[1])
    for run in prange(count, nogil=True, num_threads=model.threads, use_threads_if=count > 1):
        began, own = seconds(), 0
        first = next_run(runs, count, run, OVERHEAD)
        while first >= 0:
            result += walk(
                setup, &job, follow_up, &runs[run], first, &scratch[threadid(), 0, 0, 0, 0], &own
            )
            first = next_run(runs, count, run, OVERHEAD)
        following += own
        working += seconds() - began
    return result, following / working if working > 0 else 0.0
