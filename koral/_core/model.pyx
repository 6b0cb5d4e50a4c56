"""Hands a run's description from Python to the kernels."""

from cython.parallel cimport prange

cdef enum:
    MOST_TASKS = 16


cdef class Model:
    """Plain numbers and borrowed arrays; `model.pxd` names them."""

    def __init__(
        self,
        *,
        Mesh mesh,
        Physics physics,
        Method method,
        const double[:, :, ::1] geometry,
        const double[:, ::1] by_lane,
        const double[:, :, ::1] floors,
        opacity_tables,
        long long[:, ::1] counters,
        double[:, ::1] ledger,
        double[:, :, ::1] crossings,
        double[:, :, ::1] marks,
        int threads,
        compton=None,
    ):
        self.arrays = geometry, by_lane, floors, opacity_tables, counters, ledger, crossings, marks
        self.threads = threads
        self.setup.mesh = mesh
        self.setup.physics = physics
        self.setup.method = method
        if compton is not None:
            self.setup.compton = compton
        self.setup.geometry = &geometry[0, 0, 0]
        self.setup.geometry_stride = geometry.shape[1] * mesh.width if mesh.curved else 0
        self.setup.by_lane = &by_lane[0, 0]
        self.setup.floors = &floors[0, 0, 0]
        cdef const double[:, ::1] table
        for process, table in enumerate(opacity_tables):
            self.setup.opacity_tables[process] = &table[0, 0]
        self.setup.counters, self.setup.counter_stride = &counters[0, 0], counters.shape[1]
        self.setup.ledger = &ledger[0, 0]
        self.setup.crossings = &crossings[0, 0, 0]
        self.setup.marks = &marks[0, 0, 0]


cdef class Term:
    """An option's part of the explicit rate of change, which it adds shell by shell."""

    cdef void at_centres(self, Centres centres) noexcept nogil:
        pass

    cdef void at_faces(
        self, int axis, int shell, const double* below, const double* above, double* fluxes
    ) noexcept nogil:
        """`below` and `above` are its own planes for the cells on the two sides of the faces."""


cdef class ShellTask:
    """Work that is local to a shell, which threads can therefore share out as they come free."""

    cdef int run_shell(self, int shell) noexcept nogil:
        return 0

    def run(self, (int, int) shells):
        """Do it on these shells; return the sum of what each one returns."""
        cdef int task, shell, total = 0, first = shells[0], stop = shells[1]
        cdef int runs = self.model.threads, length = (stop - first + runs - 1) // runs
        # Threads keep far apart, since neighbouring shells' tallies share a cache line.
        for task in prange(
            runs * length, nogil=True, schedule="dynamic", num_threads=runs,
            use_threads_if=stop - first > max(self.alone, 1),
        ):
            shell = first + task % runs * length + task // runs
            if shell < stop:
                total += self.run_shell(shell)
        return total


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
