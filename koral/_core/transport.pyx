"""The explicit half of a stage: fluxes, constrained transport and geometric sources.

Each thread walks through a run of shells, and does the local work that follows on the way. A thread
that has finished takes over half of the longest run that is left, so a slow core holds up no other.
"""

from cython.parallel cimport prange, threadid

from koral._core.cells.arrays cimport field_address
from koral._core.crew cimport Hand, meet, take_share
from koral._core.explicit.axis cimport reconnect_in_2d
from koral._core.explicit.ends cimport bar_ends, ends_in, stop_gas
from koral._core.explicit.errand cimport (
    GEOMETRY, TERMS, Errand, Terms, Walker, add_at_centres, add_at_faces, errand_of, extinction_of,
    terms_from, walker_of,
)
from koral._core.explicit.extinction cimport fill_extinction
from koral._core.explicit.planes cimport GAS_SPEED, Memory
from koral._core.explicit.surface_faces cimport fill_surface
from koral._core.explicit.sweep cimport Sweep, walk
from koral._core.explicit.update cimport apply_fluxes, draft_from, update_from
from koral._core.explicit.walking cimport PLANES_OF_A_SHELL, SHARED_PLANES, Planes, Walk
from koral._core.model cimport (
    LANE, ROW, SHELL, FluxFinder, Mesh, Model, Move, Setup, ShellTask, Term, is_of_gas,
    velocity_slot,
)
from koral._core.work_stealing cimport MOST_THREADS, Run, claim, next_run, seconds, share_out

cdef enum:
    OVERHEAD = 1  # of a run, in shells


cdef bint enter_shell(const Walk* at, int first) noexcept nogil:
    """Claim it, and find (iii) its wave speeds and (viii) its sources."""
    cdef const Errand* errand = errand_of(at)
    cdef bint inside = at.shell == first or (at.shell > first and claim(walker_of(at).run) >= 0)
    if at.setup.physics.radiative:
        fill_extinction(at.setup, errand.primitives, at.shell, extinction_of(at))
    (<FluxFinder>errand.finder).at_centres(at, inside)
    add_at_centres(&errand.terms, at, inside, errand.primitives, at.this.sources, at.this.terms)
    return inside


cdef void find_fluxes(const Walk* at, int axis) noexcept nogil:
    """(iv) face states with their floors, and (v) fluxes"""
    cdef const Errand* errand = errand_of(at)
    (<FluxFinder>errand.finder).at_faces(at, axis)
    add_at_faces(
        &errand.terms, at, axis, errand.primitives, at.this.terms, at.below.terms,
        at.this.fluxes[axis],
    )


cdef void treat_ends(const Walk* at, int axis) noexcept nogil:
    cdef const Mesh* mesh = &at.setup.mesh
    cdef const double* primitives = errand_of(at).primitives
    bar_ends(at.setup, primitives, axis, at.shell, at.this.fluxes[axis])
    if mesh.surface[axis][0] and ends_in(mesh, axis, 0, at.shell):
        fill_surface(at.setup, primitives, axis, at.shell, at.this.fluxes[axis])
    if axis == LANE and mesh.direction[<int>ROW] < 0:
        reconnect_in_2d(
            at.setup, primitives, at.shell, at.this.speeds + (<int>GAS_SPEED + LANE) * mesh.width,
            at.this.fluxes[axis],
        )
    if at.setup.method.frozen_gas:
        stop_gas(mesh, at.this.fluxes[axis])


cdef int finish_shell(const Walk* at, int shell, Planes* own) noexcept nogil:
    """(vii) flux differences and (ix) the update, and then the follow-up"""
    cdef const Errand* errand = errand_of(at)
    apply_fluxes(
        at.setup, &errand.update, errand.draft, shell, 0, at.setup.mesh.variables, errand.sourced,
        own, at.this, at.edges,
    )
    cdef double began = seconds()
    cdef int result = (<ShellTask>errand.follow_up).run_shell(shell)
    walker_of(at).following += seconds() - began
    return result


cdef int work(
    const Setup* setup, const Errand* errand, Run* runs, int count, int own, double* scratch,
    double* following,
) noexcept nogil:
    """One thread's share: its own run, and then halves of the others'."""
    cdef int result = 0, terms = errand.terms.first_plane + errand.terms.count
    cdef Sweep sweep = Sweep(enter_shell, find_fluxes, treat_ends, finish_shell, terms, True)
    cdef Walker walker = Walker(
        errand, &runs[own], next_run(runs, count, own, OVERHEAD),
        scratch + planes_of_walk(terms) * setup.mesh.stride[<int>SHELL], 0,
    )
    while walker.first >= 0:
        result += walk(setup, sweep, &walker, walker.first, scratch)
        walker.first = next_run(runs, count, own, OVERHEAD)
    following[0] = walker.following
    return result


