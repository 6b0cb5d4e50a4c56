"""What is kept at the face between two bands whose time steps differ."""

import numpy as np

from cython.parallel cimport prange

from koral._core.model cimport ENERGY, FIELD, RADIATION, SHELL, Mesh, Model


cdef void blend(
    double* result, const double* first, const double* second, double share, long size
) noexcept nogil:
    cdef long at
    for at in range(size):
        result[at] = first[at] + share * (second[at] - first[at])


cdef void hold_shocks(
    const Mesh* mesh, double* aim, const double* before, int energy, int first, int stop
) noexcept nogil:
    """Where a fluid's `energy` changes fourfold in a step, keep its variables as they were before.

    Halfway between cold, fast gas and hot gas at rest lies a state with far more energy than both.
    """
    cdef int lane, variable
    cdef double old, new
    for lane in range(mesh.width):
        old, new = before[energy * mesh.width + lane], aim[energy * mesh.width + lane]
        if max(old, new) > 4 * min(old, new):
            for variable in range(first, stop):
                if not FIELD <= variable < FIELD + 3:
                    aim[variable * mesh.width + lane] = before[variable * mesh.width + lane]


cdef class Seam:
    """`face` is the first shell above it. `register` sums the fast less the slow fluxes."""

    cdef public int face
    cdef public bint slow_above
    cdef readonly object register
    cdef Model model
    cdef double[:, :, ::1] sums
    cdef double[:, ::1] before, after, aim
    cdef double time, dt
    cdef int depth  # shells of the slower band that the faster band reads

    def __init__(self, Model model, register):
        self.model = model
        self.depth = model.setup.mesh.ghosts
        self.sums = self.register = register
        self.before, self.after, self.aim = np.zeros((3, self.depth, register.size))

    @property
    def slow_shell(self):
        """The slower band's shell at the seam."""
        return self.face if self.slow_above else self.face - 1

    cdef double* stencil(self, double[:, :, :, ::1] primitives) noexcept:
        return &primitives[self.face if self.slow_above else self.face - self.depth, 0, 0, 0]

    cdef void mix(
        self, double* result, const double* first, const double* second, double share
    ) noexcept:
        cdef long shell, at, size = self.before.shape[1], depth = self.depth
        for shell in prange(depth, nogil=True, num_threads=self.model.threads):
            at = shell * size
            blend(result + at, first + at, second + at, share, size)

    cdef void copy(self, double* result, const double* source) noexcept:
        self.mix(result, source, source, 0)

    def open(self, double[:, :, :, ::1] primitives, double time, double dt):
        """Before the slower side's step."""
        self.time, self.dt = time, dt
        self.copy(&self.before[0, 0], self.stencil(primitives))

    def predict(self, double[:, :, :, ::1] primitives):
        """After the slower side's step."""
        self.copy(&self.after[0, 0], self.stencil(primitives))
        self.copy(&self.aim[0, 0], &self.after[0, 0])
        cdef const Mesh* mesh = &self.model.setup.mesh
        cdef double* aim
        cdef const double* before
        cdef int row
        for row in range(self.depth * mesh.rows * self.model.setup.method.limited):
            aim = &self.aim[0, 0] + row * mesh.variables * mesh.width
            before = &self.before[0, 0] + row * mesh.variables * mesh.width
            hold_shocks(mesh, aim, before, ENERGY, 0, RADIATION)
            if mesh.electrons > RADIATION:
                hold_shocks(mesh, aim, before, RADIATION, RADIATION, mesh.electrons)

    def interpolate(self, double[:, :, :, ::1] primitives, double time):
        """Put the slower side, as it is at `time`, where the faster side will read it."""
        self.mix(
            self.stencil(primitives), &self.before[0, 0], &self.aim[0, 0],
            (time - self.time) / self.dt,
        )

    def close(self, double[:, :, :, ::1] primitives, double[:, :, :, ::1] conserved):
        """After the faster side's steps: the slow shell takes the register, which is emptied."""
        self.copy(self.stencil(primitives), &self.after[0, 0])
        cdef int across = FIELD + self.model.setup.mesh.direction[<int>SHELL]
        cdef double inward = (2 * self.slow_above - 1) / self.model.setup.mesh.spacing[<int>SHELL]
        cdef double factor
        cdef int shell = self.slow_shell, row, variable, lane
        for row in range(self.sums.shape[0]):
            for variable in range(self.sums.shape[1]):
                factor = 1 if variable == across else inward  # see constrained_transport.pxd
                for lane in range(self.sums.shape[2]):
                    conserved[shell, row, variable, lane] += factor * self.sums[row, variable, lane]
                    self.sums[row, variable, lane] = 0
