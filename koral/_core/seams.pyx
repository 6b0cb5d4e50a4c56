"""What is kept of a field at the face between two bands whose time steps differ."""

import numpy as np

from cython.parallel cimport prange

from koral._core.crew cimport Hand, meet
from koral._core.model cimport FIELD, ROW, SHELL, Mesh, Model, Move
from koral._core.repair.shocks cimport hold_shocks


cdef void blend(
    double* result, const double* first, const double* second, double share, long size
) noexcept nogil:
    cdef long at
    for at in range(size):
        result[at] = first[at] + share * (second[at] - first[at])


cdef class FieldAtSeam:
    """`face` is the first shell above it. `register` sums the fast less the slow fluxes.

    is_fluid: the field is that of gas and radiation, with its shocks and its magnetic field.
    """

    cdef public int face
    cdef public bint slow_above
    cdef readonly object register
    cdef Model model
    cdef double[:, :, ::1] sums
    cdef double[:, ::1] before, after, aim
    cdef double time, dt
    cdef int depth  # shells of the slower band that the faster band reads
    cdef bint is_fluid

    def __init__(self, Model model, register, bint is_fluid):
        self.model, self.is_fluid = model, is_fluid
        self.depth = model.setup.mesh.ghosts
        self.sums = self.register = register
        self.before, self.after, self.aim = np.zeros((3, self.depth, register.size))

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
        cdef long row, size = mesh.stride[<int>ROW]
        if self.is_fluid and self.model.setup.method.limited:
            for row in range(self.depth * mesh.rows):
                hold_shocks(mesh, &self.aim[0, 0] + row * size, &self.before[0, 0] + row * size)

    def interpolate(self, double[:, :, :, ::1] primitives, double time):
        """Put the slower side, as it is at `time`, where the faster side will read it."""
        self.mix(
            self.stencil(primitives), &self.before[0, 0], &self.aim[0, 0],
            (time - self.time) / self.dt,
        )

    def close(self, double[:, :, :, ::1] primitives, double[:, :, :, ::1] conserved):
        """After the faster side's steps: the slow shell takes the register, which is emptied."""
        self.copy(self.stencil(primitives), &self.after[0, 0])
        cdef const Mesh* mesh = &self.model.setup.mesh
        cdef int across = FIELD + mesh.direction[<int>SHELL] if self.is_fluid else -1
        cdef double inward = (2 * self.slow_above - 1) / mesh.spacing[<int>SHELL]
        cdef double factor
        cdef int shell = self.face - (not self.slow_above), row, variable, lane
        for row in range(self.sums.shape[0]):
            for variable in range(self.sums.shape[1]):
                factor = 1 if variable == across else inward  # see constrained_transport.pxd
                for lane in range(self.sums.shape[2]):
                    conserved[shell, row, variable, lane] += factor * self.sums[row, variable, lane]
                    self.sums[row, variable, lane] = 0


cdef class Interpolation(Move):
    """`FieldAtSeam.interpolate`, at a `delay` after the start of the step."""

    cdef FieldAtSeam seam
    cdef double[:, :, :, ::1] primitives
    cdef double* stencil
    cdef double delay

    def __init__(self, FieldAtSeam seam not None, primitives, double delay):
        self.seam, self.primitives, self.delay = seam, primitives, delay
        self.stencil = seam.stencil(self.primitives)

    cdef void make(self, Hand* hand) noexcept nogil:
        cdef long size = self.seam.depth * self.seam.before.shape[1]
        cdef long at = size * hand.thread // hand.size
        blend(
            self.stencil + at, &self.seam.before[0, 0] + at, &self.seam.aim[0, 0] + at,
            (hand.time + self.delay - self.seam.time) / self.seam.dt,
            size * (hand.thread + 1) // hand.size - at,
        )
        meet(hand, 0)