cdef inline int planes_of_walk(int terms) noexcept nogil:
    """Those of two shells, and those that they share."""
    return 2 * (<int>PLANES_OF_A_SHELL + terms) + <int>SHARED_PLANES


def scratch_planes(int terms):
    """Without those that a finder needs."""
    return planes_of_walk(terms)


cdef class Transport:
    """Steps (iii) to (ix) of the paper's Section 3.1, with the options' `terms` and the `finder`'s.

    scratch: for each thread, zeros for its `scratch_planes` and then for the finder's.
    """

    cdef Model model
    cdef FluxFinder finder
    cdef tuple terms
    cdef Terms own
    cdef double[:, :, :, :, ::1] scratch
    cdef unsigned char[::1] sourced

    def __init__(
        self, Model model, FluxFinder finder not None, tuple terms, double[:, :, :, :, ::1] scratch
    ):
        self.model, self.finder, self.terms, self.scratch = model, finder, terms, scratch
        self.own = terms_from(terms, len(finder.terms))
        cdef const Mesh* mesh = &model.setup.mesh
        sourced = bytearray(mesh.variables)
        for term in finder.terms + terms:
            for variable in (<Term?>term).sourced:
                sourced[variable] = TERMS
        if mesh.curved:  # in the momenta along x1 and x2
            for fluid in range(mesh.fluids):
                sourced[velocity_slot(fluid)] = sourced[velocity_slot(fluid) + 1] = GEOMETRY
            if mesh.own_stress:
                sourced[mesh.own_stress + 1] = sourced[mesh.own_stress + 2] = GEOMETRY
        if model.setup.method.frozen_gas:
            for variable in range(mesh.variables):
                sourced[variable] *= not is_of_gas(mesh, variable)
        self.sourced = sourced

    def sweep(
        self, (int, int) shells, primitives, update, ShellTask follow_up not None, double dt,
        draft=None, speeds=None, troubles=None, bint counted=True,
    ):
        """The `Pass` that finds the explicit rate of change L of `shells` from `primitives`.

        update, draft, speeds: an Update, a Draft and Speeds, as in `stepping/plans.py`.
        follow_up: is run on each shell once it is updated, and may not write to `primitives`.
        dt: a Courant step, by which the terms cap themselves.
        troubles: faces of cells whose first variable here is 1 are first order.
        """
        cdef Pass made = Pass.__new__(Pass)
        made.transport, made.follow_up = self, follow_up
        made.first, made.stop = shells
        cdef Errand* errand = &made.errand
        errand.primitives, errand.update = field_address(primitives), update_from(update)
        errand.dt, errand.counted, errand.troubles = dt, counted, field_address(troubles)
        errand.draft, errand.sourced, errand.terms = draft_from(draft), &self.sourced[0], self.own
        errand.finder, errand.follow_up = <void*>self.finder, <void*>follow_up
        if speeds is not None:
            errand.memory = Memory(field_address(speeds.kept), speeds.recall)
        return made


cdef class Pass(Move):
    cdef Transport transport
    cdef ShellTask follow_up
    cdef Errand errand
    cdef int first, stop

    cdef void make(self, Hand* hand) noexcept nogil:
        take_share(hand, self.first, self.stop)
        hand.troubled = meet(hand, work(
            &self.transport.model.setup, &self.errand, hand.crew.runs, hand.size, hand.thread,
            &self.transport.scratch[hand.thread, 0, 0, 0, 0], &hand.following,
        ))

    def __call__(self):
        """Apply L. Returns the follow-up's result and its share of the threads' time."""
        cdef const Setup* setup = &self.transport.model.setup
        cdef Run runs[<int>MOST_THREADS]
        cdef int run, result = 0, threads = self.transport.model.threads
        cdef int count = min(threads, self.stop - self.first)
        cdef double began, own, working = 0, following = 0
        share_out(runs, count, self.first, self.stop)
        for run in prange(count, nogil=True, num_threads=threads, use_threads_if=count > 1):
            began, own = seconds(), 0
            result += work(
                setup, &self.errand, runs, count, run,
                &self.transport.scratch[threadid(), 0, 0, 0, 0], &own,
            )
            following += own
            working += seconds() - began
        return result, following / working if working > 0 else 0.0
