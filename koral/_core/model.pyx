"""Hands a run's description from Python to the kernels."""

from cython.parallel cimport prange


cdef class Model:
    """Plain numbers and borrowed arrays; `model.pxd` names them."""

    def __init__(
        self,
        Layout layout,
        Physics physics,
        Options options,
        const double[:, :, ::1] geometry,
        const double[:, :, ::1] profiles,
        const double[:, ::1] absorption_table,
        const double[:, ::1] scattering_table,
        long long[:, ::1] counters,
        double[:, ::1] ledger,
        double[:, :, ::1] gauges,
        double[:, :, ::1] marks,
        int threads,
    ):
        self.arrays = (
            geometry, profiles, absorption_table, scattering_table, counters, ledger, gauges, marks
        )
        self.threads = threads
        self.setup.layout = layout
        self.setup.physics = physics
        self.setup.options = options
        self.setup.geometry = &geometry[0, 0, 0]
        self.setup.geometry_stride = geometry.shape[1] * layout.width if layout.curved else 0
        self.setup.profiles = &profiles[0, 0, 0]
        self.setup.profile_stride = profiles.shape[1] * layout.width
        self.setup.opacity_tables[0] = &absorption_table[0, 0]
        self.setup.opacity_tables[1] = &scattering_table[0, 0]
        self.setup.counters = &counters[0, 0]
        self.setup.ledger = &ledger[0, 0]
        self.setup.gauges = &gauges[0, 0, 0]
        self.setup.marks = &marks[0, 0, 0]


cdef class ShellTask:
    """Work that is local to a shell, which threads can therefore share out as they come free."""

    cdef int run_shell(self, int shell) noexcept nogil:
        return 0

    def run(self, (int, int) shells):
        """Do it on these shells; return the sum of what each one returns."""
        cdef int shell, total = 0, first = shells[0], stop = shells[1]
        for shell in prange(
            first, stop, nogil=True, schedule="dynamic", num_threads=self.model.threads,
            use_threads_if=stop - first > 1,
        ):
            total += self.run_shell(shell)
        return total
