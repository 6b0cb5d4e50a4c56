"""Hands a run's description from Python to the kernels."""

from cython.parallel cimport prange

from koral._core.work_stealing cimport MOST_THREADS, Run, next_run, share_out

cdef enum:
    MOST_TASKS = 16


cdef class Interaction:
    """How gas and radiation trade energy: by grey laws, or as a plasma."""

    def recovery(self, Model model, solve, exchange):
        """The task that solves for it, as `recovery.pyx` describes."""
        raise NotImplementedError


cdef class StrongFields:
    """The force-free inversion, which `options/force_free.pyx` fills in."""


cdef class Model:
    """Plain numbers and borrowed arrays; `model.pxd` names them."""

    def __init__(
        self,
        *,
        Mesh mesh,
        Physics physics,
        Method method,
        Interaction interaction not None,
        const double[:, :, ::1] geometry,
        const double[:, ::1] by_lane,
        const double[:, :, ::1] floors,
        opacity_tables,
        long long[:, ::1] counters,
        double[:, ::1] ledger,
        double[:, :, ::1] crossings,
        double[:, :, ::1] troubles,
        double[:, :, ::1] face_sums,
        int threads,
        compton=None,
        processes=None,
        const double[:, :, ::1] means_table=None,
        electrons=None,
        double[:, :, :, ::1] intensity_fluxes=None,
        StrongFields force_free=None,
        surface=None,
        const float[:, :, ::1] single_geometry=None,
        const float[:, ::1] single_by_lane=None,
    ):
        self.arrays = geometry, by_lane, floors, opacity_tables, counters, ledger, crossings
        self.arrays += troubles, face_sums, means_table, intensity_fluxes
        self.arrays += single_geometry, single_by_lane
        self.interaction, self.setup.stored_rate = interaction, interaction.stored_rate
        self.threads = threads
        self.setup.mesh = mesh
        self.setup.physics = physics
        self.setup.method = method
        if compton is not None:
            self.setup.compton = compton
        if processes is not None:
            self.setup.processes, self.setup.means_table = processes, &means_table[0, 0, 0]
        if electrons is not None:
            self.setup.electrons = electrons
        if force_free is not None:
            self.setup.force_free = force_free.numbers
        if surface is not None:
            self.setup.surface = surface
        if intensity_fluxes is not None:
            self.setup.directions = Directions(
                True, mesh.variables - (HEATING + 1), &intensity_fluxes[0, 0, 0, 0]
            )
        self.setup.geometry[0], self.setup.by_lane[0] = &geometry[0, 0, 0], &by_lane[0, 0]
        if single_geometry is not None:
            self.setup.geometry[1] = <const stored*>&single_geometry[0, 0, 0]
            self.setup.by_lane[1] = <const stored*>&single_by_lane[0, 0]
        self.setup.geometry_stride = geometry.shape[1] * mesh.width if mesh.curved else 0
        self.setup.floors = &floors[0, 0, 0]
        cdef const double[:, ::1] table
        for process, table in enumerate(opacity_tables):
            self.setup.opacity_tables[process] = &table[0, 0]
        self.setup.counters, self.setup.counter_stride = &counters[0, 0], counters.shape[1]
        self.setup.ledger = &ledger[0, 0]
        self.setup.crossings = &crossings[0, 0, 0]
        self.setup.troubles = &troubles[0, 0, 0]
        self.setup.face_sums = NULL if face_sums is None else &face_sums[0, 0, 0]


cdef class Term:
    """An option's part of the explicit rate of change, which it adds shell by shell."""

    def __cinit__(self):
        self.sourced = ()

    cdef void at_centres(self, Centres centres) noexcept nogil:
        pass

    cdef void at_faces(
        self, const stored* primitives, int axis, int shell, const stored* below,
        const stored* above, stored* fluxes,
    ) noexcept nogil:
        """`below` and `above` are its own planes for the cells on the two sides of the faces."""


cdef class FluxFinder:
    """Finds a shell's signal speeds, sources and fluxes, with those `terms` that share its
    precision.
    """

    cdef void at_centres(self, const void* walk, bint inside) noexcept nogil:
        pass

    cdef void at_faces(self, const void* walk, int axis) noexcept nogil:
        pass


cdef class ShellTask:
    """Work that is local to a shell, which threads can therefore share out as they come free."""

    cdef int run_shell(self, int shell) noexcept nogil:
        return 0

    cdef int take_shells(self, Run* runs, int count, int own) noexcept nogil:
        """One thread's share."""
        cdef int total = 0, shell = next_run(runs, count, own, 0)
        while shell >= 0:
            total += self.run_shell(shell)
            shell = next_run(runs, count, own, 0)
        return total

    def run(self, (int, int) shells):
        """Do it on these shells; return the sum of what each one returns."""
        cdef Run runs[<int>MOST_THREADS]
        cdef int run, total = 0, count = min(self.model.threads, shells[1] - shells[0])
        if shells[1] - shells[0] <= self.alone:
            count = min(count, 1)
        share_out(runs, count, shells[0], shells[1])
        for run in prange(
            count, nogil=True, num_threads=self.model.threads, use_threads_if=count > 1
        ):
            total += self.take_shells(runs, count, run)
        return total


cdef class Move:
    """One entry of a compiled plan. All hands make it, and it ends when they have met."""

    cdef void make(self, Hand* hand) noexcept nogil:
        pass


cdef class Chain(ShellTask):
    """Tasks that follow each other on a shell while it is in the cache."""

    cdef tuple tasks
    cdef void* addresses[<int>MOST_TASKS]
    cdef int length

    def __init__(self, Model model, *tasks):
        if len(tasks) > MOST_TASKS:
            raise ValueError("There is no room for so many tasks.")
        self.model, self.tasks, self.length = model, tasks, len(tasks)
        for index in range(self.length):
            self.addresses[index] = <void*><ShellTask?>tasks[index]

    cdef int run_shell(self, int shell) noexcept nogil:
        cdef int index, total = 0
        for index in range(self.length):
            total += (<ShellTask>self.addresses[index]).run_shell(shell)
        return total
